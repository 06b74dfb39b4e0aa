"""Refit to some of the studies: all but one, or all up to one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.chunks import Part, split
from mlstats.errors import InputError
from mlstats.meta.pooling.estimation import Testing, fit_evidence
from mlstats.meta.pooling.evidence import Evidence
from mlstats.meta.pooling.heterogeneity import common_effect_fit, i_squared
from mlstats.model.result import Fit

NUMBERS = ["estimate", "std_error", "lower", "upper"]


def brief(evidence: Evidence, fit: Fit) -> pd.DataFrame:
    """What a refit is summarised by: coefficients with intervals, variances, Q and I²."""
    table = fit.estimates.copy()
    common = common_effect_fit(evidence)
    table.loc[table["kind"] != "fixed", ["lower", "upper"]] = np.nan
    spread = {"term": ["Q", "I²"], "estimate": [common.q, i_squared(evidence, fit, common)["I²"]]}
    table = pd.concat([table[["term", *NUMBERS]], pd.DataFrame(spread)], ignore_index=True)
    if not fit.converged:
        table[NUMBERS] = np.nan
    return table


def without_idle_levels(evidence: Evidence) -> Evidence:
    """Drop the levels that a few studies leave with one unit, or with the units of the level above."""
    levels = evidence.plain.levels
    kept = [
        level
        for level, above in zip(levels, [*levels[1:], None], strict=False)
        if level.grouping.units > 1
        and not (above and (above.grouping.units, above.effects) == (level.grouping.units, level.effects))
    ]
    shared = tuple(level.name for level in kept if level.name in evidence.shared_levels)
    return replace(evidence, plain=replace(evidence.plain, levels=tuple(kept)), shared_levels=shared)


@dataclass(frozen=True)
class LeaveOneOut:
    """A `Job` over the studies."""

    evidence: Evidence
    testing: Testing
    terms: tuple[str, ...]  # of the whole fit

    def chunks(self) -> list[range]:
        """Up to 25 refits each."""
        return split(len(self.evidence.names), 25)

    def _names(self) -> Sequence[str]:
        return self.evidence.names

    def _refit(self, step: int) -> tuple[Floats, str]:
        if self.evidence.n_studies < 2:
            return self._blank(), "no other study"
        rest = self.evidence.subset(self.evidence.study != step)
        return self._numbers(rest, self.testing, "the other studies", "only this study informs it")

    def _blank(self) -> Floats:
        return np.full((len(self.terms) + 2, len(NUMBERS)), np.nan)

    def _numbers(self, rest: Evidence, testing: Testing, studies: str, absent: str) -> tuple[Floats, str]:
        """The numbers for each term, and why any is missing."""
        try:
            fit = fit_evidence(rest, testing)
        except InputError:
            return self._blank(), f"{studies} are too few for this model"
        # If a column that still has values became collinear, the rest would change their meaning.
        if set(self.terms) & set(rest.plain.fixed.names) - set(fit._design.fixed.names):
            return self._blank(), f"{studies} cannot tell the coefficients apart"
        table = brief(rest, fit).set_index("term").reindex([*self.terms, "Q", "I²"])
        return table.to_numpy(), absent if fit.converged else "not converged"

    def run(self, chunk: range) -> Part:
        """Refit for each study of the chunk."""
        numbers, reasons = zip(*map(self._refit, chunk), strict=True)
        return {"numbers": np.concatenate(numbers), "reasons": np.array(reasons, dtype=str)}

    def combine(self, parts: Sequence[Part]) -> pd.DataFrame:
        """A row for each study and each term."""
        terms = [*self.terms, "Q", "I²"]
        table = pd.MultiIndex.from_product([self._names(), terms], names=["study", "term"]).to_frame(
            index=False
        )
        table[NUMBERS] = np.concatenate([part["numbers"] for part in parts])
        reasons = np.repeat(np.concatenate([part["reasons"] for part in parts]), len(terms))
        return table.assign(reason=np.where(table["estimate"].isna(), reasons, ""))


@dataclass(frozen=True)
class Cumulative(LeaveOneOut):
    """A `Job` that adds the studies one at a time."""

    order: Ints  # positions in `evidence.names`
    values: tuple[str, ...]  # of the column that orders them, in that order

    def _names(self) -> Sequence[str]:
        return [self.evidence.names[study] for study in self.order]

    def _refit(self, step: int) -> tuple[Floats, str]:
        kept: Flags = np.isin(self.evidence.study, [-1, *self.order[: step + 1]])
        testing = self.testing if step else replace(self.testing, knapp_hartung=False, robust=None)
        so_far = without_idle_levels(self.evidence.subset(kept))
        return self._numbers(so_far, testing, "the studies so far", "the studies so far do not inform it")

    def combine(self, parts: Sequence[Part]) -> pd.DataFrame:
        """A row for each study added and each term."""
        table = super().combine(parts)
        table.insert(1, "value", np.repeat(self.values, len(self.terms) + 2))
        table.insert(2, "n_studies", np.repeat(np.arange(len(self.values)) + 1, len(self.terms) + 2))
        return table
