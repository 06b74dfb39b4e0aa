"""The parameters of level 1 as the search sees them: free of bounds, and relative to one scale.

They are the coefficients of the log variance on orthonormal columns; the responses' correlations, as the
entries of a unit triangular factor; and the inverse hyperbolic tangent of the autocorrelation.
"""

from functools import cached_property
from typing import Any

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.compiled.matrices import map_rows
from mlstats.errors import InputError, listing
from mlstats.model.conditioning import orthonormal_basis
from mlstats.model.crossed.products import Pairs
from mlstats.model.design import Design, known_variances, variance_groups
from mlstats.model.structures.innovations import Innovations, Whitening
from mlstats.model.structures.responses import Responses

_IMAGINARY = 1e-20  # a step that gives derivatives with no rounding error


def _require_distinct(responses: Responses, residual: Floats) -> None:
    """Refuse a response that is a sum of others, such as a total score: the likelihood has no maximum."""
    table = np.full((responses.source[-1] + 1, len(responses.names)), np.nan)
    table[responses.source, responses.which] = residual
    complete = table[~np.isnan(table).any(axis=1)]
    if len(complete) > 2 * table.shape[1]:
        kept = orthonormal_basis(complete).kept
        if lost := [name for i, name in enumerate(responses.names) if i not in kept]:
            raise InputError(
                f"The response '{lost[0]}' is determined by the other responses, as a total is by its parts. "
                "Remove it from cbind()."
            )


def _group_variances(design: Design, residual: Floats) -> Floats:
    """A first guess at each group's multiple of the known variances."""
    level_one = design.level_one
    groups = variance_groups(design)
    if not all(level_one.estimated):
        return np.ones(1)
    squares = residual**2 / known_variances(design)
    means = np.bincount(groups, squares) / np.bincount(groups)
    if level_one.responses is None:
        return np.asarray(means.clip(1e-2 * squares.mean()))
    for position, name in enumerate(level_one.responses.names):
        own = groups == position
        if np.abs(residual[own]).max() <= 1e-11 * np.abs(design.response[own]).max() or not np.ptp(
            design.response[own]
        ):
            raise InputError(
                f"The response '{name}' is constant, or the fixed terms give it exactly, so it has no "
                "variance to model. Remove it from cbind()."
            )
    _require_distinct(level_one.responses, residual / np.sqrt(means)[groups])
    return np.asarray(means)


