"""A model apart from any data: build its design, solve it, and present the estimate."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mlstats.formula.call import Memory
from mlstats.model.corrections.choice import chosen_inference, require_correction
from mlstats.model.design import Design
from mlstats.model.families.designs import family_design
from mlstats.model.result import Fit, make_fit
from mlstats.model.solvers import solve
from mlstats.notes import Note

_MANY_DROPPED = 0.1  # of the rows


def with_advice(design: Design, remedy: str) -> Design:
    """Add to the note on dropped rows how to keep them, if there are enough of them to matter."""
    if not design.notes or (share := 1 - design.used.mean()) < _MANY_DROPPED:
        return design
    advice = f" That is {share:.0%}, and those left may not be typical. To keep them, {remedy}."
    notes = [Note(own.code, own.message + advice * (own.code == "missing_rows")) for own in design.notes]
    return replace(design, notes=tuple(notes))


@dataclass(frozen=True)
class Specification:
    """The arguments of `mlstats.fit`, but for the data."""

    formula: str
    reml: bool
    df: str
    robust: str | None
    level: float
    structure: Mapping[str, Any]  # those that `family_design` takes

    def design(self, data: pd.DataFrame, learnt: Memory | None = None) -> Design:
        """The model's arrays. Transforms keep what they have `learnt` elsewhere, and learn the rest here."""
        design = family_design(self.formula, data, learnt=learnt, **self.structure)
        weights = self.structure.get("weights") or {}
        if not any((design.data[column].astype(float) % 1).any() for column in weights.values()):
            return design
        message = (
            "Standard errors treat the weights as counts. For sampling weights, use survey_model instead."
        )
        return replace(design, notes=(*design.notes, Note("weights_as_counts", message)))

    def fit(self, design: Design) -> Fit:
        """Solve a design, and give it the standard errors that were asked for."""
        require_correction(design, self.reml, self.df, self.robust)
        estimate = solve(design, self.reml)
        inference, cautions = chosen_inference(estimate, self.df, self.robust)
        fit = make_fit(estimate, self.level, inference)
        return replace(fit, notes=(*fit.notes, *cautions)) if cautions else fit
