"""Recognise a file's format by its content, and read it. Each format's library is imported on use."""

import re
from dataclasses import replace
from importlib import import_module
from pathlib import PurePosixPath

from mlstats.errors import InputError
from mlstats.io.raw import RawTable, Request
from mlstats.io.unpacking import unpack

# format: its module, what users call it, its suffixes, and how its content starts
_FORMATS: dict[str, tuple[str, str, str, tuple[bytes, ...]]] = {
    "csv": ("delimited", "text", ".csv .tsv .tab .txt", ()),
    "fixed": ("fixed", "text", "", ()),
    "excel": ("workbooks", "Excel", ".xlsx .xlsm .xlsb .xls .ods", (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")),
    "parquet": ("parquet", "Parquet", ".parquet .pq", (b"PAR1\x15", b"PAR1\x19")),
    "spss": ("packages", "SPSS", ".sav .zsav .por", (b"$FL2", b"$FL3")),
    "stata": (
        "packages",
        "Stata",
        ".dta",
        (b"<stata_dta>", *(bytes([release, order, 1]) for release in range(104, 116) for order in (1, 2))),
    ),
    "sas": (
        "packages",
        "SAS",
        ".sas7bdat .xpt",
        (bytes(12) + b"\xc2\xea\x81\x60", b"HEADER RECORD*******LIB"),
    ),
    "r": (
        "r",
        "R",
        ".rda .rdata .rds",
        (b"RDX2\n", b"RDX3\n", b"RDA2", b"RDA3", b"X\n\0\0", b"A\n2\n", b"A\n3\n"),
    ),
}
_NOT_TABLES = {
    (b"%pdf",): "a PDF document",
    (b"{\\rtf",): "a document in Rich Text Format",
    (b"<!doctype", b"<html", b"<?xml", b"<table"): "a web page or XML",
    (b'{"', b"[{", b"{\n", b"[\n"): "JSON",
    (b"version https://git-lfs",): "a Git LFS pointer to data that was not fetched",
}
_NOT_READ = {  # how the content starts, what it is, and the remedy
    (b"ARROW1\0", b"FEA1"): "is a Feather file, which is not supported. Save it as Parquet.",
    (b"SQLite format 3\0",): "is an SQLite database, which is not supported. Export the table as CSV.",
    (
        b"\x89HDF\r\n",
        b"MATLAB 5",
        b"MATLAB 7",
    ): "is an HDF5 or MATLAB file, which is not supported. Save it as CSV.",
    (b"7z\xbc\xaf", b"Rar!\x1a"): "is a 7z or RAR archive, which is not supported. Unpack it.",
    (b"**COMPRESSED**",): "was made by SAS's PROC CPORT, which only SAS reads. Save it as .sas7bdat.",
    (b"\x1c" + bytes(7) + b"ENCRYPTED", b"PARE\x15"): "has a password. Save a copy without one.",
}
_ONLY_FOR = {
    "delimiter": ("csv",),
    "layout": ("fixed",),
    "layout_unit": ("fixed",),
    "sheet": ("excel",),
    "object": ("r",),
    "catalog": ("sas",),
    "header_row": ("csv", "fixed", "excel"),
    "last_row": ("csv", "fixed", "excel"),
}


def is_portable(content: bytes) -> bool:
    """Whether a file is in SPSS's portable format, whose tag follows 456 characters in lines of 80."""
    return re.sub(b"[\r\n]", b"", content[:500]).find(b"SPSSPORT", 400, 464) >= 0


def _format_of(request: Request, inner_name: str) -> str:
    file = request.file
    content = request.content
    form = request.form
    if not content[:4096].strip(b" \t\r\n\xef\xbb\xbf\xff\xfe") and len(content) <= 4096:
        raise InputError(f"{file} is empty.")
    for starts, what in _NOT_TABLES.items():
        if content[:100].lstrip().lower().startswith(starts):
            raise InputError(f"{file} is {what}, not a table. Fetch it again, or save the table as CSV.")
    for starts, what in _NOT_READ.items():
        if content.startswith(starts):
            raise InputError(f"{file} {what}")
    if content[257:263] in (b"ustar\0", b"ustar ") and b"\0" in content[:257]:
        raise InputError(f"{file} is a tar archive. Unpack it, and name the data file.")
    text = "fixed" if form.layout else "csv"
    found = next((name for name, entry in _FORMATS.items() if content.startswith(entry[3])), text)
    found = "spss" if is_portable(content) else found
    suffix = PurePosixPath(inner_name).suffix.lower()
    by_suffix = next((name for name, entry in _FORMATS.items() if suffix in entry[2].split()), found)
    named = form.format or by_suffix
    if _FORMATS[named][1] != _FORMATS[found][1]:
        holds = "it is text, or damaged" if found == text else f"its content is {_FORMATS[found][1]}"
        raise InputError(
            f"{file} should be in {_FORMATS[named][1]} format, but {holds}. "
            f"Check that it is the right file; to read it as it is, write format: {found}."
        )
    for key, formats in _ONLY_FOR.items():
        if getattr(form, key) is not None and found not in formats:
            raise InputError(
                f"{file} is in {_FORMATS[found][1]} format, which has no {key}. Remove that key."
            )
    return found


def read_table(request: Request) -> RawTable:
    """Read the wanted columns of a file in any format."""
    try:
        name, content = unpack(request.file, request.content)
        request = replace(request, content=content)
        found = _format_of(request, name)
        request = replace(request, form=request.form.model_copy(update={"format": found}))
        return import_module(f"{__name__}.{_FORMATS[found][0]}").read(request)
    except (InputError, ImportError):
        raise
    except MemoryError:
        raise InputError(
            f"{request.file} is too large for the memory there is. Use a part of the data."
        ) from None
    except BaseException as error:  # each library fails in its own ways, and Rust's panics are no Exception
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        reason = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        remedy = (
            ", or name its code page with the key encoding" if re.search("codec|encoding", reason) else ""
        )
        raise InputError(
            f"{request.file} cannot be read, and may be damaged or cut short ({reason:.200}). "
            f"Copy or save it again{remedy}."
        ) from error
