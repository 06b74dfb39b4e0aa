"""The deviance, its exact score and the average information, from cross-products.

With G = Λ Λ', the penalised equations have the matrix C = Λ'Z'QZΛ + I, as in lme4. Λ is the eigenvectors of
each block times the roots of its eigenvalues. Those roots are kept a hair above zero, so that
Z'V⁻¹ = Λ⁻ᵀ C⁻¹ Λ'Z'Q holds on the boundary too, and loses no digits there. The score then needs C⁻¹ only
where Z'QZ has blocks.
"""

import math

from mlstats.arrays import Flags, Floats, Ints
from mlstats.compiled.jit import inlined, kernel, subroutine
from mlstats.compiled.lanes import Pointer, doubles_at
from mlstats.compiled.matrices import cholesky, copy, solve_upper
from mlstats.model.crossed.blas import LEFT, PLAIN, TRANSPOSED, UPPER, dgemm, dpotri, dsyrk, dtrsm
from mlstats.model.crossed.cholesky import factorise, invert, solve_backward, solve_forward
from mlstats.model.crossed.products import Pattern
from mlstats.model.crossed.records import (
    INFORMATION,
    LOG_DETERMINANT,
    POINT,
    QUADRATIC,
    SQUARES,
    TRACE,
    VECTORS,
)
from mlstats.model.crossed.supernodes import Placement, Supernodes
from mlstats.model.crossed.workspace import (
    INVERSE_TRANSPOSED,
    ROOT,
    ROOT_TRANSPOSED,
    TOTAL,
    Layout,
    Products,
    Workspace,
    level_matrix,
    product,
    set_roots,
    transform,
    zero,
)

# The stages of an evaluation, in order. The last three need the first, which `TRACES` overwrites.
FACTOR, EFFECTS, AVERAGE_INFORMATION, TRACES = 1, 2, 4, 8


@subroutine
def _fill(layout: Layout, pattern: Pattern, placement: Placement, random: Floats, work: Workspace) -> None:
    """Put C in the place of its factor."""
    half = doubles_at(work.free, 0)
    block_values = doubles_at(work.free, work.matrices.shape[2])
    zero(doubles_at(work.factor, 0), len(work.factor))
    for unit in range(len(layout.level)):
        left = level_matrix(work.matrices, ROOT_TRANSPOSED, layout.level[unit])
        size = layout.sizes[layout.level[unit]]
        for block in range(pattern.starts[unit], pattern.starts[unit + 1]):
            partner = pattern.partners[block]
            right = level_matrix(work.matrices, ROOT, layout.level[partner])
            columns = layout.sizes[layout.level[partner]]
            source = doubles_at(random, pattern.offsets[block])
            target = doubles_at(work.factor, placement.corners[block])
            if size * columns == 1:
                target[0] = left[0] * source[0] * right[0] + (partner == unit)
                continue
            product(left, source, size, size, columns, half)
            product(half, right, size, columns, columns, block_values)
            for a in range(size):
                for b in range(columns):
                    identity = partner == unit and a == b
                    target[b * placement.heights[partner] + a] = block_values[a * columns + b] + identity


