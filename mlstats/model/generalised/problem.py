"""A design in the solver's own coordinates, and the way back to the user's.

A point holds the coefficients of orthogonal columns, then any dispersion's predictor, then the roots of the
covariance blocks. The roots are unconstrained, so a variance of zero is an ordinary minimum.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Flags, Floats
from mlstats.model.conditioning import Basis
from mlstats.model.design import Design, overall_weights
from mlstats.model.estimate import ROWS
from mlstats.model.family import Discrete, Trials
from mlstats.model.generalised.layout import Layout, lay_out
from mlstats.model.parameters import describe_parameters

_FIRST_ROOT = 0.7
_FIRST_DISPERSION = 0.5


class Columns(NamedTuple):
    """Some coordinates, and what they add to one predictor."""

    predictor: int
    coordinates: slice
    values: Floats  # (coordinates, rows)


class Weights(NamedTuple):
    """How often each row and unit counts, in the layout's order."""

    given_rows: Floats  # each given its unit
    given_units: tuple[Floats, ...]  # each given its parent
    rows: Floats | None  # overall; None if all are 1
    effects: Floats  # overall, for each column of the effects


@dataclass(frozen=True)
class Sample:
    """What differs from one refit to the next."""

    response: Floats
    trials: Trials
    columns: tuple[Columns, ...]  # one for each predictor
    offset: Floats | None  # (predictors without the dispersion's, rows)
    weights: Weights

    def predictors(self, point: Floats) -> Floats:
        """The (predictors, rows) fixed part."""
        found = np.empty((len(self.columns), len(self.response)))
        for own, target in zip(self.columns, found, strict=True):
            np.dot(point[own.coordinates], own.values, out=target)
        if self.offset is not None:
            found[: len(self.offset)] += self.offset
        return found


def _trimmed(predictor: int, values: Floats) -> Columns:
    """Leave out the leading and trailing columns that are all zero."""
    used = np.flatnonzero(values.any(axis=1))
    span = slice(used[0], used[-1] + 1) if len(used) else slice(0, 0)
    return Columns(predictor, span, np.ascontiguousarray(values[span]))


