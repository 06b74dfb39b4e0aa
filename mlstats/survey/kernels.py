"""Compiled passes over the rows of one sample. A row whose cell is -1 takes no part."""

from mlstats.arrays import Floats, Ints
from mlstats.compiled.jit import kernel
from mlstats.compiled.lanes import doubles_at


@kernel
def add_totals(
    cell: Ints, pattern: Ints, values: Floats, factors: Floats, pending: Floats, waiting: Ints, out: Floats
) -> None:
    """Add `values` (rows, k) times each row's `factors` (patterns, weights) to `out` (cells, k, weights).

    Neighbouring rows of one pattern are summed first, in `pending` (cells, k + 1), so the product
    with the weights is made once for each cell that they touch. `waiting` lists those cells.
    """
    k = values.shape[1]
    width = factors.shape[1]
    count = 0
    for row in range(len(cell)):
        if cell[row] >= 0:
            sums = doubles_at(pending, cell[row] * (k + 1))
            own = doubles_at(values, row * k)
            if sums[k] == 0.0:
                sums[k] = 1.0
                waiting[count] = cell[row]
                count += 1
            for j in range(k):
                sums[j] += own[j]
        if row + 1 == len(cell) or pattern[row + 1] != pattern[row]:
            factor = doubles_at(factors, pattern[row] * width)
            for i in range(count):
                sums = doubles_at(pending, waiting[i] * (k + 1))
                for j in range(k):
                    total = sums[j]
                    target = doubles_at(out, (waiting[i] * k + j) * width)
                    for r in range(width):
                        target[r] += total * factor[r]
                    sums[j] = 0.0
                sums[k] = 0.0
            count = 0


@kernel
def divide_cells(cell: Ints, codes: Ints, size: int, number: Ints, example: Ints) -> int:
    """Split cells by `codes`, which are below `size`; number the new cells in order, and count them.

    `number` has `size` zeros for each old cell. `example` receives a row of each new one.
    """
    for row in range(len(cell)):
        cell[row] = -1 if cell[row] < 0 or codes[row] < 0 else cell[row] * size + codes[row]
        if cell[row] >= 0:
            number[cell[row]] = 1
    count = 0
    for key in range(len(number)):
        if number[key]:
            number[key] = count
            count += 1
    for row in range(len(cell)):
        if cell[row] >= 0:
            cell[row] = number[cell[row]]
            example[cell[row]] = row
    return count


@kernel
def count_units(cell: Ints, order: Ints, unit: Ints, last: Ints, out: Ints) -> None:
    """Count each cell's distinct units. `order` sorts the rows by unit, and `last` starts at -1."""
    for row in order:
        own = cell[row]
        if own >= 0:
            out[own] += last[own] != unit[row]
            last[own] = unit[row]


@kernel
def find_crossings(
    order: Ints,
    score: Floats,
    cell: Ints,
    pattern: Ints,
    base: Floats,
    factors: Floats,
    steps: Floats,
    reached: Ints,
    left: Floats,
    out: Floats,
) -> None:
    """Walk up the scores, and note where each cumulative weight reaches each of its targets.

    `steps` (cells, targets + 1, weights) are the gaps between targets, ending with infinity.
    `left` (cells, weights) starts as the first gap. `reached` (cells, weights + 1) counts the targets
    met, and ends with their sum. `out` is (cells, targets, weights).
    """
    width = factors.shape[1]
    for row in order:
        own = cell[row]
        if own < 0 or reached[own, width] == out.shape[1] * width:
            continue
        factor = doubles_at(factors, pattern[row] * width)
        remaining = doubles_at(left, own * width)
        weight = base[row]
        crossed = 0
        for r in range(width):
            value = remaining[r] - weight * factor[r]
            remaining[r] = value
            crossed += value <= 0.0
        if crossed:
            for r in range(width):
                while remaining[r] <= 0.0:
                    out[own, reached[own, r], r] = score[row]
                    reached[own, r] += 1
                    reached[own, width] += 1
                    remaining[r] += steps[own, reached[own, r], r]
