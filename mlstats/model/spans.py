"""The covariance matrices of the rows that a design can give, without forming one.

The matrix is V = Σ θ_k G_k, over the variances and covariances θ. Seen through a few random columns U, each
G_k shrinks to the small matrix U' G_k U, and with probability 1 those have just the linear relations that the
G_k have. That settles which parameters the design determines, and whether one model is within another, for
nested, crossed and multiple-membership levels alike. The cost is in proportion to the rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.formula.matrix import Matrix
from mlstats.model.conditioning import orthonormal_basis
from mlstats.model.design import Design, Level, known_variances, variance_groups
from mlstats.model.family import Discrete
from mlstats.model.structures.level_one import LevelOne

_SPARE_PROBES = 4
_ANY_AUTOCORRELATION = 0.83
_STEP = 1e-30  # for a derivative by a complex step, which has no rounding error


@dataclass(frozen=True)
class Part:
    """A block of correlated effects, or one level-1 parameter, scaled so that each G_k has a like size."""

    forms: Floats  # (q, q, probes, probes): U' V U is the sum of each covariance times its form
    to_user: Floats  # (q, q): a covariance matrix S in these coordinates is to_user @ S @ to_user.T

    @property
    def units(self) -> list[Floats]:
        """The symmetric matrix of each parameter: the lower triangle, by rows."""
        each = np.eye(len(self.forms))
        return [np.maximum(np.outer(a, b), np.outer(b, a)) for i, a in enumerate(each) for b in each[: i + 1]]

    def image(self, covariance: Floats) -> Floats:
        """U' V U, as a vector, if the part has this covariance matrix and no other part has any."""
        return np.tensordot(covariance, self.forms).ravel()


def images(parts: list[Part]) -> Floats:
    """A column for each parameter."""
    return np.column_stack([part.image(unit) for part in parts for unit in part.units])


def covariances(parts: list[Part], values: Floats) -> Iterator[Floats]:
    """Each part's matrix, from a value for each column of `images`."""
    remaining = iter(values)
    for part in parts:
        yield np.sum([next(remaining) * unit for unit in part.units], axis=0)


def draw_probes(rows: int, parameters: int) -> Floats:
    """Enough random columns to tell so many parameters apart. They are the same every time."""
    count = int(np.sqrt(2 * parameters)) + _SPARE_PROBES
    return np.random.default_rng(0).random((rows, count)) - 0.5


def equation_rows(design: Design, matrix: Matrix, rows: Ints) -> Floats:
    """Some rows of a matrix, once for each of the family's equations; most families have one."""
    family = design.family
    if not isinstance(family, Discrete) or family.n_equations == 1:
        return matrix.values[rows]
    return np.vstack([matrix.values[rows] * own for own in family.loadings(matrix.names)])


