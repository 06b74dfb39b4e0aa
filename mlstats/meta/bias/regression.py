"""Regress the effects on their standard errors: PET, PEESE, and Egger's test for dependent effects."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError
from mlstats.meta.pooling.estimation import Testing, fit_evidence
from mlstats.meta.pooling.evidence import Evidence, with_columns
from mlstats.model.inference import Test
from mlstats.model.result import Fit
from mlstats.notes import Note

ENOUGH_STUDIES = 10
_PET_LEVEL = 0.05  # one-sided


def few_studies_notes(count: int, method: str) -> tuple[Note, ...]:
    """A caution for any method that judges publication bias."""
    message = f"With {count} studies, {method} can say little about publication bias: ten or more are needed."
    return (Note("bias_few_studies", message),) * (count < ENOUGH_STUDIES)


def egger_notes(count: int) -> tuple[Note, ...]:
    """A caution for any form of Egger's test."""
    message = f"With {count} studies, Egger's test has little power to find asymmetry."
    return (Note("egger_few_studies", message),) * (count < ENOUGH_STUDIES)


def allowing_for_dependence(evidence: Evidence, testing: Testing) -> Testing:
    """CR2 tests, where a study has several effects and the studies are independent."""
    if evidence.n_studies == len(evidence.study) or not evidence.has_clusters:
        return testing
    return testing.made_robust()


def _regression(evidence: Evidence, testing: Testing, values: Floats, name: str) -> Fit:
    if evidence.n_studies < 3:
        raise InputError(f"A regression on the {name} needs 3 or more studies, not {evidence.n_studies}.")
    column = np.zeros((len(evidence.study), 1))
    column[: len(values), 0] = values
    fixed = with_columns(evidence.plain.fixed, column, [f"({name})"])
    fit = fit_evidence(evidence.with_fixed(fixed), testing)
    if fit._design.fixed.names[-1] != fixed.names[-1] or not fit.converged:
        raise InputError(
            f"The effects' {name}s are all alike, or cannot be told from the model's moderators, so nothing "
            "can be regressed on them."
        )
    return fit


def egger_by_effect(evidence: Evidence, testing: Testing, variances: Floats) -> Test:
    """Test the slope on each effect's own standard error."""
    fit = _regression(evidence, testing, np.sqrt(variances), "standard error")
    test = fit._inference.wald_test(np.eye(len(fit._design.fixed.names))[-1:], "Egger, by effect")
    return replace(test, notes=egger_notes(evidence.n_studies))


@dataclass(frozen=True, repr=False, eq=False)
class PetPeese(Displayed):
    """The effect that a study of infinite size would find. Make one with `MetaAnalysis.pet_peese`."""

    estimates: pd.DataFrame
    """model (PET or PEESE), term, estimate, std_error, lower, upper, df, statistic, p_value"""
    chosen: str
    """PEESE if PET finds an effect of the pooled sign, at a one-sided 5%; otherwise PET"""
    notes: tuple[Note, ...]

    def _summary(self) -> Summary:
        facts = [f"The conditional rule takes the intercept of {self.chosen}"]
        return Summary("PET-PEESE", facts, [("Coefficients", self.estimates)], self.notes)


def pet_peese(evidence: Evidence, testing: Testing, variances: Floats, sign: float) -> PetPeese:
    """Add the standard error (PET) or the variance (PEESE) to the model; `sign` is the pooled effect's."""
    testing = allowing_for_dependence(evidence, testing)
    fits = {
        "PET": _regression(evidence, testing, np.sqrt(variances), "standard error"),
        "PEESE": _regression(evidence, testing, variances, "variance"),
    }
    tables = {name: fit.estimates.drop(columns="kind") for name, fit in fits.items()}
    limit = tables["PET"].iloc[0]
    found = limit["estimate"] * sign > 0 and limit["p_value"] / 2 < _PET_LEVEL
    notes = [note for fit in fits.values() for note in fit.notes if note.code == "few_robust_df"][:1]
    return PetPeese(
        pd.concat(tables, names=["model"]).reset_index("model").reset_index(drop=True),
        "PEESE" if found else "PET",
        (*notes, *few_studies_notes(evidence.n_studies, "PET-PEESE")),
    )
