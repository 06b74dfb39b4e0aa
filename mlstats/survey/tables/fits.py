"""Logistic and quantile regressions within cells, refitted to every replicate from the full-sample fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from mlstats.arrays import Flags, Floats, Ints
from mlstats.compiled.lanes import LANES, lane_array
from mlstats.survey.design.weights import Replicated, Weights
from mlstats.survey.regression_kernels import logistic_sums, quantile_bases
from mlstats.survey.tables.cells import Block, Cells, many_ties
from mlstats.survey.tables.regression import Predictors

_RIDGE = 1e-13  # keeps a singular information invertible
_UNBOUNDED = 1e8  # times its usual variance, beyond which a coefficient is not identified
_CONVERGED = 1e-13  # twice the gain that a step promises, for each unit of weight
_MOST_STEPS = 80
_LONGEST_STEP = 10.0


@dataclass(frozen=True)
class Columns:
    """One cell's predictors, made orthonormal under its full weights, which total 1."""

    values: Floats  # (rows, rank)
    back: Floats  # (coefficients, rank) to the user's scale; NaN for one that cannot be estimated

    def coefficients(self, found: Floats, information: Floats) -> Floats:
        """Turn (fits, rank) into (coefficients, fits), without those that a fit has no information on."""
        inverse = np.linalg.inv(information + _RIDGE * np.eye(found.shape[1]))
        variance = ((self.back @ inverse) * self.back).sum(axis=2).T
        bounded = variance < _UNBOUNDED * (self.back**2).sum(axis=1)[:, None]
        return np.where(bounded, self.back @ found.T, np.nan)


def _orthonormal(predictors: Floats, weight: Floats) -> Columns:
    centres = weight @ predictors
    centred = predictors - centres
    spreads = np.sqrt(weight @ centred**2)
    constant = spreads <= 1e-12 * np.abs(centres)
    spreads[constant] = 1.0
    scaled = np.column_stack([np.ones(len(weight)), np.where(constant, 0.0, centred / spreads)])
    unscale = np.diag(np.append(1.0, 1 / spreads))
    unscale[0, 1:] = -centres / spreads
    sizes, directions = np.linalg.eigh((scaled.T * weight) @ scaled)
    kept = sizes > 1e-11
    rotation = directions[:, kept] / np.sqrt(sizes[kept])
    back = unscale @ rotation
    lost = np.abs(unscale @ directions[:, ~kept]).sum(axis=1) * np.append(1.0, spreads) > 1e-6
    back[lost] = np.nan
    return Columns(np.ascontiguousarray(scaled @ rotation), back)


class CellFits:
    """A regression that needs a search. `response` is (plausible values or 1, rows), NaN where missing."""

    def __init__(
        self, weights: Weights, response: Floats, given: Predictors, outputs: Sequence[int], minimum: Ints
    ) -> None:
        self.weights = weights
        self.response = response
        self.given = given
        self.outputs = outputs
        self.minimum = minimum
        self.complete = ~np.isnan(given.values.sum(axis=(0, 2)) + response.sum(axis=0))

    def _prepare(self, weights: Weights) -> Floats:
        """Lay out a cell's weights once, for all its plausible values."""
        raise NotImplementedError

    def _fit(self, columns: Columns, response: Floats, weights: Weights, prepared: Floats) -> Floats:
        """(coefficients, 1 + deviations)."""
        raise NotImplementedError

    def _tied(self, cells: Cells) -> Flags | None:
        return None

    def __call__(self, cells: Cells) -> Iterator[Block]:
        cells = cells.among(self.complete)
        predictors = self.given.values
        count = max(len(self.response), len(predictors))
        width = (
            self.weights.factors.shape[1]
            if isinstance(self.weights, Replicated)
            else 1 + len(self.weights.centring)
        )
        values = np.full((len(cells), len(self.outputs), count, width), np.nan)
        for cell, rows in enumerate(cells.rows()):
            weights = self.weights.take(rows)
            if np.count_nonzero(weights.full) <= len(self.outputs):
                continue
            prepared = self._prepare(weights)
            for value in range(count):
                if value < len(predictors):
                    columns = _orthonormal(predictors[value, rows], weights.full / weights.full.sum())
                response = self.response[value % len(self.response), rows]
                values[cell, :, value] = self._fit(columns, response, weights, prepared)
        too_few = self.given.too_few(cells, self.minimum)
        yield Block(self.outputs, cells, values, too_few=too_few, tied=self._tied(cells))


def _in_lanes(values: Floats) -> Floats:
    """Lay out (items, fits) as a lane array of (groups, items); spare lanes repeat the first fit."""
    spare = np.repeat(values[:, :1], -values.shape[1] % LANES, axis=1)
    grouped = np.concatenate([values, spare], axis=1).reshape(len(values), -1, LANES).transpose(1, 0, 2)
    laid = lane_array(len(grouped) * len(values))
    laid.reshape(grouped.shape)[:] = grouped
    return laid