def _block_part(design: Design, level: Level, block: Matrix, rows: Ints, probes: Floats) -> Part | None:
    from scipy import sparse  # most fits need none of this module

    values = equation_rows(design, block, rows)
    basis = orthonormal_basis(values)
    if len(basis.kept) < len(block.names):
        return None
    codes, weights = (np.tile(own[rows], (len(values) // len(rows), 1)) for own in level.members)
    starts = np.arange(len(values) + 1) * codes.shape[1]
    size = np.sqrt(np.sum(weights**2))
    totals = [
        sparse.csc_array(
            ((weights * z[:, None]).ravel(), codes.ravel(), starts), (level.grouping.units, len(z))
        )
        @ probes
        for z in basis.apply(values).T / size
    ]
    return Part(np.array([[a.T @ b for b in totals] for a in totals]), basis.to_user)


def level_parts(design: Design, rows: Ints, probes: Floats) -> list[Part] | None:
    """Each block of random effects, from the top level down; None if one is collinear in `rows`."""
    blocks = [(level, block) for level in reversed(design.levels) for block in level.blocks]
    parts = [_block_part(design, level, block, rows, probes) for level, block in blocks]
    return None if any(part is None for part in parts) else [part for part in parts if part is not None]


def _single(form: Floats) -> Part:
    return Part(((form + form.T) / 2)[None, None], np.ones((1, 1)))


def _autocorrelated(level_one: LevelOne, rows: Ints, phi: complex, values: Any) -> Any:
    """C @ values, where C has phi to the power of the lag within each series, and `rows` are different."""
    if level_one.series is None or phi == 0:
        return values
    from scipy import linalg

    units = level_one.series.grouping.codes[rows]
    times = level_one.series.times[rows]
    order = np.lexsort([times, units])
    links = np.where(np.diff(units[order]) == 0, phi ** np.abs(np.diff(times[order])), 0)
    ones = np.ones(len(rows))
    earlier = linalg.solve_banded((1, 0), [ones, np.append(-links, 0)], values[order])
    later = linalg.solve_banded((0, 1), [np.append(0, -links), ones], values[order])
    return (earlier + later - values[order])[np.argsort(order)]


def _by_response(level_one: LevelOne, rows: Ints, values: Floats) -> tuple[Ints, Floats]:
    """One of `rows` for each row of the data, and (responses, those rows, columns) values."""
    if level_one.responses is None:
        return rows, values[None]
    _, first, source = np.unique(level_one.responses.source[rows], return_index=True, return_inverse=True)
    spread = np.zeros((len(level_one.responses.names), len(first), values.shape[1]))
    spread[level_one.responses.which[rows], source] = values
    return rows[first], spread


def _error_forms(level_one: LevelOne, rows: Ints, left: Floats, right: Floats, phi: complex) -> Any:
    """left' C right for each pair of responses."""
    occasions, lefts = _by_response(level_one, rows, left)
    rights = [
        _autocorrelated(level_one, occasions, phi, own) for own in _by_response(level_one, rows, right)[1]
    ]
    return np.array([[a.T @ b for b in rights] for a in lefts])


def _scaled(design: Design, rows: Ints, probes: Floats) -> Floats:
    return np.asarray(np.sqrt(known_variances(design)[rows, None]) * probes)


def known_image(design: Design, rows: Ints, probes: Floats) -> Floats:
    """U' V U, as a vector, for the level-1 variances that are not estimated."""
    given = _scaled(design, rows, probes)[
        ~np.array(design.level_one.estimated)[variance_groups(design)[rows]]
    ]
    return np.asarray(given.T @ given).ravel()


def level_one_parts(design: Design, rows: Ints, probes: Floats, curved: bool) -> list[Part]:
    """The level-1 parameters, in their order; those of several responses are one block.

    V is not linear in a variance model's coefficients or an autocorrelation. If `curved`, every G_k is a
    derivative at an arbitrary point, where the rank is that of almost any point. If not, they are held at 0.
    """
    level_one = design.level_one
    groups = variance_groups(design)[rows]
    if not any(level_one.estimated):
        return []
    known = known_variances(design)[rows]
    scaled = _scaled(design, rows, probes)
    slopes: Floats = np.zeros((len(rows), 0))
    if curved and level_one.log_variance is not None:
        slopes = level_one.log_variance.values[rows]
        slopes = slopes / np.abs(slopes).max(axis=0).clip(1e-300)
        scaled = scaled * np.exp(slopes @ np.cos(np.arange(slopes.shape[1])) / slopes.shape[1])[:, None]
    phi = _ANY_AUTOCORRELATION if curved else 0.0
    if curved and level_one.series is not None:
        scaled = scaled * (1.5 + np.cos(groups) / 2)[:, None]

    if level_one.responses is not None:
        parts = [
            Part(
                _error_forms(level_one, rows, scaled, scaled, phi) / known.sum(), np.eye(len(level_one.terms))
            )
        ]
        among: Floats = np.eye(len(level_one.terms)) + 0.4
    else:
        applied = _autocorrelated(level_one, rows, phi, scaled)
        members = [groups == group for group in np.flatnonzero(level_one.estimated)]
        parts = [_single(scaled[own].T @ applied[own] / (known[own].sum() or 1.0)) for own in members]
        among = np.ones((1, 1))
    forms = [_error_forms(level_one, rows, slope[:, None] * scaled, scaled, phi) for slope in slopes.T]
    if curved and level_one.series is not None:
        forms.append(_error_forms(level_one, rows, scaled, scaled, phi + _STEP * 1j).imag / _STEP)
    return parts + [_single(np.tensordot(among, own) / known.sum()) for own in forms]
