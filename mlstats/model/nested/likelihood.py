"""The upward pass: absorb random effects unit by unit (Longford's recursion).

A unit holds C = W'V⁻¹W, where V covers only the levels beneath it. With z its own columns,
r those to their right and Σ = ΛΛ' its covariance matrix, the gain is
G = Λ (I + Λ'C_zz Λ)⁻¹ Λ'. The parent receives C_rr - C_rz G C_zr times the unit's weight, and
log|V| grows by log|I + Λ'C_zz Λ|. Symmetric matrices use their upper triangle.
"""

from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import Lanes, Pointer, clear, doubles_at, if_greater, lanes_at, log, spread
from mlstats.model.nested.layout import LOG_DETERMINANT, RANK, RESIDUAL_DF, SQUARES, Layout, Workspace

# X'X is n times the identity, so a pivot this far below n is rounding error: a lost column.
_LOST_PIVOT = 1e-13


@inlined
def unit_store(layout: Layout, work: Workspace, unit: int, level: int, q: int) -> Pointer:
    """Point at a unit's q rows of C, from its own first column on, followed by its G."""
    slots = q * (layout.width - layout.level_column[level] + q)
    return lanes_at(work.store, layout.level_store[level] + (unit - layout.level_unit[level]) * slots)


@inlined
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
                products[i * m + j] += precision * fixed[i * (m - 1) + j]
            products[i * m + m - 1] += precision * response[i]


@inlined
def _gain(rows: Pointer, span: int, q: int, factor: Pointer, m: int, scratch: Pointer) -> Lanes:
    """Write G after the unit's rows, and return the determinant.

    Each column f of Λ adds v v' / (1 + f'C v) to G, where v = f - G C f.
    """
    gain = lanes_at(rows, q * span)
    pulled = scratch
    direction = lanes_at(scratch, q)
    determinant = spread(1.0)
    for i in range(q * q):
        gain[i] = spread(0.0)
    for column in range(q):
        for a in range(q):
            total = spread(0.0)
            for b in range(q):
                total += rows[a * span + b] * factor[b * m + column]
            pulled[a] = total
        pivot = spread(1.0)
        for a in range(q):
            total = factor[a * m + column]
            if column:
                for b in range(q):
                    total -= gain[a * q + b] * pulled[b]
            direction[a] = total
            pivot += total * pulled[a]
        determinant *= pivot
        reciprocal = 1.0 / pivot
        for a in range(q):
            for b in range(q):
                gain[a * q + b] += direction[a] * direction[b] * reciprocal
    return determinant


@inlined
def _absorb(layout: Layout, work: Workspace, unit: int, level: int, q: int) -> None:
    """Pass a unit's C to its parent, and leave it zero for the next unit."""
    m = layout.width
    first = layout.level_column[level]
    span = m - first
    corner = first * m + first
    own = lanes_at(work.products, level * m * m + corner)
    parent = lanes_at(own, m * m)
    rows = unit_store(layout, work, unit, level, q)
    gain, scratch = lanes_at(rows, q * span), lanes_at(work.scratch, 0)
    for a in range(q):
        for j in range(a, span):
            rows[a * span + j] = own[a * m + j]
            own[a * m + j] = spread(0.0)
        for b in range(a):
            rows[a * span + b] = rows[b * span + a]
    determinant = _gain(rows, span, q, lanes_at(work.factor, corner), m, scratch)
    weight = lanes_at(work.weight, 2 * unit)
    lanes_at(work.totals, 0)[LOG_DETERMINANT] += weight[1] * log(determinant)
    for i in range(q, span):
        for a in range(q):
            total = spread(0.0)
            for b in range(q):
                total += gain[a * q + b] * rows[b * span + i]
            scratch[a] = total
        for j in range(i, span):
            total = own[i * m + j]
            own[i * m + j] = spread(0.0)
            for a in range(q):
                total -= scratch[a] * rows[a * span + j]
            parent[i * m + j] += weight[0] * total


@subroutine
def _solve_fixed(layout: Layout, work: Workspace, reml: bool) -> None:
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
            column[i] = top[min(i, c) * m + max(i, c)]
        for i in range(p + 1):
            for j in range(i, p + 1):
                top[i * m + j] -= column[i] * column[j] * reciprocal
        for i in range(p + 1):
            top[min(i, c) * m + max(i, c)] = column[i] * reciprocal
        top[c * m + c] = 0.0 - reciprocal
    totals[SQUARES] = top[p * m + p]
    cursor, inverse = lanes_at(work.cursor, first), lanes_at(work.inverse, 0)
    uncertainty = lanes_at(work.uncertainty, first * m + first)
    cursor[p] = spread(1.0)
    for i in range(p):
        cursor[i] = 0.0 - top[i * m + p]
        for j in range(p):
            inverse[i * p + j] = 0.0 - top[min(i, j) * m + max(i, j)]
            uncertainty[i * m + j] = inverse[i * p + j] if reml else spread(0.0)


@subroutine
def ascend(layout: Layout, work: Workspace, reml: bool) -> None:
    """Fill `totals`, `inverse` and the fixed part of `cursor`; keep each unit's rows and G."""
    clear(lanes_at(work.products, 0), len(work.products))
    lanes_at(work.totals, 0)[LOG_DETERMINANT] = spread(0.0)
    for stop in range(len(layout.traversal)):
        unit, level = layout.traversal[stop, 0], layout.traversal[stop, 1]
        if unit < 0:
            continue
        if level == 0:
            _gather_cells(layout, work, unit)
        q = layout.level_column[level + 1] - layout.level_column[level]
        if q == 1:  # constant sizes unroll
            _absorb(layout, work, unit, level, 1)
        elif q == 2:
            _absorb(layout, work, unit, level, 2)
        else:
            _absorb(layout, work, unit, level, q)
    _solve_fixed(layout, work, reml)
