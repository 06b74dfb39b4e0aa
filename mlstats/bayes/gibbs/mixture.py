"""Level-1 residuals from a mixture of normals, which can be skewed or have heavy tails.

Each component has a free logit, mean and log SD, and the mixture is then shifted and scaled to the mean 0
and the variance σ². Those are drawn with the components summed out. Given its component, a row is normal
again, with a mean and a variance of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats
from mlstats.bayes.gibbs.distributions import deviate, half_t_density
from mlstats.bayes.gibbs.regression import Regression
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import (
    LANES,
    Lanes,
    doubles_at,
    exp,
    if_greater,
    lane_array,
    local_lanes,
    log,
    spread,
    sqrt,
    total,
)
from mlstats.compiled.records import Doubles, Vectors
from mlstats.compiled.streams import index_below, uniform

COMPONENTS = 3
_PRIOR_SDS = np.repeat([1.5, 1.5, 0.5], COMPONENTS)  # of the logits, the means and the log SDs
_STEPS = 4  # in the shape, for each in σ


class Mixture(NamedTuple):
    """One regression's mixture. Its rows are in blocks of eight."""

    regression: Regression  # which has the stream, and the prior of σ
    log_sd: Doubles  # (1,)
    shape: Doubles  # (3, COMPONENTS) logits, means and log SDs
    components: Doubles  # (3, COMPONENTS) weights, means and variances
    blocks: int
    seen: Vectors
    stated_error: Vectors  # the variance of the response's measurement error
    residuals: Vectors  # given by the caller
    means: Vectors  # of each row's component
    variances: Vectors  # likewise, with the stated error
    scratch: Doubles  # (3,)


