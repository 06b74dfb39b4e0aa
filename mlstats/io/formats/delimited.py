"""CSV, TSV and other delimited text. Arrow reads a regular table; Python's reader takes any other."""

import csv
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice, zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from mlstats.arrays import Flags
from mlstats.errors import InputError
from mlstats.io.formats.dialect import BLOCK, Dialect, find_dialect, plain_text, records
from mlstats.io.formats.margins import (
    EMPTY,
    NOTES,
    SAMPLE_ROWS,
    count_below,
    cut_cell_notes,
    remark_notes,
    title_notes,
)
from mlstats.io.numbers import decimal_mark, looks_numeric
from mlstats.io.raw import (
    MOST_EMPTY_LINES,
    RawColumn,
    RawTable,
    Request,
    filled,
    numbered,
    require_size,
    unclosed_quote,
)
from mlstats.io.summary_rows import Surroundings, without_summaries
from mlstats.notes import Note

Body = tuple[list[pa.ChunkedArray], Flags]  # the wanted columns as text, and which rows are empty


def _end_of_table(
    request: Request, content: bytes, dialect: Dialect
) -> tuple[int, list[list[str]], list[str]]:
    """The offset after the table, its last rows, and the remarks that follow it."""
    end = len(content)
    if request.form.last_row:
        rows = records(request.file, content, dialect.delimiter, dialect.start)
        end = dialect.start
        for _, offset in islice(rows, max(0, request.form.last_row - dialect.header - 1)):
            end = offset
    starts = [end]
    last = list[list[str]]()
    while starts[0] > dialect.start and len(last) < SAMPLE_ROWS:
        start = max(dialect.start, content.rfind(b"\n", 0, starts[0] - 1) + 1)
        line = content[start : starts[0]]
        if line.count(b'"') % 2:  # the end of a cell of several lines
            break
        starts.insert(0, start)
        last.insert(0, next(records(request.file, line, dialect.delimiter))[0])
    below, remarks = count_below(request, last, len(dialect.rows[dialect.header]))
    return starts[len(last) - below], [cells for cells in last[: len(last) - below] if filled(cells)], remarks


def _count_lines(text: memoryview) -> int:
    signs = np.frombuffer(text, np.uint8)[:-1]
    blocks = (signs[start : start + BLOCK] for start in range(0, len(signs), BLOCK))
    return sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks) + bool(len(text))


@contextmanager
def _lent(text: memoryview) -> Iterator[memoryview]:
    """Wait until Arrow has let go of the text: a thread that does so as Python exits aborts the process."""
    view = text[:]
    yield view
    for _ in range(2_000):
        with suppress(BufferError):
            return view.release()
        time.sleep(0.001)


def _quickly(
    text: memoryview, dialect: Dialect, positions: Sequence[int], quoted: bool, lines: int
) -> Body | None:
    """Read with Arrow; None if rows differ in width or quotes need a closer look."""
    sample = [cells for cells in dialect.rows[dialect.header :] if filled(cells)]
    names = [str(position) for position in range(len(sample[0]))]
    wanted = [str(position) for position in positions]
    reading = arrow_csv.ReadOptions(column_names=names, block_size=2**22)
    parsing = arrow_csv.ParseOptions(
        delimiter=dialect.delimiter, quote_char='"' if quoted else False, ignore_empty_lines=False
    )
    as_text = {
        "column_types": dict.fromkeys(names, pa.string()),
        "null_values": [""],
        "strings_can_be_null": True,
        "check_utf8": False,
    }
    try:
        converting = arrow_csv.ConvertOptions(include_columns=wanted, **as_text)
        table = arrow_csv.read_csv(pa.py_buffer(text), reading, parsing, converting)
        empty = _blank(table)
        if empty.any() and len(wanted) < len(names):  # the other columns may hold something
            batches = arrow_csv.open_csv(
                pa.py_buffer(text), reading, parsing, arrow_csv.ConvertOptions(**as_text)
            )
            empty = np.concatenate([_blank(batch) for batch in batches])
    except pa.ArrowInvalid:
        return None
    if quoted and len(table) != lines:
        return None
    return [table[str(position)] for position in positions], empty


def _blank(table: pa.Table | pa.RecordBatch) -> Flags:
    rows = None
    for column in sorted(table.columns, key=lambda column: column.null_count):
        column = column if rows is None else column.take(rows)
        blank = np.flatnonzero(pc.fill_null(pc.ascii_is_space(column), True).to_numpy(zero_copy_only=False))
        rows = blank if rows is None else rows[blank]
        if not len(rows):
            break
    flags = np.zeros(len(table), dtype=bool)
    flags[rows] = True
    return flags


