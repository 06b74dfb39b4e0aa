"""The downward pass: shrunken effects, the exact score and the average information.

Symbols follow `likelihood`. A unit inherits b (minus its ancestors' effects and the fixed
effects, then 1) and their posterior covariance D. With N = I - C_zz G, its effects are
G C_zr b, Z'Py is a = N C_zr b, and Z'PZ is N C_zz - N C_zr D C_rz N'. The working variates
h = dV P y of the average information h'Ph are combinations of a unit's columns, so their
cross-products F = W'V⁻¹h are absorbed on the way back up, like further responses.
"""

from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import Pointer, clear, doubles_at, lanes_at, spread
from mlstats.model.nested.layout import Layout, Workspace
from mlstats.model.nested.likelihood import unit_store


@inlined
def _shrink(rows: Pointer, span: int, q: int, cursor: Pointer, scratch: Pointer) -> None:
    """Put the unit's effects in b; leave a, then N, at the start of `scratch`."""
    gain = lanes_at(rows, q * span)
    score = scratch
    shrinkage = lanes_at(scratch, q)
    pulled = lanes_at(shrinkage, q * q)
    for a in range(q):
        total = spread(0.0)
        for j in range(q, span):
            total += rows[a * span + j] * cursor[j]
        pulled[a] = total
    for a in range(q):
        effect, left = spread(0.0), spread(0.0)
        for b in range(q):
            total = spread(1.0 if a == b else 0.0)
            for c in range(q):
                total -= rows[a * span + c] * gain[c * q + b]
            shrinkage[a * q + b] = total
            left += total * pulled[b]
            effect -= gain[a * q + b] * pulled[b]
        cursor[a] = effect
        score[a] = left


@subroutine
def _keep_effects(layout: Layout, work: Workspace, unit: int, level: int) -> None:
    """Copy the unit's rows of D and its effects to the output."""
    first, random = layout.level_column[level], layout.level_column[-1]
    q = layout.level_column[level + 1] - first
    for a in range(q):
        effect = layout.level_effect[level] + (unit - layout.level_unit[level]) * q + a
        kept = lanes_at(work.effects, effect * (random + 1))
        for j in range(first, random):
            kept[j] = lanes_at(work.uncertainty, (first + a) * layout.width)[j]
        kept[random] = 0.0 - lanes_at(work.cursor, first)[a]


@inlined
def _enter(layout: Layout, work: Workspace, unit: int, level: int, q: int) -> None:
    """Add a unit's share of the trace, and extend b and D with its effects."""
    m = layout.width
    first = layout.level_column[level]
    span = m - first
    rows = unit_store(layout, work, unit, level, q)
    gain, scratch = lanes_at(rows, q * span), lanes_at(work.scratch, 0)
    cursor = lanes_at(work.cursor, first)
    uncertainty = lanes_at(work.uncertainty, first * m + first)
    _shrink(rows, span, q, cursor, scratch)
    shrinkage, inherited = lanes_at(scratch, q), lanes_at(scratch, q + q * q)
    cross = lanes_at(inherited, q * q)  # C_zr D; `inherited` is C_zr D C_rz
    for i in range(q * q):
        inherited[i] = spread(0.0)
    for j in range(q, span - 1):
        for a in range(q):
            total = spread(0.0)
            for i in range(q, span - 1):
                total += rows[a * span + i] * uncertainty[j * m + i]
            cross[a * span + j] = total
            for b in range(q):
                inherited[a * q + b] += total * rows[b * span + j]
    weight = lanes_at(work.weight, 2 * unit)[1]
    for parameter in range(layout.level_parameter[level], layout.level_parameter[level + 1]):
        a, b = layout.entries[parameter, 0], layout.entries[parameter, 1]
        total = spread(0.0)
        for c in range(q):
            inner = rows[c * span + b]
            for d in range(q):
                inner -= inherited[c * q + d] * shrinkage[b * q + d]
            total += shrinkage[a * q + c] * inner
        both = weight * (1.0 if a == b else 2.0)
        lanes_at(work.trace, 0)[parameter] += both * total
        lanes_at(work.quadratic, 0)[parameter] += both * scratch[a] * scratch[b]
    if level == 0 and layout.level_parameter[0] == 0 and len(work.effects) == 0:
        return  # nothing beneath reads D
    for a in range(q):
        for j in range(q, span - 1):
            total = spread(0.0)
            for b in range(q):
                total -= gain[a * q + b] * cross[b * span + j]
            uncertainty[a * m + j] = total
            uncertainty[j * m + a] = total
        for b in range(q):
            total = gain[a * q + b]
            for c in range(q):
                for d in range(q):
                    total += gain[a * q + c] * inherited[c * q + d] * gain[d * q + b]
            uncertainty[a * m + b] = total
    if len(work.effects):
        _keep_effects(layout, work, unit, level)