class Problem:
    """The arrays of a design that has no collinear columns."""

    def __init__(self, design: Design, family: Discrete, basis: Basis) -> None:
        self.design = design
        self.family = family
        self.parameters = describe_parameters(design)
        self.layout: Layout = lay_out(design, family, overall_weights(design))
        self.to_user = basis.to_user
        self.n_fixed = len(self.to_user)
        self.n_linear = self.n_fixed + (family.dispersion is not None)
        self.loadings = family.loadings(design.fixed.names)
        self.vanishing: Flags = np.concatenate(  # the coordinates that are zero on the boundary
            [np.arange(self.n_linear) >= self.n_fixed, self.layout.diagonal]
        )
        self._basis = basis
        self._forms = self._variance_forms()
        self.sample = self._sample(design.response, self.weights())

    def _sample(self, response: Floats, weights: Weights) -> Sample:
        design = self.design
        order = self.layout.order
        response = response[order]
        offset = None if design.offset is None else np.ascontiguousarray(design.offset[:, order])
        if self.family.plain:
            values = self._basis.apply(design.fixed.values).T.take(order, axis=1)
            columns = [Columns(0, slice(0, self.n_fixed), values)]
        else:
            values = design.fixed.values[order].T
            loadings = self.loadings[:, :, None]
            if (mixing := self.family.mixing(response)) is not None:
                loadings = self.loadings.T @ mixing
                offset = None if offset is None else (mixing * offset).sum(axis=1)
            columns = [_trimmed(k, self.to_user.T @ (values * own)) for k, own in enumerate(loadings)]
        if self.family.dispersion:
            columns.append(
                Columns(len(columns), slice(self.n_fixed, self.n_linear), np.ones((1, len(order))))
            )
        trials = None if design.trials is None else design.trials[order]
        return Sample(response, trials, tuple(columns), offset, weights)

    def with_response(self, response: Floats) -> Sample:
        """The sample that has another response, given in the design's order."""
        if self.family.mixing(response[:1]) is None:
            return replace(self.sample, response=response[self.layout.order])
        return self._sample(response, self.sample.weights)

    def weights(self, level: int = ROWS, counts: Floats | None = None) -> Weights:
        """The design's weights, with those of one level's units multiplied by `counts`."""
        design = self.design
        layout = self.layout
        given = [design.level_one.weights, *(own.weights for own in design.levels)]
        if counts is not None:
            own = given[level + 1]
            given[level + 1] = counts if own is None else counts * own
        orders = [layout.order, *(tier.units for tier in layout.tiers)]
        rows, *units = (
            np.ones(len(order)) if own is None else own[order]
            for own, order in zip(given, orders, strict=True)
        )
        effects = np.ones(layout.pattern.size)
        if all(own is None for own in given[1:]):
            return Weights(rows, tuple(units), None if given[0] is None else rows, effects)
        by_cell = np.ones(len(layout.columns))
        for tier, own in zip(layout.tiers[::-1], units[::-1], strict=True):
            by_cell *= np.repeat(own, np.diff(tier.cells))
            effects[tier.columns] = np.repeat(by_cell[tier.cells[:-1]], len(tier.to_user))
        return Weights(rows, tuple(units), rows * np.repeat(by_cell, np.diff(layout.bounds)), effects)

    def start(self) -> Floats:
        """Least squares on a rough value of the equations, and middling variances."""
        design = self.design
        rough = self.family.rough_equations(design.response, design.trials)
        if design.offset is not None:  # rough probabilities know nothing of it, but for its mean
            latent = self.family.latent_variance is not None
            rough = rough - (design.offset.mean(axis=1, keepdims=True) if latent else design.offset)
        sums = (rough @ design.fixed.values * self.loadings).sum(axis=0)
        coefficients = sums @ self.to_user * self.family.n_random / rough.size
        dispersion = [_FIRST_DISPERSION] * (self.n_linear - self.n_fixed)
        return np.concatenate([coefficients, dispersion, _FIRST_ROOT * self.layout.diagonal])

    def _variance_forms(self) -> Floats:
        """Each reported variance and covariance as a quadratic form in the roots."""
        count = len(self.layout.diagonal)
        forms = np.zeros((count, count, count))
        blocks = sorted(self.layout.blocks, key=lambda block: -block.level)
        ends = np.cumsum([0, *(block.parameters.stop - block.parameters.start for block in blocks)])
        for block, (start, stop) in zip(blocks, pairwise(ends), strict=True):
            rows, columns = np.nonzero(np.tri(len(block.effects)))
            loadings = block.to_user[:, rows]
            form = loadings[rows, :, None] * loadings[columns, None, :] * (columns[:, None] == columns)
            forms[start:stop, block.parameters, block.parameters] = (form + form.mT) / 2
        return forms

    def _random_part(self, point: Floats) -> tuple[Floats, Floats]:
        """The variances, covariances and dispersion, and their derivatives."""
        roots = point[self.n_linear :]
        half = self._forms @ roots
        values = half @ roots
        slopes = np.zeros((len(point) - self.n_fixed, len(point)))
        slopes[: len(roots), self.n_linear :] = 2 * half
        if self.family.dispersion:
            dispersion, slopes[-1, self.n_fixed] = self.family.dispersion_of(point[self.n_fixed])
            values = np.append(values, dispersion)
        return values, slopes

    def values(self, point: Floats) -> Floats:
        """The reported parameters."""
        random = self.parameters.with_iccs(self._random_part(point)[0][None])[0]
        return np.concatenate([self.to_user @ point[: self.n_fixed], random])

    def jacobian(self, point: Floats) -> Floats:
        """The (terms, coordinates) derivatives of `values`."""
        parameters = self.parameters
        values, slopes = self._random_part(point)
        iccs = parameters.with_iccs(values[None])[0, len(values) :, None]
        total = parameters.icc_total @ values + parameters.latent_variance
        of_iccs = (parameters.icc_parts - iccs * parameters.icc_total) @ slopes / (total or 1.0)
        return np.vstack([self.to_user @ np.eye(self.n_fixed, len(point)), slopes, of_iccs])
