"""From a formula and a data frame to the arrays of a model, on the user's own scale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import as_factor
from mlstats.data.frames import complete_rows, require_columns
from mlstats.data.units import (
    Grouping,
    Hierarchy,
    Labels,
    are_nested,
    check_labels,
    identifying_columns,
    lowest_first,
    make_grouping,
    read_hierarchy,
)
from mlstats.errors import InputError, listing, require_name, suggestion
from mlstats.formula.call import Memory
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.functions import HIERARCHY, NESTING
from mlstats.formula.matrix import Matrix, build_matrix
from mlstats.formula.syntax import Node
from mlstats.formula.terms import Formula, parse_formula
from mlstats.model.family import GAUSSIAN, Family
from mlstats.notes import Note

RESIDUAL = "Residual"  # the name of level 1


@dataclass(frozen=True)
class Level:
    """A level's units and random effects. Effects in different blocks are uncorrelated."""

    grouping: Grouping
    blocks: tuple[Matrix, ...]
    weights: Floats | None = None  # (units,), each given its parent

    @property
    def name(self) -> str:
        """The grouping as written, such as `school` or `school:class`."""
        return self.grouping.name

    @property
    def effects(self) -> list[str]:
        """The names of the random effects, block by block."""
        return [name for block in self.blocks for name in block.names]

    @property
    def columns(self) -> Floats:
        """Z, as (rows, effects)."""
        return np.hstack([block.values for block in self.blocks])


@dataclass(frozen=True)
class LevelOne:
    """A row's variance is `known` times its group's multiple, which is estimated or 1."""

    groups: Ints | None = None  # (rows,); None for one group
    terms: tuple[str, ...] = (f"var({RESIDUAL})",)  # the name of each group's multiple
    estimated: tuple[bool, ...] = (True,)
    known: Floats | None = None  # (rows,)
    weights: Floats | None = None  # (rows,), each given its lowest-level unit


@dataclass(frozen=True)
class Design:
    """Everything that defines a model. It can be built by hand as well as from a formula."""

    formula: Formula
    response: Floats
    fixed: Matrix
    levels: tuple[Level, ...]  # from that with most units; they need not be nested
    level_one: LevelOne
    data: pd.DataFrame  # the rows and columns used
    used: Flags  # which rows of the frame given are used
    memory: Memory = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    family: Family = GAUSSIAN

    @property
    def groupings(self) -> list[Grouping]:
        """The units of each level."""
        return [level.grouping for level in self.levels]

    @property
    def nested(self) -> bool:
        """Whether each level's units lie within those of the next."""
        return are_nested(self.groupings)

    @property
    def n_units(self) -> dict[str, int]:
        """The number of units at each level, from the top."""
        return {level.name: level.grouping.units for level in reversed(self.levels)}

    @property
    def weighted(self) -> bool:
        """Whether any level has unit weights."""
        return self.level_one.weights is not None or any(level.weights is not None for level in self.levels)


def known_variances(design: Design) -> Floats:
    """Each row's known level-1 variance, or 1."""
    return np.ones(len(design.response)) if design.level_one.known is None else design.level_one.known


def variance_groups(design: Design) -> Ints:
    """Each row's level-1 variance group."""
    groups = design.level_one.groups
    return np.zeros(len(design.response), dtype=np.int64) if groups is None else groups


def overall_weights(design: Design) -> Floats | None:
    """Each row's weight times those of all its units, or None if there are no weights."""
    if not design.weighted:
        return None
    total = np.ones(len(design.response)) if design.level_one.weights is None else design.level_one.weights
    for level in design.levels:
        if level.weights is not None:
            total = total * level.weights[level.grouping.codes]
    if not total.any():
        raise InputError("Every row has a weight of zero.")
    return total


def _require_finite(values: Floats, names: Sequence[str], index: pd.Index) -> None:
    if np.abs(values).max(initial=0.0) < 1e140:  # false for NaN too; beyond it squares overflow
        return
    for column, name in enumerate(names):
        bad = ~(np.abs(values[:, column]) < 1e140)
        if bad.any():
            raise InputError(
                f"'{name}' is infinite or undefined in rows {listing(index[bad], int(bad.sum()))}. "
                "Correct those values, or make them missing."
            )


def _positive(on: Evaluator, column: str, what: str, zero_allowed: bool) -> Floats:
    values = on.numbers(Node("name", column))
    bad = ~np.isfinite(values) | (values < 0 if zero_allowed else values <= 0)
    if bad.any():
        raise InputError(
            f"The {what} '{column}' must be {'zero or more' if zero_allowed else 'above zero'}, but is not "
            f"in rows {listing(on.data.index[bad], int(bad.sum()))}."
        )
    return values


