"""From a formula and a data frame to a `Design`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.compiled.columns import all_within
from mlstats.data.columns import as_factor
from mlstats.data.frames import require_columns
from mlstats.data.units import (
    Grouping,
    Hierarchy,
    Labels,
    check_labels,
    identifying_columns,
    lowest_first,
    make_grouping,
    read_hierarchy,
)
from mlstats.errors import InputError, listing, require_name, suggestion
from mlstats.formula.call import Memory
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.group_means import GROUPINGS, HIERARCHY
from mlstats.formula.matrix import Matrix, build_matrix
from mlstats.formula.syntax import Node, refuse_doubtful_truths
from mlstats.formula.terms import Formula, parse_formula
from mlstats.model.design import Design, Level
from mlstats.model.limits import refuse_before_building
from mlstats.model.structures.blanks import usable_rows
from mlstats.model.structures.level_one import (
    RESIDUAL,
    LevelOne,
    parse_correlation,
    parse_variance_model,
    read_series,
    structure_columns,
)
from mlstats.model.structures.membership import Membership, read_membership
from mlstats.model.structures.responses import RESPONSE, read_responses, stacked_matrix
from mlstats.model.structures.reused_labels import reused_label_notes
from mlstats.notes import Note

_ROUNDED_WEIGHT = 1e-6  # a unit's weight is often a ratio of two others


def _require_finite(values: Floats, names: Sequence[str], index: pd.Index) -> None:
    if all_within(values, 1e140):  # beyond it squares overflow
        return
    for column, name in enumerate(names):
        bad = ~(np.abs(values[:, column]) < 1e140)
        if bad.any():
            raise InputError(
                f"'{name}' is infinite or undefined in rows {listing(index[bad], int(bad.sum()))}. "
                "Correct those values, or make them missing."
            )


def _positive(on: Evaluator, column: str, what: str, zero_allowed: bool) -> Floats:
    if on.times(Node("name", column)) is not None:
        raise InputError(f"The {what} '{column}' holds dates or durations. Give a column of numbers.")
    values = on.numbers(Node("name", column))
    bad = ~np.isfinite(values) | (values < 0 if zero_allowed else values <= 0)
    if bad.any():
        raise InputError(
            f"The {what} '{column}' must be {'zero or more' if zero_allowed else 'above zero'}, but is not "
            f"in rows {listing(on.data.index[bad], int(bad.sum()))}."
        )
    return values


def _level(
    formula: Formula, grouping: Grouping, on: Evaluator, weight: str | None, membership: Membership | None
) -> Level:
    blocks: list[Matrix] = []
    uncorrelated: tuple[str, ...] = ()
    columns = sorted(_written(formula).get(grouping.name, ()))
    for term in formula.random:
        if term.members.name == grouping.name if term.members else sorted(term.grouping) == columns:
            matrix = build_matrix(term.terms, on)
            _require_finite(matrix.values, matrix.names, on.data.index)
            blocks += [matrix] if term.correlated else matrix.each_column()
            uncorrelated += () if term.correlated else matrix.names
    if weight is None:
        return Level(grouping, tuple(blocks), membership=membership, uncorrelated=uncorrelated)
    values = _positive(on, weight, "weight", zero_allowed=True)
    per_unit = grouping.of_units(values)
    varies = np.abs(per_unit[grouping.codes] - values) > _ROUNDED_WEIGHT * values
    if varies.any():
        unit = grouping.labels()[grouping.codes[varies][0]]
        raise InputError(
            f"The weight '{weight}' must be constant within {grouping.name}, but varies in {unit}."
        )
    return Level(grouping, tuple(blocks), per_unit.astype(float), uncorrelated=uncorrelated)


def _written(formula: Formula) -> dict[str, tuple[str, ...]]:
    """Each grouping's name and columns; `a:b` and `b:a` are one."""
    first: dict[frozenset[str], tuple[str, ...]] = {}
    for term in formula.random:
        if not term.members:
            first.setdefault(frozenset(term.grouping), term.grouping)
    return {":".join(columns): columns for columns in first.values()}


def _slashed(written: Mapping[str, tuple[str, ...]]) -> tuple[str, ...]:
    """The longest chain written as `a/b/c`, outermost first."""
    chains = [columns for columns in written.values() if columns[:-1] in written.values()]
    return max(chains, key=len, default=())


