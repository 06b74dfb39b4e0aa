"""The least time in which glmm refits a model. It has no bootstrap, so its users would loop over this."""

import warnings
from functools import partial

import glmm
import numpy as np

import mlstats
from benchmarks.harness import seconds
from mlstats.model.estimate import Population


def _theta(peer: glmm.Fit, scale: float) -> list[float]:
    """The Cholesky factors of a fit's relative covariance matrices, by columns."""
    theta = []
    for group in range(len(peer.re_groups)):
        sds, correlations = peer.stddev_corr(group)
        root = np.linalg.cholesky(np.outer(sds, sds) * correlations / scale + 1e-12 * np.eye(len(sds)))
        theta += root.T[np.triu_indices(len(sds))].tolist()
    return theta


def refit_seconds(fit: mlstats.Fit, count: int = 5) -> float:
    """The time for one of `count` responses drawn from the fit, from whichever start is quicker.

    Drawing is not timed, text is coded beforehand, and no degrees of freedom or tests are asked for.
    """
    data = fit._design.data
    response = fit.formula.partition("~")[0].strip()
    data = data.astype(dict.fromkeys(data.select_dtypes(exclude="number"), "category"))
    refit = partial(glmm.fit, formula=fit.formula, family=fit.family, satterthwaite=False, anova_test="Wald")
    peer = refit(data.assign(**{response: fit._design.response}))
    drawn = fit._estimate.simulator(Population()).responses(1, range(count))
    frames = [data.assign(**{response: own}) for own in drawn]
    warm = {"theta": _theta(peer, peer.dispersion if fit.family == "gaussian" else 1.0), "beta": peer.beta}
    starts = (partial(refit, warm_start=start) for start in (None, warm))
    with warnings.catch_warnings(action="ignore"):  # some refits are singular
        return min(seconds(lambda own=own: list(map(own, frames)), 1) for own in starts) / count