def _level(formula: Formula, grouping: Grouping, on: Evaluator, weight: str | None) -> Level:
    blocks: list[Matrix] = []
    for term in formula.random:
        if sorted(term.grouping) == sorted(_written(formula)[grouping.name]):
            matrix = build_matrix(term.terms, on)
            _require_finite(matrix.values, matrix.names, on.data.index)
            blocks += [matrix] if term.correlated else [matrix.select([i]) for i in range(len(matrix.names))]
    if weight is None:
        return Level(grouping, tuple(blocks))
    values = _positive(on, weight, "weight", zero_allowed=True)
    per_unit = grouping.of_units(values)
    varies = per_unit[grouping.codes] != values
    if varies.any():
        unit = grouping.labels()[grouping.codes[varies][0]]
        raise InputError(
            f"The weight '{weight}' must be constant within {grouping.name}, but varies in {unit}."
        )
    return Level(grouping, tuple(blocks), per_unit.astype(float))


def _written(formula: Formula) -> dict[str, tuple[str, ...]]:
    """Each grouping's name and columns; `a:b` and `b:a` are one."""
    first: dict[frozenset[str], tuple[str, ...]] = {}
    for term in formula.random:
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
    notes = [note for each in groupings for note in check_labels(frame, each, nesting, not hierarchy)]
    return list(dict.fromkeys(notes))


def _level_one(on: Evaluator, variance: str | None, variance_by: str | None, weight: str | None) -> LevelOne:
    weights = None if weight is None else _positive(on, weight, "weight", zero_allowed=True)
    known = None if variance is None else _positive(on, variance, "variance", zero_allowed=False)
    if variance_by is None:
        return LevelOne(estimated=(known is None,), known=known, weights=weights)
    factor = as_factor(on.data[variance_by])
    factor = factor.recoded(factor.used(), variance_by)
    terms = tuple(f"var({RESIDUAL} | {variance_by}[{level}])" for level in factor.levels)
    return LevelOne(factor.codes, terms, (True,) * len(terms), known, weights)


def build_design(
    formula: str,
    data: pd.DataFrame,
    *,
    hierarchy: Hierarchy | None = None,
    variance: str | None = None,
    variance_by: str | None = None,
    weights: Mapping[str, str] | None = None,
    also: Sequence[str] = (),
) -> Design:
    """Build a model's arrays; the arguments are those of `fit`. `also` names more columns to keep."""
    parsed = parse_formula(formula)
    if not isinstance(weights, Mapping | None):
        raise InputError(
            f"weights must map each level to a column, such as {{'school': 'w2', '{RESIDUAL}': 'w1'}}."
        )
    levels, weights, written = read_hierarchy(hierarchy), dict(weights or {}), _written(parsed)
    for setting, name in [
        ("variance", variance),
        ("variance_by", variance_by),
        *(("A weight", w) for w in weights.values()),
    ]:
        require_name(setting, name)
    require_columns(data, levels)
    if unknown := [name for name in weights if name not in (RESIDUAL, *written)]:
        raise InputError(
            f"weights names '{unknown[0]}', which is not a level.{suggestion(unknown[0], written)} "
            f"The levels are {', '.join([*written, RESIDUAL])} (the rows)."
        )
    ids = identifying_columns([name for names in written.values() for name in names], levels)
    columns = [*parsed.columns, *identifying_columns(parsed.columns, levels), *weights.values(), *also]
    columns += [name for name in (variance, variance_by) if name is not None]
    frame, used, notes = complete_rows(data, columns, {*ids, *levels, *parsed.group_mean_columns})
    on = Evaluator(frame, {HIERARCHY: tuple(levels), NESTING: tuple(levels) or _slashed(written)})
    response = on.numbers(parsed.response)
    _require_finite(response[:, None], [str(parsed.response)], frame.index)
    fixed = build_matrix(parsed.fixed, on)
    _require_finite(fixed.values, fixed.names, frame.index)
    groupings = lowest_first([make_grouping(frame, names, levels) for names in written.values()])
    notes += _label_notes(frame, groupings, levels, _slashed(written))
    return Design(
        formula=parsed,
        response=response,
        fixed=fixed,
        levels=tuple(_level(parsed, grouping, on, weights.get(grouping.name)) for grouping in groupings),
        level_one=_level_one(on, variance, variance_by, weights.get(RESIDUAL)),
        data=frame,
        used=used,
        memory=on.memory,
        notes=tuple(notes),
    )
