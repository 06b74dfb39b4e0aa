"""Round a table for reading, alike in every medium."""

import math
from dataclasses import dataclass

from mlstats.display import column_places, format_cell, with_places
from mlstats.report.content import Grid

_ROLES = {
    "p": "p_value",
    "SE": "std_error",
    "Estimate": "estimate",
    "Lower": "lower",
    "Upper": "upper",
    "Bias": "bias",
}


@dataclass(frozen=True, slots=True)
class Cell:
    """A cell as readers see it; a number also keeps its full value."""

    text: str
    value: float | None = None
    places: int | None = None  # None: scientific notation


@dataclass(frozen=True)
class Cells:
    """A whole table."""

    headings: list[str]
    numeric: list[bool]  # which columns align to the right
    rows: list[tuple[Cell, ...]]


def cells_of(grid: Grid) -> Cells:
    """Round every cell of a grid."""
    headings, columns = [str(heading) for heading in grid.frame.columns], []
    frame = grid.frame.set_axis([_ROLES.get(heading, heading) for heading in headings], axis=1)
    numeric = [dtype.kind in "iuf" for dtype in frame.dtypes]
    for position, (role, column) in enumerate(frame.items()):
        if not numeric[position]:
            columns.append([Cell(format_cell(value)) for value in column.tolist()])
            continue
        fixed = 0 if column.dtype.kind != "f" else (grid.decimals or {}).get(headings[position])
        places = column_places(frame, position) if fixed is None else [fixed] * len(column)
        pairs = zip(column.to_numpy(float, na_value=math.nan).tolist(), places, strict=True)
        columns.append([Cell(with_places(v, n, role), v if math.isfinite(v) else None, n) for v, n in pairs])
    return Cells(headings, numeric, list(zip(*columns, strict=True)))
