"""The upward pass: absorb random effects unit by unit (Longford's recursion).

A unit holds C = W'V⁻¹W, where V covers only the levels beneath it. With z its own columns,
r those to their right and Σ = ΛΛ' its covariance matrix, the gain is
G = Λ (I + Λ'C_zz Λ)⁻¹ Λ'. The parent receives C_rr - C_rz G C_zr times the unit's weight, and
log|V| grows by log|I + Λ'C_zz Λ|. Symmetric matrices use their lower triangle, so y's row is last.

Most units are at the lowest level, and in most models the C of each is just its cell's cross-products.
Those are then read in place, and the same functions take them as numbers that all the lanes share.
"""

from mlstats.arrays import Ints
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import (
    Lanes,
    Pointer,
    clear,
    doubles_at,
    if_greater,
    lanes_at,
    local_lanes,
    log,
    spread,
)
from mlstats.model.nested.layout import (
    END_UNIT,
    FEW_EFFECTS,
    FIRST_UNIT,
    LOG_DETERMINANT,
    MARK,
    RANK,
    RESIDUAL_DF,
    SQUARES,
    Layout,
    Workspace,
)

Parts = tuple[Pointer, Pointer, Pointer]  # a unit's C without y's row, that row, and its G

ROOM = 2 * FEW_EFFECTS * (FEW_EFFECTS + 2)  # vectors of scratch that a unit of so many effects needs
# X'X is n times the identity, so a pivot this far below n is rounding error: a lost column.
_LOST_PIVOT = 1e-13


@inlined
def choose_room(work: Workspace, q: int, local: Pointer) -> Pointer:
    """Scratch for one unit: `local`, which stays in registers, if q is small."""
    return local if q <= FEW_EFFECTS else lanes_at(work.scratch, 0)


@inlined
def cell_in_place(layout: Layout, work: Workspace, unit: int, q: int) -> Parts:
    """Point at a lowest unit that is one cell. Its C has rows `width - 1` apart."""
    n = layout.width - 1
    matrix = doubles_at(layout.cell_products, unit * n * n)
    return matrix, lanes_at(work.response, unit * layout.width), lanes_at(work.store, unit * q * q)


@inlined
def unit_store(layout: Layout, work: Workspace, unit: int, level: int, q: int) -> Parts:
    """Point at any other unit. Only its own q columns of C are kept, from its own first row on."""
    span = layout.width - layout.level_column[level]
    slot = layout.level_store[level] + (unit - layout.level_unit[level]) * q * (span + q)
    columns = lanes_at(work.store, slot)
    return columns, lanes_at(columns, q * (span - 1)), lanes_at(columns, q * span)


@subroutine
def _gather_cells(layout: Layout, work: Workspace, unit: int) -> None:
    """Add a lowest-level unit's cells to its C."""
    m = layout.width
    products = lanes_at(work.products, 0)
    for cell in range(layout.unit_cell[unit], layout.unit_cell[unit + 1]):
        precision = lanes_at(work.precision, 0)[layout.cell_group[cell]]
        fixed = doubles_at(layout.cell_products, cell * (m - 1) * (m - 1))
        response = lanes_at(work.response, cell * m)
        for i in range(m):
            for j in range(i, m - 1):
                products[j * m + i] += precision * fixed[i * (m - 1) + j]
            products[(m - 1) * m + i] += precision * response[i]


@inlined
def _gain(
    matrix: Pointer, stride: int, q: int, factor: Pointer, m: int, out: Pointer, room: Pointer
) -> Lanes:
    """Write G to `out`, and return the determinant.

    Each column f of Λ adds v v' / (1 + f'C v) to G, where v = f - G C f.
    """
    pulled = room
    direction = lanes_at(room, q)
    gain = lanes_at(room, 2 * q)
    determinant = spread(1.0)
    clear(gain, q * q)
    for column in range(q):
        root = lanes_at(factor, column * m)
        for a in range(q):
            pulled[a] = times_row(matrix, a * stride, q, root)
        pivot = spread(1.0)
        for a in range(q):
            direction[a] = root[a] - times_row(gain, a * q, q, pulled) if column else root[a]
            pivot += direction[a] * pulled[a]
        determinant *= pivot
        reciprocal = 1.0 / pivot
        for a in range(q):
            for b in range(q):
                gain[a * q + b] += direction[a] * direction[b] * reciprocal
    for i in range(q * q):
        out[i] = gain[i]
    return determinant


@inlined
def times_row(matrix: Pointer, start: int, q: int, vector: Pointer) -> Lanes:
    """The product of q values of `matrix`, from `start`, with a vector."""
    total = spread(0.0)
    for a in range(q):
        total += matrix[start + a] * vector[a]
    return total