@subroutine
def _regress(
    layout: Layout, nodes: Supernodes, products: Products, response: Pointer, work: Workspace, out: Pointer
) -> float:
    """Set `out` to the coefficients and their inverse. Return log |X'V⁻¹X|, or NaN if it is singular."""
    effects, p = products.mixed.shape
    width = p + 1
    solved = doubles_at(work.solved, 0)
    root = doubles_at(work.root, 0)
    free = doubles_at(work.free, 0)
    for i in range(effects):
        for j in range(p):
            solved[i * width + j] = products.mixed[i, j]
        solved[i * width + p] = response[i]
    for i in range(width):
        for j in range(i + 1):
            root[i * width + j] = products.fixed[i, j] if i < p else response[effects + j]
    transform(layout, work.matrices, ROOT_TRANSPOSED, solved, width, free)
    solve_forward(nodes, doubles_at(work.factor, 0), solved, width, free)
    dsyrk((UPPER, PLAIN, width, effects, -1.0, solved, width, 1.0, root, width))
    if not cholesky(root, width, 1e-15):
        return math.nan
    inverse = doubles_at(out, p)
    log_determinant = 0.0
    for i in range(p):
        out[i] = root[p * width + i]
        log_determinant += 2.0 * math.log(root[i * width + i])
        copy(doubles_at(root, i * width), doubles_at(inverse, i * p), i + 1)
    solve_upper(inverse, p, out)
    dpotri((UPPER, p, inverse, max(p, 1), 0))
    for i in range(p):
        for j in range(i):
            inverse[j * p + i] = inverse[i * p + j]
    return log_determinant


@subroutine
def _effects(
    layout: Layout, nodes: Supernodes, work: Workspace, reml: bool, trace: Pointer, quadratic: Pointer
) -> None:
    """Solve for Z'Py, which gives `quadratic` and the variates. Start `trace` with REML's share."""
    effects, width = work.solved.shape
    p = width - 1
    count = len(layout.entries)
    solved, free = doubles_at(work.solved, 0), doubles_at(work.free, 0)
    dtrsm(
        (LEFT, UPPER, TRANSPOSED, PLAIN, width, effects, 1.0, doubles_at(work.root, 0), width, solved, width)
    )
    solve_backward(nodes, doubles_at(work.factor, 0), solved, width, free)
    transform(layout, work.matrices, INVERSE_TRANSPOSED, solved, width, free)
    length = work.root[p, p]
    variates = doubles_at(work.variates, 0)
    zero(variates, effects * count)
    zero(trace, count)
    zero(quadratic, count)
    for unit in range(len(layout.level)):
        level = layout.level[unit]
        for parameter in range(layout.level_parameter[level], layout.level_parameter[level + 1]):
            a = layout.first[unit] + layout.entries[parameter, 0]
            b = layout.first[unit] + layout.entries[parameter, 1]
            times = 1.0 if a == b else 2.0
            left = length * solved[a * width + p]
            right = length * solved[b * width + p]
            variates[a * count + parameter] = right
            variates[b * count + parameter] = left
            quadratic[parameter] += times * left * right
            total = 0.0
            for j in range(p if reml else 0):
                total += solved[a * width + j] * solved[b * width + j]
            trace[parameter] -= times * total


@subroutine
def _information(
    layout: Layout, pattern: Pattern, nodes: Supernodes, random: Floats, work: Workspace, out: Pointer
) -> None:
    """F'PF, for the variates F = Z t: t'Z'QZt, less what the random and the fixed effects explain."""
    effects, width = work.solved.shape
    p = width - 1
    k = len(layout.entries)
    variates = doubles_at(work.variates, 0)
    pulled = doubles_at(work.variates, effects * k)
    zero(pulled, effects * k)
    for unit in range(len(layout.level)):
        level = layout.level[unit]
        for block in range(pattern.starts[unit], pattern.starts[unit + 1]):
            partner = pattern.partners[block]
            at = pattern.offsets[block]
            other = layout.level[partner]
            if pattern.offsets[block + 1] == at + 1:
                a = layout.first[unit] * k
                b = layout.first[partner] * k
                j = layout.level_parameter[other]
                pulled[a + j] += random[at] * variates[b + j]
                if partner != unit:
                    j = layout.level_parameter[level]
                    pulled[b + j] += random[at] * variates[a + j]
                continue
            for a in range(layout.first[unit], layout.first[unit + 1]):
                for b in range(layout.first[partner], layout.first[partner + 1]):
                    for j in range(layout.level_parameter[other], layout.level_parameter[other + 1]):
                        pulled[a * k + j] += random[at] * variates[b * k + j]
                    if partner != unit:
                        for j in range(layout.level_parameter[level], layout.level_parameter[level + 1]):
                            pulled[b * k + j] += random[at] * variates[a * k + j]
                    at += 1
    free, solved = doubles_at(work.free, 0), doubles_at(work.solved, 0)
    dgemm((PLAIN, TRANSPOSED, k, k, effects, 1.0, variates, k, pulled, k, 0.0, out, k))
    transform(layout, work.matrices, ROOT_TRANSPOSED, pulled, k, free)
    solve_forward(nodes, doubles_at(work.factor, 0), pulled, k, free)
    dgemm((PLAIN, TRANSPOSED, k, k, effects, -1.0, pulled, k, pulled, k, 1.0, out, k))
    dgemm((PLAIN, TRANSPOSED, k, p, effects, 1.0, variates, k, solved, width, 0.0, free, k))
    dgemm((PLAIN, TRANSPOSED, k, k, p, -1.0, free, k, free, k, 1.0, out, k))


