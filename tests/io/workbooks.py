"""Write small workbooks in every format. A sheet is {(row, column): value}, counted from 0."""

import struct
import zipfile
from datetime import date, datetime, timedelta
from xml.sax.saxutils import escape

import xlsxwriter
import xlwt

FORMATS = {date: "yyyy-mm-dd", datetime: "yyyy-mm-dd hh:mm:ss", timedelta: "[h]:mm:ss"}


def grid(rows, top=0):
    """The cells of a list of rows, without those that are None."""
    return {
        (row, column): value
        for row, values in enumerate(rows, top)
        for column, value in enumerate(values)
        if value is not None
    }


def _xlsx(path, sheets, merges):
    with xlsxwriter.Workbook(path) as book:
        styles = {kind: book.add_format({"num_format": code}) for kind, code in FORMATS.items()}
        for name, cells in sheets.items():
            sheet = book.add_worksheet(name)
            for merge in merges:
                sheet.merge_range(*merge, "")
            for (row, column), value in cells.items():
                sheet.write(row, column, value, styles.get(type(value)))


def _xls(path, sheets, merges):
    book = xlwt.Workbook()
    for name, cells in sheets.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        for top, left, bottom, right in merges:
            sheet.merge(top, bottom, left, right)
        for (row, column), value in cells.items():
            style = xlwt.easyxf(num_format_str=FORMATS.get(type(value), "General"))
            sheet.write(row, column, value / timedelta(1) if isinstance(value, timedelta) else value, style)
    book.save(path)


def _ods_cell(value, merge):
    span = ""
    if merge:
        top, left, bottom, right = merge
        span = f't:number-rows-spanned="{bottom - top + 1}" t:number-columns-spanned="{right - left + 1}"'
    if isinstance(value, str):
        return f'<t:table-cell {span} o:value-type="string"><x:p>{escape(value)}</x:p></t:table-cell>'
    if isinstance(value, timedelta):
        return f'<t:table-cell {span} o:value-type="time" o:time-value="PT{value.total_seconds()}S"/>'
    if isinstance(value, date):
        return f'<t:table-cell {span} o:value-type="date" o:date-value="{value.isoformat()}"/>'
    return f'<t:table-cell {span} o:value-type="float" o:value="{value!r}"/>'


def ods_of(path, tables):
    """An .ods file round the XML of its tables, in which the prefixes are o, t and x."""
    urn = "urn:oasis:names:tc:opendocument:xmlns"
    spaces = f'xmlns:o="{urn}:office:1.0" xmlns:t="{urn}:table:1.0" xmlns:x="{urn}:text:1.0"'
    body = f"<o:body><o:spreadsheet>{tables}</o:spreadsheet></o:body>"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", f"<o:document-content {spaces}>{body}</o:document-content>")


def _ods(path, sheets, merges):
    xml = ""
    starting = {merge[:2]: merge for merge in merges}
    for name, cells in sheets.items():
        xml += f'<t:table t:name="{name}">'
        next_row = 0
        for row in sorted({row for row, _ in cells}):
            if row > next_row:
                xml += f'<t:table-row t:number-rows-repeated="{row - next_row}"><t:table-cell/></t:table-row>'
            xml += "<t:table-row>"
            next_column = 0
            for column in sorted(column for own, column in cells if own == row):
                if column > next_column:
                    xml += f'<t:covered-table-cell t:number-columns-repeated="{column - next_column}"/>'
                xml += _ods_cell(cells[row, column], starting.get((row, column)))
                next_column = column + 1
            xml += "</t:table-row>"
            next_row = row + 1
        xml += "</t:table>"
    ods_of(path, xml)


def _record(kind, content=b""):
    def seven_bits(number):
        return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + seven_bits(number >> 7)

    return seven_bits(kind) + seven_bits(len(content)) + content


def _wide(text):
    encoded = text.encode("utf-16-le")
    return struct.pack("<I", len(encoded) // 2) + encoded


def _xlsb(path, sheets, merges):
    """Text and numbers alone, in the fewest records that a reader needs."""
    listed = b""
    links = ""
    with zipfile.ZipFile(path, "w") as archive:
        for number, (name, cells) in enumerate(sheets.items(), 1):
            listed += _record(156, struct.pack("<II", 0, number) + _wide(f"rId{number}") + _wide(name))
            kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/worksheet"
            links += f'<Relationship Id="rId{number}" Type="{kind}" Target="worksheets/sheet{number}.bin"/>'
            part = _record(129) + _record(148, bytes(16)) + _record(145)
            current = None
            for (row, column), value in sorted(cells.items()):
                if row != current:
                    part += _record(0, struct.pack("<I13x", current := row))
                place = struct.pack("<II", column, 0)
                is_text = isinstance(value, str)
                part += (
                    _record(6, place + _wide(value))
                    if is_text
                    else _record(5, place + struct.pack("<d", value))
                )
            part += _record(146)
            for top, left, bottom, right in merges:
                part += _record(176, struct.pack("<4I", top, bottom, left, right))
            archive.writestr(f"xl/worksheets/sheet{number}.bin", part + _record(130))
        archive.writestr(
            "xl/workbook.bin",
            _record(131) + _record(143) + listed + _record(144) + _record(157) + _record(132),
        )
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{links}</Relationships>")
        main = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"
        link = f'<Relationship Id="rId1" Type="{main}" Target="xl/workbook.bin"/>'
        archive.writestr("_rels/.rels", f"<Relationships>{link}</Relationships>")


WRITERS = {"xlsx": _xlsx, "xls": _xls, "ods": _ods, "xlsb": _xlsb}


def workbook(folder, suffix, cells, merges=(), **other_sheets):
    """Write a workbook, and return its path. A merge is (top, left, bottom, right)."""
    WRITERS[suffix](folder / f"d.{suffix}", {"Data": cells, **other_sheets}, merges)
    return folder / f"d.{suffix}"
