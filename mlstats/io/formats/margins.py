"""Find a table among what people put round it: titles above, and notes below."""

import re
from collections.abc import Sequence

import pyarrow.compute as pc

from mlstats.errors import InputError, listing
from mlstats.io.numbers import looks_numeric
from mlstats.io.raw import Column, Request, filled
from mlstats.notes import Note

Cells = Sequence[str]
SAMPLE_ROWS = 200  # searched for the header, and for notes
EMPTY, NOTES = "empty row", "note below the table"

_REMARK = re.compile(r"(?i)[#*†]|(notes?|sources?)\b")


def header_position(request: Request, rows: Sequence[Cells]) -> int | None:
    """The first row with the most wanted names; without any, the first about as full as the rest."""
    if request.form.header_row:
        position = request.form.header_row - 1
        return position if position < len(rows) and filled(rows[position]) else None
    counts = [len(filled(cells)) for cells in rows]
    if not any(counts):
        return None
    scores = [
        request.selection.score(cells) if count else 0 for cells, count in zip(rows, counts, strict=True)
    ]
    usual = sorted(filter(None, counts))[sum(map(bool, counts)) // 2]
    if best := max(scores):
        return max(
            (at for at, score in enumerate(scores) if score == best), key=lambda at: min(counts[at], usual)
        )
    return next(at for at, count in enumerate(counts) if count > 0.7 * usual)


def no_header(request: Request) -> InputError:
    """The error for a table whose header was not found."""
    if request.form.header_row:
        return InputError(f"{request.file}: row {request.form.header_row} is empty. Correct header_row.")
    return InputError(
        f"{request.file} is empty down to row {SAMPLE_ROWS}. If a table starts lower, give its header_row."
    )


def title_notes(request: Request, rows: Sequence[Cells], header: int) -> list[Note]:
    """Say what was passed over above the header, and refuse to pass over what looks like data."""
    above = [at for at in range(header) if filled(rows[at])]
    if not above or request.form.header_row:
        return []
    for at in above:
        if sum(map(looks_numeric, filled(rows[at]))) > max(1, len(filled(rows[header])) / 2):
            raise InputError(
                f"{request.file}: the column names seem to be in row {header + 1}, but row {at + 1} above "
                f"them looks like data. Move the names to the top, or write header_row: {header + 1}."
            )
    message = f"In {request.file}, row {header + 1} is read as the header, and the text above it is left out."
    return [Note("rows_left_out", f"{message} The key header_row settles this.")]


def _is_remark(cells: Cells, width: int, set_apart: bool) -> bool:
    texts = filled(cells)
    if looks_numeric(texts[0]) or len(texts) >= width:
        return False
    if _REMARK.match(texts[0]):
        return len(texts) == 1 or len(cells) != width or not any(map(looks_numeric, texts))
    sentence = bool(re.search(r"[ :]", texts[0])) and bool(cells[0].strip())
    return (len(texts) == 1 and (sentence or set_apart)) or (set_apart and sentence and len(cells) != width)


def count_below(request: Request, last: Sequence[Cells], width: int) -> tuple[int, list[str]]:
    """How many of the `last` rows follow the table, and the text of those that are not empty."""
    kept = len(last)
    remarks = list[str]()
    empty = [not filled(cells) for cells in last]
    while kept and (
        empty[kept - 1]
        or (
            not request.form.last_row
            and _is_remark(last[kept - 1], width, any(empty[max(0, kept - 10) : kept]))
        )
    ):
        kept -= 1
        remarks[:0] = filled(last[kept])[:1]
    return len(last) - kept, remarks


def remark_notes(file: str, remarks: Sequence[str], last_row: int) -> list[Note]:
    """Say what was passed over below the table."""
    quoted = listing((f"'{text:.50}'" for text in remarks), most=3)
    message = (
        f"In {file}, the text below row {last_row} is left out: {quoted}. The key last_row settles this."
    )
    return [Note("rows_left_out", message)] if remarks else []


def cut_cell_notes(request: Request, name: str, column: Column) -> list[Note]:
    """Point out the cell in which a file ends without a line end, if it could be part of a longer one."""
    if len(column) < 2:
        return []
    last = (column[-1].as_py() or "").strip()
    others = (
        pc.utf8_trim_whitespace(column[max(0, len(column) - 5_000) : -1].drop_null()).unique().to_pylist()
    )
    longest = max((len(other.lstrip("-")) for other in others if looks_numeric(other)), default=0)
    is_short = looks_numeric(last) and len(last.lstrip("-")) < longest
    if not is_short and not any(other != last and other.startswith(last) for other in others):
        return []
    message = (
        f"The last line of {request.file} has no line end, so its '{name}' ({last or 'empty':.40}) "
        "may be cut short. If the file is whole, end the line, or give its number as last_row."
    )
    return [Note("no_line_end", message)]
