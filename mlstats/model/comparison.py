"""The likelihood-ratio test of two nested fits."""

import numpy as np
from scipy import special

from mlstats.errors import InputError
from mlstats.model.inference import Test
from mlstats.model.nesting import approximated_alike, require_restriction
from mlstats.model.result import Fit
from mlstats.notes import Note


def likelihood_ratio_test(first: Fit, second: Fit) -> Test:
    """Test the smaller of two nested fits against the larger, as lme4's `anova` does.

    REML fits are refitted by ML unless they share their fixed part.
    """
    if not isinstance(first, Fit) or not isinstance(second, Fit):
        raise InputError("likelihood_ratio_test takes two results of mlstats.fit.")
    small, large = sorted((first, second), key=lambda fit: fit.n_parameters)
    restriction = require_restriction(small._design, large._design)
    df = large.n_parameters - small.n_parameters
    if df == 0:
        raise InputError("The two models are the same, so there is nothing to test.")
    smaller, notes = approximated_alike(small._estimate, large._estimate)
    optima = [smaller, large._estimate]
    same_fixed = np.array_equal(small._design.fixed.values, large._design.fixed.values[restriction.order])
    if any(optimum.reml for optimum in optima) and not (same_fixed and small.method == large.method):
        optima = [optimum.solver.estimate(reml=False) for optimum in optima]
        notes.append(
            Note("refitted", "Both models were refitted by ML, since their REML criteria cannot be compared.")
        )
    if not all(optimum.converged for optimum in optima):
        notes.append(Note("not_converged", "A fit did not converge: do not rely on this test."))
    if any(optimum.unidentified.any() for optimum in optima):
        notes.append(
            Note(
                "not_identified",
                "The data cannot determine every parameter, so the degrees of freedom are too many.",
            )
        )
    if restriction.on_boundary:
        notes.append(
            Note(
                "boundary_test",
                "A variance of zero is on the boundary, so this chi-square p-value is too large, "
                "often twofold.",
            )
        )
    statistic = max(optima[0].deviance - optima[1].deviance, 0.0)
    return Test("likelihood ratio", statistic, df, np.inf, float(special.chdtrc(df, statistic)), tuple(notes))
