"""Variance-component estimates for each cell of a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.chunks import split
from mlstats.data.units import of_units
from mlstats.survey.columns import nested
from mlstats.survey.components.model import LEVELS, CellTotals, ComponentModel
from mlstats.survey.design.sample import Sample
from mlstats.survey.design.variance import between_values, joint_df
from mlstats.survey.tables.cells import COUNTED, FLAG_CODES, NO_FLAG, CellEstimates, Cells, make_cells

TERMS = ("model mean", "plain mean", "var(stratum)", "var(psu)", "var(school)", "var(pupil)")
_TOTALS_AT_ONCE = 2_000_000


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
        self.first_value_only = sample.rule.first_value_only
        self.weight = sample.weights.full
        self.outcome = outcome
        levels = _hierarchy(sample.units, len(sample.rows))
        self.cluster = next(iter(levels.values()), np.zeros(len(sample.rows), dtype=np.int64))
        self.clusters = int(self.cluster.max()) + 1
        self.model = ComponentModel(
            {name: of_units(self.cluster, unit) for name, unit in levels.items()}, fixed_strata
        )
        terms = [*TERMS[:2], *(f"var({name})" for name in (*levels, "pupil"))]
        self.outputs = [outputs[TERMS.index(term)] for term in terms]

    def _totals(self, cells: Cells, batch: range) -> tuple[CellTotals, Floats]:
        """Total the scores about one of each cell's own; return those too, as (cells, values)."""
        rows = np.flatnonzero((cells.cell >= batch.start) & (cells.cell < batch.stop))
        cell = cells.cell[rows] - batch.start
        count = len(batch)
        pupils = np.bincount(cell, minlength=count)
        weight = self.weight[rows]
        joint = cell * self.clusters + self.cluster[rows]
        weight = weight * (pupils / np.bincount(cell, weight, count))[cell]
        example = np.zeros(count, dtype=np.int64)
        example[cell] = rows
        centres = self.outcome[:, example]
        centred = self.outcome.take(rows, axis=1) - centres.take(cell, axis=1)
        by_cluster = [np.bincount(joint, own, count * self.clusters) for own in (weight, *(centred * weight))]
        by_cell = np.array([np.bincount(cell, own, count) for own in (weight**2, *(centred**2 * weight))])
        sums = np.array(by_cluster, dtype=float).reshape(-1, count, self.clusters).transpose(1, 0, 2)
        return CellTotals(pupils, sums[:, 0], by_cell[0], sums[:, 1:], by_cell[1:].T), centres.T

    def _fit(self, cells: Cells, batch: range) -> tuple[Floats, Floats, Floats, Ints]:
        """The estimate, variance, df and flag of each cell and term."""
        totals, centres = self._totals(cells, batch)
        defined = (totals.pupils > 2) & (totals.squares.min(axis=1) > 0)
        fit = self.model.fit(totals, defined)
        used = slice(1 if self.first_value_only else None)
        estimates = np.concatenate([fit.means + centres[..., None], fit.variances], axis=2)
        sampling = np.concatenate([fit.mean_variances, fit.variance_variances], axis=2)[:, used].mean(axis=1)
        parts = np.array([sampling, between_values(estimates.mT)])
        part_df = np.full(parts.shape, max(len(self.outcome) - 1.0, 1.0))
        part_df[0, :, :2] = fit.mean_df[:, used].mean(axis=1)
        part_df[0, :, 2:] = np.nan
        found = np.array([estimates.mean(axis=1), parts.sum(axis=0), joint_df(parts, part_df)])
        found[:, :, 2:][:, ~fit.distinct] = np.nan
        flag = np.full(sampling.shape, NO_FLAG)
        flag[~fit.distinct.all(axis=1)] = FLAG_CODES["merged_levels"]
        flag[cells.counts[batch, COUNTED.index("varied")] < 2] = FLAG_CODES["single_unit"]
        flag[~fit.converged.all(axis=1)] = FLAG_CODES["not_converged"]
        flag[~defined] = FLAG_CODES["undefined"]
        return found[0], found[1], found[2], flag

    def estimates(self, cells: Cells) -> CellEstimates:
        """Fit the model to each cell."""
        cells = cells.among(self.weight > 0)
        size = max(1, _TOTALS_AT_ONCE // (self.clusters * len(self.outcome)))
        batches = [self._fit(cells, batch) for batch in split(len(cells), size)]
        estimate, variance, df, flag = map(np.concatenate, zip(*batches, strict=True))
        return CellEstimates(self.outputs, cells.keys, cells.counts, estimate, variance, df, flag)

    def __call__(self, cells: Cells) -> Iterator[CellEstimates]:
        yield self.estimates(cells)


def stratum_terms(strata: Sequence[str]) -> list[str]:
    """The rows of `components(by_stratum)`."""
    return [f"{term} in stratum {name}" for name in strata for term in TERMS[3:]]


class ModelledByStratum:
    """Fits the model to each stratum of each cell, so that the components may differ between strata."""

    def __init__(self, sample: Sample, outcome: Floats, outputs: Sequence[int], stratum: Ints) -> None:
        self.stratum = stratum  # its place among the strata that `outputs` are of
        self.outputs = np.reshape(outputs, (-1, len(TERMS[3:])))
        within = {name: unit for name, unit in sample.units.items() if name != "stratum"}
        within = {name: nested(stratum, unit) if name in LEVELS else unit for name, unit in within.items()}
        self.model = Modelled(replace(sample, units=within), outcome, range(-3, 3), False)

    def __call__(self, cells: Cells) -> Iterator[CellEstimates]:
        parts = make_cells([cells.cell, self.stratum], cells.cell >= 0, cells.counter)
        if not len(parts):
            return
        found = self.model.estimates(parts)
        for code in np.unique(parts.keys[:, 1]):
            own = parts.keys[:, 1] == code
            counts = found.counts[own]
            counts[:, COUNTED.index("stratum")] = -1  # a minimum of strata cannot apply
            outputs = self.outputs[code, found.outputs[2:]].tolist()
            estimate, variance, df = (each[own, 2:] for each in (found.estimate, found.variance, found.df))
            keys = cells.keys[parts.keys[own, 0]]
            yield CellEstimates(outputs, keys, counts, estimate, variance, df, found.flag[own, 2:])
