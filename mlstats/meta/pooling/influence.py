"""Refit without each study in turn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.chunks import Part, split
from mlstats.errors import InputError
from mlstats.meta.pooling.estimation import Testing, fit_evidence
from mlstats.meta.pooling.evidence import Evidence
from mlstats.meta.pooling.heterogeneity import common_effect_fit, i_squared
from mlstats.model.result import Fit

NUMBERS = ["estimate", "std_error", "lower", "upper"]


def brief(evidence: Evidence, fit: Fit) -> pd.DataFrame:
    """What a refit is summarised by: coefficients with intervals, variances, Q and I²."""
    table, common = fit.estimates.copy(), common_effect_fit(evidence)
    table.loc[table["kind"] != "fixed", ["lower", "upper"]] = np.nan
    spread = {"term": ["Q", "I²"], "estimate": [common.q, i_squared(evidence, fit, common)["I²"]]}
    table = pd.concat([table[["term", *NUMBERS]], pd.DataFrame(spread)], ignore_index=True)
    if not fit.converged:
        table[NUMBERS] = np.nan
    return table


@dataclass(frozen=True)
class LeaveOneOut:
    """A `Job` over the studies."""

    evidence: Evidence
    testing: Testing
    terms: tuple[str, ...]  # of the whole fit

    def chunks(self) -> list[range]:
        """Up to 25 refits each."""
        return split(len(self.evidence.names), 25)

    def _without(self, study: int) -> tuple[Floats, str]:
        """The numbers for each term, and why any is missing."""
        blank = np.full((len(self.terms) + 2, len(NUMBERS)), np.nan)
        if self.evidence.n_studies < 2:
            return blank, "no other study"
        rest = self.evidence.subset(self.evidence.study != study)
        try:
            fit = fit_evidence(rest, self.testing)
        except InputError:
            return blank, "the other studies are too few for this model"
        # If a column that still has values became collinear, the rest would change their meaning.
        if set(self.terms) & set(rest.plain.fixed.names) - set(fit._design.fixed.names):
            return blank, "the other studies cannot tell the coefficients apart"
        table = brief(rest, fit).set_index("term").reindex([*self.terms, "Q", "I²"])
        return table.to_numpy(), "only this study informs it" if fit.converged else "not converged"

    def run(self, chunk: range) -> Part:
        """Leave out each study of the chunk."""
        numbers, reasons = zip(*map(self._without, chunk), strict=True)
        return {"numbers": np.concatenate(numbers), "reasons": np.array(reasons, dtype=str)}

    def combine(self, parts: Sequence[Part]) -> pd.DataFrame:
        """A row for each study left out and each term."""
        terms = [*self.terms, "Q", "I²"]
        table = pd.MultiIndex.from_product([self.evidence.names, terms], names=["study", "term"]).to_frame(
            index=False
        )
        table[NUMBERS] = np.concatenate([part["numbers"] for part in parts])
        reasons = np.repeat(np.concatenate([part["reasons"] for part in parts]), len(terms))
        return table.assign(reason=np.where(table["estimate"].isna(), reasons, ""))
