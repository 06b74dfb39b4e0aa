"""A model with known parameters, and the distributions from which its data sets are drawn."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.data.conversion import any_frame
from mlstats.data.units import Hierarchy
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError, listing, require_count
from mlstats.formula.terms import Formula, parse_formula
from mlstats.model.design import RESIDUAL, Level
from mlstats.model.estimate import Solver
from mlstats.model.families.choice import FamilyName, LinkName, Quadrature
from mlstats.model.families.designs import Categories, family_design
from mlstats.model.families.equations import dispersion_in, effect_equations, fixed_equations
from mlstats.model.family import Discrete
from mlstats.model.parameters import Parameters, unknown_term
from mlstats.model.result import Fit, refuse_pooled
from mlstats.model.solvers import solver_for
from mlstats.model.structures.innovations import Innovations
from mlstats.options import Method, is_reml, require
from mlstats.resampling.refits import require_converged

DistributionName = Literal["normal", "chi-square", "t", "log-normal"]
OPTIONS = {"normal": (), "chi-square": ("df",), "t": ("df",), "log-normal": ("shape", "centred")}
_DEFAULT_DF = {"chi-square": 1, "t": 5}


def is_covariance(matrix: Floats) -> bool:
    """Whether a matrix with a diagonal near 1 is positive semi-definite."""
    return bool(np.isfinite(matrix).all() and np.linalg.eigvalsh(matrix)[0] > -1e-8)


def correlation_of(covariance: Floats) -> tuple[Floats, Floats]:
    """SDs and correlations; an effect without variance is uncorrelated."""
    sds = np.sqrt(np.diag(covariance).clip(0))
    scales = np.where(sds > 0, sds, 1.0)
    return sds, covariance / np.outer(scales, scales) + np.diag(sds == 0)


def _root(correlation: Floats) -> Floats:
    values, vectors = np.linalg.eigh(correlation)
    return np.asarray(vectors * np.sqrt(values.clip(0)) @ vectors.T)


@dataclass(frozen=True)
class Distribution:
    """A family of transformed normal vectors."""

    name: str
    df: float = 0.0
    shape: float = 1.0  # the SD of a log-normal's logarithm
    centred: bool = True  # if not, a log-normal's logarithm has the given covariance

    def __str__(self) -> str:
        if self.name == "log-normal":
            return f"log-normal (shape {self.shape:g})" if self.centred else "uncentred log-normal"
        return f"{self.name} ({self.df:g} df)" if self.df else self.name

    def draw(self, generator: np.random.Generator, correlation: Floats, sds: Floats) -> Floats:
        """Draw a vector for each row of (units, q) `sds`."""
        if not self.centred:
            return np.exp(sds * (generator.standard_normal(sds.shape) @ _root(correlation)))
        latent = self._latent(correlation)
        if is_covariance(latent):
            return sds * self._standard(generator, len(sds), latent)
        # No transformed normal vector has these correlations, so mix independent draws.
        return sds * (self._standard(generator, len(sds), np.eye(len(latent))) @ _root(correlation))

    def _latent(self, correlation: Floats) -> Floats:
        """The normal correlations that become `correlation`; NaN if there are none."""
        with np.errstate(invalid="ignore", divide="ignore"):
            if self.name == "log-normal":
                return np.asarray(np.log1p(correlation * np.expm1(self.shape**2)) / self.shape**2)
            return np.sqrt(correlation) if self.name == "chi-square" else correlation

    def _standard(self, generator: np.random.Generator, units: int, latent: Floats) -> Floats:
        """Vectors whose elements have mean 0 and variance 1."""
        copies = int(self.df) if self.name == "chi-square" else 1
        normal = generator.standard_normal((copies, units, len(latent))) @ _root(latent)
        if self.name == "chi-square":  # Carpenter et al., section 4
            return np.asarray(((normal**2).sum(axis=0) - self.df) / np.sqrt(2 * self.df))
        if self.name == "t":
            return np.asarray(normal[0] * np.sqrt((self.df - 2) / generator.chisquare(self.df, (units, 1))))
        if self.name == "log-normal":
            square = self.shape**2
            return np.asarray(np.expm1(self.shape * normal[0] - square / 2) / np.sqrt(np.expm1(square)))
        return np.asarray(normal[0])


def read_distribution(setting: str, given: str | Mapping[str, Any]) -> Distribution:
    """Read a name, or `{"distribution": name, ...}` with that family's options."""
    options: dict[str, Any] = dict(given) if isinstance(given, Mapping) else {"distribution": given}
    name = options.pop("distribution", None)
    require(f"The distribution of {setting}", name, DistributionName)
    if unknown := sorted(options.keys() - set(OPTIONS[name]), key=str):
        key = unknown[0]
        raise InputError(f"A {name} distribution has no '{key}'. Remove it from {setting}.")
    df = options.get("df", _DEFAULT_DF.get(name, 0))
    shape = options.get("shape", 1.0)
    if name == "chi-square":
        require_count(
            f"The df of {setting}", int(df) if isinstance(df, float) and df.is_integer() else df, 1, 100
        )
    if name == "t" and not (isinstance(df, Real) and 2 < float(df) < np.inf):
        raise InputError(f"A t distribution has a variance only if its df is above 2; {setting} has {df!r}.")
    if not (isinstance(shape, Real) and 0 < float(shape) <= 3):
        raise InputError(f"The shape of {setting} must be above 0 and at most 3, not {shape!r}.")
    if not options.get("centred", True) and "shape" in options:
        raise InputError(
            f"An uncentred log-normal takes its shape from the stated SD. Remove it from {setting}."
        )
    return Distribution(name, float(df), float(shape), bool(options.get("centred", True)))


