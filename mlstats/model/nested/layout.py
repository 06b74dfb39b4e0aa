"""The arrays that the compiled likelihood reads and writes.

Columns are `[Z of the lowest level ... Z of the top level, X, y]`, `width` in all. Units
are numbered level by level from the lowest. A cell is the rows of one lowest-level unit
that share a level-1 variance group. `theta` holds the estimated level-1 variance ratios,
then the lower triangle by rows of each covariance block, lowest level first.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

from mlstats.arrays import Floats, Ints
from mlstats.compiled.lanes import lane_array

ZERO_VARIANCE = 1e-10  # relative to the level-1 variance, or the block's largest if above it
FEW_EFFECTS = 3  # a level with no more has its loops over them unrolled
# Rows of Workspace.totals.
LOG_DETERMINANT, SQUARES, RANK, RESIDUAL_DF, CONSTANT = range(5)
# Columns of Layout.blocks.
LEVEL, COLUMN, SIZE, FIRST_PARAMETER, UNITS = range(5)
# Columns of Layout.traversal. The mark is the units' level, or ~level on entering an upper unit.
MARK, FIRST_UNIT, END_UNIT = range(3)


class Layout(NamedTuple):
    """A model's structure and the cross-products that do not involve the response."""

    width: int
    profiled: bool  # the level-1 scale is estimated; otherwise it is 1
    level_column: Ints  # (levels + 1,) first column of each level, then of X
    level_parameter: Ints  # (levels + 1,) first element of theta, then its length
    level_effect: Ints  # (levels + 1,) first element of the stacked random effects
    level_unit: Ints  # (levels + 1,) first unit, then the number of units
    level_store: Ints  # (levels + 1,) first slot in Workspace.store, then its length
    parent: Ints  # (units,) -1 at the top
    traversal: Ints  # (stops, 3) depth first: each upper unit twice, and each run of lowest units once
    unit_cell: Ints  # (lowest units + 1,) first cell of each
    cell_group: Ints  # (cells,)
    cell_count: Floats  # (cells,) sum of row weights
    cell_constant: Floats  # (cells,) weighted sum of log known variances
    cell_products: Floats  # (cells, width - 1, width - 1)
    group_parameter: Ints  # (groups,) element of theta, or -1 for a ratio fixed at 1
    blocks: Ints  # (blocks, 5); LEVEL is -1 for a level-1 ratio
    entries: Ints  # (parameters, 2) row and column in the level's covariance matrix
    pair_parameter: Ints  # (width, width) the reverse, by columns of Z; -1 where there is none


class Workspace(NamedTuple):
    """Inputs, scratch and outputs of one evaluation; every array is (slots, LANES)."""

    # Inputs.
    response: Floats  # cells * width: cross-products of every column with y
    weight: Floats  # units * 2: given the parent, and overall
    factor: Floats  # width * width: block-diagonal, factor.T @ factor is the covariance
    precision: Floats  # groups
    # Scratch.
    store: Floats  # per unit: its columns of cross-products, then its gain matrix
    products: Floats  # (levels + 1) * width * width
    variates: Floats  # (levels + 1) * parameters * width
    scratch: Floats
    cross: Floats  # width * width: the current unit's C_zr D
    cursor: Floats  # width: minus the effects of the current unit, its ancestors and X; then 1
    uncertainty: Floats  # width * width: posterior covariance of those effects
    # Outputs.
    totals: Floats  # 5
    inverse: Floats  # p * p: (X'V⁻¹X)⁻¹
    trace: Floats  # parameters: tr(P dV)
    quadratic: Floats  # parameters: y'P dV P y
    information: Floats  # parameters * parameters, upper triangle: y'P dV P dV P y
    effects: Floats  # per random effect: its covariance with each column of Z, then its value


def new_workspace(layout: Layout, keep_effects: bool = False) -> Workspace:
    """Allocate a workspace; each thread needs its own."""
    width = layout.width
    parameters = len(layout.entries)
    depth = len(layout.level_column)
    random = layout.level_column.item(-1)
    sizes = (
        len(layout.cell_group) * width,  # response
        2 * len(layout.parent),  # weight
        width * width,  # factor
        len(layout.group_parameter),  # precision
        layout.level_store.item(-1),  # store
        depth * width * width,  # products
        depth * parameters * width,  # variates
        2 * width * (width + 2),  # scratch
        width * width,  # cross
        width,  # cursor
        width * width,  # uncertainty
        5,  # totals
        (width - 1 - random) ** 2,  # inverse
        parameters,  # trace
        parameters,  # quadratic
        parameters * parameters,  # information
        layout.level_effect.item(-1) * (random + 1) if keep_effects else 0,  # effects
    )
    edges = [0, *accumulate(sizes)]
    whole = lane_array(edges[-1])
    return Workspace._make([whole[start:end] for start, end in pairwise(edges)])
