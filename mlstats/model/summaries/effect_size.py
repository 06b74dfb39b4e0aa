"""Hedges' g: an adjusted difference over an SD from the model without covariates."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Floats
from mlstats.errors import InputError, listing
from mlstats.model.contrasts import term_rows
from mlstats.model.design import Design
from mlstats.model.estimate import Estimate
from mlstats.model.inference import Inference
from mlstats.model.summaries.columns import FixedPart, title_of
from mlstats.model.summaries.variance import level_variances, require_gaussian, unadjusted
from mlstats.options import require

Denominator = Literal["total", "within", "between"]
Unadjusted = Literal["arms", "empty"]


@dataclass(frozen=True)
class Standardiser:
    """The denominator of some coefficients' effect sizes."""

    coefficients: list[int]
    model: Estimate  # without covariates
    parts: Floats  # the multiples of its parameters that sum to the squared denominator
    name: str
    versus: str  # what the coefficients are differences from
    note: str

    @property
    def sd(self) -> float:
        """The denominator."""
        return float(np.sqrt(self.parts @ self.model.values))

    @property
    def df(self) -> float:
        """Satterthwaite's, of the squared denominator."""
        return float(2 * (self.sd**2 / self.model.covariance.of_function(self.parts[None])[0]) ** 2)

    @property
    def correction(self) -> float:
        """Hedges' J, which removes the bias that the denominator's error causes."""
        half = self.df / 2
        return float(np.exp(special.gammaln(half) - special.gammaln(half - 0.5)) / np.sqrt(half))

    def columns(self) -> dict[str, object]:
        """What a table of effect sizes says of it."""
        return {
            "versus": self.versus,
            "denominator": self.name,
            "sd": self.sd,
            "sd_df": self.df,
            "note": self.note,
        }


def arm_columns(design: Design, term: str) -> tuple[list[int], list[int]]:
    """The coefficients named, and all those of their term: every arm of the trial."""
    named = term_rows(design, term).argmax(axis=1).tolist()
    title = design.fixed.terms[named[0]]
    own = next((each for each in design.formula.fixed if title_of(each) == title), ())
    if not own:
        raise InputError(f"'{term}' is not a difference between arms. Name the treatment's coefficient.")
    factors = FixedPart(design).factors(own)
    arms = [i for i, other in enumerate(design.fixed.terms) if other == title]
    if len(own) == 1 and factors:
        columns = design.fixed.values[:, arms]
        if not np.isin(columns, (0, 1)).all() or columns.any(axis=1).all():
            raise InputError(
                f"The coefficients of '{title}' are not differences from a control arm. Give the model an "
                "intercept, and the factor its usual treatment contrasts."
            )
    within = {title_of(each) for each in design.formula.fixed if each and set(each) <= set(own)}
    return named, [i for i, other in enumerate(design.fixed.terms) if other in within]


def _versus(design: Design, title: str) -> str:
    """A factor's reference level. A covariate's coefficient is the effect of one more unit."""
    own = next(each for each in design.formula.fixed if title_of(each) == title)
    factors = FixedPart(design).factors(own)
    return ":".join(str(factors[each].levels[0]) if each in factors else f"{each} - 1" for each in own)


def _interaction_note(design: Design, title: str) -> str:
    own = next(set(each) for each in design.formula.fixed if title_of(each) == title)
    others = [
        str(each) for term in design.formula.fixed if own < set(term) for each in term if each not in own
    ]
    return f"the effect with {listing(dict.fromkeys(others))} at 0 or the reference level" if others else ""


def standardiser(estimate: Estimate, term: str, denominator: str, unadjusted_model: str) -> Standardiser:
    """Fit the model that gives the denominator."""
    require("denominator", denominator, Denominator)
    require("unadjusted", unadjusted_model, Unadjusted)
    require_gaussian(estimate.design, "An effect size")
    named, arms = arm_columns(estimate.design, term)
    model = unadjusted(estimate, arms if unadjusted_model == "arms" else [], "An effect size")
    levels = {"total": slice(None), "within": slice(-1, None), "between": slice(-1)}[denominator]
    parts = [  # the variances are linear in the parameters
        sum(list(level_variances(model.design, model.parameters, one).values())[levels])
        for one in np.eye(len(model.values))
    ]
    title = estimate.design.fixed.terms[named[0]]
    source = f"the model with only {title}" if unadjusted_model == "arms" else "the empty model"
    note = _interaction_note(estimate.design, title)
    found = Standardiser(
        named,
        model,
        np.array(parts, float),
        f"{denominator} SD of {source}",
        _versus(estimate.design, title),
        note,
    )
    if not (found.sd > 0 and found.df > 1):
        raise InputError(
            f"The {found.name} is zero, or too poorly known to divide by."
            + " Use denominator='total'." * (denominator != "total")
        )
    return found


def effect_sizes(found: Standardiser, inference: Inference, level: float) -> pd.DataFrame:
    """The delta method allows for the error of both the difference and the SD; t has the difference's df."""
    rows = np.eye(inference.parameters.n_fixed)[found.coefficients]
    difference = inference.linear_combinations(rows, level)
    g = found.correction * difference["estimate"] / found.sd
    std_error = np.hypot(found.correction * difference["std_error"] / found.sd, g / np.sqrt(2 * found.df))
    margin = special.stdtrit(difference["df"], 0.5 + level / 2) * std_error
    columns = {
        "term": np.array(inference.parameters.terms)[found.coefficients],
        "estimate": g,
        "std_error": std_error,
        "lower": g - margin,
        "upper": g + margin,
        "df": difference["df"],
    }
    return pd.DataFrame(columns | found.columns())
