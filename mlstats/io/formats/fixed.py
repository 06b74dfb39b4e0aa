"""Fixed-width text with a stated layout."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mlstats.errors import InputError
from mlstats.io.cells import rows_with
from mlstats.io.formats.dialect import plain_text
from mlstats.io.formats.margins import EMPTY, SAMPLE_ROWS, cut_cell_notes
from mlstats.io.numbers import flags
from mlstats.io.raw import RawColumn, RawTable, Request, require_size
from mlstats.io.summary_rows import Surroundings, without_summaries
from mlstats.io.unpacking import encoding_of
from mlstats.notes import Note

_FILLER = "\0"  # stands for each further byte of a character; text never holds it


def _cut(lines: pa.Array, first: int, last: int) -> pa.Array:
    cells = pc.replace_substring(pc.utf8_slice_codeunits(lines, first - 1, last), _FILLER, "")
    cells = pc.utf8_trim_whitespace(cells)
    return pc.if_else(pc.equal(cells, ""), None, cells)


def _field(lines: pa.Array, first: int, last: int, decimals: int = 0) -> pa.Array:
    """As in SPSS and SAS, implied decimals apply only to numbers without a written point."""
    cells = _cut(lines, first, last)
    if not decimals:
        return cells
    return pc.replace_substring_regex(cells, r"^([-+]?\d+)$", rf"\1e-{decimals}")


def _by_bytes(lines: pa.Array, encoding: str) -> pa.Array:
    """The lines with a character for each byte that the file has."""
    texts = lines.to_pylist()
    wide = {sign for text in texts if not text.isascii() for sign in text}
    padded = {ord(sign): sign.ljust(len(sign.encode(encoding, "replace")), _FILLER) for sign in wide}
    return pa.array([text if text.isascii() else text.translate(padded) for text in texts], lines.type)


def _aligned(request: Request, lines: pa.Array, rows: pd.Index, encoding: str) -> tuple[pa.Array, list[Note]]:
    """The lines, so that a position in the layout is one character. Some programs pad by bytes."""
    form = request.form
    plain = flags(pc.string_is_ascii(lines))
    if plain.all() or form.layout_unit == "characters" or encoding.startswith(("utf-16", "utf-32")):
        return lines, []
    padded = _by_bytes(lines, encoding.removesuffix("-sig"))
    if form.layout_unit == "bytes":
        return padded, []
    places = [place[:2] for name, place in (form.layout or {}).items() if request.selection.wants(name)]
    differs = np.zeros(len(lines), dtype=bool)
    for place in places:
        one, other = (pc.fill_null(_cut(each, *place), "") for each in (lines, padded))
        differs |= flags(pc.not_equal(one, other))
    if not differs.any():
        return lines, []
    characters, sizes = (pc.utf8_length(each).to_numpy() for each in (lines, padded))
    ends = [last for _, last, *_ in (form.layout or {}).values()]
    usual = np.unique(characters[plain]) if plain.any() else ends
    by_characters = np.isin(characters[differs], usual).all() or np.ptp(characters) == 0 < np.ptp(sizes)
    by_bytes = np.isin(sizes[differs], usual).all() or np.ptp(sizes) == 0 < np.ptp(characters)
    if by_characters != by_bytes:
        return (padded if by_bytes else lines), []
    message = (
        f"In {request.file}, the layout is counted in characters. Counted in bytes, as SAS and SPSS pad "
        f"text, it would give other values in {rows_with(rows[differs])}. The key layout_unit settles this."
    )
    return lines, [Note("layout_assumed", message)]


def _is_ended(request: Request) -> bool:
    return request.content.rstrip(b"\0\x1a").endswith((b"\n", b"\r")) or bool(request.form.last_row)


def _require_whole_lines(request: Request, lines: pa.Array, rows: pd.Index) -> None:
    """Refuse lines that stop early, unless only their last blanks were trimmed."""
    lengths = pc.utf8_length(lines).to_numpy()
    name, (first, *_) = max((request.form.layout or {}).items(), key=lambda entry: entry[1][0])
    if lengths.max() < first:
        raise InputError(
            f"{request.file}: no line has more than {lengths.max()} characters, but layout puts '{name}' at "
            f"{first}. Correct the layout."
        )
    if len(lengths) > 1 and lengths[-1] < lengths[:-1].min() and not _is_ended(request):
        raise InputError(
            f"{request.file}, row {rows[-1]} is shorter than the others. The file may be cut short."
        )


def _uneven_notes(request: Request, lines: pa.Array, rows: pd.Index) -> list[Note]:
    """Point out the few lines that end within or beyond a last field which all the others fill to its end."""
    first, last, *_ = max((request.form.layout or {}).values(), key=lambda place: place[1])
    lengths = pc.utf8_length(pc.utf8_rtrim_whitespace(lines)).to_numpy()
    runs_over = flags(pc.match_substring_regex(pc.utf8_slice_codeunits(lines, last - 1, last + 1), r"^\S\S"))
    ends = pc.utf8_slice_codeunits(lines, first - 1, last)
    is_right_aligned = flags(pc.match_substring_regex(ends[:SAMPLE_ROWS], r"^ *[-0-9.,]+$")).mean() > 0.8
    is_short = (lengths >= first) & (lengths < last) & (pc.utf8_length(lines).to_numpy() < last)
    uneven = runs_over | (is_short & is_right_aligned)
    if not uneven.any() or np.mean((lengths == last) | (lengths < first)) < 0.8:
        return []
    message = (
        f"In {request.file}, most lines end at character {last}, but not {rows_with(rows[uneven])}. "
        "Values there may have moved out of their fields. Correct the lines, or the layout."
    )
    return [Note("uneven_rows", message)]


def _surroundings(
    request: Request, table: RawTable, lines: pa.Array, positions: dict[str, int]
) -> Surroundings:
    places = list((request.form.layout or {}).values())

    def cells_of(rows: Sequence[int]) -> list[list[str]]:
        own = lines.take(table.rows.searchsorted(rows))
        columns = [pc.fill_null(_field(own, *place), "").to_pylist() for place in places]
        return [list(cells) for cells in zip(*columns, strict=True)]

    columns = {at: table.columns[name].values for name, at in positions.items()}
    if 0 not in columns:
        columns[0] = _field(lines, *places[0])
    top = table.rows[:SAMPLE_ROWS].tolist()
    end = table.rows[-SAMPLE_ROWS:].tolist()
    return Surroundings(columns, cells_of(top), cells_of(end), cells_of)


def read(request: Request) -> RawTable:
    """Cut the wanted columns out of each line. Lines down to `header_row` are passed over."""
    form = request.form
    content, notes = plain_text(request)
    encoding = encoding_of(request.content, form.encoding, assumed=bool(notes))
    layout = form.layout or {}
    headers = list(layout)
    positions = request.selection.positions(request.file, headers)
    require_size(request.file, content.count(b"\n"), len(positions))
    lines = pc.split_pattern(
        pa.array([content.replace(b"\r", b"").rstrip(b"\n")], pa.large_string()), "\n"
    ).flatten()
    lines = lines[form.header_row or 0 : form.last_row]
    present = pc.not_equal(pc.utf8_trim_whitespace(lines), "")
    rows = pd.Index(np.flatnonzero(flags(present)) + 1 + (form.header_row or 0))
    empty = len(lines) - len(rows)
    lines, cautions = _aligned(request, lines.filter(present), rows, encoding)
    notes += cautions
    columns = {name: RawColumn(_field(lines, *layout[headers[at]])) for name, at in positions.items()}
    if not len(rows):
        return RawTable(columns, headers, rows)
    _require_whole_lines(request, lines, rows)
    notes += _uneven_notes(request, lines, rows)
    for name, at in positions.items():
        first, last, *_ = layout[headers[at]]
        if not _is_ended(request) and first <= len(lines[-1].as_py()) < last:
            notes += cut_cell_notes(request, name, _cut(lines, first, last))
    table = RawTable(columns, headers, rows, dropped={EMPTY: empty}, notes=notes)
    return without_summaries(request, table, _surroundings(request, table, lines, positions))