@inlined
def _pass_up(
    layout: Layout,
    work: Workspace,
    unit: int,
    level: int,
    q: int,
    parts: Parts,
    stride: int,
    room: Pointer,
) -> None:
    """Add C_rr - C_rz G C_zr to the parent's C. The unit's has rows `stride` apart."""
    matrix, response, gain = parts
    m = layout.width
    first = layout.level_column[level]
    n = m - 1 - first
    parent = lanes_at(work.products, (level + 1) * m * m + first * m + first)
    weight = lanes_at(work.weight, 0)[2 * unit]
    shrunk = lanes_at(room, q)  # G C_zy
    for a in range(q):
        shrunk[a] = times_row(response, 0, q, lanes_at(gain, a * q))
    for i in range(q, n):
        for a in range(q):
            room[a] = times_row(matrix, i * stride, q, lanes_at(gain, a * q))
        for j in range(q, i + 1):
            total = spread(matrix[i * stride + j])
            for a in range(q):
                total -= room[a] * matrix[j * stride + a]
            parent[i * m + j] += weight * total
        total = response[i]
        for a in range(q):
            total -= shrunk[a] * matrix[i * stride + a]
        parent[n * m + i] += weight * total
    total = response[n]
    for a in range(q):
        total -= shrunk[a] * response[a]
    parent[n * m + n] += weight * total


@inlined
def absorb_cells(layout: Layout, work: Workspace, stop: Ints, q: int) -> None:
    """Pass up a run of lowest units, read in place. The gains come first, so that their divisions overlap."""
    m = layout.width
    room = local_lanes(ROOM)
    logarithms = spread(0.0)
    for unit in range(stop[FIRST_UNIT], stop[END_UNIT]):
        matrix, _, gain = cell_in_place(layout, work, unit, q)
        determinant = _gain(matrix, m - 1, q, lanes_at(work.factor, 0), m, gain, room)
        logarithms += lanes_at(work.weight, 2 * unit)[1] * log(determinant)
    lanes_at(work.totals, 0)[LOG_DETERMINANT] += logarithms
    for unit in range(stop[FIRST_UNIT], stop[END_UNIT]):
        _pass_up(layout, work, unit, 0, q, cell_in_place(layout, work, unit, q), m - 1, room)


@inlined
def absorb_units(layout: Layout, work: Workspace, stop: Ints, q: int) -> None:
    """Pass up units whose C is gathered in `products`. Keep their columns, and leave that zero."""
    m = layout.width
    level = stop[MARK]
    first = layout.level_column[level]
    span = m - first
    corner = first * m + first
    own = lanes_at(work.products, level * m * m + corner)
    room = choose_room(work, q, local_lanes(ROOM))
    for unit in range(stop[FIRST_UNIT], stop[END_UNIT]):
        if level == 0:
            _gather_cells(layout, work, unit)
        columns, _, gain = unit_store(layout, work, unit, level, q)
        for i in range(span):
            for a in range(q):
                columns[i * q + a] = own[max(i, a) * m + min(i, a)]
        determinant = _gain(columns, q, q, lanes_at(work.factor, corner), m, gain, room)
        lanes_at(work.totals, 0)[LOG_DETERMINANT] += lanes_at(work.weight, 2 * unit)[1] * log(determinant)
        _pass_up(layout, work, unit, level, q, (own, lanes_at(own, (span - 1) * m), gain), m, room)
        for j in range(span):
            for i in range(j, span):
                own[i * m + j] = spread(0.0)


@subroutine
def solve_fixed(layout: Layout, work: Workspace, reml: bool) -> None:
    """Sweep X out of the top C: coefficients, their inverse information, the residual squares."""
    m = layout.width
    first = layout.level_column[-1]
    p = m - 1 - first
    top = lanes_at(work.products, (len(layout.level_column) - 1) * m * m + first * m + first)
    totals, column = lanes_at(work.totals, 0), lanes_at(work.scratch, 0)
    threshold = _LOST_PIVOT * totals[RESIDUAL_DF]
    totals[RANK] = spread(0.0)
    for c in range(p):
        pivot = top[c * m + c]
        reciprocal = if_greater(pivot, threshold, 1.0 / pivot, 0.0)
        totals[RANK] += if_greater(pivot, threshold, 1.0, 0.0)
        if reml:
            totals[LOG_DETERMINANT] += log(if_greater(pivot, threshold, pivot, 1.0))
        for i in range(p + 1):
            column[i] = top[max(i, c) * m + min(i, c)]
        for i in range(p + 1):
            for j in range(i + 1):
                top[i * m + j] -= column[i] * column[j] * reciprocal
        for i in range(p + 1):
            top[max(i, c) * m + min(i, c)] = column[i] * reciprocal
        top[c * m + c] = 0.0 - reciprocal
    totals[SQUARES] = top[p * m + p]
    cursor, inverse = lanes_at(work.cursor, first), lanes_at(work.inverse, 0)
    uncertainty = lanes_at(work.uncertainty, first * m + first)
    cursor[p] = spread(1.0)
    for i in range(p):
        cursor[i] = 0.0 - top[p * m + i]
        for j in range(p):
            inverse[i * p + j] = 0.0 - top[max(i, j) * m + min(i, j)]
            uncertainty[i * m + j] = inverse[i * p + j] if reml else spread(0.0)