@inlined
def _gather(source: Pointer, height: int, rows: int, columns: int, diagonal: bool, out: Pointer) -> None:
    """Copy a block of the inverse. Of one on the diagonal, only the lower triangle is stored."""
    for a in range(rows):
        for b in range(columns):
            out[a * columns + b] = source[a * height + b] if diagonal and b > a else source[b * height + a]


@subroutine
def _add_traces(
    layout: Layout, pattern: Pattern, placement: Placement, random: Floats, work: Workspace, trace: Pointer
) -> None:
    """Add the sum over each level's units of their blocks of Z'V⁻¹Z = Λ⁻ᵀ C⁻¹ Λ' Z'QZ."""
    square = work.matrices.shape[2]
    inverse, half = doubles_at(work.free, 0), doubles_at(work.free, square)
    for unit in range(len(layout.level)):
        level = layout.level[unit]
        size = layout.sizes[level]
        left = level_matrix(work.matrices, ROOT, level)
        own_total = level_matrix(work.matrices, TOTAL, level)
        for block in range(pattern.starts[unit], pattern.starts[unit + 1]):
            partner = pattern.partners[block]
            other = layout.level[partner]
            columns = layout.sizes[other]
            right = level_matrix(work.matrices, ROOT, other)
            other_total = level_matrix(work.matrices, TOTAL, other)
            values = doubles_at(random, pattern.offsets[block])
            source = doubles_at(work.factor, placement.corners[block])
            if size * columns == 1:
                own_total[0] += source[0] * right[0] * values[0]
                if partner != unit:
                    other_total[0] += source[0] * left[0] * values[0]
                continue
            _gather(source, placement.heights[partner], size, columns, partner == unit, inverse)
            product(values, right, size, columns, columns, half)
            for a in range(size):
                for b in range(size):
                    for c in range(columns):
                        own_total[a * size + b] += inverse[a * columns + c] * half[b * columns + c]
            if partner != unit:
                product(
                    level_matrix(work.matrices, ROOT_TRANSPOSED, level), values, size, size, columns, half
                )
                for a in range(columns):
                    for b in range(columns):
                        for c in range(size):
                            other_total[a * columns + b] += inverse[c * columns + a] * half[c * columns + b]
    for level in range(len(layout.sizes)):
        size = layout.sizes[level]
        total = level_matrix(work.matrices, TOTAL, level)
        product(level_matrix(work.matrices, INVERSE_TRANSPOSED, level), total, size, size, size, half)
        for parameter in range(layout.level_parameter[level], layout.level_parameter[level + 1]):
            a, b = layout.entries[parameter, 0], layout.entries[parameter, 1]
            trace[parameter] += half[a * size + b] + (half[b * size + a] if a != b else 0.0)


