"""Excel's .xlsx, .xlsb and .xls, through calamine."""

import re
import zipfile
from collections.abc import Mapping
from io import BytesIO
from xml.etree.ElementTree import fromstring

import numpy as np
from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from mlstats.errors import InputError
from mlstats.io.formats.workbooks.packing import (
    WIDTH,
    Lines,
    Packed,
    failed_cells,
    pack_binary,
    pack_xls,
    pack_xml,
    sheet_links,
)
from mlstats.io.formats.workbooks.sheet import Merge, Sheet, dense_cells, has_password

_ENCRYPTED_PACKAGE = "EncryptedPackage".encode("utf-16-le")
# In .xls, the record that opens the workbook, perhaps that of write protection, and then that of a password.
_ENCRYPTED_XLS = re.compile(rb"\x09\x08\x10\x00\x00\x06\x05\x00.{12}(?:\x86\x00\x00\x00)?\x2f\x00", re.DOTALL)
_SHARED_PART = re.compile(r"xl/[^/]+|.*\.rels|\[content_types\]\.xml")


def _opened(file: str, content: bytes) -> CalamineWorkbook:
    try:
        return CalamineWorkbook.from_filelike(BytesIO(content))
    except PasswordError:
        raise has_password(file) from None


def _zipped(parts: Mapping[str, bytes]) -> bytes:
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return buffer.getvalue()


class Excel:
    """The sheets of a workbook. `archive` is None for the .xls format, which is no zip archive."""

    def __init__(self, file: str, content: bytes, archive: zipfile.ZipFile | None) -> None:
        self.file = file
        self._archive = archive
        self._lines: list[Lines | None] = []
        if archive is None:
            if _ENCRYPTED_PACKAGE in content or _ENCRYPTED_XLS.search(content):
                raise has_password(file)
            if (
                "WordDocument".encode("utf-16-le") in content
                and "Workbook".encode("utf-16-le") not in content
            ):
                raise InputError(
                    f"{file} is a Word document, which cannot be read. Save the table as CSV or .xlsx."
                )
            content, self._lines = pack_xls(content)
        self._book = _opened(file, content)
        self.visible = {
            each.name: each.visible == SheetVisibleEnum.Visible
            for each in self._book.sheets_metadata
            if each.typ == SheetTypeEnum.WorkSheet
        }
        self._members = {
            name.replace("\\", "/").lower(): name for name in (archive.namelist() if archive else ())
        }

    def _part(self, name: str) -> bytes:
        assert self._archive is not None
        return self._archive.read(self._members[name])

    def _path_of(self, name: str) -> str:
        """The part that holds a sheet, by way of the workbook's list of sheets and its relationships."""
        position = self._book.sheet_names.index(name)
        if "xl/workbook.bin" in self._members:
            links = "xl/_rels/workbook.bin.rels"
            link = sheet_links(self._part("xl/workbook.bin"))[position]
        else:
            sheets = fromstring(self._part("xl/workbook.xml")).findall("{*}sheets/{*}sheet")
            links = "xl/_rels/workbook.xml.rels"
            link = next(value for key, value in sheets[position].items() if key.endswith("}id"))
        target = next(
            each.get("Target", "") for each in fromstring(self._part(links)) if each.get("Id") == link
        )
        return "xl/" + target.replace("\\", "/").lower().lstrip("/").removeprefix("xl/")

    def _with_packed(self, path: str, packed: Packed) -> CalamineWorkbook:
        """The workbook with one sheet packed, and without the others."""
        needed = [name for name in self._members if _SHARED_PART.fullmatch(name)]
        parts = {self._members[name]: self._part(name) for name in needed}
        return _opened(self.file, _zipped({**parts, self._members[path]: packed.part}))

    def sheet(self, name: str) -> Sheet:
        """Read a sheet."""
        book = self._book
        packed = None
        merges = list[Merge]()
        failed = list[str]()
        if self._archive is not None:
            part = self._part(path := self._path_of(name))
            if path.endswith(".bin"):
                packed, merges = pack_binary(self.file, part)
            else:
                packed = pack_xml(self.file, part)
                failed = failed_cells(part)
            book = self._with_packed(path, packed) if packed else book
        grid = book.get_sheet_by_name(name)
        merges += [Merge(*first, *last) for first, last in grid.merged_cell_ranges or ()]
        rows, columns, values = dense_cells(grid.to_python(), *(grid.start or (0, 0)))
        if packed:
            rows, columns = np.array(packed.places, dtype=np.int64).reshape(-1, 2)[rows * WIDTH + columns].T
        elif self._lines and (lines := self._lines[book.sheet_names.index(name)]):
            rows = np.array(lines[0])[rows]
            columns = np.array(lines[1])[columns]
        return Sheet.of(rows, columns, values, merges, failed)
