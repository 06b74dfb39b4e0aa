"""`fit`: one frame's fit, or the fits of several imputations pooled."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, overload

import pandas as pd

from mlstats.compiled.drafts import drafting
from mlstats.data.conversion import any_frame
from mlstats.data.units import Hierarchy
from mlstats.errors import require_level
from mlstats.imputation.cautions import stacked_notes
from mlstats.imputation.pooled import PooledFit, pooled_fit
from mlstats.imputation.result import Imputations
from mlstats.model.corrections.choice import DegreesOfFreedom, Robust
from mlstats.model.families.choice import FamilyName, LinkName, Quadrature
from mlstats.model.families.designs import Categories
from mlstats.model.fitting import Specification, with_advice
from mlstats.model.result import Fit
from mlstats.options import ConfidenceLevel, Method, is_reml
from mlstats.progress import Wait


def _are_frames(data: object) -> bool:
    if isinstance(data, list | tuple):
        return all(isinstance(each, pd.DataFrame) for each in data[:1])
    return isinstance(data, Imputations)


def _single_fit(model: Specification, data: pd.DataFrame) -> Fit:
    with drafting.for_fit(str(model.formula), len(data) if isinstance(data, pd.DataFrame) else 0):
        design = model.design(data)
        design = with_advice(design, "see mlstats.impute, or kind: imputation in an analysis file")
        if stacked := stacked_notes(data):
            design = replace(design, notes=(*design.notes, *stacked))
        return model.fit(design)


@overload
def fit(formula: str, data: Sequence[pd.DataFrame], method: Method = ..., **options: Any) -> PooledFit: ...


@overload
def fit(formula: str, data: pd.DataFrame, method: Method = ..., **options: Any) -> Fit: ...


@any_frame("data")  # type: ignore[misc]
def fit(
    formula: str,
    data: pd.DataFrame | Sequence[pd.DataFrame],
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
) -> Fit | PooledFit:
    """Fit a multilevel model to scores, pass or fail, counts, grades or categories.

    Args:
        formula: As in lme4, such as `read ~ size + (size | school) + (1 | class)`. Levels may be
            crossed. `(1 | mm(t1, t2, weights=[w1, w2]))` is multiple membership, and
            `cbind(written, course) ~ ...` has several responses.
        data: A row per observation. Rows that lack a value are dropped and counted. The result of
            `mlstats.impute`, or any list of completed frames, gives a `PooledFit`.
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

    Examples:
        >>> fit = mlstats.fit("exam ~ reading + (reading | school)", mlstats.example("exam"))
        >>> fit.estimates[["term", "estimate", "std_error"]].head(2).round(3)
                term  estimate  std_error
        0  Intercept    -0.012       0.04
        1    reading     0.557       0.02
    """
    reml = is_reml(method)
    require_level(level)
    structure = {
        "family": family,
        "link": link,
        "quadrature": quadrature,
        "categories": categories,
        "non_proportional": non_proportional,
        "hierarchy": hierarchy,
        "variance": variance,
        "variance_by": variance_by,
        "weights": weights,
        "precision": precision,
        "variance_model": variance_model,
        "correlation": correlation,
    }
    model = Specification(formula, reml, df, robust, level, structure)
    with Wait("Fitting"):
        return pooled_fit(model, data) if _are_frames(data) else _single_fit(model, data)
