"""The textbook likelihood of `tests/dense.py` behind the seam: the oracle for every other solver.

It takes any Gaussian design without weights, of any structure, and shares no arithmetic with the product.
`monkeypatch.setattr(solvers, "SOLVERS", [DenseSolver])` puts it in charge.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.optimize import minimize

from mlstats.model.design import known_variances, variance_groups
from mlstats.model.estimate import (
    ROWS,
    Block,
    Cost,
    Covariance,
    Estimate,
    Refits,
    Residuals,
    Solver,
    search_notes,
    triangular_root,
)
from mlstats.model.parameters import describe_parameters
from tests import dense


def _symmetric(packed, size):
    matrix = np.zeros((size, size))
    matrix[np.tril_indices(size)] = packed
    return matrix + np.tril(matrix, -1).T


def _derivatives(function, point):
    """Those by each coordinate, from an imaginary step."""
    return [function(point + 1e-30j * move).imag * 1e30 for move in np.eye(len(point))]


def _incidence(level):
    codes, weights = level.members
    return (np.eye(level.grouping.units)[codes] * weights[:, :, None]).sum(axis=1)


class DenseErrors:
    """The level-1 covariance matrix, as a function of its reported parameters."""

    def __init__(self, design):
        self.design = design
        self.level_one = design.level_one
        responses = self.level_one.responses
        slopes = self.level_one.log_variance
        self.pairs = np.tril_indices(len(responses.names) if responses else 1, -1)
        counts = [sum(self.level_one.estimated), len(self.pairs[0]), len(slopes.names) if slopes else 0]
        self.cuts = np.cumsum(counts)
        self.count = self.cuts[-1] + (self.level_one.series is not None)

    def matrix(self, values):
        level_one = self.level_one
        group = variance_groups(self.design)
        variances, covariances, slopes, phi = np.split(values, self.cuts)
        multiples = np.ones(len(level_one.terms), dtype=values.dtype)
        multiples[list(level_one.estimated)] = variances
        between = np.diag(multiples)
        between[self.pairs] = between[self.pairs[::-1]] = covariances
        if level_one.responses is None:
            between = np.sqrt(np.outer(multiples, multiples))
        sds = np.sqrt(known_variances(self.design))
        if len(slopes):
            sds = sds * np.exp(level_one.log_variance.values @ slopes / 2)
        if level_one.series is None:
            source = level_one.responses.source if level_one.responses else np.arange(len(group))
            linked = source[:, None] == source
        else:
            unit = level_one.series.grouping.codes
            times = level_one.series.times
            powers = np.cumprod([1, *[phi[0]] * times.max()])
            linked = (unit[:, None] == unit) * powers[np.abs(times[:, None] - times)]
        return linked * between[group[:, None], group] * np.outer(sds, sds)

    def admissible(self, free, scale):
        """Parameters from any numbers."""
        logs, entries, slopes, phi = np.split(free, self.cuts)
        root = np.diag(np.exp(logs / 2))
        root[self.pairs] = entries
        between = scale * root @ root.T
        return np.concatenate([between.diagonal(), between[self.pairs], slopes, np.tanh(phi)])


class DenseSolver(Solver):
    """V is the errors' matrix, plus each variance or covariance times its rows-by-rows `slopes`."""

    @staticmethod
    def accepts(design):
        return design.family.name == "gaussian" and not design.weighted

    def __init__(self, design, basis=None):
        self.design = design
        self.parameters = describe_parameters(design)
        self.refusals = {"scores": "The dense solver has no scores."}
        if design.level_one.structures or not design.nested:
            self.refusals["counts"] = "The dense solver copies only nested units with independent errors."
        self.blocks = [(level, block) for level in reversed(design.levels) for block in level.blocks]
        self.sizes = [len(block.names) for _, block in self.blocks]
        self.cuts = np.cumsum([size * (size + 1) // 2 for size in self.sizes], dtype=int)
        self.errors = DenseErrors(design)
        self.slopes = []
        for (level, block), size in zip(self.blocks, self.sizes, strict=True):
            shared = _incidence(level) @ _incidence(level).T
            self.slopes += [
                shared * (block.values @ _symmetric(one, size) @ block.values.T)
                for one in np.eye(size * (size + 1) // 2)
            ]

    def marginal(self, variances):
        """V."""
        between = sum(value * slope for value, slope in zip(variances, self.slopes, strict=False))
        return between + self.errors.matrix(variances[len(self.slopes) :])

    def estimate(self, reml):
        return DenseEstimate(self, reml)

    def refit_cost(self, by_row=False):
        return Cost(len(self.design.response) ** 3, len(self.design.response))

    def at(self, variances, y, reml):
        """The deviance, its score and the average information; the coefficients, their covariance and Py."""
        x = self.design.fixed.values
        v = self.marginal(variances)
        slopes = np.array(self.slopes + _derivatives(self.errors.matrix, variances[len(self.slopes) :]))
        inverse = np.linalg.inv(v)
        covariance = np.linalg.pinv(x.T @ inverse @ x)
        projection = inverse - inverse @ x @ covariance @ x.T @ inverse
        py = projection @ y
        score = np.tensordot(slopes, (projection if reml else inverse) - np.outer(py, py))
        information = (slopes @ py) @ projection @ (slopes @ py).T
        return (
            dense.deviance(y, x, v, reml),
            score,
            information,
            covariance @ x.T @ inverse @ y,
            covariance,
            py,
        )

    def search(self, y, reml, starts=(0.1, 1.0)):
        """The best variances, by quasi-Newton steps in Cholesky factors and logs."""
        scale = np.var(y)
        lower = [np.tril_indices(size) for size in self.sizes]
        units = [np.sqrt(scale / (block.values**2).mean(axis=0))[:, None] for _, block in self.blocks]

        def unpack(point):
            *packed, logs = np.split(point, self.cuts)
            roots = [
                unit * np.tril(_symmetric(own, len(unit))) for own, unit in zip(packed, units, strict=True)
            ]
            products = [(root @ root.T)[where] for root, where in zip(roots, lower, strict=True)]
            return np.concatenate([*products, self.errors.admissible(logs, scale)]), roots

        def objective(point):
            variances, roots = unpack(point)
            deviance, score, *_ = self.at(variances, y, reml)
            *scores, level_one = np.split(score, self.cuts)
            gradient = [
                (unit * ((_symmetric(own, len(root)) * (1 + np.eye(len(root)))) @ root))[where]
                for own, root, unit, where in zip(scores, roots, units, lower, strict=True)
            ]
            moves = _derivatives(lambda free: self.errors.admissible(free, scale), point[len(self.slopes) :])
            return deviance, np.concatenate([*gradient, [move @ level_one for move in moves]])

        logs = self.errors.cuts[0]
        others = self.errors.count - self.errors.cuts[0]
        bounds = [(None, None)] * len(self.slopes) + [(-15, 15)] * logs + [(-4, 4)] * others
        points = [
            np.concatenate([*(start * (a == b) for a, b in lower), np.full(logs, -1.0), np.full(others, 0.1)])
            for start in starts
        ]
        found = [
            minimize(objective, point, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-14)
            for point in points
        ]
        best = min(found, key=lambda each: each.fun)
        return unpack(best.x)[0], np.abs(best.jac).max() < 1e-2

    def matrices(self, variances):
        return [
            _symmetric(own, size)
            for own, size in zip(np.split(variances, self.cuts), self.sizes, strict=False)
        ]

    def refit(self, y, reml, starts=(0.5,)):
        variances, converged = self.search(y, reml, starts)
        deviance, _, information, coefficients, covariance, _ = self.at(variances, y, reml)
        singular = any(np.linalg.eigvalsh(each)[0] < 1e-9 * np.var(y) for each in self.matrices(variances))
        values = np.concatenate([coefficients, self.parameters.with_iccs(variances[None])[0]])
        curvature = {"fixed": covariance, "information": information, "variances": variances}
        return values, converged, singular, deviance, curvature


def _stacked(fits):
    *columns, curvatures = zip(*fits, strict=True)
    return Refits(
        *map(np.array, columns),
        {name: np.array([each[name] for each in curvatures]) for name in curvatures[0]},
    )


class DenseEstimate(Estimate):
    def __init__(self, solver, reml):
        self.solver = solver
        self.reml = reml
        y = solver.design.response
        best = _stacked([solver.refit(y, reml, starts=(0.1, 1.0))])
        self.values = best.values[0]
        self.deviance = best.deviance[0]
        self.curvature = best.curvature
        self.converged, self.singular = bool(best.converged[0]), bool(best.singular[0])
        self.variances = best.curvature["variances"][0]

        # Central differences give the observed information, and the slopes that Satterthwaite's df need.
        steps = 1e-4 * np.sqrt(np.diag(np.linalg.pinv(best.curvature["information"][0])))
        ahead, behind = (
            [solver.at(self.variances + sign * step, y, reml) for step in np.diag(steps)] for sign in (1, -1)
        )
        hessian, self.fixed_slopes = (
            np.array([(a[i] - b[i]) / (2 * step) for a, b, step in zip(ahead, behind, steps, strict=True)])
            for i in (1, 4)
        )
        self.covariance = self.covariance_of(
            self.curvature | ({} if self.singular else {"information": hessian[None]})
        )
        self.notes = (*solver.design.notes, *search_notes(self))

    def covariance_of(self, curvature):
        parameters = self.parameters
        variances = curvature["variances"]
        steps = 1e-6 * np.abs(variances).clip(1e-3)
        moves = np.eye(variances.shape[1])[:, None] * steps
        changes = [
            parameters.with_iccs(variances + move) - parameters.with_iccs(variances - move) for move in moves
        ]
        to_all = np.stack(changes, axis=2) / (2 * steps[:, None])
        random = 2 * to_all @ np.linalg.pinv(curvature["information"]) @ to_all.mT
        return Covariance(np.eye(parameters.n_fixed), curvature["fixed"], random)

    def degrees_of_freedom(self, contrasts):
        count = len(self.variances)
        slopes = np.einsum("ca,kab,cb->ck", contrasts, self.fixed_slopes, contrasts)
        variance = np.einsum("ca,ab,cb->c", contrasts, self.covariance.fixed[0], contrasts)
        return (
            2
            * variance**2
            / np.einsum("ck,kl,cl->c", slopes, self.covariance.random[0, :count, :count], slopes)
        )

    def residuals(self):
        design = self.design
        solver = self.solver
        inverse = np.linalg.inv(solver.marginal(self.variances))
        py = inverse @ (design.response - self.fixed_part)
        effects = []
        variances = []
        for level in design.levels:
            units = np.eye(level.grouping.units)
            z = (_incidence(level)[:, :, None] * level.columns[:, None]).reshape(len(py), -1)
            prior = np.kron(units, self.parameters.level_covariance(self.values, level))
            effects.append((prior @ z.T @ py).reshape(len(units), -1))
            variances.append(np.diag(prior - prior @ z.T @ inverse @ z @ prior).reshape(len(units), -1))
        errors = solver.errors.matrix(self.variances[len(solver.slopes) :])
        return Residuals(effects, variances, errors @ py, np.diag(errors - errors @ inverse @ errors))

    def covariance_root(self, level):
        roots = []
        for (own, _), matrix in zip(self.solver.blocks, self.solver.matrices(self.variances), strict=True):
            if own is self.design.levels[level]:
                values, vectors = np.linalg.eigh(matrix)
                kept = values >= 1e-9 * np.var(self.design.response)
                roots.append(vectors[:, kept] * np.sqrt(values[kept]))
        return triangular_root(block_diag(*roots))

    def refit_responses(self, responses):
        return _stacked([self.solver.refit(y, self.reml) for y in responses])

    def refit_counts(self, level, counts, tolerance=0, afresh=False):
        copies = (_with_copies(self.design, level, own.astype(int)) for own in counts)
        return _stacked([DenseSolver(design).refit(design.response, self.reml) for design in copies])

    def surface(self):
        return DenseSurface(self)


def _with_copies(design, level, counts):
    """The data with each unit written out so many times; each copy, and all that it holds, is new."""
    times = counts if level == ROWS else counts[design.levels[level].grouping.codes]
    rows = np.repeat(np.arange(len(times)), times)
    copy = np.arange(len(rows)) - np.repeat(np.cumsum(times) - times, times)
    levels = []
    for position, own in enumerate(design.levels):
        codes = pd.factorize(own.grouping.codes[rows] + own.grouping.units * copy * (position <= level))[0]
        grouping = replace(own.grouping, codes=codes, ids={"unit": np.arange(codes.max() + 1)})
        blocks = tuple(replace(block, values=block.values[rows]) for block in own.blocks)
        levels.append(replace(own, grouping=grouping, blocks=blocks))
    by_row = {
        name: values[rows]
        for name in ("groups", "known")
        if (values := getattr(design.level_one, name)) is not None
    }
    fixed = replace(design.fixed, values=design.fixed.values[rows])
    level_one = replace(design.level_one, **by_row)
    return replace(
        design, response=design.response[rows], fixed=fixed, levels=tuple(levels), level_one=level_one
    )


class DenseSurface:
    def __init__(self, estimate):
        self.estimate = estimate
        solver = estimate.solver
        design = estimate.design
        self.scale = np.var(design.response - estimate.fixed_part)
        self.level_one_steps = np.full(solver.errors.count, len(design.response) ** -0.5)
        self.blocks = [
            Block(
                level.name,
                block.names,
                np.eye(len(matrix)),
                matrix,
                block.values.T @ block.values / self.scale,
            )
            for (level, block), matrix in zip(solver.blocks, solver.matrices(estimate.variances), strict=True)
        ]

    def rise(self, covariances, level_one, held):
        estimate = self.estimate
        solver = self.estimate.solver
        x = estimate.design.fixed.values
        y = estimate.design.response
        if held:
            x, y = np.delete(x, held[0], axis=1), y - held[1] * x[:, held[0]]
        points = np.hstack([*(each[:, np.tri(each.shape[1], dtype=bool)] for each in covariances), level_one])

        def deviance(point):
            try:
                return dense.deviance(y, x, solver.marginal(point), estimate.reml)
            except np.linalg.LinAlgError:
                return np.nan

        return np.array([deviance(point) for point in points]) - estimate.deviance