@kernel
def evaluate(
    layout: Layout,
    pattern: Pattern,
    nodes: Supernodes,
    placement: Placement,
    products: Products,
    work: Workspace,
    reml: bool,
    stages: int,
    k: int,
    active: Flags,
    records: Floats,
) -> None:
    """Take the `active` records through some stages. A log determinant of NaN marks a point that failed."""
    p = len(products.fixed)
    factor, free = doubles_at(work.factor, 0), doubles_at(work.free, 0)
    for fit in range(len(records)):
        if not active[fit]:
            continue
        record = doubles_at(records, fit * records.shape[1])
        vectors = doubles_at(record, VECTORS)
        trace = doubles_at(vectors, TRACE * k)
        information = doubles_at(vectors, INFORMATION * k)
        if stages & FACTOR:
            set_roots(layout, doubles_at(vectors, POINT * k), work.matrices, free)
            _fill(layout, pattern, placement, products.random, work)
            log_determinant = factorise(nodes, factor, free)
            response = doubles_at(
                products.responses, fit % len(products.responses) * products.responses.shape[1]
            )
            of_fixed = _regress(layout, nodes, products, response, work, doubles_at(information, k * k))
            record[LOG_DETERMINANT] = log_determinant + (of_fixed if reml else 0.0 * of_fixed)
            record[SQUARES] = work.root[p, p] ** 2
        if math.isnan(record[LOG_DETERMINANT]) or len(layout.entries) == 0:
            continue
        if stages & EFFECTS:
            _effects(layout, nodes, work, reml, trace, doubles_at(vectors, QUADRATIC * k))
        if stages & AVERAGE_INFORMATION:
            _information(layout, pattern, nodes, products.random, work, information)
        if stages & TRACES:
            invert(nodes, factor, free)
            _add_traces(layout, pattern, placement, products.random, work, trace)


@kernel
def explained_roots(layout: Layout, nodes: Supernodes, work: Workspace, columns: Floats) -> None:
    """Overwrite (effects, vectors) Z'Qv with L⁻¹Λ' times it, whose squares the random effects explain."""
    values, free = doubles_at(columns, 0), doubles_at(work.free, 0)
    transform(layout, work.matrices, ROOT_TRANSPOSED, values, columns.shape[1], free)
    solve_forward(nodes, doubles_at(work.factor, 0), values, columns.shape[1], free)


@kernel
def times_covariance(layout: Layout, work: Workspace, columns: Floats) -> None:
    """Overwrite (effects, vectors) with G times it."""
    values, free = doubles_at(columns, 0), doubles_at(work.free, 0)
    transform(layout, work.matrices, ROOT_TRANSPOSED, values, columns.shape[1], free)
    transform(layout, work.matrices, ROOT, values, columns.shape[1], free)


@kernel
def conditional_blocks(
    layout: Layout, pattern: Pattern, placement: Placement, work: Workspace, blocks: Floats, diagonal: Ints
) -> None:
    """After `TRACES`, write the blocks of Λ C⁻¹ Λ', the effects' covariance given the data.

    `diagonal` is set to the offset of each unit's block with itself.
    """
    inverse = doubles_at(work.free, 0)
    half = doubles_at(work.free, work.matrices.shape[2])
    for unit in range(len(layout.level)):
        size = layout.sizes[layout.level[unit]]
        left = level_matrix(work.matrices, ROOT, layout.level[unit])
        for block in range(pattern.starts[unit], pattern.starts[unit + 1]):
            partner = pattern.partners[block]
            columns = layout.sizes[layout.level[partner]]
            right = level_matrix(work.matrices, ROOT_TRANSPOSED, layout.level[partner])
            source = doubles_at(work.factor, placement.corners[block])
            _gather(source, placement.heights[partner], size, columns, partner == unit, inverse)
            product(left, inverse, size, size, columns, half)
            product(half, right, size, columns, columns, doubles_at(blocks, pattern.offsets[block]))
            if partner == unit:
                diagonal[unit] = pattern.offsets[block]
