"""Fixed-width text with a stated layout."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mlstats.errors import InputError
from mlstats.io.formats.dialect import plain_text
from mlstats.io.formats.margins import EMPTY
from mlstats.io.raw import RawColumn, RawTable, Request, require_size


def _field(lines: pa.Array, first: int, last: int, decimals: int = 0) -> pa.Array:
    """As in SPSS and SAS, implied decimals apply only to numbers without a written point."""
    cells = pc.utf8_trim_whitespace(pc.utf8_slice_codeunits(lines, first - 1, last))
    if not decimals:
        return cells
    return pc.replace_substring_regex(cells, r"^([-+]?\d+)$", rf"\1e-{decimals}")


def _require_whole_lines(request: Request, lines: pa.Array, rows: pd.Index) -> None:
    """Refuse lines that stop early, unless only their last blanks were trimmed."""
    lengths = pc.utf8_length(lines).to_numpy()
    name, (first, *_) = max((request.form.layout or {}).items(), key=lambda entry: entry[1][0])
    if lengths.max() < first:
        raise InputError(
            f"{request.file}: no line has more than {lengths.max()} characters, but layout puts '{name}' at "
            f"{first}. Correct the layout."
        )
    ended = request.content.rstrip(b"\0\x1a").endswith((b"\n", b"\r")) or request.form.last_row
    if len(lengths) > 1 and lengths[-1] < lengths[:-1].min() and not ended:
        raise InputError(
            f"{request.file}, row {rows[-1]} is shorter than the others. The file may be cut short."
        )


def read(request: Request) -> RawTable:
    """Cut the wanted columns out of each line. Lines down to `header_row` are passed over."""
    (content, notes), form = plain_text(request), request.form
    layout = form.layout or {}
    headers = list(layout)
    positions = request.selection.positions(request.file, headers)
    require_size(request.file, content.count(b"\n"), len(positions))
    lines = pc.split_pattern(
        pa.array([content.replace(b"\r", b"").rstrip(b"\n")], pa.large_string()), "\n"
    ).flatten()
    lines = lines[form.header_row or 0 : form.last_row]
    present = pc.not_equal(pc.utf8_trim_whitespace(lines), "")
    rows = pd.Index(np.flatnonzero(present.to_numpy(zero_copy_only=False)) + 1 + (form.header_row or 0))
    empty, lines = len(lines) - len(rows), lines.filter(present)
    if len(rows):
        _require_whole_lines(request, lines, rows)
    columns = {
        name: RawColumn(_field(lines, *layout[headers[position]])) for name, position in positions.items()
    }
    return RawTable(columns, headers, rows, dropped={EMPTY: empty}, notes=notes)