def _in_blocks(values: Floats) -> Floats:
    blocks = lane_array(-(-len(values) // LANES))
    blocks.ravel()[: len(values)] = values
    return blocks


def make_mixture(
    regression: Regression, log_sd: Floats, seen: Floats, stated_error: Floats, random: np.random.Generator
) -> Mixture:
    """Start near the normal distribution."""
    return Mixture(
        regression=regression,
        log_sd=log_sd,
        shape=0.2 * _PRIOR_SDS * random.standard_normal(len(_PRIOR_SDS)),
        components=np.zeros(3 * COMPONENTS),
        blocks=-(-len(seen) // LANES),
        seen=_in_blocks(seen),
        stated_error=_in_blocks(stated_error),
        residuals=_in_blocks(0.0 * seen),
        means=_in_blocks(0.0 * seen),
        variances=_in_blocks(0.0 * seen),
        scratch=np.zeros(3),
    )


@subroutine
def mixture_density(mixture: Mixture, residual: float) -> float:
    """The log-density of one residual, less a constant."""
    own = mixture.components
    height = 1e-300
    for c in range(COMPONENTS):
        gap = residual - own[COMPONENTS + c]
        variance = own[2 * COMPONENTS + c]
        height += own[c] * math.exp(-0.5 * gap * gap / variance) / math.sqrt(variance)
    return math.log(height)


@subroutine
def mixture_deviate(mixture: Mixture) -> float:
    """A new residual."""
    own = mixture.components
    stream = mixture.regression.stream
    point = uniform(stream) - own[0]
    c = 0
    while point > 0.0 and c < COMPONENTS - 1:
        c += 1
        point -= own[c]
    return own[COMPONENTS + c] + math.sqrt(own[2 * COMPONENTS + c]) * deviate(stream)


@subroutine
def _standardise(mixture: Mixture) -> float:
    """Fill `components`, and return the log prior of the shape and of log σ."""
    shape = mixture.shape
    own = mixture.components
    prior = mixture.regression
    odds, mean, variance, density = 0.0, 0.0, 0.0, 0.0
    for c in range(COMPONENTS):
        odds += math.exp(shape[c])
    for c in range(COMPONENTS):
        own[c] = math.exp(shape[c]) / odds
        mean += own[c] * shape[COMPONENTS + c]
    for c in range(COMPONENTS):
        own[COMPONENTS + c] = shape[COMPONENTS + c] - mean
        own[2 * COMPONENTS + c] = math.exp(2.0 * shape[2 * COMPONENTS + c])
        variance += own[c] * (own[COMPONENTS + c] ** 2 + own[2 * COMPONENTS + c])
    mixture.scratch[0] = math.exp(2.0 * mixture.log_sd[0])
    for c in range(COMPONENTS):
        own[COMPONENTS + c] *= math.sqrt(mixture.scratch[0] / variance)
        own[2 * COMPONENTS + c] *= mixture.scratch[0] / variance
    for i in range(3 * COMPONENTS):
        density -= 0.5 * (shape[i] / _PRIOR_SDS[i]) ** 2
    work = doubles_at(mixture.scratch, 1)
    density += half_t_density(mixture.scratch, 1, prior.variance_df, prior.variance_scale, work)
    return density + 2.0 * mixture.log_sd[0]


@inlined
def _height(mixture: Mixture, block: int, c: int) -> Lanes:
    """A component's weight times its density; for a row without a response, its weight."""
    own = mixture.components
    gap = mixture.residuals[block] - own[COMPONENTS + c]
    precision = 1.0 / (mixture.stated_error[block] + own[2 * COMPONENTS + c])
    density = sqrt(precision) * exp(gap * gap * precision * -0.5)
    return own[c] * if_greater(mixture.seen[block], 0.0, density, 1.0)


@subroutine
def _log_posterior(mixture: Mixture) -> float:
    prior = _standardise(mixture)
    likelihood = spread(0.0)
    for block in range(mixture.blocks):
        height = spread(0.0)
        for c in range(COMPONENTS):
            height += _height(mixture, block, c)
        likelihood += log(height)
    return prior + total(likelihood)


@subroutine
def _allocate(mixture: Mixture) -> None:
    """Draw each row's component."""
    own = mixture.components
    heights = local_lanes(COMPONENTS + 1)
    _standardise(mixture)
    for block in range(mixture.blocks):
        for lane in range(LANES):
            doubles_at(heights, COMPONENTS * LANES)[lane] = uniform(mixture.regression.stream)
        point = spread(0.0)
        for c in range(COMPONENTS):
            heights[c] = _height(mixture, block, c)
            point += heights[c]
        point *= heights[COMPONENTS]
        mean, variance = spread(0.0), spread(0.0)
        for c in range(COMPONENTS):
            mean = if_greater(0.0, point, mean, own[COMPONENTS + c])
            variance = if_greater(0.0, point, variance, own[2 * COMPONENTS + c])
            point -= heights[c]
        mixture.means[block] = mean
        mixture.variances[block] = mixture.stated_error[block] + variance


@subroutine
def draw_mixture(mixture: Mixture) -> None:
    """Metropolis steps of random sizes, then the components."""
    stream = mixture.regression.stream
    least = 1.0 / math.sqrt(LANES * mixture.blocks)
    density = _log_posterior(mixture)
    for step in range(_STEPS + 1):
        if step < _STEPS:
            parameter = doubles_at(mixture.shape, index_below(stream, 3 * COMPONENTS))
            size = 2.0 * least ** uniform(stream)
        else:
            parameter = doubles_at(mixture.log_sd, 0)
            size = 2.5 * least
        old = parameter[0]
        parameter[0] += size * deviate(stream)
        proposed = _log_posterior(mixture)
        if math.log(uniform(stream)) < proposed - density:
            density = proposed
        else:
            parameter[0] = old
    _allocate(mixture)


@subroutine
def new_residuals(mixture: Mixture, out: Floats) -> None:
    """Fill `out` from the current mixture."""
    for i in range(len(out)):
        out[i] = mixture_deviate(mixture)
