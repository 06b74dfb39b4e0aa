"""Compiled fits of one cell under every replicate's weights. `x` is (rows, columns)."""

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.lanes import clear, doubles_at, exp, lanes_at, spread

_MOST_PIVOTS = 20_000


@kernel
def logistic_sums(x: Floats, y: Floats, weights: Floats, coefficients: Floats, out: Floats) -> None:
    """The score, and the lower triangle of the information, of eight replicates at a time.

    The last three are lane arrays of (groups, rows), (groups, columns) and (groups, 1 + columns, columns).
    """
    rows, size = x.shape
    for group in range(len(coefficients) // size):
        beta = lanes_at(coefficients, group * size)
        weight = lanes_at(weights, group * rows)
        sums = lanes_at(out, group * size * (size + 1))
        clear(sums, size * (size + 1))
        for row in range(rows):
            own = doubles_at(x, row * size)
            predictor = spread(0.0)
            for i in range(size):
                predictor = predictor + beta[i] * own[i]
            odds_against = exp(0.0 - predictor)
            chance = 1.0 / (1.0 + odds_against)
            residual = weight[row] * (y[row] - chance)
            variance = weight[row] * chance * chance * odds_against
            for i in range(size):
                sums[i] = sums[i] + residual * own[i]
                scaled = variance * own[i]
                for j in range(i + 1):
                    sums[(i + 1) * size + j] = sums[(i + 1) * size + j] + scaled * own[j]


@subroutine
def _first_to_reach(steps: Floats, gains: Floats, rows: Ints, count: int, needed: float) -> int:
    """The row at whose step the gains, in order of step, first total `needed`; -1 if they never do."""
    low = 0
    high = count
    while low < high:
        middle = (low + high) // 2
        step = steps[middle]
        gain = gains[middle]
        row = rows[middle]
        high -= 1
        steps[middle], gains[middle], rows[middle] = steps[high], gains[high], rows[high]
        end = low
        before = 0.0
        for i in range(low, high):
            own_step = steps[i]
            own_gain = gains[i]
            own_row = rows[i]
            steps[i], gains[i], rows[i] = steps[end], gains[end], rows[end]
            steps[end] = own_step
            gains[end] = own_gain
            rows[end] = own_row
            before += own_gain * (own_step < step)
            end += own_step < step
        if before >= needed:
            high = end
        elif before + gain >= needed:
            return row
        else:
            needed -= before + gain
            low = end
    return -1


@subroutine
def _exchange(x: Floats, inverse: Floats, leaving: int, entering: int) -> None:
    """Update the inverse of the basis when one of its rows is replaced."""
    size = x.shape[1]
    pivot = 0.0
    for i in range(size):
        pivot += x[entering, i] * inverse[i, leaving]
    for i in range(size):
        inverse[i, leaving] /= pivot
    for j in range(size):
        if j != leaving:
            share = 0.0
            for i in range(size):
                share += x[entering, i] * inverse[i, j]
            for i in range(size):
                inverse[i, j] -= share * inverse[i, leaving]


@subroutine
def _descend(
    columns: Floats,
    x: Floats,
    weight: Floats,
    share: float,
    near: int,
    basis: Ints,
    inverse: Floats,
    work: Floats,
    rows: Ints,
) -> bool:
    """Barrodale and Roberts's simplex, in which only the first `near` rows may change sides.

    `work` holds the residuals, each row's pull on the fit, and room for the line search.
    """
    size = x.shape[1]
    residual = work[0]
    pull = work[1]
    rate = work[2]
    steps = work[3]
    gains = work[4]
    gradient = work[5]
    for i in range(size):
        total = 0.0
        for row in range(len(x)):
            total += pull[row] * columns[i, row]
        gradient[i] = total
    for _ in range(_MOST_PIVOTS):
        slope = -1e-11
        leaving = -1
        sign = 0.0
        for j in range(size):
            along = 0.0
            for i in range(size):
                along += gradient[i] * inverse[i, j]
            up = weight[basis[j]] * (1.0 - share) - along
            down = weight[basis[j]] * share + along
            if min(up, down) < slope:
                slope = min(up, down)
                leaving = j
                sign = 1.0 if up < down else -1.0
        if leaving < 0:
            return True
        for row in range(near):
            rate[row] = 0.0
        for i in range(size):
            direction = sign * inverse[i, leaving]
            for row in range(near):
                rate[row] += direction * columns[i, row]
        count = 0
        for row in range(near):
            rows[count] = row
            steps[count] = residual[row] / rate[row]
            gains[count] = weight[row] * abs(rate[row])
            count += (pull[row] * rate[row] > 0.0) & (abs(rate[row]) > 1e-10)
        entering = _first_to_reach(steps, gains, rows, count, -slope)
        if entering < 0:
            return False
        step = residual[entering] / rate[entering]
        freed = basis[leaving]
        for row in range(near):
            residual[row] -= step * rate[row]
        basis[leaving] = entering
        for j in range(size):
            residual[basis[j]] = 0.0
        residual[freed] = -sign * max(abs(step), 1e-300)
        for row in range(near):
            new = weight[row] * (share * (residual[row] > 0.0) + (share - 1.0) * (residual[row] < 0.0))
            if new != pull[row]:
                for i in range(size):
                    gradient[i] += (new - pull[row]) * x[row, i]
                pull[row] = new
        _exchange(x, inverse, leaving, entering)
    return False


@kernel
def quantile_bases(
    columns: Floats,
    x: Floats,
    start: Floats,
    weights: Floats,
    share: float,
    nearest: int,
    first_inverse: Floats,
    inverse: Floats,
    work: Floats,
    rows: Ints,
    out: Ints,
) -> None:
    """Find the rows through which each replicate's quantile regression passes; -1 if the search fails.

    `columns` is `x` transposed, `weights` (replicates, rows), and `work` (7, rows). `start` holds the
    residuals from a fit through the first rows, whose inverse is `first_inverse`; the others follow
    from the nearest to that fit. Distant rows are assumed to stay on their side (Portnoy and Koenker's
    idea), and more are let in until that proves true.
    """
    count, size = x.shape
    for replicate in range(len(weights)):
        weight = weights[replicate]
        basis = out[replicate]
        near = min(nearest, count)
        while True:
            for row in range(count):
                work[0, row] = start[row]
                work[1, row] = weight[row] * (share * (start[row] > 0.0) + (share - 1.0) * (start[row] < 0.0))
            for i in range(size):
                basis[i] = i
                for j in range(size):
                    inverse[i, j] = first_inverse[i, j]
            found = _descend(columns, x, weight, share, near, basis, inverse, work, rows)
            moved = work[6]
            for row in range(near, count):
                moved[row] = start[row]
            for i in range(size):
                shift = 0.0
                for j in range(size):
                    shift += inverse[i, j] * start[basis[j]]
                for row in range(near, count):
                    moved[row] -= shift * columns[i, row]
            crossed = np.int64(0)
            for row in range(near, count):
                crossed += moved[row] * work[1, row] < 0.0
            if found and not crossed:
                break
            if near == count:
                basis[0] = -1
                break
            near = min(2 * near, count)
