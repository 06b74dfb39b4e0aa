"""One evaluation: a pass up through the units, and a pass down.

What is done at a level is compiled apart from the search, with the level's number of effects built in if
that is small. A model thus waits only for the variants that it uses.
"""

import numpy as np

from mlstats.arrays import Ints
from mlstats.compiled.addresses import address_taker, call_at
from mlstats.compiled.jit import inlined, kernel, specialised, subroutine
from mlstats.compiled.lanes import clear, lanes_at, spread
from mlstats.model.nested.derivatives import project_fixed, visit_cells, visit_units
from mlstats.model.nested.layout import FEW_EFFECTS, LOG_DETERMINANT, MARK, Layout, Workspace
from mlstats.model.nested.likelihood import absorb_cells, absorb_units, solve_fixed

_UP, _DOWN = range(2)
_address_of_absorb_cells = address_taker(absorb_cells)
_address_of_absorb_units = address_taker(absorb_units)
_address_of_visit_cells = address_taker(visit_cells)
_address_of_visit_units = address_taker(visit_units)


@specialised
def _for_cells(layout: Layout, work: Workspace, q: int, out: Ints) -> None:
    out[_UP] = _address_of_absorb_cells(layout, work, layout.traversal[0], q)
    out[_DOWN] = _address_of_visit_cells(layout, work, layout.traversal[0], q)


@inlined
def _for_units(layout: Layout, work: Workspace, q: int, out: Ints) -> None:
    out[_UP] = _address_of_absorb_units(layout, work, layout.traversal[0], q)
    out[_DOWN] = _address_of_visit_units(layout, work, layout.traversal[0], q)


@specialised
def _for_few_effects(layout: Layout, work: Workspace, q: int, out: Ints) -> None:
    _for_units(layout, work, q, out)


@kernel
def _for_any_effects(layout: Layout, work: Workspace, q: int, out: Ints) -> None:
    _for_units(layout, work, q, out)


def level_routines(layout: Layout, work: Workspace) -> Ints:
    """The addresses, (levels, 2), of what `evaluate` calls at each level. They must not be pickled."""
    columns = layout.level_column.tolist()
    routines = np.empty((len(columns) - 1, 2), dtype=np.int64)
    cells_are_units = len(layout.cell_group) == layout.level_unit[1] and layout.level_parameter[0] == 0
    for level, own in enumerate(routines):
        q = columns[level + 1] - columns[level]
        if q > FEW_EFFECTS:
            _for_any_effects(layout, work, q, own)
        elif level == 0 and cells_are_units and not len(work.effects):
            _for_cells(layout, work, q, own)
        else:
            _for_few_effects(layout, work, q, own)
    return routines


@subroutine
def _make_stop(layout: Layout, work: Workspace, routines: Ints, stop: Ints, direction: int) -> None:
    level = max(stop[MARK], ~stop[MARK])
    q = layout.level_column[level + 1] - layout.level_column[level]
    call_at(routines[level, direction], layout, work, stop, q)


@subroutine
def evaluate(layout: Layout, work: Workspace, routines: Ints, reml: bool) -> None:
    """Fill the workspace's outputs from its inputs."""
    clear(lanes_at(work.products, 0), len(work.products))
    lanes_at(work.totals, 0)[LOG_DETERMINANT] = spread(0.0)
    for stop in range(len(layout.traversal)):
        if layout.traversal[stop, MARK] >= 0:
            _make_stop(layout, work, routines, layout.traversal[stop], _UP)
    solve_fixed(layout, work, reml)

    clear(lanes_at(work.variates, 0), len(work.variates))
    clear(lanes_at(work.trace, 0), len(work.trace))
    clear(lanes_at(work.quadratic, 0), len(work.quadratic))
    clear(lanes_at(work.information, 0), len(work.information))
    for stop in range(len(layout.traversal)):
        _make_stop(layout, work, routines, layout.traversal[stop], _DOWN)
    project_fixed(layout, work)
