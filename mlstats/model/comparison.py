"""The likelihood-ratio test of two nested fits."""

import numpy as np
from scipy import special

from mlstats.arrays import Floats
from mlstats.errors import InputError
from mlstats.model.conditioning import orthonormal_basis
from mlstats.model.design import Design, overall_weights
from mlstats.model.inference import Test
from mlstats.model.result import Fit
from mlstats.notes import Note


def _same(a: Floats | None, b: Floats | None) -> bool:
    return a is b if a is None or b is None else np.array_equal(a, b)


def _spans(columns: Floats, others: Floats) -> bool:
    """Whether `others` are combinations of `columns`."""
    return len(orthonormal_basis(np.hstack([columns, others])).kept) == columns.shape[1]


def _random_part_within(small: Design, large: Design) -> bool:
    for level in small.levels:
        same = [own for own in large.levels if np.array_equal(own.grouping.codes, level.grouping.codes)]
        for block in level.blocks:
            if not any(_spans(other.values, block.values) for own in same for other in own.blocks):
                return False
    few, many = small.level_one, large.level_one
    if few.groups is not None and (
        many.groups is None or len(set(zip(few.groups, many.groups, strict=True))) > len(many.terms)
    ):
        return False
    return _same(few.known, many.known) and all(few.estimated) <= all(many.estimated)


def require_restriction(a: Design, b: Design) -> None:
    """Refuse a pair unless `a` is `b` with restrictions, on the same data."""
    if not np.array_equal(a.response, b.response) or not _same(overall_weights(a), overall_weights(b)):
        raise InputError(
            f"The two models must have the same response, rows and weights; they use {len(a.response):,} and "
            f"{len(b.response):,} rows. Drop rows with missing values before fitting both."
        )
    if not (_spans(b.fixed.values, a.fixed.values) and _random_part_within(a, b)):
        raise InputError(
            f"'{a.formula.text}' is not a restriction of '{b.formula.text}', so a likelihood-ratio test "
            "does not apply. Compare their AIC under ML instead."
        )


def likelihood_ratio_test(first: Fit, second: Fit) -> Test:
    """Test the smaller of two nested fits against the larger, as lme4's `anova` does.

    REML fits are refitted by ML unless they share their fixed part.
    """
    if not isinstance(first, Fit) or not isinstance(second, Fit):
        raise InputError("likelihood_ratio_test takes two results of mlstats.fit.")
    small, large = sorted((first, second), key=lambda fit: fit.n_parameters)
    require_restriction(small._design, large._design)
    df, notes = large.n_parameters - small.n_parameters, []
    if df == 0:
        raise InputError("The two models are the same, so there is nothing to test.")
    optima = [small._estimate, large._estimate]
    same_fixed = np.array_equal(small._design.fixed.values, large._design.fixed.values)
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
    effects = [sum(len(level.effects) for level in fit._design.levels) for fit in (small, large)]
    if effects[1] > effects[0]:
        notes.append(
            Note(
                "boundary_test",
                "A variance of zero is on the boundary, so this chi-square p-value is too large, "
                "often twofold.",
            )
        )
    statistic = max(optima[0].deviance - optima[1].deviance, 0.0)
    return Test("likelihood ratio", statistic, df, np.inf, float(special.chdtrc(df, statistic)), tuple(notes))