def _label_notes(
    frame: pd.DataFrame,
    groupings: Sequence[Grouping],
    hierarchy: Mapping[str, Labels | None],
    slashed: Sequence[str],
) -> list[Note]:
    """Check the labels of the declared hierarchy, or else of the nesting that the formula spells out."""
    nesting = hierarchy or dict.fromkeys(slashed)
    if not nesting:
        return []
    notes = [note for each in groupings for note in check_labels(frame, each, nesting, not hierarchy)]
    return list(dict.fromkeys(notes))


def _level_one(
    on: Evaluator, variance: str | None, variance_by: str | None, precision: str | None, weight: str | None
) -> LevelOne:
    weights = None if weight is None else _positive(on, weight, "weight", zero_allowed=True)
    known = None if variance is None else _positive(on, variance, "variance", zero_allowed=False)
    if precision is not None:
        known = 1 / _positive(on, precision, "precision", zero_allowed=False)
    level_one = LevelOne(
        estimated=(variance is None,), known=known, weights=weights, relative=precision is not None
    )
    if variance_by is None:
        return level_one
    factor = as_factor(on.data[variance_by])
    factor = factor.recoded(factor.used(), variance_by)
    terms = tuple(f"var({RESIDUAL} | {variance_by}[{level}])" for level in factor.levels)
    return replace(level_one, groups=factor.codes, terms=terms, estimated=(True,) * len(terms))


def _with_variance_model(level_one: LevelOne, variance_model: str, on: Evaluator) -> LevelOne:
    matrix = build_matrix(parse_variance_model(variance_model).fixed, on)
    _require_finite(matrix.values, matrix.names, on.data.index)
    slopes = matrix.select(range(1, len(matrix.names))) if len(matrix.names) > 1 else None
    return replace(level_one, log_variance=slopes, estimated=(True,) * len(level_one.terms))


def _stacked(design: Design, on: Evaluator) -> Design:
    """Give a design that has a row for each row of the data one for each of its responses."""
    formula = design.formula
    level_one = design.level_one
    if not all(level_one.estimated) or level_one.groups is not None:
        raise InputError(
            f"{formula.response} does not combine with variance or variance_by. For variances that differ "
            "between groups use variance_model='~ group', and for known ratios use precision."
        )
    if any(RESPONSE in variable.columns() for term in formula.fixed for variable in term):
        raise InputError(f"With {formula.response}, a predictor cannot be called '{RESPONSE}'. Rename it.")
    values, responses = read_responses(formula.responses, on)
    rows = responses.source
    _require_finite(values[:, None], [str(formula.response)], on.data.index[rows])
    levels = [
        Level(
            replace(level.grouping, codes=level.grouping.codes[rows]),
            level.repeated_blocks(lambda block: stacked_matrix(block, responses)),
            level.weights,
            level.membership and Membership(level.membership.codes[rows], level.membership.weights[rows]),
        )
        for level in design.levels
    ]
    series = level_one.series
    if series is not None:
        grouping = replace(series.grouping, codes=series.grouping.codes[rows])
        series = replace(series, grouping=grouping, times=series.times[rows])
    level_one = replace(
        level_one,
        groups=responses.which,
        terms=tuple(f"var({name} | {RESIDUAL})" for name in responses.names),
        estimated=(True,) * len(responses.names),
        known=None if level_one.known is None else level_one.known[rows],
        log_variance=level_one.log_variance and stacked_matrix(level_one.log_variance, responses),
        series=series,
        responses=responses,
    )
    fixed = stacked_matrix(design.fixed, responses)
    data = design.data.iloc[rows]
    return replace(design, response=values, fixed=fixed, levels=tuple(levels), level_one=level_one, data=data)


def _require_nested_for_weights(design: Design) -> None:
    obstacles = design.level_one.structures or ([] if design.nested else ["crossed levels or mm()"])
    if obstacles:
        raise InputError(
            f"weights count the units of nested levels, and do not combine with {obstacles[0]}. For rows "
            "that are more or less precise, as with lme4's weights, use precision."
        )


def _read_weights(weights: Mapping[str, str] | None, levels: Collection[str]) -> Mapping[str, str]:
    """Check the argument `weights`."""
    if weights is None:
        return {}
    if not isinstance(weights, Mapping):
        raise InputError(
            f"weights must map each level to a column, such as {{'school': 'w2', '{RESIDUAL}': 'w1'}}. "
            "For lme4's weights, use precision."
        )
    for level, column in weights.items():
        require_name("A weight", column)
        if level not in (RESIDUAL, *levels):
            raise InputError(
                f"weights names '{level}', which is not a level.{suggestion(level, levels)} "
                f"The levels are {', '.join([*levels, RESIDUAL])} (the rows)."
            )
    return weights


