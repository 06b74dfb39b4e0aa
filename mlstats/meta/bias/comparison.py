"""The methods for publication bias, side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError
from mlstats.formula.matrix import Matrix
from mlstats.meta.bias.regression import allowing_for_dependence, few_studies_notes, pet_peese
from mlstats.meta.bias.selection import Direction, read_steps, selection_model
from mlstats.meta.bias.trim_and_fill import trim_and_fill
from mlstats.meta.pooling.estimation import Testing, fit_evidence
from mlstats.meta.pooling.evidence import Evidence
from mlstats.meta.pooling.studies import study_effects
from mlstats.notes import Note

_NUMBERS = ["estimate", "std_error", "lower", "upper"]
Row = dict[str, Any]


@dataclass(frozen=True, repr=False, eq=False)
class PublicationBias(Displayed):
    """The mean effect by each method. Make one with `MetaAnalysis.publication_bias`."""

    estimates: pd.DataFrame
    """method, estimate, std_error, lower, upper, bias_p_value, detail"""
    filled: pd.DataFrame
    """study, estimate, std_error: what trim and fill added"""
    notes: tuple[Note, ...]

    def _summary(self) -> Summary:
        return Summary(
            "Publication bias", [], [("The mean effect by each method", self.estimates)], self.notes
        )


def _mean_only(evidence: Evidence) -> Evidence:
    fixed = Matrix(np.ones((len(evidence.study), 1)), ("Intercept",), ("Intercept",))
    return evidence.with_fixed(fixed)


def _first(table: pd.DataFrame) -> Row:
    return {name: table[name].iloc[0] for name in _NUMBERS}


def _attempt(method: str, run: Callable[[], Row]) -> Row:
    try:
        return {"method": method, **run()}
    except InputError as error:
        return {"method": method, "detail": f"Not run: {error}"}


def publication_bias(
    evidence: Evidence,
    testing: Testing,
    variances: Floats,
    steps: Sequence[float],
    direction: Direction | None,
) -> PublicationBias:
    """Run each method on the model less its moderators. One that these studies cannot support says why."""
    read_steps(steps)
    notes = list(few_studies_notes(evidence.n_studies, "these methods"))
    if evidence.plain.fixed.names != ("Intercept",):
        message = "Publication bias is judged for the mean effect, in the model without its moderators."
        notes.append(Note("bias_without_moderators", message))
    evidence = _mean_only(evidence)
    fit = fit_evidence(evidence, testing)
    sign = 1.0 if fit.estimates["estimate"].iloc[0] >= 0 else -1.0
    favoured: Direction = direction or ("greater" if sign > 0 else "less")
    dependent = evidence.n_studies < len(evidence.study)
    filled = [pd.DataFrame({"study": [], "estimate": [], "std_error": []})]
    regressions = cache(lambda: pet_peese(evidence, testing, variances, sign))

    def regression(model: str) -> Row:
        table = regressions().estimates.query(f"model == '{model}'")
        parts = ["Its test is Egger's" if model == "PET" else "Regression on the variance"]
        parts += filter(None, [allowing_for_dependence(evidence, testing).robust])
        parts += ["PET-PEESE takes this one"] * (regressions().chosen == model)
        return _first(table) | {"bias_p_value": table["p_value"].iloc[1], "detail": "; ".join(parts)}

    def fill() -> Row:
        studies = study_effects(evidence, fit, ["Intercept"], testing.level)
        found = trim_and_fill(studies, testing, bool(evidence.shared_levels), None, "L0")
        filled.append(found.filled)
        detail = f"{found.n_added} added on the {found.side}" + "; one estimate for each study" * dependent
        return _first(found.estimates) | {"detail": detail}

    def selection() -> Row:
        found = selection_model(evidence, steps, favoured, testing.level)
        notes.extend(note for note in found.notes if note.code != "bias_few_studies")
        weights = found.estimates.loc[found.estimates["kind"] == "weight", "estimate"]
        tails = {"greater": "positive", "less": "negative", "two-sided": "two-sided"}[favoured]
        chances = ", ".join(
            f"{weight:.2f} for p from {band.lower:g} to {band.upper:g}"
            for weight, band in zip(weights, found.bands[1:].itertuples(), strict=True)
        )
        first = f"p below {found.bands['upper'].iloc[0]:g}"
        detail = f"Favouring {tails} results, the chance of being reported, relative to {first}, is {chances}"
        return _first(found.estimates) | {"bias_p_value": found.test.p_value, "detail": detail}

    rows = [
        {"method": "Unadjusted", **_first(fit.estimates), "detail": ""},
        _attempt("PET", lambda: regression("PET")),
        _attempt("PEESE", lambda: regression("PEESE")),
        _attempt("Trim and fill", fill),
        _attempt("Selection model", selection),
    ]
    table = pd.DataFrame(rows, columns=["method", *_NUMBERS, "bias_p_value", "detail"])
    return PublicationBias(table, filled[-1], tuple(notes))
