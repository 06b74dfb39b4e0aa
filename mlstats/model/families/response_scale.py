"""What a discrete model says on the response's own scale: ratios, probabilities and marginal effects."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Floats
from mlstats.data.frames import require_columns
from mlstats.errors import InputError, listing, names_in, suggestion
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.matrix import build_matrix
from mlstats.model.contrasts import categories_of, fixed_columns, group_columns, prediction_rows
from mlstats.model.design import OFFSETS, Design, overall_weights
from mlstats.model.families.equations import as_one_equation, discrete_family
from mlstats.model.families.ordinal import THRESHOLDS
from mlstats.model.inference import INTERVAL_COLUMNS, Inference, t_columns
from mlstats.model.links import LINKS

RATIOS = {"logit": "odds ratio", "log": "rate ratio", "cloglog": "hazard ratio"}
_STEP = 1e-6  # of the differences in an equation, and of those in a variance relative to its size
_MOST_NODES = 400
_BATCH = 200_000  # nodes times rows


def ratio_table(design: Design, estimates: pd.DataFrame) -> pd.DataFrame:
    """The exponentials of the coefficients, and each random intercept's median ratio."""
    family = discrete_family(design, "A table of ratios")
    if family.link.name not in RATIOS:
        raise InputError(
            f"Coefficients on the {family.link.name} scale are not logs of ratios. Use marginal_effects(), "
            "or link='logit'."
        )
    kind = RATIOS[family.link.name]
    limits = ["estimate", "lower", "upper"]
    slopes = [i for i, term in enumerate(design.fixed.terms) if term not in ("Intercept", THRESHOLDS)]
    table = estimates.iloc[slopes][["term", *limits, "p_value"]].assign(kind=kind)
    names = {
        f"var({effect} | {level.name})": f"{effect.removesuffix('Intercept')}median({level.name})"
        for level in design.levels
        for effect in level.effects
        if family.source_column(effect) == "Intercept"
    }
    medians = estimates[estimates["term"].isin(names)][["term", *limits]].assign(kind=f"median {kind}")
    medians["term"] = medians["term"].map(names)
    medians[limits] = np.sqrt(2 * medians[limits]) * special.ndtri(0.75)
    table = pd.concat([table, medians], ignore_index=True)
    with np.errstate(over="ignore"):
        table[limits] = np.exp(table[limits])
    return table


def offset_in(design: Design, data: pd.DataFrame) -> Floats:
    """The offset of each row of new data."""
    offsets = design.memory.get(OFFSETS, ())
    require_columns(data, [column for node in offsets for column in node.columns()])
    on = Evaluator(data, dict(design.memory))
    total = sum((on.numbers(node) for node in offsets), np.zeros(len(data)))
    return np.where(np.isfinite(total), total, np.nan)


@cache
def _normal_rule(dimensions: int, points: int) -> tuple[Floats, Floats]:
    """(nodes, dimensions) and weights: Gauss-Hermite's product rule, or in many dimensions Sobol's points."""
    points = min(points, int(_MOST_NODES ** (1 / dimensions)))
    if points < 4:
        from scipy.stats import qmc

        half = special.ndtri(qmc.Sobol(dimensions, rng=0).random_base2(8))
        half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
        return np.vstack([half, -half]), np.full(2 * len(half), 0.5 / len(half))
    nodes, weights = special.roots_hermitenorm(points)
    grid = np.indices((points,) * dimensions).reshape(dimensions, -1).T
    return nodes[grid], (weights / weights.sum())[grid].prod(axis=1)


def _roots(covariances: Floats) -> Floats:
    """Cholesky's factors of (a, b, rows) matrices, which may be singular."""
    roots = np.zeros_like(covariances)
    for a in range(len(roots)):
        for b in range(a + 1):
            left = covariances[a, b] - (roots[a, :b] * roots[b, :b]).sum(axis=0)
            roots[a, b] = np.sqrt(left.clip(1e-12)) if a == b else left / roots[b, b]
    return roots