class ErrorModel:
    """The errors' covariance matrix as a function of its parameters, on the internal scale."""

    def __init__(self, design: Design, residual: Floats) -> None:
        level_one = self._level_one = design.level_one
        self.profiled = all(level_one.estimated)
        multiples = _group_variances(design, residual)
        variances = multiples[variance_groups(design)] * known_variances(design)
        uniform = level_one.known is None and level_one.groups is None
        self.unit = float(np.sqrt(variances[0] if uniform else np.exp(np.log(variances).mean())))
        self.base = variances / self.unit**2  # where every parameter is zero; their product is 1

        self.columns, self._log_map = self._variance_columns(len(residual))
        self._log_offset = np.zeros(len(self._log_map))
        self._log_offset[: len(multiples)] = np.log(multiples)
        self._responses = len(level_one.responses.names) if level_one.responses else 1
        self._between = np.tri(self._responses, k=-1, dtype=bool)
        self._slopes = self.columns.shape[1]
        self._correlations = slice(self._slopes, self._slopes + int(self._between.sum()))
        self.count = self._correlations.stop + (level_one.series is not None)

    def _variance_columns(self, rows: int) -> tuple[Floats, Floats]:
        """Centred columns, and the map from [log scale, their coefficients] to [log multiples, slopes]."""
        level_one = self._level_one
        groups = len(self._level_one.terms)
        if groups == 1 and level_one.log_variance is None:
            return np.zeros((rows, 0)), np.ones((1, 1))
        parts: list[Floats] = [np.ones((rows, 1))]
        names = list(level_one.terms)
        if level_one.groups is not None:
            parts.append(np.eye(groups)[level_one.groups, 1:])
        if level_one.log_variance is not None:
            parts.append(level_one.log_variance.values)
            names += level_one.log_variance.names
        values = np.hstack(parts)
        basis = orthonormal_basis(values)
        if lost := [name for i, name in enumerate(names) if i not in basis.kept]:
            raise InputError(
                f"In variance_model, {listing(lost)} is constant or collinear with the other terms of the "
                "level-1 variance. Remove it."
            )
        log_map = basis.to_user
        log_map[1:groups] += log_map[0]
        return basis.apply(values)[:, 1:], log_map

    @cached_property
    def innovations(self) -> Innovations:
        """The rows that each error depends on."""
        return Innovations(self._level_one, len(self.base))

    @cached_property
    def entries(self) -> tuple[Pairs, Ints]:
        """Where Q has entries, and the one that each (rows, width, width) pair in a window adds to."""
        rows = len(self.base)
        if not self._level_one.correlated:
            return Pairs(np.arange(rows + 1), np.arange(rows)), np.arange(rows).reshape(rows, 1, 1)
        windows = self.innovations.windows
        keys, entry = np.unique(windows[:, :, None] * rows + windows[:, None, :], return_inverse=True)
        return Pairs(np.searchsorted(keys, rows * np.arange(rows + 1)), keys % rows), entry

    def start(self, correlation: float) -> Floats:
        """A point at which neighbours in a series, at the usual lag, have about this correlation."""
        point = np.zeros(self.count)
        series = self._level_one.series
        if series is not None:
            lags = series.times - series.times[self.innovations.windows[:, 0]]
            point[-1] = np.arctanh(np.sign(correlation) * abs(correlation) ** (1 / np.median(lags[lags > 0])))
        return point

    def _correlation_matrices(self, points: Any) -> Any:
        roots = np.zeros((len(points), *self._between.shape), dtype=points.dtype) + np.eye(self._responses)
        roots[:, self._between] = points[:, self._correlations]
        roots /= np.sqrt((roots**2).sum(axis=2, keepdims=True))
        return roots @ roots.mT

    def _coefficients(self, point: Any) -> Any:
        if not self._level_one.correlated:
            return np.ones((len(self.base), 1))
        phi = 0.0 if self._level_one.series is None else np.tanh(point[-1])
        return self.innovations.coefficients(self._correlation_matrices(point[None])[0], phi)

    def _inverse_sds(self, point: Floats) -> Floats:
        variances = self.base * np.exp(self.columns @ point[: self._slopes])
        return np.asarray(variances**-0.5)[self.innovations.windows]

    def whitening(self, point: Floats) -> Whitening:
        """The U with Q = U'U."""
        coefficients = self._coefficients(point) * self._inverse_sds(point)
        return Whitening(self.innovations.windows, coefficients, self.innovations.order)

    def derivatives(self, point: Floats, whitening: Whitening) -> list[Whitening]:
        """Those of U by each parameter."""
        slopes = [-0.5 * column[whitening.windows] * whitening.coefficients for column in self.columns.T]
        for move in np.eye(self.count)[self._slopes :]:
            change = self._coefficients(point + 1j * _IMAGINARY * move).imag / _IMAGINARY
            slopes.append(change * self._inverse_sds(point))
        return [Whitening(whitening.windows, own, whitening.order) for own in slopes]

    def reported(self, points: Floats, scales: Floats) -> Floats:
        """The (fits, terms) parameters of level 1, as `Parameters` lists them."""
        if not self.count:
            return np.exp(self._log_offset[: self.profiled]) * scales[:, None]
        groups = len(self._level_one.terms)
        logs = map_rows(np.column_stack([np.log(scales), points[:, : self._slopes]]), self._log_map)
        variances = np.exp(logs[:, :groups] + self._log_offset[:groups])
        parts = [variances[:, : groups * self.profiled]]
        if self._responses > 1:
            products = np.sqrt(variances[:, :, None] * variances[:, None, :])
            parts.append((self._correlation_matrices(points) * products)[:, self._between])
        parts.append(logs[:, groups:])
        if self._level_one.series is not None:
            parts.append(np.tanh(points[:, -1:]))
        return np.hstack(parts)

    def locate(self, values: Floats) -> tuple[Floats, float]:
        """The point and scale that give one fit's `reported` values; NaN if they are not admissible."""
        point = np.zeros(self.count)
        if self._level_one.series is not None:
            point[-1] = np.arctanh(values[-1])
        if not self.profiled:
            return point, 1.0
        groups = len(self._level_one.terms)
        variances, covariances, slopes, _ = np.split(
            values, np.cumsum([groups, self._between.sum(), len(self._log_map) - groups])
        )
        logs = np.linalg.solve(self._log_map, np.concatenate([np.log(variances), slopes]) - self._log_offset)
        point[: self._slopes] = logs[1:]
        if self._responses > 1:
            matrix = np.diag(variances)
            matrix[self._between] = covariances
            try:
                root = np.linalg.cholesky(matrix / np.sqrt(np.outer(variances, variances)))
            except np.linalg.LinAlgError:
                return point * np.nan, np.nan
            point[self._correlations] = (root / root.diagonal()[:, None])[self._between]
        return point, float(np.exp(logs[0]))

    def require_reportable(self, point: Floats) -> None:
        """Refuse a variance model whose terms are so far from zero that the variance there overflows."""
        if (
            self._slopes
            and np.abs(self._log_map[: len(self._level_one.terms), 1:] @ point[: self._slopes]).max() > 200
        ):
            raise InputError(
                "The terms of variance_model lie so far from zero that the level-1 variance there cannot be "
                "reported. Centre them, as in variance_model='~ centre(year)'."
            )

    def is_degenerate(self, point: Floats) -> bool:
        """Whether some errors have next to no variance, or are next to determined by others."""
        if not self.count:
            return False
        logs = self.columns @ point[: self._slopes]
        return bool(np.ptp(logs) > np.log(1e7) or self._coefficients(point)[:, -1].max() > 1e3)
