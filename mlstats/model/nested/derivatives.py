"""The downward pass: shrunken effects, the exact score and the average information.

Symbols follow `likelihood`. A unit inherits b (minus its ancestors' effects and the fixed
effects, then 1) and their posterior covariance D. With N = I - C_zz G, its effects are
G C_zr b, Z'Py is a = N C_zr b, and Z'PZ is N C_zz - N C_zr D C_rz N'. The working variates
h = dV P y of the average information h'Ph are combinations of a unit's columns, so their
cross-products F = W'V⁻¹h are absorbed on the way back up, like further responses.
"""

from mlstats.arrays import Ints
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import Lanes, Pointer, clear, doubles_at, lanes_at, local_lanes, spread
from mlstats.compiled.pointers import wholes_at
from mlstats.model.nested.layout import END_UNIT, FIRST_UNIT, MARK, Layout, Workspace
from mlstats.model.nested.likelihood import ROOM, Parts, cell_in_place, choose_room, times_row, unit_store

# What a unit's `room` holds: four vectors of q, and then two matrices.
_SCORE, _PULLED, _DIRECTION, _SEEN = range(4)  # a, C_zr b, and two for scratch
_SHRINKAGE, _INHERITED = range(2)  # N, and C_zr D C_rz


@inlined
def _vector(room: Pointer, q: int, which: int) -> Pointer:
    return lanes_at(room, which * q)


@inlined
def _matrix(room: Pointer, q: int, which: int) -> Pointer:
    return lanes_at(room, 4 * q + which * q * q)


@inlined
def _shrink(
    layout: Layout, work: Workspace, level: int, q: int, parts: Parts, stride: int, room: Pointer
) -> None:
    """Put a, C_zr b and N in `room`."""
    columns, response, gain = parts
    first = layout.level_column[level]
    cursor = lanes_at(work.cursor, first)
    pulled = _vector(room, q, _PULLED)
    shrinkage = _matrix(room, q, _SHRINKAGE)
    for a in range(q):
        pulled[a] = response[a]
    for j in range(q, layout.width - 1 - first):
        for a in range(q):
            pulled[a] += columns[j * stride + a] * cursor[j]
    for a in range(q):
        score = spread(0.0)
        for b in range(q):
            total = spread(1.0 if a == b else 0.0)
            for c in range(q):
                total -= columns[a * stride + c] * gain[c * q + b]
            shrinkage[a * q + b] = total
            score += total * pulled[b]
        _vector(room, q, _SCORE)[a] = score


@inlined
def _parameter(layout: Layout, level: int, a: int, b: int) -> int:
    """The element of theta for two of a level's effects, or -1 if they are independent."""
    first = layout.level_column[level]
    return int(wholes_at(layout.pair_parameter, (first + a) * layout.width + first)[b])


@inlined
def _paired(values: Pointer, score: Pointer, a: int, b: int) -> Lanes:
    """values' dΣ a, for the parameter of effects `a` and `b`."""
    return values[a] * score[a] if a == b else values[a] * score[b] + values[b] * score[a]


@inlined
def _add_score(
    layout: Layout,
    work: Workspace,
    unit: int,
    level: int,
    q: int,
    columns: Pointer,
    stride: int,
    room: Pointer,
) -> None:
    """Add a unit's share of the score. Put C_zr D C_rz in `room`, and C_zr D in `cross`."""
    m = layout.width
    first = layout.level_column[level]
    uncertainty = lanes_at(work.uncertainty, first * m + first)
    cross = lanes_at(work.cross, 0)
    shrinkage = _matrix(room, q, _SHRINKAGE)
    inherited = _matrix(room, q, _INHERITED)
    score = _vector(room, q, _SCORE)
    sums = _vector(room, q, _SEEN)
    clear(inherited, q * q)
    for j in range(q, m - 1 - first):
        clear(sums, q)
        for i in range(q, m - 1 - first):
            for a in range(q):
                sums[a] += columns[i * stride + a] * uncertainty[j * m + i]
        for a in range(q):
            cross[j * q + a] = sums[a]
            for b in range(q):
                inherited[a * q + b] += sums[a] * columns[j * stride + b]
    weight = lanes_at(work.weight, 2 * unit)[1]
    for a in range(q):
        for b in range(a + 1):
            parameter = _parameter(layout, level, a, b)
            if parameter < 0:
                continue
            total = spread(0.0)
            for c in range(q):
                inner = spread(columns[c * stride + b])
                for d in range(q):
                    inner -= inherited[c * q + d] * shrinkage[b * q + d]
                total += shrinkage[a * q + c] * inner
            both = weight * (1.0 if a == b else 2.0)
            lanes_at(work.trace, 0)[parameter] += both * total
            lanes_at(work.quadratic, 0)[parameter] += both * score[a] * score[b]


@inlined
def _add_information(
    layout: Layout, work: Workspace, level: int, q: int, other: int, values: Pointer, score: Pointer
) -> None:
    """Add a variate's products with those of this level; `values` are its weighted Z'V⁻¹h."""
    information = lanes_at(work.information, other * len(layout.entries))
    for a in range(q):
        for b in range(a + 1):
            parameter = _parameter(layout, level, a, b)
            if parameter >= other:
                information[parameter] += _paired(values, score, a, b)