def _newton(x: Floats, y: Floats, weights: Floats, start: Floats) -> tuple[Floats, Floats]:
    """Maximise a likelihood for each lane of `weights`: (fits, rank) coefficients, and their information."""
    size = x.shape[1]
    fits = len(weights) // len(x) * LANES
    found = np.tile(start, (fits, 1))
    sums = lane_array(fits // LANES * size * (size + 1))
    for _ in range(_MOST_STEPS):
        logistic_sums(x, y, weights, _in_lanes(found.T), sums)
        own = np.moveaxis(sums.reshape(-1, size + 1, size, LANES), 3, 1).reshape(fits, size + 1, size)
        score = own[:, 0]
        information = own[:, 1:] + np.tril(own[:, 1:], -1).mT
        step = np.linalg.solve(information + _RIDGE * np.eye(size), score[..., None])[..., 0]
        found += step * (_LONGEST_STEP / np.maximum(np.linalg.norm(step, axis=1), _LONGEST_STEP))[:, None]
        searching = ~((step * score).sum(axis=1) < _CONVERGED)
        if not searching.any():
            break
    found[searching] = np.nan
    return found, information


class Logistic(CellFits):
    """Maximum pseudo-likelihood. A coefficient that runs to infinity is not defined."""

    def _prepare(self, weights: Weights) -> Floats:
        share = weights.base[:, None] / weights.full.sum()
        return _in_lanes(
            weights.factors[weights.pattern] * share if isinstance(weights, Replicated) else share
        )

    def _fit(self, columns: Columns, response: Floats, weights: Weights, prepared: Floats) -> Floats:
        x = columns.values
        found, information = _newton(x, response, prepared[: len(x)], np.zeros(x.shape[1]))
        if isinstance(weights, Replicated):
            found, information = _newton(x, response, prepared, np.nan_to_num(found[0]))
            return weights.deviations(columns.coefficients(found, information)[:, : weights.factors.shape[1]])
        residuals = response - 0.5 - 0.5 * np.tanh(x @ found[0] / 2)
        scores = x * (residuals * weights.base / weights.base.sum())[:, None]
        totals = weights.deviations(weights.totals(np.zeros(len(x), dtype=np.int64), 1, scores))[0]
        values = columns.back @ np.linalg.solve(information[0] + _RIDGE * np.eye(x.shape[1]), totals)
        values[:, 0] = columns.coefficients(found[:1], information[:1])[:, 0]
        return np.asarray(values)


def _bases(x: Floats, y: Floats, order: Ints, weights: Floats, share: float, nearest: int) -> Ints:
    """The rows that each fit passes through, starting from the fit through the first of `order`."""
    size = x.shape[1]
    x = x[order]
    inverse = np.ascontiguousarray(np.linalg.inv(x[:size]))
    residuals = y[order] - x @ (inverse @ y[order[:size]])
    residuals[:size] = 0.0
    found = np.zeros((len(weights), size), dtype=np.int64)
    scratch = (np.empty_like(inverse), np.empty((7, len(x))), np.empty(len(x), dtype=np.int64))
    own = weights.take(order, axis=1)
    quantile_bases(np.ascontiguousarray(x.T), x, residuals, own, share, nearest, inverse, *scratch, found)
    return np.where(found[:, :1] < 0, -1, order[found])


class QuantileRegression(CellFits):
    """Koenker and Bassett's regression quantiles, solved exactly."""

    def __init__(
        self,
        share: float,
        weights: Weights,
        response: Floats,
        given: Predictors,
        outputs: Sequence[int],
        minimum: Ints,
    ) -> None:
        super().__init__(weights, response, given, outputs, minimum)
        self.share = share

    def _prepare(self, weights: Weights) -> Floats:
        assert isinstance(weights, Replicated)
        return np.ascontiguousarray(weights.factors[weights.pattern].T * (weights.base / weights.full.mean()))

    def _fit(self, columns: Columns, response: Floats, weights: Weights, prepared: Floats) -> Floats:
        x = columns.values
        size = columns.values.shape[1]
        # Tied scores would stall the simplex, so the search sees them slightly apart.
        spread = response.std() or 1.0
        apart = (response - response.mean()) / spread + 1e-8 * np.random.default_rng(0).random(len(x))
        independent = qr(x.T * np.sqrt(prepared[0]), mode="r", pivoting=True)[1].astype(np.int64)
        [basis] = _bases(x, apart, independent, prepared[:1], self.share, len(x))
        if basis[0] < 0:
            return np.full((len(columns.back), len(prepared)), np.nan)
        distance = np.abs(apart - x @ np.linalg.solve(x[basis], apart[basis])) / np.linalg.norm(x, axis=1)
        distance[basis] = -1.0
        nearest = int(3 * np.sqrt(size * len(x))) + 2 * size
        bases = _bases(x, apart, np.argsort(distance), prepared, self.share, nearest)
        failed = bases[:, 0] < 0
        bases[failed] = basis
        found = np.linalg.solve(x[bases], response[bases, None])[..., 0]
        found[failed] = np.nan
        products = prepared @ (x[:, :, None] * x[:, None]).reshape(len(x), -1) / len(x)
        return weights.deviations(columns.coefficients(found, products.reshape(-1, size, size)))

    def _tied(self, cells: Cells) -> Flags:
        tied = np.zeros((len(cells), len(self.outputs)), dtype=bool)
        for cell, rows in enumerate(cells.rows()):
            if len(rows):
                scores = self.response[0, rows]
                ties = np.count_nonzero(scores == np.quantile(scores, self.share, method="inverted_cdf"))
                tied[cell] = many_ties(int(ties), len(rows), self.share)
        return tied
