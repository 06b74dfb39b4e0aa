"""The reported parameters, and the way to them from the search's internal scale."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats, map_rows
from mlstats.model.conditioning import orthonormal_basis
from mlstats.model.design import RESIDUAL, Design, overall_weights
from mlstats.model.search import Solutions


class Parameter(NamedTuple):
    """One reported quantity; `kind` is fixed, variance, covariance or icc."""

    term: str
    kind: str
    level: str = ""
    effects: tuple[str, ...] = ()


@dataclass(frozen=True)
class Parameters:
    """Fixed effects, then variances and covariances from the top level down, then ICCs."""

    all: tuple[Parameter, ...]
    origin: Floats  # (p,) the least-squares coefficients, which the search's response lacks
    fixed_map: Floats  # (p, p)
    variance_map: Floats  # (variances, len(theta) + 1), applied to scale * [theta, 1]
    icc_parts: Floats  # (iccs, variances) numerators
    icc_total: Floats  # (variances,) the denominator

    @property
    def terms(self) -> list[str]:
        """The names, in order."""
        return [parameter.term for parameter in self.all]

    def values(self, found: Solutions) -> Floats:
        """The reported parameters of each fit, as (fits, terms)."""
        fixed = self.origin + map_rows(found.coefficients, self.fixed_map)
        return np.hstack([fixed, self.variances(found.theta, found.scale)])

    def variances(self, theta: Floats, scale: Floats) -> Floats:
        """Variances, covariances and ICCs of each fit."""
        absolute = np.column_stack([theta, np.ones(len(theta))]) * scale[:, None]
        variances = map_rows(absolute, self.variance_map)
        with np.errstate(invalid="ignore", divide="ignore"):
            iccs = map_rows(variances, self.icc_parts) / map_rows(variances, self.icc_total[None])
        return np.hstack([variances, iccs])


def _congruence(matrix: Floats) -> Floats:
    """The map from the packed lower triangle of S to that of M S M'."""
    row, column = np.array([(a, b) for a in range(len(matrix)) for b in range(a + 1)]).T
    direct = matrix[row][:, row] * matrix[column][:, column]
    return np.asarray(direct + matrix[row][:, column] * matrix[column][:, row] * (row != column))


def _has_iccs(design: Design) -> bool:
    """Whether the variance, where slope variables are 0, splits into intercepts and level 1."""
    for level in design.levels:
        if "Intercept" not in level.effects:  # as in (0 + sex | school), it may be there unnamed
            columns = np.hstack(
                [*(block.values for block in level.blocks), np.ones((len(design.response), 1))]
            )
            if len(level.effects) not in orthonormal_basis(columns).kept:
                return False
    return design.level_one.known is None and all(design.level_one.estimated)


def describe_parameters(
    design: Design,
    origin: Floats,
    fixed_map: Floats,
    block_maps: list[list[Floats]],
    group_parameter: list[int],
    group_unit: Floats,
) -> Parameters:
    """Name the parameters and build their maps.

    `block_maps` take internal effects to the user's, by level and block. `group_unit` is what
    an internal level-1 variance of 1 is reported as, by group.
    """
    sizes = [len(matrix) for maps in block_maps for matrix in maps]
    at = max(group_parameter) + 1
    width = at + sum(size * (size + 1) // 2 for size in sizes) + 1
    rows: list[tuple[Parameter, Floats]] = []
    for level, maps in zip(design.levels, block_maps, strict=True):
        own = []
        for block, matrix in zip(level.blocks, maps, strict=True):
            packed = _congruence(matrix)
            lines = np.zeros((len(packed), width))
            lines[:, at : at + len(packed)] = packed
            at += len(packed)
            pairs = [(b, a) for i, a in enumerate(block.names) for b in block.names[: i + 1]]
            for (first, second), line in zip(pairs, lines, strict=True):
                if first == second:
                    parameter = Parameter(f"var({first} | {level.name})", "variance", level.name, (first,))
                else:
                    parameter = Parameter(
                        f"cov({first}, {second} | {level.name})", "covariance", level.name, (first, second)
                    )
                own.append((parameter, line))
        rows = own + rows
    level_one = design.level_one
    for group, term in enumerate(level_one.terms):
        if level_one.estimated[group]:
            line = np.zeros(width)
            line[group_parameter[group]] = group_unit[group]
            rows.append((Parameter(term, "variance", RESIDUAL), line))
    variances = [parameter for parameter, _ in rows]
    total = np.array([float(p.effects == ("Intercept",)) for p in variances])
    shared = np.flatnonzero(total * _has_iccs(design))
    if len(shared):
        groups = np.zeros(1, dtype=int) if level_one.groups is None else level_one.groups
        counts = np.bincount(groups, None if level_one.groups is None else overall_weights(design))
        total[-len(counts) :] = counts / counts.sum()
    iccs = [Parameter(f"icc({variances[i].level})", "icc", variances[i].level) for i in shared]
    fixed = [Parameter(name, "fixed") for name in design.fixed.names]
    variance_map = np.array([line for _, line in rows]).reshape(len(rows), width)
    return Parameters(
        (*fixed, *variances, *iccs), origin, fixed_map, variance_map, np.eye(len(rows))[shared], total
    )
