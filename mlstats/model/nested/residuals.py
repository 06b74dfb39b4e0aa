"""Shrunken residuals at each level, and the roots of the covariance matrices that they are drawn from."""

import numpy as np

from mlstats.arrays import Floats
from mlstats.model.estimate import Residuals, positive_qr
from mlstats.model.nested.blocks import block_diagonal, block_slice, has_variance, unpack_block
from mlstats.model.nested.layout import LEVEL, SIZE
from mlstats.model.nested.optimiser import Optimiser
from mlstats.model.nested.optimum import Optimum


def shrink(optimum: Optimum) -> Residuals:
    """Compute the residuals of every level."""
    problem = optimum.problem
    found = optimum.found
    layout = problem.layout
    design = problem.design
    # The ML pass leaves out the fixed effects' uncertainty, as lme4's conditional variances do.
    optimiser = Optimiser(layout, reml=False, keep_effects=True)
    optimiser.evaluate(problem.response, problem.weights, found.theta)
    random = layout.level_column[-1]
    order = problem.arrangement.order
    kept = optimiser.work.effects[:, 0].reshape(-1, random + 1)
    errors = optimum.departures()
    variances = np.zeros(len(order))
    effects = list[Floats]()
    effect_variances = list[Floats]()
    columns = list[Floats]()
    for level in reversed(range(len(design.levels))):
        own = design.levels[level]
        first = layout.level_column[level]
        to_user = problem.effect_map(level)
        q = len(own.effects)
        units = problem.arrangement.units[level]
        block = kept[layout.level_effect[level] : layout.level_effect[level + 1]].reshape(len(units), q, -1)
        block = block[np.argsort(units)]
        effects.insert(0, block[:, :, random] @ to_user.T)
        covariances = found.scale[0] * block[:, :, first : first + q]
        effect_variances.insert(0, np.einsum("ab,ubc,ac->ua", to_user, covariances, to_user))

        unit = own.grouping.codes[order]
        z = own.columns[order] @ to_user / problem.unit
        columns = [*z.T, *columns]
        for a in range(q):
            errors -= z[:, a] * block[unit, a, random]
            for b, column in enumerate(columns):
                variances += (1 if b < q else 2) * z[:, a] * column * block[unit, a, first + b]
    position = np.argsort(order)
    error_variances = problem.unit**2 * found.scale[0] * variances[position]
    return Residuals(effects, effect_variances, problem.unit * errors[position], error_variances)


def covariance_root(optimum: Optimum, level: int) -> Floats:
    """A (q, rank) root of a level's internal covariance, lower triangular on the user's scale."""
    layout = optimum.problem.layout
    roots = []
    for block in np.flatnonzero(layout.blocks[:, LEVEL] == level).tolist():
        packed = optimum.found.theta[0, block_slice(layout, block)]
        values, vectors = np.linalg.eigh(unpack_block(packed, layout.blocks[block, SIZE]))
        kept = has_variance(values)
        roots.append(vectors[:, kept] * np.sqrt(values[kept] * optimum.found.scale[0]))
    root = block_diagonal(roots)
    return np.asarray(root @ positive_qr((optimum.problem.effect_map(level) @ root).T))
