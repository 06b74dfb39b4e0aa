"""Duval and Tweedie's trim and fill: mirror the studies that make the funnel lopsided."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError
from mlstats.meta.bias.regression import few_studies_notes
from mlstats.meta.pooling.assembly import Specification, assemble
from mlstats.meta.pooling.estimation import Testing, fit_evidence
from mlstats.model.result import Fit
from mlstats.notes import Note

Side = Literal["left", "right"]
Estimator = Literal["L0", "R0"]


@dataclass(frozen=True, repr=False, eq=False)
class TrimAndFill(Displayed):
    """A fit with the missing studies filled in. Make one with `MetaAnalysis.trim_and_fill`."""

    estimates: pd.DataFrame
    """as those of a fit"""
    n_added: int
    side: Side
    """of the funnel, where they were added"""
    filled: pd.DataFrame
    """study, estimate, std_error: the mirror image of each study that was trimmed"""
    notes: tuple[Note, ...]

    def _summary(self) -> Summary:
        facts = [f"{self.n_added} {'study' if self.n_added == 1 else 'studies'} added on the {self.side}"]
        return Summary(
            "Trim and fill", facts, [("Estimates", self.estimates.drop(columns="kind"))], self.notes
        )


@dataclass(frozen=True)
class _Pooling:
    """Pools independent estimates by the fit's own method."""

    testing: Testing
    random: bool

    def fit(self, estimates: Floats, variances: Floats, fixed: str = "1") -> Fit:
        table = pd.DataFrame({"study": np.arange(len(estimates)), "y": estimates, "v": variances})
        formula = f"y ~ {fixed}" + " + (1 | study)" * (self.random and len(table) > 1)
        return fit_evidence(assemble(Specification(formula, "v"), table), self.testing)


def _missing_studies(centred: Floats, estimator: Estimator) -> int:
    """Estimate how many are missing on the left, from the signed ranks of departures from the centre."""
    count = len(centred)
    ranks = np.argsort(np.abs(centred), kind="stable").argsort() + 1
    if estimator == "R0":  # the run of positive departures among the largest, less one
        missing = count - ranks[centred < 0].max(initial=0) - 1
    else:
        missing = (4 * ranks[centred > 0].sum() - count * (count + 1)) / (2 * count - 1)
    return int(np.clip(round(missing), 0, count - 1))


def _trim(pooling: _Pooling, ordered: Floats, variances: Floats, estimator: Estimator) -> tuple[int, float]:
    """The number trimmed from the right of sorted estimates, and the centre of the rest."""
    tried = set[int]()
    missing = 0
    while missing not in tried:
        tried.add(missing)
        trimmed = missing
        kept = len(ordered) - missing
        centre = float(pooling.fit(ordered[:kept], variances[:kept]).estimates["estimate"].iloc[0])
        missing = _missing_studies(ordered - centre, estimator)
    if missing != trimmed:
        raise InputError(
            "Trim and fill does not settle on a number of missing studies. Try the other estimator."
        )
    return missing, centre


def trim_and_fill(
    studies: pd.DataFrame, testing: Testing, random: bool, side: Side | None, estimator: Estimator
) -> TrimAndFill:
    """Fill the funnel of the studies' own estimates, which are rows of `study_effects`."""
    if len(studies) < 3:
        raise InputError(f"Trim and fill needs 3 or more studies, not {len(studies)}.")
    pooling = _Pooling(replace(testing, knapp_hartung=False, robust=None), random)
    estimates = studies["estimate"].to_numpy()
    variances = studies["std_error"].to_numpy() ** 2
    if side is None:
        slope = pooling.fit(estimates, variances, "sqrt(v)").estimates.query("kind == 'fixed'")["estimate"][
            1:
        ]
        side = "right" if (slope < 0).any() else "left"
    sign = 1.0 if side == "left" else -1.0
    order = np.argsort(sign * estimates, kind="stable")
    missing, centre = _trim(pooling, sign * estimates[order], variances[order], estimator)
    trimmed = studies.iloc[order[len(order) - missing :]]
    filled = trimmed[["study", "estimate", "std_error"]].assign(
        estimate=2 * sign * centre - trimmed["estimate"]
    )
    fit = _Pooling(testing, random).fit(
        np.append(estimates, filled["estimate"]), np.append(variances, filled["std_error"] ** 2)
    )
    notes = few_studies_notes(len(studies), "trim and fill")
    return TrimAndFill(fit.estimates, missing, side, filled.reset_index(drop=True), notes)
