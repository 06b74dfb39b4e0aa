"""Variance-component estimates for each cell of a table."""

from collections.abc import Mapping, Sequence

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.survey.cells import Cells
from mlstats.survey.columns import nested
from mlstats.survey.components import LEVELS, Clusters, fit_components
from mlstats.survey.findings import FLAG_CODES, Findings
from mlstats.survey.sample import Sample
from mlstats.survey.variance import between_values, joint_df

TERMS = ("model mean", "plain mean", "var(stratum)", "var(psu)", "var(school)", "var(pupil)")


def _hierarchy(units: Mapping[str, Ints], rows: int) -> dict[str, Ints]:
    """The levels that the whole sample tells apart, lowest first, each numbered within those above."""
    path: list[Ints] = [np.zeros(rows, dtype=np.int64)]
    numbered: dict[str, Ints] = {}
    for name in reversed(LEVELS):
        if name in units:
            path.append(units[name])
            numbered = {name: nested(*path)} | numbered
    counts = [rows, *(unit.max() + 1 for unit in numbered.values())]
    return {
        name: unit
        for (name, unit), beneath, own in zip(numbered.items(), counts, counts[1:], strict=False)
        if 1 < own < beneath
    }


class Modelled:
    """Fits every cell, and pools the plausible values by Rubin's rules."""

    def __init__(self, sample: Sample, outcome: Floats, outputs: Sequence[int], fixed_strata: bool) -> None:
        self.outputs, self.fixed_strata = outputs, fixed_strata
        self.first_value_only = sample.rule.first_value_only
        self.levels = _hierarchy(sample.units, len(sample.rows))
        self.cluster = next(iter(self.levels.values()), np.zeros(len(sample.rows), dtype=np.int64))
        self.weight, self.outcome, self.varied = sample.weights.full, outcome, sample.units["varied"]

    def _fit(self, rows: Ints) -> tuple[Floats, str]:
        """The estimate, variance and df of each of TERMS, and a flag."""
        found, scores = np.full((3, len(self.outcome), len(TERMS)), np.nan), self.outcome[:, rows]
        if len(rows) < 3 or not np.ptp(scores, axis=1).all():
            return found[:, 0], "undefined"
        first = np.flatnonzero(np.diff(self.cluster[rows], prepend=-1))
        weight = self.weight[rows] * (len(rows) / self.weight[rows].sum())
        units = {name: unit[rows[first]] for name, unit in self.levels.items()}
        clusters = Clusters(units, np.add.reduceat(weight, first), float((weight**2).sum()), len(rows))
        plain = (scores * weight).sum(axis=1) / len(rows)
        centred = scores - plain[:, None]
        sums, squares = np.add.reduceat(centred * weight, first, axis=1), (centred**2 * weight).sum(axis=1)
        fit = fit_components(clusters, sums, squares, self.fixed_strata)
        if not fit.converged.all():
            return found[:, 0], "not_converged"
        found[..., 0] = plain + fit.mean, fit.mean_variance, fit.mean_df
        found[..., 1] = plain, fit.plain_variance, fit.plain_df
        places = [TERMS.index(f"var({name})") for name in (*fit.levels, "pupil")]
        found[0][:, places], found[1][:, places] = (
            fit.variances,
            np.diagonal(fit.covariance, axis1=1, axis2=2),
        )
        sampling, df = found[1:, : 1 if self.first_value_only else None].mean(axis=1)
        parts = np.array([sampling, between_values(found[0].T)])
        df = joint_df(parts, np.array([df, np.full(len(df), max(len(plain) - 1, 1))]))
        pooled = np.array([found[0].mean(axis=0), parts.sum(axis=0), df])
        if np.ptp(self.varied[rows]) == 0:
            pooled[1:] = np.nan
            return pooled, "single_unit"
        return pooled, "merged_levels" if len(fit.levels) < len(self.levels) else ""

    def __call__(self, cells: Cells) -> Findings:
        cells = cells.among(self.weight > 0)
        inside = np.flatnonzero(cells.cell >= 0)
        ordered = inside[
            np.argsort(cells.cell[inside] * len(self.cluster) + self.cluster[inside], kind="stable")
        ]
        fits = [self._fit(rows) for rows in np.split(ordered, np.cumsum(cells.counts[:-1, 0]))]
        kept = [
            place for place, term in enumerate(TERMS) if place < 2 or term[4:-1] in (*self.levels, "pupil")
        ]
        estimate, variance, df = np.array([values[:, kept] for values, _ in fits]).transpose(1, 0, 2)
        flag = np.array([[FLAG_CODES[flag]] * len(kept) for _, flag in fits])
        outputs = [self.outputs[place] for place in kept]
        return Findings(outputs, cells.keys, cells.counts, estimate, variance, df, flag)