@dataclass(frozen=True, repr=False, eq=False)
class StatedModel(Displayed):
    """A design and the true values of its parameters. Make one with `mlstats.stated_model`."""

    formula: str
    method: str
    """how each simulated data set is to be fitted"""
    parameters: pd.DataFrame
    """term, value"""
    _solver: Solver
    _data: pd.DataFrame  # may have columns that the model does not use
    _correction: str = ""  # that of the fit which it was taken from

    def _summary(self) -> Summary:
        design = self._solver.design
        facts = ", ".join([f"{len(design.response):,} rows", *self._naming.counts(design.n_units)])
        return Summary(f"Stated model: {self.formula}", [facts], [("True values", self.parameters)])

    def _covariance(self, level: Level) -> Floats:
        return self._solver.parameters.level_covariance(self.parameters["value"].to_numpy(), level)


def _draw_effects(
    model: StatedModel, level: Level, generator: np.random.Generator, effects: Distribution
) -> Floats:
    sds, correlation = correlation_of(model._covariance(level))
    return effects.draw(generator, correlation, np.tile(sds, (level.grouping.units, 1)))


def draw_response(
    model: StatedModel, generator: np.random.Generator, effects: Distribution, errors: Distribution
) -> Floats:
    """Simulate the response of every row."""
    design = model._solver.design
    values = model.parameters["value"].to_numpy()
    if isinstance(design.family, Discrete):
        equations = fixed_equations(design, values)
        for number, level in enumerate(design.levels):
            equations += effect_equations(design, number, _draw_effects(model, level, generator, effects))
        return design.family.draw(
            generator, equations, design.trials, dispersion_in(model._solver.parameters, values)
        )
    response = design.fixed.values @ values[: len(design.fixed.names)]
    for level in design.levels:
        drawn = _draw_effects(model, level, generator, effects)
        response += level.contribution(drawn)
    parameters = model._solver.parameters
    sds = np.sqrt(parameters.row_variances(values, design))
    if not design.level_one.correlated:
        return response + errors.draw(generator, np.eye(1), sds[:, None])[:, 0]
    whitening = Innovations(design.level_one, len(sds)).at(*parameters.error_correlations(values))
    return response + sds * whitening.solve(errors.draw(generator, np.eye(1), np.ones((len(sds), 1))).T)[0]


def _true_values(parameters: Parameters, given: Mapping[str, float]) -> Floats:
    """Every reported parameter, from those stated as variances or SDs, covariances or correlations."""
    known = {term.name: term for term in parameters.with_derived() if term.kind != "icc"}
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
        np.isnan(values)
        & np.isin(kinds, ["fixed", "variance", "log_variance", "autocorrelation", "dispersion"])
    ].tolist():
        raise InputError(f"parameters needs a true value for {listing(lacking, most=30)}.")
    for name, term in known.items():
        if name in given and term.kind == "correlation":
            values[term.columns[0]] *= np.sqrt(values[list(term.columns[1:])].prod())
    at_level_one = np.array([own.level == RESIDUAL for own in parameters.all])
    if (values[at_level_one & (kinds == "variance")] == 0).any():
        raise InputError("A level-1 variance must be above zero.")
    values = np.nan_to_num(values)
    correlations, phi = parameters.error_correlations(values)
    if abs(phi) == 1 or np.linalg.eigvalsh(correlations)[0] < 1e-8:
        raise InputError("No errors can have the level-1 correlations that are stated. Make them smaller.")
    if (values[kinds == "dispersion"] == 0).any():
        raise InputError("theta must be above zero.")
    variances = values[parameters.n_fixed :][kinds[parameters.n_fixed :] != "icc"]
    totals = parameters.icc_total @ parameters.averaged(variances[None])[0] + parameters.latent_variance
    values[kinds == "icc"] = parameters.icc_parts @ variances / np.where(totals == 0, 1.0, totals)
    return values


