"""A model with known parameters, from which data sets are drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError, listing
from mlstats.formula.terms import parse_formula
from mlstats.model.design import RESIDUAL, Level, build_design
from mlstats.model.fitting import is_reml
from mlstats.model.parameters import Parameters
from mlstats.model.problem import Problem, prepare
from mlstats.model.result import Fit
from mlstats.resampling.quantities import all_terms, unknown_term
from mlstats.resampling.refits import require_converged
from mlstats.simulation.distributions import Distribution, correlation_of, is_covariance


@dataclass(frozen=True, repr=False, eq=False)
class StatedModel(Displayed):
    """A design and the true values of its parameters. Make one with `mlstats.stated_model`."""

    formula: str
    method: str
    """how each simulated data set is to be fitted"""
    parameters: pd.DataFrame
    """term, value"""
    _problem: Problem
    _data: pd.DataFrame  # may have columns that the model does not use

    def _summary(self) -> Summary:
        design = self._problem.design
        counts = [f"{own.grouping.units:,} {own.name} units" for own in reversed(design.levels)]
        facts = ", ".join([f"{len(design.response):,} rows", *counts])
        return Summary(f"Stated model: {self.formula}", [facts], [("True values", self.parameters)])

    def _covariance(self, level: Level) -> Floats:
        matrix = np.zeros((len(level.effects),) * 2)
        for own, value in zip(self._problem.parameters.all, self.parameters["value"], strict=True):
            if own.level == level.name and own.effects:
                a, b = level.effects.index(own.effects[0]), level.effects.index(own.effects[-1])
                matrix[a, b] = matrix[b, a] = value
        return matrix


def draw_response(
    model: StatedModel, generator: np.random.Generator, effects: Distribution, errors: Distribution
) -> Floats:
    """Simulate the response of every row."""
    design, values = model._problem.design, model.parameters["value"].to_numpy()
    response = design.fixed.values @ values[: len(design.fixed.names)]
    for level in design.levels:
        sds, correlation = correlation_of(model._covariance(level))
        drawn = effects.draw(generator, correlation, np.tile(sds, (level.grouping.units, 1)))
        response += (np.hstack([own.values for own in level.blocks]) * drawn[level.grouping.codes]).sum(
            axis=1
        )
    level_one, by_term = design.level_one, dict(zip(model.parameters["term"], values, strict=True))
    pairs = zip(level_one.terms, level_one.estimated, strict=True)
    multiples = np.array([by_term[term] if estimated else 1.0 for term, estimated in pairs])
    variances = multiples[np.zeros(len(response), int) if level_one.groups is None else level_one.groups]
    variances *= 1.0 if level_one.known is None else level_one.known
    return response + errors.draw(generator, np.eye(1), np.sqrt(variances)[:, None])[:, 0]


def _true_values(parameters: Parameters, given: Mapping[str, float]) -> Floats:
    """Every reported parameter, from those stated as variances or SDs, covariances or correlations."""
    known = {term.name: term for term in all_terms(parameters) if term.kind != "icc"}
    values = np.full(len(parameters.all), np.nan)
    for name, value in given.items():
        if name not in known:
            raise unknown_term(name, list(known))
        least, most = known[name].range
        if not (isinstance(value, Real) and np.isfinite(float(value)) and least <= float(value) <= most):
            raise InputError(f"The parameter '{name}' cannot be {value!r}.")
    for name, term in known.items():  # an SD may follow a correlation that needs it
        if name in given:
            if not np.isnan(values[term.columns[0]]):
                raise InputError(
                    f"'{name}' and '{parameters.terms[term.columns[0]]}' are one parameter. Give one."
                )
            values[term.columns[0]] = given[name] ** (2 if term.kind == "sd" else 1)
    kinds = np.array([own.kind for own in parameters.all])
    if lacking := np.array(parameters.terms)[
        np.isnan(values) & np.isin(kinds, ["fixed", "variance"])
    ].tolist():
        raise InputError(f"parameters needs a true value for {listing(lacking, most=30)}.")
    for name, term in known.items():
        if name in given and term.kind == "correlation":
            values[term.columns[0]] *= np.sqrt(values[list(term.columns[1:])].prod())
    if any(own.level == RESIDUAL and value == 0 for own, value in zip(parameters.all, values, strict=True)):
        raise InputError("A level-1 variance must be above zero.")
    values = np.nan_to_num(values)
    variances = values[np.isin(kinds, ["variance", "covariance"])]
    values[kinds == "icc"] = parameters.icc_parts @ variances / (parameters.icc_total @ variances or 1.0)
    return values


def stated_model(
    formula: str,
    data: pd.DataFrame,
    parameters: Mapping[str, float],
    method: str = "reml",
    *,
    hierarchy: Sequence[str] | None = None,
    variance: str | None = None,
    variance_by: str | None = None,
) -> StatedModel:
    """State a model to simulate from; the other arguments are those of `mlstats.fit`.

    Args:
        data: The ids and predictors, as from `mlstats.nested_design`. It needs no response.
        parameters: The true value of every fixed effect and variance, by term. `sd(...)` and
            `cor(...)` may stand for `var(...)` and `cov(...)`. A covariance left out is zero.
    """
    if not isinstance(data, pd.DataFrame) or not isinstance(parameters, Mapping):
        raise InputError(
            "stated_model takes a formula, a data frame, and a mapping from terms to true values."
        )
    stand_in = np.random.default_rng(0).uniform(1, 2, len(data))  # only the design is kept
    filled = data.assign(**dict.fromkeys(parse_formula(formula).response.columns()[:1], stand_in))
    problem = prepare(
        build_design(formula, filled, hierarchy=hierarchy, variance=variance, variance_by=variance_by)
    )
    table = pd.DataFrame(
        {"term": problem.parameters.terms, "value": _true_values(problem.parameters, parameters)}
    )
    model = StatedModel(
        problem.design.formula.text, "reml" if is_reml(method) else "ml", table, problem, data
    )
    for level in problem.design.levels:
        sds, correlation = correlation_of(matrix := model._covariance(level))
        if not is_covariance(correlation) or matrix[sds == 0].any():
            raise InputError(
                f"No effects can have the variances and covariances stated for '{level.name}'. Make "
                "the covariances smaller."
            )
    return model


def as_stated(model: Fit | StatedModel) -> StatedModel:
    """Take a fit's estimates as the truth."""
    if isinstance(model, StatedModel):
        return model
    if not isinstance(model, Fit):
        raise InputError(
            f"Give the result of mlstats.fit or mlstats.stated_model, not {type(model).__name__}."
        )
    require_converged(model, "coverage_study")
    if model._design.weighted:
        raise InputError("A weighted fit is not a model of how its data arose. Fit it without weights.")
    problem = model._optimum.problem
    table = pd.DataFrame({"term": problem.parameters.terms, "value": model._optimum.values})
    return StatedModel(model.formula, model.method, table, problem, problem.design.data)