@inlined
def _add_variates(
    layout: Layout,
    work: Workspace,
    unit: int,
    level: int,
    q: int,
    columns: Pointer,
    stride: int,
    room: Pointer,
) -> None:
    """After `_shrink`, absorb the working variates of a unit's own level."""
    m = layout.width
    first = layout.level_column[level]
    weight = lanes_at(work.weight, 2 * unit)
    shrinkage = _matrix(room, q, _SHRINKAGE)
    score = _vector(room, q, _SCORE)
    direction = _vector(room, q, _DIRECTION)
    seen = _vector(room, q, _SEEN)
    for row in range(q):
        for column in range(row + 1):
            parameter = _parameter(layout, level, row, column)
            if parameter < 0:
                continue
            for a in range(q):
                direction[a] = shrinkage[row * q + a] * score[column]
                if row != column:
                    direction[a] += shrinkage[column * q + a] * score[row]
            for a in range(q):
                seen[a] = weight[1] * times_row(columns, a * stride, q, direction)
            _add_information(layout, work, level, q, parameter, seen, score)
            for a in range(q):
                direction[a] *= weight[0]
            parent = lanes_at(work.variates, ((level + 1) * len(layout.entries) + parameter) * m + first)
            for j in range(q, m - 1 - first):
                parent[j] += times_row(columns, j * stride, q, direction)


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
def _extend(layout: Layout, work: Workspace, level: int, q: int, gain: Pointer, room: Pointer) -> None:
    """After `_add_score`, extend b and D with a unit's effects."""
    m = layout.width
    first = layout.level_column[level]
    uncertainty = lanes_at(work.uncertainty, first * m + first)
    inherited = _matrix(room, q, _INHERITED)
    for a in range(q):
        lanes_at(work.cursor, first)[a] = 0.0 - times_row(gain, a * q, q, _vector(room, q, _PULLED))
        for j in range(q, m - 1 - first):
            total = 0.0 - times_row(gain, a * q, q, lanes_at(work.cross, j * q))
            uncertainty[a * m + j] = total
            uncertainty[j * m + a] = total
        for b in range(q):
            total = gain[a * q + b]
            for c in range(q):
                total += gain[a * q + c] * times_row(gain, b * q, q, lanes_at(inherited, c * q))
            uncertainty[a * m + b] = total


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
def _leave(layout: Layout, work: Workspace, unit: int, level: int, q: int, room: Pointer) -> None:
    """After `_shrink`, absorb the working variates of the levels beneath a unit."""
    m = layout.width
    k = len(layout.entries)
    first = layout.level_column[level]
    columns, _, gain = unit_store(layout, work, unit, level, q)
    weight = lanes_at(work.weight, 2 * unit)
    direction = _vector(room, q, _DIRECTION)
    seen = _vector(room, q, _SEEN)
    variates = lanes_at(work.variates, level * k * m + first)
    for parameter in range(layout.level_parameter[level] - 1, -1, -1):
        own = lanes_at(variates, parameter * m)
        parent = lanes_at(own, k * m)
        for a in range(q):
            direction[a] = times_row(gain, a * q, q, own)
        for other in range(parameter + 1):
            product = times_row(variates, other * m, q, direction)
            lanes_at(work.information, other * k)[parameter] -= weight[1] * product
        for a in range(q):
            seen[a] = weight[1] * times_row(_matrix(room, q, _SHRINKAGE), a * q, q, own)
        _add_information(layout, work, level, q, parameter, seen, _vector(room, q, _SCORE))
        for j in range(q, m - 1 - first):
            parent[j] += weight[0] * (own[j] - times_row(columns, j * q, q, direction))
            own[j] = spread(0.0)
        clear(own, q)


@inlined
def visit_cells(layout: Layout, work: Workspace, stop: Ints, q: int) -> None:
    """Visit a run of lowest units, read in place. Nothing beneath them needs b or D."""
    room = local_lanes(ROOM)
    stride = layout.width - 1
    for unit in range(stop[FIRST_UNIT], stop[END_UNIT]):
        parts = cell_in_place(layout, work, unit, q)
        _shrink(layout, work, 0, q, parts, stride, room)
        _add_score(layout, work, unit, 0, q, parts[0], stride, room)
        _add_variates(layout, work, unit, 0, q, parts[0], stride, room)


@inlined
def visit_units(layout: Layout, work: Workspace, stop: Ints, q: int) -> None:
    """Enter or leave an upper unit, or do both for each of a run of lowest units."""
    mark = stop[MARK]
    level = max(mark, ~mark)
    room = choose_room(work, q, local_lanes(ROOM))
    for unit in range(stop[FIRST_UNIT], stop[END_UNIT]):
        parts = unit_store(layout, work, unit, level, q)
        _shrink(layout, work, level, q, parts, q, room)
        if mark <= 0:
            _add_score(layout, work, unit, level, q, parts[0], q, room)
            _add_variates(layout, work, unit, level, q, parts[0], q, room)
            if mark < 0 or layout.level_parameter[0] or len(work.effects):  # or nothing reads b and D
                _extend(layout, work, level, q, parts[2], room)
            if len(work.effects):
                _keep_effects(layout, work, unit, level)
        if mark == 0 and layout.level_parameter[0]:
            _score_cells(layout, work, unit)
        if mark >= 0:
            _leave(layout, work, unit, level, q, room)


@subroutine
def project_fixed(layout: Layout, work: Workspace) -> None:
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