@subroutine
def _score_cells(layout: Layout, work: Workspace, unit: int) -> None:
    """Add a lowest-level unit's share for the estimated level-1 variance ratios."""
    m = layout.width
    k = len(layout.entries)
    cursor, uncertainty = lanes_at(work.cursor, 0), lanes_at(work.uncertainty, 0)
    weight = lanes_at(work.weight, 2 * unit)[1]
    for cell in range(layout.unit_cell[unit], layout.unit_cell[unit + 1]):
        parameter = layout.group_parameter[layout.cell_group[cell]]
        if parameter < 0:
            continue
        precision = lanes_at(work.precision, 0)[layout.cell_group[cell]]
        squared = precision * precision
        fixed = doubles_at(layout.cell_products, cell * (m - 1) * (m - 1))
        response = lanes_at(work.response, cell * m)
        variate = lanes_at(work.variates, parameter * m)
        squares = response[m - 1]
        leverage = spread(0.0)
        for i in range(m - 1):
            total = response[i]
            for j in range(m - 1):
                total += cursor[j] * fixed[i * (m - 1) + j]
                leverage += uncertainty[i * m + j] * fixed[i * (m - 1) + j]
            variate[i] += squared * total
            squares += cursor[i] * (total + response[i])
        trace = precision * layout.cell_count[cell] - squared * leverage
        lanes_at(work.trace, 0)[parameter] += weight * trace
        lanes_at(work.quadratic, 0)[parameter] += weight * squared * squares
        lanes_at(work.information, parameter * k)[parameter] += weight * squared * precision * squares


@inlined
def _leave(layout: Layout, work: Workspace, unit: int, level: int, q: int) -> None:
    """Absorb the working variates of this level and those beneath it; a and N are in scratch."""
    m = layout.width
    k = len(layout.entries)
    first = layout.level_column[level]
    span = m - first
    rows = unit_store(layout, work, unit, level, q)
    gain, score = lanes_at(rows, q * span), lanes_at(work.scratch, 0)
    shrinkage, direction = lanes_at(score, q), lanes_at(score, q + q * q)
    seen = lanes_at(direction, q)  # F_z of each variate so far
    weight = lanes_at(work.weight, 2 * unit)
    information = lanes_at(work.information, 0)
    for parameter in range(layout.level_parameter[level + 1]):
        own = lanes_at(work.variates, (level * k + parameter) * m + first)
        parent = lanes_at(own, k * m)
        if parameter < layout.level_parameter[level]:
            for a in range(q):
                total = spread(0.0)
                for b in range(q):
                    total -= gain[a * q + b] * own[b]
                direction[a] = total
                seen[parameter * q + a] = own[a]
            for j in range(q, span - 1):
                parent[j] += weight[0] * own[j]
            for j in range(span - 1):
                own[j] = spread(0.0)
        else:
            row, column = layout.entries[parameter, 0], layout.entries[parameter, 1]
            left = score[column]
            right = spread(0.0) if row == column else score[row]
            for a in range(q):
                direction[a] = shrinkage[row * q + a] * left + shrinkage[column * q + a] * right
                seen[parameter * q + a] = rows[row * span + a] * left + rows[column * span + a] * right
        for j in range(q, span - 1):
            total = spread(0.0)
            for a in range(q):
                total += rows[a * span + j] * direction[a]
            parent[j] += weight[0] * total
        for other in range(parameter + 1):
            total = spread(0.0)
            for a in range(q):
                total += seen[other * q + a] * direction[a]
            information[other * k + parameter] += weight[1] * total


@inlined
def _visit(layout: Layout, work: Workspace, mark: int, level: int, q: int) -> None:
    unit = mark if mark >= 0 else ~mark
    if mark < 0 or level == 0:
        _enter(layout, work, unit, level, q)
        if mark < 0:
            return
        if layout.level_parameter[0]:
            _score_cells(layout, work, unit)
    else:
        first = layout.level_column[level]
        rows = unit_store(layout, work, unit, level, q)
        cursor = lanes_at(work.cursor, first)
        _shrink(rows, layout.width - first, q, cursor, lanes_at(work.scratch, 0))
    _leave(layout, work, unit, level, q)


@subroutine
def _project_fixed(layout: Layout, work: Workspace) -> None:
    """Take X out of the working variates."""
    m = layout.width
    k = len(layout.entries)
    first = layout.level_column[-1]
    p = m - 1 - first
    top = lanes_at(work.variates, (len(layout.level_column) - 1) * k * m + first)
    inverse, information = lanes_at(work.inverse, 0), lanes_at(work.information, 0)
    for parameter in range(k):
        for i in range(p):
            total = spread(0.0)
            for j in range(p):
                total += inverse[i * p + j] * top[parameter * m + j]
            for other in range(parameter + 1):
                information[other * k + parameter] -= total * top[other * m + i]


@subroutine
def descend(layout: Layout, work: Workspace) -> None:
    """After `ascend`, fill `trace`, `quadratic`, `information` and, if kept, `effects`."""
    clear(lanes_at(work.variates, 0), len(work.variates))
    clear(lanes_at(work.trace, 0), len(work.trace))
    clear(lanes_at(work.quadratic, 0), len(work.quadratic))
    clear(lanes_at(work.information, 0), len(work.information))
    for stop in range(len(layout.traversal)):
        mark, level = layout.traversal[stop, 0], layout.traversal[stop, 1]
        q = layout.level_column[level + 1] - layout.level_column[level]
        if q == 1:  # constant sizes unroll
            _visit(layout, work, mark, level, 1)
        elif q == 2:
            _visit(layout, work, mark, level, 2)
        else:
            _visit(layout, work, mark, level, q)
    _project_fixed(layout, work)