def _with_stand_in(
    formula: Formula, data: pd.DataFrame, family: str, categories: Categories | None
) -> pd.DataFrame:
    """Fill in a response that the family can read; only the design is kept."""
    generator = np.random.default_rng(0)
    names = formula.response.columns()[:1]
    if family == "gaussian" and len(formula.responses) > 1:  # those that the data has keep their blanks
        names = formula.response.columns()
        seen = {name: data[name].notna() if name in data else True for name in names}
        return data.assign(
            **{name: np.where(seen[name], generator.uniform(1, 2, len(data)), np.nan) for name in names}
        )
    if family == "gaussian":
        return data.assign(**dict.fromkeys(names, generator.uniform(1, 2, len(data))))
    if family in ("ordinal", "multinomial") and not categories:
        raise InputError(f"A stated {family} model needs its categories, such as ['low', 'middle', 'high'].")
    if len(formula.responses) > 1 and set(formula.response.columns()) <= set(data.columns):
        return data  # they give the trials
    values = np.array(categories or [0, 1])
    return data.assign(**dict.fromkeys(names, generator.permutation(np.resize(values, len(data)))))


@any_frame("data")
def stated_model(
    formula: str,
    data: pd.DataFrame,
    parameters: Mapping[str, float],
    method: Method = "reml",
    *,
    hierarchy: Hierarchy | None = None,
    variance: str | None = None,
    variance_by: str | None = None,
    precision: str | None = None,
    variance_model: str | None = None,
    correlation: str | None = None,
    family: FamilyName = "gaussian",
    link: LinkName | None = None,
    quadrature: Quadrature = "auto",
    categories: Categories | None = None,
    non_proportional: Sequence[str] | None = None,
) -> StatedModel:
    """State a model to simulate from; the other arguments are those of `mlstats.fit`.

    Args:
        data: The ids and predictors, as from `mlstats.nested_design`. It needs no response.
        parameters: The true value of every fixed effect and variance, by term. `sd(...)` and
            `cor(...)` may stand for `var(...)` and `cov(...)`. A covariance left out is zero.
        categories: Those of an ordinal or multinomial response, in order.
    """
    if not isinstance(data, pd.DataFrame) or not isinstance(parameters, Mapping):
        raise InputError(
            "stated_model takes a formula, a data frame, and a mapping from terms to true values."
        )
    filled = _with_stand_in(parse_formula(formula), data, family, categories)
    solver = solver_for(
        family_design(
            formula,
            filled,
            family=family,
            link=link,
            quadrature=quadrature,
            categories=categories,
            non_proportional=non_proportional,
            hierarchy=hierarchy,
            variance=variance,
            variance_by=variance_by,
            precision=precision,
            variance_model=variance_model,
            correlation=correlation,
        )
    )
    table = pd.DataFrame(
        {"term": solver.parameters.terms, "value": _true_values(solver.parameters, parameters)}
    )
    reml = is_reml(method) and family == "gaussian"
    model = StatedModel(solver.design.formula.text, "reml" if reml else "ml", table, solver, data)
    if family == "ordinal":
        equations = fixed_equations(solver.design, table["value"].to_numpy())
        if (np.diff(equations, axis=0) >= 0).any():
            raise InputError("The thresholds must rise from the lowest grade to the highest.")
    for level in solver.design.levels:
        sds, correlations = correlation_of(matrix := model._covariance(level))
        if not is_covariance(correlations) or matrix[sds == 0].any():
            raise InputError(
                f"No effects can have the variances and covariances stated for '{level.name}'. Make "
                "the covariances smaller."
            )
    return model


def as_stated(model: Fit | StatedModel) -> StatedModel:
    """Take a fit's estimates as the truth."""
    if isinstance(model, StatedModel):
        return model
    refuse_pooled(model, "A simulation")
    if not isinstance(model, Fit):
        raise InputError(
            f"Give the result of mlstats.fit or mlstats.stated_model, not {type(model).__name__}."
        )
    require_converged(model, "coverage_study")
    if model._design.weighted:
        raise InputError("A weighted fit is not a model of how its data arose. Fit it without weights.")
    solver = model._estimate.solver
    table = pd.DataFrame({"term": solver.parameters.terms, "value": model._estimate.values})
    return StatedModel(
        model.formula, model.method, table, solver, solver.design.data, model._inference.method
    )
