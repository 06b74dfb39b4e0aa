"""The compiled loops: a sparse LDL' factor of the effects' precision, its reverse, and sums over rows.

Rows are sorted into cells, which share their units. A row has a few *entries*: entry a multiplies column
`columns[cell, a]` of the effects by `z[a, row]`, and adds to the predictor `owner[a]`. The effects are `root`
times standard normal ones; `root` is lower triangular, and its row a starts at `first[a]`.

Column j of the factor lies in `values[start[j]:start[j + 1]]`, pivot first, with its row numbers in `below`.
The columns from `len(start) - 1` on form a dense corner, which follows by columns and is left to LAPACK.
"""

from mlstats.arrays import Floats, Ints
from mlstats.compiled.jit import inlined, kernel
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.pointers import wholes_at


@kernel
def trace_fill(columns: Ints, cells: Ints, ends: Ints, work: Ints, cursor: Ints, below: Ints) -> None:
    """Walk the elimination tree, advancing `cursor[j]` for each entry of the factor's column j.

    `cells[ends[i]:ends[i + 1]]` use column i. Row numbers are written to `below`, unless it is empty.
    """
    parent = work[0]
    seen = work[1]
    for i in range(len(ends) - 1):
        parent[i] = -1
        seen[i] = i
        if i < len(cursor):
            if len(below):
                below[cursor[i]] = i
            cursor[i] += 1
        for at in range(ends[i], ends[i + 1]):
            for a in range(columns.shape[1]):
                j = columns[cells[at], a]
                while j < min(i, len(cursor)) and seen[j] != i:
                    if parent[j] < 0:
                        parent[j] = i
                    seen[j] = i
                    if len(below):
                        below[cursor[j]] = i
                    cursor[j] += 1
                    j = parent[j]


@kernel
def locate_pairs(columns: Ints, start: Ints, below: Ints, size: int, pairs: Ints) -> None:
    """Find where each pair of a cell's entries lies in the factor."""
    sparse = len(start) - 1
    for cell in range(len(columns)):
        for a in range(columns.shape[1]):
            for b in range(a + 1):
                i = max(columns[cell, a], columns[cell, b])
                j = min(columns[cell, a], columns[cell, b])
                if j >= sparse:
                    at = start[sparse] + (j - sparse) * (size - sparse) + i - sparse
                else:
                    at = start[j]
                    while below[at] != i:
                        at += 1
                pairs[cell, a, b] = at
                pairs[cell, b, a] = at


@inlined
def _products(left: Pointer, right: Pointer, start: int, stop: int) -> float:
    """The sum of products over a run. Many runs have one item, which then needs no loop."""
    total = left[start] * right[start]
    row = start + 1
    while row < stop:
        total += left[row] * right[row]
        row += 1
    return total


@kernel
def add_effects(
    bounds: Ints, columns: Ints, z: Floats, owner: Ints, first: Ints, root: Floats, v: Floats, out: Floats
) -> None:
    """Add Z root v to the (predictors, rows) `out`."""
    entries = len(z)
    ends = wholes_at(bounds, 0)
    column = wholes_at(columns, 0)
    effects = doubles_at(v, 0)
    for a in range(entries):
        own = doubles_at(z, a * z.shape[1])
        target = doubles_at(out, owner[a] * z.shape[1])
        for c in range(first[a], a + 1):
            loading = root[a, c]
            if loading == 0.0:
                continue
            if len(columns) == z.shape[1]:
                for row in range(len(columns)):
                    target[row] += own[row] * loading * effects[column[row * entries + c]]
                continue
            for cell in range(len(columns)):
                effect = loading * effects[column[cell * entries + c]]
                for row in range(ends[cell], ends[cell + 1]):
                    target[row] += own[row] * effect


