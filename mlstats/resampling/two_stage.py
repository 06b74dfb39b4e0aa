"""The two-stage bootstrap: top-level units with replacement, and then what each of them holds."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.units import Grouping
from mlstats.errors import InputError
from mlstats.model.design import Design, Level, LevelOne
from mlstats.model.estimate import Estimate, Refits
from mlstats.model.solvers import solve
from mlstats.resampling.sample import COVARIANCE
from mlstats.resampling.units import Units


def require_two_stages(design: Design) -> None:
    """Refuse a model that has nothing to resample within its top-level units."""
    if not design.levels:
        raise InputError("The two-stage bootstrap needs a level above the rows. Use method='cluster'.")
    if not design.nested or design.level_one.correlated:
        raise InputError(
            "The two-stage bootstrap resamples within units, which would break up crossed levels or "
            "correlated errors. Use the cluster, residual or parametric bootstrap."
        )


def _members(owner: Ints, drawn: Ints) -> tuple[Ints, Ints]:
    """The members of each drawn owner in turn, and the position in `drawn` that each came with."""
    sizes = np.bincount(owner)
    draw = np.repeat(np.arange(len(drawn)), sizes[drawn])
    places = np.arange(len(draw)) - (np.cumsum(sizes[drawn]) - sizes[drawn])[draw]
    return np.argsort(owner, kind="stable")[(np.cumsum(sizes) - sizes)[drawn][draw] + places], draw


def _resampled(members: Ints, draw: Ints, generator: np.random.Generator) -> Ints:
    """As many again, with replacement, within each draw."""
    sizes = np.bincount(draw)
    return members[(np.cumsum(sizes) - sizes)[draw] + generator.integers(sizes[draw])]


def _copied_level(level: Level, rows: Ints, copy: Ints) -> Level:
    """A unit is a new one in each `copy` that it is part of."""
    units = level.grouping.units
    keys, codes = np.unique(copy * units + level.grouping.codes[rows], return_inverse=True)
    return replace(
        level,
        grouping=Grouping(level.name, codes, {level.name: keys}),
        blocks=tuple(replace(block, values=block.values[rows]) for block in level.blocks),
        weights=_taken(level.weights, keys % units),
    )


def _taken(values: Floats | None, rows: Ints) -> Floats | None:
    return None if values is None else values.take(rows, axis=-1)


def _copied_level_one(level_one: LevelOne, rows: Ints) -> LevelOne:
    """Variance groups that have no row are left out."""
    slopes = level_one.log_variance
    copied = replace(
        level_one,
        known=_taken(level_one.known, rows),
        weights=_taken(level_one.weights, rows),
        log_variance=slopes and replace(slopes, values=slopes.values[rows]),
    )
    if level_one.groups is None:
        return copied
    present, groups = np.unique(level_one.groups[rows], return_inverse=True)
    terms = tuple(level_one.terms[group] for group in present)
    estimated = tuple(level_one.estimated[group] for group in present)
    return replace(copied, groups=groups, terms=terms, estimated=estimated)


def _copied_design(design: Design, rows: Ints, top: Ints, lower: Ints) -> Design:
    """The model of some rows; `top` and `lower` number the draws of the two stages."""
    copies = [*[lower] * (len(design.levels) - 1), top]
    levels = [_copied_level(level, rows, copy) for level, copy in zip(design.levels, copies, strict=True)]
    return replace(
        design,
        response=design.response[rows],
        fixed=replace(design.fixed, values=np.asfortranarray(design.fixed.values[rows])),
        levels=tuple(level for level in levels if level.columns.any()),  # others act on no row that is left
        level_one=_copied_level_one(design.level_one, rows),
        data=design.data.iloc[rows],
        notes=(),
        trials=_taken(design.trials, rows),
        offset=_taken(design.offset, rows),
    )


def _still_estimable(design: Design, found: Estimate) -> Flags:
    """Which coefficients keep their meaning. Without a reference level, its factor's others do not."""
    kept = np.isin(design.fixed.names, found.design.fixed.names)
    if not kept.all():
        values = design.fixed.values / np.abs(design.fixed.values).max(axis=0).clip(1e-300)
        aliases = np.linalg.lstsq(values[:, kept], values[:, ~kept])[0]
        kept[kept] = (np.abs(aliases) < 1e-7).all(axis=1)
    return kept


@dataclass(frozen=True)
class TwoStageScheme:
    """The second stage draws the units of the next level, whole, or else rows.

    A unit drawn twice is resampled twice, so a replicate is no weighting of the data, and is fitted afresh.
    """

    estimate: Estimate
    units: Units

    @cached_property
    def _basis(self) -> Floats:
        return self.estimate.covariance_of(self.estimate.curvature).basis

    def resample(self, seed: int, replicate: int) -> Design:
        """One replicate's model."""
        design = self.estimate.design
        strata = self.units.strata
        generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate,)))
        drawn = _resampled(*_members(strata, np.arange(strata.max() + 1)), generator)
        below = (
            design.levels[-2].grouping.codes if len(design.levels) > 1 else np.arange(len(design.response))
        )
        parent = np.zeros(below.max() + 1, dtype=np.int64)
        parent[below] = self.units.codes
        members, top = _members(parent, drawn)
        rows, lower = _members(below, _resampled(members, top, generator))
        return _copied_design(design, rows, top[lower], lower)

    def _covariance(self, found: Estimate) -> Floats:
        """That of a replicate's estimates, with its coefficients in the basis of the original fit."""
        own = found.covariance_of(found.curvature)
        change = np.eye(len(found.values))
        change[: len(own.basis), : len(own.basis)] = np.linalg.solve(self._basis, own.basis)
        return np.asarray(change @ np.nan_to_num(own.joint()) @ change.T)

    def refit(self, seed: int, replicates: range) -> Refits:
        parameters = self.estimate.parameters
        count = len(replicates)
        values = np.full((count, len(parameters.all)), np.nan)
        converged, singular = np.zeros((2, count), dtype=bool)
        deviance = np.full(count, np.nan)
        covariances = np.full((count, len(parameters.all), len(parameters.all)), np.nan)
        for position, replicate in enumerate(replicates):
            design = self.resample(seed, replicate)
            try:
                found = solve(design, self.estimate.reml)
            except InputError:  # the resample cannot determine the model
                continue
            by_term = dict(
                zip(found.parameters.terms, np.where(found.unidentified, np.nan, found.values), strict=True)
            )
            values[position] = [by_term.get(term, np.nan) for term in parameters.terms]
            values[position, np.flatnonzero(~_still_estimable(design, found))] = np.nan
            if found.converged and found.parameters.terms == parameters.terms:
                covariances[position] = self._covariance(found)
            converged[position] = found.converged
            singular[position] = found.singular
            deviance[position] = found.deviance
        return Refits(values, converged, singular, deviance, {COVARIANCE: covariances})
