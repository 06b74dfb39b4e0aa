"""Null hypotheses: the model that each leaves, and the statistic that tests it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal

import numpy as np

from mlstats.arrays import Floats
from mlstats.chunks import Part
from mlstats.compiled.matrices import map_rows
from mlstats.errors import InputError, names_in
from mlstats.model.comparison import approximated_alike, require_restriction
from mlstats.model.contrasts import interaction_notes, term_rows
from mlstats.model.design import RESIDUAL, Design, Level, LevelOne
from mlstats.model.estimate import Estimate, Solver
from mlstats.model.family import Discrete
from mlstats.model.parameters import Parameter, describe_parameters, unknown_term
from mlstats.model.result import Fit
from mlstats.notes import Note
from mlstats.options import require

StatisticName = Literal["t", "likelihood ratio"]


def _restrict_level(level: Level, zero: Sequence[Parameter]) -> Level:
    """Drop the effects whose variance is zero, and part those whose covariances are."""
    gone = {own.effects[0] for own in zero if own.kind == "variance"}
    apart = {frozenset(own.effects) for own in zero if own.kind == "covariance"}
    blocks = []
    for block in level.blocks:
        names = [name for name in block.names if name not in gone]
        related = {a: tuple(b for b in names if frozenset((a, b)) not in apart) for a in names}
        if any(related[b] != related[a] for a in names for b in related[a]):
            raise InputError(
                f"Covariances of zero must split the effects of '{level.name}' into unrelated sets. "
                "Name every covariance between those sets."
            )
        blocks += [block.select([*map(block.names.index, own)]) for own in dict.fromkeys(related.values())]
    return replace(level, blocks=tuple(blocks))


def _restrict_errors(level_one: LevelOne, names: Sequence[str]) -> LevelOne:
    """Drop the named columns of the variance model, and the series if its autocorrelation is named."""
    if level_one.series is not None and level_one.series.term in names:
        level_one = replace(level_one, series=None)
    if (columns := level_one.log_variance) is not None:
        kept = [i for i, name in enumerate(columns.names) if f"log_variance({name})" not in names]
        level_one = replace(level_one, log_variance=columns.select(kept) if kept else None)
    return level_one


def _may_be_zero(parameter: Parameter) -> bool:
    if parameter.level == RESIDUAL:
        return parameter.kind in ("log_variance", "autocorrelation")
    return parameter.kind in ("variance", "covariance")


def restrict(solver: Solver, names: Sequence[str]) -> Design:
    """The design in which the named fixed terms, variances and covariances are zero."""
    design = solver.design
    parameters = solver.parameters
    known = {term.name: parameters.all[term.columns[0]] for term in parameters.with_derived()}
    random = {name: known[name] for name in names if name in known and known[name].kind != "fixed"}
    if not names:
        raise InputError("Name at least one term to test.")
    for name in names:
        if name not in known and name.startswith(("var(", "cov(", "sd(", "cor(", "ar1(", "log_variance(")):
            raise unknown_term(name, list(known))
        if name in random and not _may_be_zero(random[name]):
            raise InputError(
                f"'{name}' cannot be tested against zero. Name fixed terms, the variances and covariances "
                "of random effects, the coefficients of a variance model, or an autocorrelation."
            )
    if fixed := [name for name in names if name not in random]:
        kept = np.flatnonzero(~term_rows(design, fixed).any(axis=0))
        design = replace(design, fixed=design.fixed.select(kept.tolist()))
    levels = [
        _restrict_level(level, [own for own in random.values() if own.level == level.name])
        for level in design.levels
    ]
    kept_levels = tuple(level for level in levels if level.blocks)
    return replace(design, levels=kept_levels, level_one=_restrict_errors(design.level_one, names), notes=())


def hold_coefficient(design: Design, column: int, value: float) -> Design:
    """The design in which one coefficient is `value`: its part leaves the response, or joins the offset."""
    others = [i for i in range(len(design.fixed.names)) if i != column]
    if isinstance(design.family, Discrete):
        loadings = design.family.loadings([design.fixed.names[column]])
        offset = value * loadings * design.fixed.values[:, column] + (
            0 if design.offset is None else design.offset
        )
        return replace(design, offset=offset, fixed=design.fixed.select(others), notes=())
    response = design.response - value * design.fixed.values[:, column]
    return replace(design, response=response, fixed=design.fixed.select(others), notes=())


@dataclass(frozen=True)
class Hypothesis:
    """A null model, and the statistic to test it by."""

    text: str
    null: Design
    statistic: str
    random: bool  # whether it restricts the random part
    column: int = -1  # the coefficient of a t test
    value: float = 0.0
    notes: tuple[Note, ...] = ()


def _random_parameters(design: Design) -> int:
    return sum(kind not in ("fixed", "icc") for kind in describe_parameters(design).kinds)


def state_hypothesis(
    solver: Solver, terms: str | Sequence[str] | Fit, statistic: str | None, value: float
) -> Hypothesis:
    """Read the arguments of `bootstrap_test`."""
    design = solver.design
    names = list[str]()
    require("statistic", statistic, StatisticName | None)
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise InputError(f"value must be a number, not {value!r}.")
    if isinstance(terms, Fit):
        if (np.diff(require_restriction(terms._design, design).order) < 0).any():
            raise InputError("The two models have their rows in different orders. Fit both to one frame.")
        null = terms._design
        text = terms.formula
    else:
        names = names_in("terms", terms)
        null = restrict(solver, names)
        text = " = ".join([*names, f"{value:g}"])
    fixed = len(design.fixed.names) - len(null.fixed.names)
    random = _random_parameters(design) > _random_parameters(null)
    if not fixed and not random:
        raise InputError("The two models are the same, so there is nothing to test.")
    random_terms = {own.name for own in solver.parameters.with_derived() if own.kind != "fixed"}
    named = [name for name in names if name not in random_terms]
    notes = interaction_notes(design, named) if named else ()
    if names and fixed == 1 and not random and statistic != "likelihood ratio":
        column = int(term_rows(design, names).argmax())
        return Hypothesis(text, hold_coefficient(design, column, value), "t", False, column, value, notes)
    if statistic == "t" or value != 0:
        raise InputError("A t test, and a value other than 0, are for one fixed coefficient, given by name.")
    return Hypothesis(text, null, "likelihood ratio", random, notes=notes)


def _std_errors(estimate: Estimate, curvature: Part, column: int) -> Floats:
    """Those of one coefficient in some fits, each rounded the same way however many there are."""
    covariance = estimate.covariance_of(curvature)
    row = covariance.basis[column]
    return np.sqrt(
        map_rows(covariance.fixed.reshape(-1, row.size**2), np.outer(row, row).reshape(1, -1))[:, 0]
    )


@dataclass(frozen=True)
class Statistic:
    """A t ratio, or with `null` a likelihood ratio. Neither depends on the null model's fixed part."""

    observed: float
    df: int
    full: Estimate
    null: Estimate | None = None
    column: int = -1
    notes: tuple[Note, ...] = ()
    centre: float = 0.0  # the coefficient's true value in the responses that are drawn

    def of(self, responses: Floats) -> Floats:
        """The statistic of each of (fits, rows) responses."""
        full = self.full.refit_responses(responses)
        if self.null is None:
            with np.errstate(invalid="ignore", divide="ignore"):  # a failed fit may hold anything
                departures = full.values[:, self.column] - self.centre
                ratios = departures / _std_errors(self.full, full.curvature, self.column)
            return np.where(full.converged, ratios, np.nan)
        null = self.null.refit_responses(responses)
        return np.where(
            null.converged & full.converged, np.maximum(null.deviance - full.deviance, 0.0), np.nan
        )