def _require_one_width(file: str, dialect: Dialect, shapes: Mapping[tuple[int, str], list[int]]) -> None:
    """Rows may differ from the header by empty cells at their ends, but not from each other.

    `shapes` has the rows of each width whose last cell is "empty", a "number" or "text". A cell too many
    or too few would move the values of its row, and leave only an empty last cell to show it.
    """
    header = dialect.rows[dialect.header]
    counts = Counter[int]()
    for (width, _), rows in shapes.items():
        counts[width] += len(rows)
    if len(counts) < 2:
        return
    usual = max(counts, key=lambda width: (counts[width], width == len(header)))
    if usual > len(header) and (len(header), "empty") in shapes and counts[len(header)] > 1:
        usual = len(header)
    odd = [
        (rows[0], width)
        for (width, last), rows in shapes.items()
        if (width > usual and (width > len(header) or last == "number"))
        or (width < usual and last == "empty")
    ]
    if odd:
        row, width = min(odd)
        others = "the header has" if usual == len(header) else "most rows have"
        cause = (
            f"Put values with {dialect.delimiter!r} in double quotes, or remove the extra one."
            if width > usual
            else "Add the cell that is missing."
        )
        raise InputError(f"{file}, row {row} has {width} cells, but {others} {usual}. {cause}")


def _checked_rows(file: str, text: bytes, dialect: Dialect) -> Iterator[list[str]]:
    """Each row at the header's width; an empty row has no cells."""
    header = dialect.rows[dialect.header]
    row = dialect.header + 1
    width = len(header)
    named = max(at for at, name in enumerate(header, 1) if name.strip())
    shapes: dict[tuple[int, str], list[int]] = {}
    for row, (cells, _) in enumerate(records(file, text, dialect.delimiter), dialect.header + 2):
        if not "".join(cells).strip():
            yield []
            continue
        if any("\n" in cell and cell.count(dialect.delimiter) >= max(1, width - 1) for cell in cells) or (
            cells[-1].endswith("\n") and text.count(b'"') % 2
        ):
            raise unclosed_quote(file, f"row {row}")
        if len(cells) < named or (len(cells) > width and filled(cells[width:])):
            cause = (
                "The file may be cut short. If the table ends above this row, say where with last_row."
                if len(cells) < named
                else f"Put values with {dialect.delimiter!r} in double quotes, or name the extra column."
            )
            raise InputError(f"{file}, row {row} has {len(cells)} cells, but the header has {width}. {cause}")
        last = cells[-1].strip()
        ending = "empty" if not last else "number" if len(cells) > named and looks_numeric(last) else "text"
        shapes.setdefault((len(cells), ending), []).append(row)
        yield cells
    _require_one_width(file, dialect, shapes)


def _carefully(file: str, text: bytes, dialect: Dialect, positions: Sequence[int]) -> Body:
    chunks: list[list[pa.Array]] = [[] for _ in positions]
    rows = _checked_rows(file, text, dialect)
    empty = list[bool]()
    while batch := list(islice(rows, 2_000)):
        empty += [not cells for cells in batch]
        for own, position in zip(chunks, positions, strict=True):
            own.append(pa.array([cells[position] or None if cells else None for cells in batch], pa.string()))
    return [pa.chunked_array(own, pa.string()) for own in chunks], np.array(empty, dtype=bool)


def _cells_of(
    file: str, text: memoryview, dialect: Dialect, by_line: bool, rows: Sequence[int]
) -> list[list[str]]:
    """Whole rows by their numbers, which rise. With `by_line`, each row is known to be one line."""
    wanted = [row - dialect.header - 2 for row in rows]
    if not by_line:
        chosen = set(wanted)
        every = islice(records(file, bytes(text), dialect.delimiter), wanted[-1] + 1)
        return [cells for at, (cells, _) in enumerate(every) if at in chosen]
    pieces = [np.zeros(1, dtype=np.int64)]
    signs = np.frombuffer(text, np.uint8)
    for offset in range(0, len(signs), 2**22):
        pieces.append(np.flatnonzero(signs[offset : offset + 2**22] == ord("\n")) + offset + 1)
        if sum(map(len, pieces)) > wanted[-1] + 1:
            break
    starts = np.concatenate([*pieces, [len(signs)]])
    return [
        next(records(file, bytes(text[starts[at] : starts[at + 1]]), dialect.delimiter))[0] for at in wanted
    ]


