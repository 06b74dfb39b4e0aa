"""The compiled loops: a sparse LDL' factor of the effects' precision, its reverse, and sums over rows.

Rows are sorted into cells, which share their units. A row has a few *entries*: entry a multiplies column
`columns[cell, a]` of the effects by `z[a, row]`, and adds to the predictor `owner[a]`. The effects are `root`
times standard normal ones; `root` is lower triangular, and its row a starts at `first[a]`.

Column j of the factor lies in `values[start[j]:start[j + 1]]`, pivot first, with its row numbers in `below`.
The columns from `len(start) - 1` on form a dense corner, which follows by columns and is left to LAPACK.
"""

from mlstats.arrays import Floats, Ints
from mlstats.compiled.jit import inlined, kernel
from mlstats.compiled.lanes import doubles_at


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


@inlined
def _position(start: Ints, below: Ints, size: int, i: int, j: int, guess: int) -> int:
    """Where element (i, j) of the factor lies, for i >= j; in a sparse column it is not before `guess`."""
    sparse = len(start) - 1
    if j >= sparse:
        return start[sparse] + (j - sparse) * (size - sparse) + i - sparse
    at = guess
    while below[at] != i:
        at += 1
    return at


@kernel
def locate_pairs(columns: Ints, start: Ints, below: Ints, size: int, pairs: Ints) -> None:
    """Find where each pair of a cell's entries lies in the factor."""
    for cell in range(len(columns)):
        for a in range(columns.shape[1]):
            for b in range(a + 1):
                i = max(columns[cell, a], columns[cell, b])
                j = min(columns[cell, a], columns[cell, b])
                at = _position(start, below, size, i, j, start[min(j, len(start) - 1)])
                pairs[cell, a, b] = at
                pairs[cell, b, a] = at


@kernel
def add_effects(
    bounds: Ints, columns: Ints, z: Floats, owner: Ints, first: Ints, root: Floats, v: Floats, out: Floats
) -> None:
    """Add Z root v to the (predictors, rows) `out`."""
    for a in range(len(z)):
        own = doubles_at(z, a * z.shape[1])
        target = doubles_at(out, owner[a] * z.shape[1])
        for cell in range(len(columns)):
            effect = 0.0
            for c in range(first[a], a + 1):
                effect += root[a, c] * v[columns[cell, c]]
            for row in range(bounds[cell], bounds[cell + 1]):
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
    for a in range(len(z)):
        own = doubles_at(z, a * z.shape[1])
        source = doubles_at(by_row, owner[a] * z.shape[1])
        for cell in range(len(columns)):
            total = 0.0
            for row in range(bounds[cell], bounds[cell + 1]):
                total += own[row] * source[row]
            by_cell[a, cell] = total
            for c in range(first[a], a + 1):
                out[columns[cell, c]] += root[a, c] * total


@kernel
def add_precision(
    bounds: Ints,
    pairs: Ints,
    z: Floats,
    owner: Ints,
    first: Ints,
    root: Floats,
    curvature: Floats,
    values: Floats,
) -> None:
    """Add root' Z' W Z root to the factor's storage, but only half of its diagonal."""
    rows = z.shape[1]
    for a in range(len(z)):
        for b in range(a + 1):
            left = doubles_at(z, a * rows)
            right = doubles_at(z, b * rows)
            weight = doubles_at(curvature, (owner[a] * len(curvature) + owner[b]) * rows)
            share = 0.5 if a == b else 1.0
            for cell in range(len(pairs)):
                total = 0.0
                for row in range(bounds[cell], bounds[cell + 1]):
                    total += left[row] * right[row] * weight[row]
                for c in range(first[a], a + 1):
                    for d in range(first[b], b + 1):
                        values[pairs[cell, c, d]] += share * root[a, c] * root[b, d] * total


@kernel
def eliminate(start: Ints, below: Ints, size: int, values: Floats) -> None:
    """Factor the sparse columns in place, leaving their Schur complement in the corner."""
    sparse = len(start) - 1
    for j in range(sparse):
        inverse = 1.0 / values[start[j]]
        for p in range(start[j] + 1, start[j + 1]):
            multiplier = values[p] * inverse
            at = start[min(below[p], sparse)]
            for q in range(p, start[j + 1]):
                at = _position(start, below, size, below[q], below[p], at)
                values[at] -= multiplier * values[q]
            values[p] = multiplier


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
    for j in range(sparse - 1, -1, -1):
        inverse = 0.5 / values[start[j]]
        pivot = slopes[start[j]]
        for p in range(start[j] + 1, start[j + 1]):
            slopes[p] *= inverse
            pivot -= slopes[p] * values[p]
        for p in range(start[j] + 1, start[j + 1]):
            at = _position(start, below, size, below[p], below[p], start[min(below[p], sparse)])
            total = slopes[p] - slopes[at] * values[p]
            for q in range(p + 1, start[j + 1]):
                at = _position(start, below, size, below[q], below[p], at)
                total -= slopes[at] * values[q]
                slopes[q] -= slopes[at] * values[p]
            slopes[p] = total
            pivot -= total * values[p]
        slopes[start[j]] = pivot


@kernel
def reverse_precision(
    bounds: Ints,
    pairs: Ints,
    z: Floats,
    owner: Ints,
    first: Ints,
    root: Floats,
    curvature: Floats,
    slopes: Floats,
    by_curvature: Floats,
    by_root: Floats,
) -> None:
    """Carry derivatives in the precision back to each row's W, and to `root` as (entries, entries, cells)."""
    rows = z.shape[1]
    for a in range(len(z)):
        for b in range(len(z)):
            left = doubles_at(z, a * rows)
            right = doubles_at(z, b * rows)
            weight = doubles_at(curvature, (owner[a] * len(curvature) + owner[b]) * rows)
            target = doubles_at(by_curvature, (owner[a] * len(by_curvature) + owner[b]) * rows)
            for cell in range(len(pairs)):
                form = 0.0
                for c in range(first[a], a + 1):
                    for d in range(first[b], b + 1):
                        form += root[a, c] * root[b, d] * slopes[pairs[cell, c, d]]
                total = 0.0
                for row in range(bounds[cell], bounds[cell + 1]):
                    product = left[row] * right[row]
                    total += product * weight[row]
                    target[row] += product * form
                for c in range(first[a], a + 1):
                    for d in range(first[b], b + 1):
                        by_root[a, c, cell] += 2.0 * total * root[b, d] * slopes[pairs[cell, c, d]]


@kernel
def sum_runs(values: Floats, weights: Floats, bounds: Ints, out: Floats) -> None:
    """Sum weighted runs of each line of the (lines, items) `values` into the (lines, runs) `out`."""
    weight = doubles_at(weights, 0)
    for line in range(len(values)):
        source = doubles_at(values, line * values.shape[1])
        target = doubles_at(out, line * out.shape[1])
        for run in range(len(bounds) - 1):
            total = 0.0
            for item in range(bounds[run], bounds[run + 1]):
                total += weight[item] * source[item]
            target[run] = total