def make_statistic(full: Estimate, null: Estimate, hypothesis: Hypothesis) -> Statistic:
    """Prepare the hypothesis's statistic, and compute it for the data."""
    if hypothesis.statistic == "t":
        std_error = _std_errors(full, full.curvature, hypothesis.column)[0]  # found as a replicate's is
        ratio = (full.values[hypothesis.column] - hypothesis.value) / std_error
        centre = hypothesis.value if isinstance(full.design.family, Discrete) else 0.0
        return Statistic(float(ratio), 1, full, column=hypothesis.column, centre=centre)
    null, notes = approximated_alike(null, full)
    large = full.design
    small = null.design
    if full.reml and not np.array_equal(large.fixed.values, small.fixed.values):
        full = full.solver.estimate(reml=False)
        null = null.solver.estimate(reml=False)
        notes.append(
            Note("refitted", "The likelihood ratio is by ML, since REML cannot compare fixed parts.")
        )
        if not (full.converged and null.converged):
            notes.append(Note("not_converged", "A fit did not converge: do not rely on this test."))
    df = (
        len(large.fixed.names)
        - len(small.fixed.names)
        + _random_parameters(large)
        - _random_parameters(small)
    )
    return Statistic(max(null.deviance - full.deviance, 0.0), df, full, null, notes=tuple(notes))
