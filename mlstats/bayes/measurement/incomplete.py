"""`missing="impute"`: the incomplete predictors of `mcmc`, and the model that they are drawn from.

A gap in a variable with error is a measurement that says nothing, so its true value is drawn like any other.
The error-free predictors have the regressions of `impute`, and the true values are modelled given them.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.bayes.measurement.cluster_means import ClusterMean, follows
from mlstats.bayes.measurement.columns import Columns
from mlstats.bayes.measurement.variables import ClusterPredictor
from mlstats.bayes.missing.analysis import formula_variables, read_predictor_gaps
from mlstats.bayes.missing.model import ImputationModel
from mlstats.bayes.missing.sheet import Slots
from mlstats.bayes.missing.terms import Translator
from mlstats.bayes.missing.variables import Gapped, level_notes, with_stand_ins
from mlstats.bayes.settings import Assumptions, Residuals, Specification, parse_error_model
from mlstats.data.units import Grouping
from mlstats.errors import InputError
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.terms import parse_formula
from mlstats.model.design import Design
from mlstats.notes import Note

_ROUNDING = 1e-7  # of columns whose mean square is about 1


@dataclass(frozen=True)
class Incomplete:
    """The predictors that have gaps; none if rows with a gap are dropped."""

    gaps: Mapping[str, Gapped]
    groupings: tuple[Grouping, ...] = ()

    def notes(self) -> list[Note]:
        """Say what was imputed."""
        counts = [
            f"'{name}' in {own.blank.sum():,} of {len(own.blank):,} rows" for name, own in self.gaps.items()
        ]
        message = f"Imputed {'; '.join(counts)}, as missing at random."
        return [Note("imputed_predictors", message), *level_notes(self.gaps.values())] if counts else []

    def in_rows(self, count: int) -> Flags:
        """Which of the rows lack a value of their own, and not of their unit."""
        missing = [own.missing for own in self.gaps.values() if own.level is None]
        return np.any([np.zeros(count, dtype=bool), *missing], axis=0)


def _require_known_errors(
    specification: Specification, assumed: Assumptions, gaps: Mapping[str, Gapped]
) -> None:
    """Refuse gaps in a predictor that the errors depend on, since they are set before any value is drawn."""
    stated = [*assumed.reliability.values(), *assumed.error_variance.values()]
    named = [each for each in (*stated, assumed.error_correlation, assumed.error_by) if isinstance(each, str)]
    for name, text in (specification.error_model or {}).items():
        named += parse_error_model(name, text).columns
    for name in named:
        if name in gaps and (count := gaps[name].missing.sum()):
            raise InputError(
                f"'{name}' describes the errors, so it cannot be imputed. Fill or drop the {count:,} rows "
                "that lack it."
            )


def fill_predictors(
    specification: Specification, assumed: Assumptions, data: pd.DataFrame, means: dict[str, ClusterMean]
) -> tuple[Incomplete, pd.DataFrame, dict[str, ClusterMean]]:
    """Put stand-ins in the gaps, and in the stated errors that are blank beside them."""
    if specification.missing == "drop":
        return Incomplete({}), data, means
    gaps, groupings = read_predictor_gaps(parse_formula(specification.formula), data, specification.hierarchy)
    gaps = {name: own for name, own in gaps.items() if own.blank.any()}
    _require_known_errors(specification, assumed, gaps)
    filled = with_stand_ins(data, gaps)
    for name, column in {**assumed.reliability, **assumed.error_variance}.items():
        if name in gaps and isinstance(column, str) and column in data.columns:
            filled = with_stand_ins(filled, {column: gaps[name]})
    moved = {
        name: replace(mean, error_variance=mean.error_variance[gaps[name].donors])
        for name, mean in means.items()
        if name in gaps
    }
    return Incomplete(gaps, tuple(groupings)), filled, means | moved


def predictor_model(
    incomplete: Incomplete, design: Design, with_error: Collection[str], residuals: Residuals
) -> tuple[ImputationModel | None, dict[str, int]]:
    """The regressions of the error-free predictors with gaps, and the error-free factor of each column."""
    drawn = [own for name, own in incomplete.gaps.items() if name not in with_error and np.any(own.missing)]
    if not drawn:
        return None, {}
    model = ImputationModel(
        design, incomplete.groupings, Evaluator(design.data, dict(design.memory)), residuals
    )
    formula = design.formula
    for own in drawn:
        model.read_variable(own, "predictor", formula_variables(formula), None)
    translator = Translator(model.slots, model.on, model.variables, model.scales)
    columns: dict[str, int] = {}
    for terms in (formula.fixed, *(each.terms for each in formula.random)):
        columns |= translator.columns(terms, without=with_error)
    model.add_predictors(columns | translator.known_factors)
    return model, columns


def _least_squares(columns: Floats, targets: Floats) -> tuple[Floats, Flags]:
    """The least-squares weights of some columns, and which targets they give exactly."""
    sizes = np.maximum(np.sqrt(np.mean(columns**2, axis=0)), 1e-300)
    weights = np.linalg.lstsq(columns / sizes, targets)[0] / sizes[:, None]
    return weights, np.abs(targets - columns @ weights).max(axis=0) < _ROUNDING


def _as_slots(slots: Slots, targets: Floats, moving: list[int], steady: Floats) -> Ints:
    """Write each target as a sum of `moving` slots and `steady` columns. A steady target gets -1."""
    found = np.full(targets.shape[1], -1)
    values = np.column_stack([slots.values[slot] for slot in moving])
    weights, exact = _least_squares(np.hstack([values, steady]), targets)
    if not exact.all():
        raise InputError(
            "A term multiplies an incomplete variable by a function of one with error and another column. "
            "Write that function as a product, as in x:w for I(x * w)."
        )
    for at in np.flatnonzero(~_least_squares(steady, targets)[1]):
        own = weights[: len(moving), at] * (np.abs(weights[: len(moving), at]) * values.std(axis=0) > 1e-12)
        found[at] = slots.known(targets[:, at] - values @ own)
        for which in np.flatnonzero(own):
            found[at] = slots.sum(found[at], 1.0, moving[which], own[which])
    return found


@dataclass(frozen=True)
class PredictorImputation:
    """The model of the incomplete predictors, and the slot of each base and each predictor of true values."""

    model: ImputationModel
    bases: Ints
    predictors: Ints
    context: Sequence[int]  # the slots whose means predict the true values of a cluster-level predictor

    @property
    def outputs(self) -> list[int]:
        """The slots that the response and the true values read."""
        return [int(slot) for slot in (*self.bases, *self.predictors, *self.context) if slot >= 0]


def cluster_context(
    model: ImputationModel, factors: Collection[int], cluster: ClusterPredictor, units: Grouping
) -> list[int]:
    """The incomplete `factors` whose means predict a cluster-level true value: all but what was averaged."""
    for each in model.variables.values():
        if each.gaps.level and each.gaps.level.units <= units.units:
            raise InputError(
                f"'{each.name}' belongs to {each.gaps.level.name}, so it cannot be imputed beside the "
                f"cluster-level '{cluster.name}', which has error. Fill or drop the rows that lack it."
            )
    context = []
    for slot in dict.fromkeys(slot for slot in factors if model.slots.sources[slot]):
        sources = [each for each in model.variables.values() if each.slot in model.slots.sources[slot]]
        seen = ~np.any([each.gaps.missing for each in sources], axis=0)
        counts = np.bincount(units.codes, seen)
        known = (counts > 0) & ~cluster.lacking
        means = np.bincount(units.codes, model.slots.values[slot] * seen)[known] / counts[known]
        if not follows(cluster.values[known], means[:, None]).item():
            context.append(slot)
    return context


def link_columns(
    model: ImputationModel,
    factors: Collection[int],
    columns: Columns,
    predictors: Floats,
    cells: Ints,
    context: Sequence[int],
) -> PredictorImputation:
    """Write the sampler's columns into the sheet, given the slots of the formula's error-free `factors`."""
    slots = model.slots
    moving = list(dict.fromkeys(slot for slot in factors if slots.sources[slot]))
    known = [slots.values[slot] for slot in [slots.ones, *factors] if not slots.sources[slot]]
    if columns.cluster_base >= 0:
        known.append(columns.bases[:, columns.cluster_base])
    steady = np.column_stack(
        [*known, columns.exact[:, : columns.complete], cells[:, None] == np.unique(cells)]
    )
    bases = _as_slots(slots, columns.bases, moving, steady)
    return PredictorImputation(model, bases, _as_slots(slots, predictors, moving, steady), context)
