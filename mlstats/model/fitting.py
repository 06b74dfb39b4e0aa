"""`fit`: build the design, solve it, and present the estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from mlstats.data.conversion import any_frame
from mlstats.data.units import Hierarchy
from mlstats.errors import require_level
from mlstats.model.corrections.choice import DegreesOfFreedom, Robust, chosen_inference, require_correction
from mlstats.model.families.choice import FamilyName, LinkName, Quadrature
from mlstats.model.families.designs import Categories, family_design
from mlstats.model.result import Fit, make_fit
from mlstats.model.solvers import solve
from mlstats.notes import Note
from mlstats.options import ConfidenceLevel, Method, is_reml


@any_frame("data")
def fit(
    formula: str,
    data: pd.DataFrame,
    method: Method = "reml",
    *,
    hierarchy: Hierarchy | None = None,
    variance: str | None = None,
    variance_by: str | None = None,
    weights: Mapping[str, str] | None = None,
    precision: str | None = None,
    variance_model: str | None = None,
    correlation: str | None = None,
    family: FamilyName = "gaussian",
    link: LinkName | None = None,
    quadrature: Quadrature = "auto",
    categories: Categories | None = None,
    non_proportional: Sequence[str] | None = None,
    df: DegreesOfFreedom = "satterthwaite",
    robust: Robust | None = None,
    level: ConfidenceLevel = 0.95,
) -> Fit:
    """Fit a multilevel model to scores, pass or fail, counts, grades or categories.

    Args:
        formula: As in lme4, such as `read ~ size + (size | school) + (1 | class)`. Levels may be
            crossed. `(1 | mm(t1, t2, weights=[w1, w2]))` is multiple membership, and
            `cbind(written, course) ~ ...` has several responses.
        data: A row per observation. Rows that lack a value are dropped and counted.
        method: "reml" or "ml". Any family but the Gaussian is fitted by ML.
        hierarchy: Id columns, outermost first. A label is then read within its parent, so
            class 1 of one school is not class 1 of the next.
        variance: A column with each row's known level-1 variance.
        variance_by: A column whose groups each have their own level-1 variance. With
            `variance`, each has its own multiple of the known one.
        weights: A column of weights for each level named; "Residual" names the rows. A weight
            is conditional on the unit above, and counts its unit that many times.
        precision: A column to which each row's level-1 variance is inversely proportional, such as
            the pupils behind a mean. These are lme4's weights.
        variance_model: Terms in which the log of the level-1 variance is linear, as in "~ pre + sex".
        correlation: "ar1(wave | pupil)" for level-1 errors whose correlation within a unit decays
            with the difference in time.
        family: The response's distribution: "gaussian", "binomial", "poisson", "negative_binomial",
            "ordinal" or "multinomial".
        link: By default the family's usual one. The binomial also has "probit" and "cloglog", and the
            ordinal "probit".
        quadrature: The points for each random effect of a discrete response; 1 is Laplace's
            approximation. "auto" adds points until the answer stops moving.
        categories: The response's values in order: failure then success, grades from the lowest, or the
            reference category first. By default the column's own order.
        non_proportional: Terms of an ordinal model that get a coefficient at each threshold.
        df: "satterthwaite", or "kenward-roger", which also corrects the standard errors for few units.
        robust: "CR2" for standard errors and tests that are clustered on the top level.
        level: The confidence level of intervals.
    """
    reml = is_reml(method)
    require_level(level)
    design = family_design(
        formula,
        data,
        family=family,
        link=link,
        quadrature=quadrature,
        categories=categories,
        non_proportional=non_proportional,
        hierarchy=hierarchy,
        variance=variance,
        variance_by=variance_by,
        weights=weights,
        precision=precision,
        variance_model=variance_model,
        correlation=correlation,
    )
    if any((design.data[column].astype(float) % 1).any() for column in (weights or {}).values()):
        message = (
            "Standard errors treat the weights as counts. For sampling weights, use survey_model instead."
        )
        design = replace(design, notes=(*design.notes, Note("weights_as_counts", message)))
    require_correction(design, reml, df, robust)
    estimate = solve(design, reml)
    inference, cautions = chosen_inference(estimate, df, robust)
    return replace(make_fit(estimate, level, inference), notes=(*estimate.notes, *cautions))