def _level_one_columns(variance: str | None, variance_by: str | None, precision: str | None) -> list[str]:
    """Check the arguments that name a column for level 1, and return those columns."""
    settings = {"variance": variance, "variance_by": variance_by, "precision": precision}
    given = {setting: column for setting, column in settings.items() if column is not None}
    for setting, column in given.items():
        require_name(setting, column)
    if variance is not None and precision is not None:
        raise InputError("Give variance, if each row's is known, or precision, if only their ratios are.")
    return list(given.values())


def build_design(
    formula: str | Formula,
    data: pd.DataFrame,
    *,
    hierarchy: Hierarchy | None = None,
    variance: str | None = None,
    variance_by: str | None = None,
    weights: Mapping[str, str] | None = None,
    precision: str | None = None,
    variance_model: str | None = None,
    correlation: str | None = None,
    also: Sequence[str] = (),
    learnt: Memory | None = None,
) -> Design:
    """Build a model's arrays; the arguments are those of `fit`.

    `also` names more columns to keep. Transforms keep what they have `learnt` from another frame.
    """
    parsed = formula if isinstance(formula, Formula) else parse_formula(formula)
    written = _written(parsed)
    weights = _read_weights(weights, written)
    named = _level_one_columns(variance, variance_by, precision)
    levels = read_hierarchy(hierarchy)
    require_columns(data, levels)
    refuse_doubtful_truths(parsed.truths, data.columns)

    series = None if correlation is None else parse_correlation(correlation)
    grouped = [*(name for names in written.values() for name in names), *(series.ids if series else ())]
    ids = {*identifying_columns(grouped, levels), *levels, *parsed.group_mean_columns}
    ids |= {variance_by} if variance_by else set()
    structural = structure_columns(variance_model, correlation)
    ancestors = identifying_columns([*parsed.columns, *structural], levels)
    columns = [*(name for name in ancestors if name not in parsed.columns), *structural, *weights.values()]
    columns += [*also, *named]
    frame, used, notes = usable_rows(parsed, data, columns, ids)
    on = Evaluator(frame, {HIERARCHY: tuple(levels), GROUPINGS: tuple(written.values())} | (learnt or {}))

    several = len(parsed.responses) > 1
    response = np.zeros(len(frame)) if several else on.numbers(parsed.response)
    _require_finite(response[:, None], [str(parsed.response)], frame.index)
    groupings = lowest_first([make_grouping(frame, names, levels) for names in written.values()])
    refuse_before_building(parsed, on, groupings[0].units if groupings else 1)
    fixed = build_matrix(parsed.fixed, on)
    _require_finite(fixed.values, fixed.names, frame.index)

    notes += _label_notes(frame, groupings, levels, _slashed(written))
    memberships: dict[str, Membership] = {}
    for members in parsed.memberships:
        grouping, memberships[members.name], weight_notes = read_membership(members, frame, levels)
        groupings = lowest_first([*groupings[::-1], grouping])
        notes += weight_notes

    level_one = _level_one(on, variance, variance_by, precision, weights.get(RESIDUAL))
    if variance_model is not None:
        level_one = _with_variance_model(level_one, variance_model, on)
    if series is not None:
        level_one = replace(level_one, series=read_series(series, on, levels))
    design = Design(
        formula=parsed,
        response=response,
        fixed=fixed,
        levels=tuple(
            _level(parsed, own, on, weights.get(own.name), memberships.get(own.name)) for own in groupings
        ),
        level_one=level_one,
        data=frame,
        used=used,
        memory=on.memory,
        notes=(*notes, *on.notes),
    )
    if several:
        design = _stacked(design, on)
    if weights:
        _require_nested_for_weights(design)
    return design if design.nested or not parsed.response.columns() else with_reused_label_notes(design)


def with_reused_label_notes(design: Design) -> Design:
    """Note each level that is fitted as crossed, but whose labels and responses suggest nesting."""
    if design.nested:
        return design
    single = [level.grouping for level in design.levels if level.membership is None]
    return replace(design, notes=(*design.notes, *reused_label_notes(single, design.response)))
