"""The files of SPSS, Stata and SAS, through ReadStat."""

import codecs
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from mlstats.io.formats import is_portable
from mlstats.io.formats.readstat import opened
from mlstats.io.raw import Code, RawColumn, RawTable, Request, numbered, require_size
from mlstats.io.summary_rows import without_summaries
from mlstats.io.times import clock_of

_ICONV_NAMES = {"mac-roman": "macintosh", "utf-8-sig": "utf-8", "cp65001": "utf-8"}


def _encoding(request: Request) -> str | None:
    """The stated encoding, which may have any of Python's names, by the name that ReadStat knows."""
    if request.form.encoding is None:
        return None
    name = codecs.lookup(request.form.encoding).name
    return _ICONV_NAMES.get(name, re.sub("^iso(?=[0-9])", "iso-", name).replace("_", "-"))


def _opened(request: Request) -> AbstractContextManager[Callable[..., Any]]:
    """Stata's and SAS's tagged missing values arrive as missing; SPSS's arrive with their ranges."""
    content = request.content
    encoding = _encoding(request)
    if is_portable(content):
        return opened(content, "read_por")
    if request.form.format == "spss":
        return opened(content, "read_sav", encoding=encoding, user_missing=True)
    if request.form.format == "stata":
        if content.startswith(b"<") and b"</stata_dta>" not in content[-100:]:
            raise EOFError("its end is missing")
        return opened(content, "read_dta", encoding=encoding)
    return opened(
        content, "read_xport" if content.startswith(b"HEADER") else "read_sas7bdat", encoding=encoding
    )


def _require_whole_records(content: bytes, about: Any, rows: int) -> None:
    """A SAS transport file states no count of rows, but pads its last with blanks to 80 bytes."""
    start = content.index(b"HEADER RECORD*******OBS") + 80
    if len(content) % 80 or content[start + rows * sum(about.variable_storage_width.values()) :].strip():
        raise EOFError("it ends inside a row, or holds a second table")


def _without(values: pa.Array, ranges: Sequence[Mapping[str, Code]]) -> pa.Array:
    if pa.types.is_floating(values.type) or pa.types.is_string(values.type):
        for each in ranges:
            inside = pc.and_(pc.greater_equal(values, each["lo"]), pc.less_equal(values, each["hi"]))
            values = pc.if_else(inside, None, values)
    return values


def _value_labels(request: Request, about: Any) -> Mapping[str, Mapping[Any, str]]:
    if request.catalog is None:
        return about.variable_value_labels
    with opened(request.catalog, "read_sas7bcat", encoding=_encoding(request)) as reader:
        formats = reader()[1].value_labels
    return {name: formats.get(format_name, {}) for name, format_name in about.variable_to_label.items()}


def read(request: Request) -> RawTable:
    """Read the wanted columns with their labels."""
    with _opened(request) as reader:
        about = reader(metadataonly=True)[1]
        headers = about.column_names
        positions = request.selection.positions(request.file, headers)
        wanted = [headers[position] for position in positions.values()] or headers[:1]
        require_size(request.file, about.number_rows or 0, len(wanted))
        if (about.number_rows or 0) > 1000 * len(request.content):
            raise EOFError(f"it is too short for its {about.number_rows:,} rows")
        data, read_about = reader(usecols=wanted, disable_datetime_conversion=True)
    rows = len(data[wanted[0]])
    if request.content.startswith(b"HEADER"):
        _require_whole_records(request.content, about, rows)
    elif about.number_rows is not None and about.number_rows > rows:
        raise EOFError(f"{rows:,} of its {about.number_rows:,} rows are there")
    value_labels = _value_labels(request, read_about)
    columns = {}
    for name, position in positions.items():
        header = headers[position]
        values = _without(
            pa.array(data.pop(header), from_pandas=True), read_about.missing_ranges.get(header, ())
        )
        label = about.column_names_to_labels[header]
        clock = clock_of(str(request.form.format), about.original_variable_types.get(header) or "")
        if clock and pa.types.is_floating(values.type):
            columns[name] = RawColumn(clock.read(values), label, exact=values)
        else:
            columns[name] = RawColumn(values, label, value_labels.get(header, {}))
    return without_summaries(request, RawTable(columns, headers, numbered(rows)))