class Expectation:
    """The expected response of some rows, in a typical unit or averaged over units, with its derivatives."""

    def __init__(self, design: Design, inference: Inference, data: pd.DataFrame, averaged: bool) -> None:
        self.design = design
        self.inference = inference
        self.family = family = discrete_family(design, "The response's own scale")
        sources = [family.source_column(name) for name in design.fixed.names]
        plain = as_one_equation(design)
        self.rows = prediction_rows(plain, data)[:, [plain.fixed.names.index(name) for name in sources]]
        self.loadings = family.loadings(design.fixed.names)
        coefficients = self.loadings * inference.values[: len(sources)]
        self.equations = coefficients @ self.rows.T + offset_in(design, data)
        self._shares = self._variance_shares(data) if averaged else {}

    def _variance_shares(self, data: pd.DataFrame) -> dict[int, Floats]:
        """What one unit of each variance or covariance adds to the equations' (a, b, rows) covariance."""
        design = self.design
        family = self.family
        columns: dict[str, Floats] = {}
        for term in design.formula.random:
            require_columns(data, [name for own in term.terms for node in own for name in node.columns()])
            matrix = build_matrix(term.terms, Evaluator(data, dict(design.memory)))
            columns |= dict(zip(matrix.names, matrix.values.T, strict=True))
        dilution = {own.name: (own.members.weights**2).sum(axis=1).mean() for own in design.levels}
        shares = {}
        for position, parameter in enumerate(self.inference.parameters.all):
            if parameter.kind in ("variance", "covariance"):
                first, second = (
                    family.loadings([name])[: family.n_random] * columns[family.source_column(name)]
                    for name in (parameter.effects[0], parameter.effects[-1])
                )
                share = dilution[parameter.level] * first[:, None] * second
                shares[position] = share if parameter.kind == "variance" else share + share.swapaxes(0, 1)
        return shares

    def _average(self, equations: Floats, covariances: Floats, points: int) -> Floats:
        if self.family.link.name == "log":
            return self.family.expected(equations + covariances[0] / 2)
        nodes, weights = _normal_rule(len(covariances), points)
        roots = _roots(covariances)
        size = max(1, _BATCH // len(nodes))
        parts = []
        for start in range(0, max(equations.shape[1], 1), size):
            rows = slice(start, start + size)
            parts.append(weights @ self.family.expected(equations[:, None, rows] + nodes @ roots[..., rows]))
        return np.hstack(parts)

    def evaluate(self, weights: Floats | None = None) -> tuple[Floats, Floats]:
        """The (outputs, rows) values and their (outputs, rows, terms) derivatives, or their weighted sums."""
        values = self.inference.values
        covariances = np.asarray(sum(values[i] * share for i, share in self._shares.items()))
        points = min(int(9 + 10 * np.nan_to_num(covariances).max(initial=0.0)), 150)

        def expected(equations: Floats, covariances: Floats) -> Floats:
            if not self._shares:
                return self.family.expected(equations)
            return self._average(equations, covariances, points)

        def total(by_row: Floats) -> Floats:
            return by_row if weights is None else (by_row @ weights)[:, None]

        centre = expected(self.equations, covariances)
        gradient = np.zeros((*total(centre).shape, len(values)))
        for step, loadings in zip(_STEP * np.eye(len(self.loadings)), self.loadings, strict=True):
            slope = (expected(self.equations + step[:, None], covariances) - centre) / _STEP
            fixed = (
                slope[..., None] * self.rows if weights is None else (slope * weights @ self.rows)[:, None]
            )
            gradient[..., : len(loadings)] += fixed * loadings
        for position, share in self._shares.items():
            step = _STEP / max(np.nan_to_num(np.abs(share)).max(initial=0.0), 1e-300)
            gradient[..., position] = (
                total(expected(self.equations, covariances + step * share) - centre) / step
            )
        return total(centre), gradient


def _delta_columns(
    inference: Inference, estimate: Floats, gradient: Floats, level: float
) -> dict[str, Floats]:
    """The delta method for (quantities, terms) gradients. A term without a variance spoils what needs it."""
    matrix = inference.covariance.joint()
    unknown = np.isnan(matrix.diagonal())
    spoilt = gradient[:, unknown].any(axis=1) | np.isnan(estimate)
    gradient = np.nan_to_num(gradient)
    fixed = gradient[:, : inference.parameters.n_fixed]
    internal = np.hstack([fixed @ inference.covariance.basis, gradient[:, fixed.shape[1] :]])
    std_error = np.sqrt((internal @ np.nan_to_num(matrix) * internal).sum(axis=1).clip(0))
    return t_columns(
        estimate, np.where(spoilt, np.nan, std_error), inference.degrees_of_freedom(fixed), level
    )


def predict_response(
    design: Design, inference: Inference, data: pd.DataFrame, level: float, averaged: bool
) -> pd.DataFrame:
    """Means, or a row for each category's probability. Intervals are found on the link's scale."""
    expectation = Expectation(design, inference, data, averaged)
    family = expectation.family
    values, gradient = expectation.evaluate()
    estimate = values.T.ravel()
    gradient = gradient.swapaxes(0, 1).reshape(len(estimate), len(inference.values))
    columns = _delta_columns(inference, estimate, gradient, level)
    link = family.link if family.plain else LINKS["logit"]
    with np.errstate(all="ignore"):
        centre = link(estimate)
        margin = (columns["upper"] - estimate) / link.slope(centre)
        columns |= {"lower": link.inverse(centre - margin), "upper": link.inverse(centre + margin)}
    table = pd.DataFrame(columns, index=data.index.repeat(len(values)), columns=INTERVAL_COLUMNS)
    if not family.plain:
        table.insert(0, "category", np.tile(list(map(str, family.categories)), len(data)))
    return table


def _comparisons(design: Design, column: str) -> list[tuple[str, Any, Any, float]]:
    """The name of each of a column's effects, the values that it goes from and to, and their distance."""
    values = design.data[column]
    if categories := categories_of(design, column):
        return [(f"{column}[{own}]", categories[0], own, 1.0) for own in categories[1:]]
    if values.dtype.kind not in "iuf":
        return []
    if values.isin([0, 1]).all():
        return [(column, 0.0, 1.0, 1.0)]
    stepped = any(
        kind == "levels" and learnt and column in node.columns()
        for (kind, node), learnt in design.memory.items()
    )
    if stepped or _moves_group_means(design, column):
        return []
    step = 1e-3 * float(values.std())
    low = np.maximum(values - step, values.min())  # stay where a root or a logarithm is defined
    return [(column, low, low + 2 * step, 2 * step)] if step else []


def _moves_group_means(design: Design, column: str) -> bool:
    """Whether a column enters only through group means, which stay as they were fitted."""
    variables = {
        variable for term in design.formula.fixed for variable in term if column in variable.columns()
    }
    return all(variable.kind == "call" and variable.value == "group_mean" for variable in variables)


def marginal_effect_table(
    design: Design, inference: Inference, columns: str | Sequence[str] | None, level: float, averaged: bool
) -> pd.DataFrame:
    """The mean change in the expected response, over the rows that were fitted."""
    family = discrete_family(design, "marginal_effects")
    known = [name for name in fixed_columns(design) if name not in group_columns(design)]
    chosen = known if columns is None else names_in("columns", columns)
    weights = overall_weights(design)
    weights = np.ones(len(design.response)) if weights is None else weights
    if design.trials is not None:
        weights = weights * design.trials
    terms = []
    estimates = []
    gradients = []
    for column in chosen:
        if column not in known:
            raise InputError(
                f"'{column}' is not a column of the fixed part.{suggestion(column, known)} They are "
                f"{listing(known, most=30)}."
            )
        comparisons = _comparisons(design, column)
        if not comparisons and columns is not None:
            raise InputError(
                f"The model has no slope in '{column}': it is constant, cut into groups or averaged. Make "
                "the groups or the means a column of the data."
            )
        for name, start, end, distance in comparisons:
            frames = (design.data.assign(**{column: value}) for value in (start, end))
            before, after = (
                Expectation(design, inference, frame, averaged).evaluate(weights / weights.sum())
                for frame in frames
            )
            terms += [name] * len(before[0])
            estimates += list((after[0] - before[0])[:, 0] / distance)
            gradients += list((after[1] - before[1])[:, 0] / distance)
    gradient = np.reshape(gradients, (len(terms), len(inference.values)))
    table = pd.DataFrame({"term": terms, **_delta_columns(inference, np.array(estimates), gradient, level)})
    if not family.plain:
        table.insert(1, "category", np.resize(list(map(str, family.categories)), len(table)))
    return table