def _row_name_notes(file: str, content: bytes, dialect: Dialect) -> list[Note]:
    """Names in quotes are R's own form; without quotes, the header may have lost a name."""
    message = (
        f"In {file}, each row has one cell more than the header, and the first is left out as the row's "
        "name. If it is another that has no name, add that to the header."
    )
    return [Note("row_names", message)] if dialect.row_names and content[dialect.start] != ord('"') else []


def _writes_na(content: bytes, dialect: Dialect) -> bool:
    """Whether the first rows have NA among numbers, or have it bare where R would put text in quotes."""
    columns = [set(filled(cells)) for cells in zip_longest(*dialect.rows[dialect.header + 1 :], fillvalue="")]
    if any("NA" in cells and len(cells) > 1 and all(map(looks_numeric, cells - {"NA"})) for cells in columns):
        return True
    top = content[: dialect.start + 2**16]
    is_quoted = all(f'"{name}"'.encode() in top for name in dialect.rows[dialect.header][:20] if name)
    return is_quoted and b'"NA"' not in top


def read(request: Request) -> RawTable:
    """Read the wanted columns as text."""
    content, notes = plain_text(request)
    dialect = find_dialect(request, content)
    headers = dialect.rows[dialect.header]
    first_row = dialect.header + 2
    positions = request.selection.positions(request.file, headers)
    if not positions:
        return RawTable({}, headers, numbered(0))
    end, last, remarks = _end_of_table(request, content, dialect)
    first = next(position for position, header in enumerate(headers) if header.strip())
    text = memoryview(content)[dialect.start : end]
    wanted = list(dict.fromkeys([*positions.values(), first]))
    quoted = content.find(b'"', dialect.start, end) >= 0
    lines = _count_lines(text)
    require_size(request.file, lines, len(positions))
    is_mostly_empty = lines * len(headers) > 1.5 * len(text)  # Arrow would give each empty line every column
    if is_mostly_empty and lines > MOST_EMPTY_LINES:
        raise InputError(
            f"{request.file} has {lines:,} lines, and many are empty; the limit for such a file is "
            f"{MOST_EMPTY_LINES:,}. Remove the empty lines."
        )
    regular = (
        dialect.delimiter != " "
        and not is_mostly_empty
        and not (quoted and _has_loose_quotes(content, dialect, end))
    )
    with _lent(text) as view:
        body = _quickly(view, dialect, wanted, quoted, lines) if regular else None
    try:
        columns, empty = body or _carefully(request.file, bytes(text), dialect, wanted)
    except csv.Error as error:
        raise InputError(f"{request.file} is not a table: {error}.") from None
    rows = numbered(len(empty), first_row)
    if empty.any():
        columns = [column.filter(pa.array(~empty)) for column in columns]
        rows = pd.Index(rows[~empty])
    notes += title_notes(request, dialect.rows, dialect.header) + _row_name_notes(
        request.file, content, dialect
    )
    notes += remark_notes(request.file, remarks, first_row + len(empty) - 1)
    by_position = dict(zip(wanted, columns, strict=True))
    if end == len(content) and not content.endswith((b"\n", b'"')) and not request.form.last_row and last:
        for name, position in positions.items():
            if position == len(last[-1]) - 1:
                notes += cut_cell_notes(request, name, by_position[position])
    table = RawTable(
        {name: RawColumn(by_position[position]) for name, position in positions.items()},
        headers,
        rows,
        decimal_mark(dialect.rows[dialect.header + 1 :], dialect.delimiter),
        dialect.delimiter,
        {EMPTY: int(empty.sum()), NOTES: len(remarks)},
        notes,
        writes_na=_writes_na(content, dialect),
    )
    top = [cells for cells in dialect.rows[dialect.header + 1 :] if filled(cells)]
    cells_of = partial(_cells_of, request.file, text, dialect, body is not None)
    return without_summaries(request, table, Surroundings(by_position, top, last, cells_of))


def _has_loose_quotes(content: bytes, dialect: Dialect, end: int) -> bool:
    """Arrow takes a quote after a space as text, and lets one in the last row stay open."""
    last_line = content[content.rfind(b"\n", 0, end - 1) + 1 : end]
    spaced = content.find(dialect.delimiter.encode() + b' "', dialect.start, min(end, dialect.start + 2**20))
    return spaced >= 0 or last_line.count(b'"') % 2 == 1