@kernel
def gather_rows(
    bounds: Ints,
    columns: Ints,
    z: Floats,
    owner: Ints,
    first: Ints,
    root: Floats,
    by_row: Floats,
    by_cell: Floats,
    out: Floats,
) -> None:
    """Set the (entries, cells) `by_cell` to Z' by_row within each cell, and add root' times that to `out`."""
    entries = len(z)
    ends = wholes_at(bounds, 0)
    column = wholes_at(columns, 0)
    target = doubles_at(out, 0)
    for a in range(entries):
        own = doubles_at(z, a * z.shape[1])
        source = doubles_at(by_row, owner[a] * z.shape[1])
        totals = doubles_at(by_cell, a * len(columns))
        for cell in range(len(columns)):
            totals[cell] = _products(own, source, ends[cell], ends[cell + 1])
        for c in range(first[a], a + 1):
            loading = root[a, c]
            for cell in range(len(columns)):
                target[column[cell * entries + c]] += loading * totals[cell]


@kernel
def add_precision(
    bounds: Ints,
    pairs: Ints,
    z: Floats,
    owner: Ints,
    first: Ints,
    root: Floats,
    curvature: Floats,
    grams: Floats,
    values: Floats,
) -> None:
    """Add root' Z' W Z root to the factor's storage, but only half of its diagonal.

    Each cell's Z' W Z is left in the (pairs, cells) `grams`, as a lower triangle by rows.
    """
    entries, rows = z.shape
    ends = wholes_at(bounds, 0)
    target = doubles_at(values, 0)
    for a in range(entries):
        for b in range(a + 1):
            left = doubles_at(z, a * rows)
            right = doubles_at(z, b * rows)
            weight = doubles_at(curvature, (owner[a] * len(curvature) + owner[b]) * rows)
            gram = doubles_at(grams, (a * (a + 1) // 2 + b) * len(pairs))
            row = 0
            for cell in range(len(pairs)):
                total = 0.0
                while row < ends[cell + 1]:
                    total += left[row] * right[row] * weight[row]
                    row += 1
                gram[cell] = total
            for c in range(first[a], a + 1):
                for d in range(first[b], b + 1):
                    loading = (0.5 if a == b else 1.0) * root[a, c] * root[b, d]
                    place = wholes_at(pairs, c * entries + d)
                    for cell in range(len(pairs)):
                        target[place[cell * entries * entries]] += loading * gram[cell]


@kernel
def eliminate(start: Ints, below: Ints, size: int, values: Floats) -> None:
    """Factor the sparse columns in place, leaving their Schur complement in the corner."""
    sparse = len(start) - 1
    rows = wholes_at(below, 0)
    own = doubles_at(values, 0)
    for j in range(sparse):
        inverse = 1.0 / own[start[j]]
        stop = start[j + 1]
        for p in range(start[j] + 1, stop):
            multiplier = own[p] * inverse
            if rows[p] >= sparse:
                corner = doubles_at(values, start[sparse] + (rows[p] - sparse) * (size - sparse) - sparse)
                for q in range(p, stop):
                    corner[rows[q]] -= multiplier * own[q]
            else:
                at = start[rows[p]]
                for q in range(p, stop):
                    while rows[at] != rows[q]:
                        at += 1
                    own[at] -= multiplier * own[q]
            own[p] = multiplier


@kernel
def substitute(start: Ints, below: Ints, values: Floats, vector: Floats, forward: bool) -> None:
    """Through the sparse columns, solve L D x = vector if `forward`, and otherwise L' x = vector."""
    if forward:
        for j in range(len(start) - 1):
            for p in range(start[j] + 1, start[j + 1]):
                vector[below[p]] -= values[p] * vector[j]
            vector[j] /= values[start[j]]
    else:
        for j in range(len(start) - 2, -1, -1):
            total = vector[j]
            for p in range(start[j] + 1, start[j + 1]):
                total -= values[p] * vector[below[p]]
            vector[j] = total


@kernel
def reverse_elimination(start: Ints, below: Ints, size: int, values: Floats, slopes: Floats) -> None:
    """Turn a function's derivatives in the factor into those in the symmetric matrix, in place.

    For the log-determinant this is Takahashi's recursion for the inverse. The corner is already done.
    """
    sparse = len(start) - 1
    rows = wholes_at(below, 0)
    factor = doubles_at(values, 0)
    own = doubles_at(slopes, 0)
    for j in range(sparse - 1, -1, -1):
        inverse = 0.5 / factor[start[j]]
        pivot = own[start[j]]
        stop = start[j + 1]
        for p in range(start[j] + 1, stop):
            own[p] *= inverse
            pivot -= own[p] * factor[p]
        for p in range(start[j] + 1, stop):
            multiplier = factor[p]
            if rows[p] >= sparse:
                corner = doubles_at(slopes, start[sparse] + (rows[p] - sparse) * (size - sparse) - sparse)
                total = own[p] - corner[rows[p]] * multiplier
                for q in range(p + 1, stop):
                    total -= corner[rows[q]] * factor[q]
                    own[q] -= corner[rows[q]] * multiplier
            else:
                at = start[rows[p]]
                total = own[p] - own[at] * multiplier
                for q in range(p + 1, stop):
                    while rows[at] != rows[q]:
                        at += 1
                    total -= own[at] * factor[q]
                    own[q] -= own[at] * multiplier
            own[p] = total
            pivot -= total * multiplier
        own[start[j]] = pivot


@kernel
def reverse_precision(
    bounds: Ints,
    pairs: Ints,
    z: Floats,
    owner: Ints,
    first: Ints,
    root: Floats,
    grams: Floats,
    slopes: Floats,
    forms: Floats,
    by_curvature: Floats,
    by_root: Floats,
) -> None:
    """Carry derivatives in the precision back to each row's W, and to `root` as (entries, entries, cells).

    Those in W are not made symmetric. `forms` is room for a number for each cell.
    """
    entries, rows = z.shape
    cells = len(pairs)
    ends = wholes_at(bounds, 0)
    source = doubles_at(slopes, 0)
    form = doubles_at(forms, 0)
    for a in range(entries):
        for b in range(a + 1):
            gram = doubles_at(grams, (a * (a + 1) // 2 + b) * cells)
            count = 1.0 if a == b else 2.0  # the pair stands for (b, a) too
            for cell in range(cells):
                form[cell] = 0.0
            for c in range(first[a], a + 1):
                for d in range(first[b], b + 1):
                    of_a = count * root[a, c]
                    of_b = count * root[b, d]
                    both = of_a * root[b, d]
                    place = wholes_at(pairs, c * entries + d)
                    by_a = doubles_at(by_root, (a * entries + c) * cells)
                    by_b = doubles_at(by_root, (b * entries + d) * cells)
                    for cell in range(cells):
                        slope = source[place[cell * entries * entries]]
                        form[cell] += both * slope
                        by_a[cell] += of_b * slope * gram[cell]
                        by_b[cell] += of_a * slope * gram[cell]
            left = doubles_at(z, a * rows)
            right = doubles_at(z, b * rows)
            target = doubles_at(by_curvature, (owner[a] * len(by_curvature) + owner[b]) * rows)
            row = 0
            for cell in range(cells):
                while row < ends[cell + 1]:
                    target[row] += left[row] * right[row] * form[cell]
                    row += 1


@kernel
def sum_runs(values: Floats, weights: Floats, bounds: Ints, out: Floats) -> None:
    """Sum weighted runs of each line of the (lines, items) `values` into the (lines, runs) `out`."""
    ends = wholes_at(bounds, 0)
    weight = doubles_at(weights, 0)
    for line in range(len(values)):
        source = doubles_at(values, line * values.shape[1])
        target = doubles_at(out, line * out.shape[1])
        for run in range(len(bounds) - 1):
            target[run] = _products(weight, source, ends[run], ends[run + 1])
