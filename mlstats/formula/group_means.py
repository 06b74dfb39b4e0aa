"""Means by group, and the ids within which a group's labels are read."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.data.columns import as_factor
from mlstats.data.units import (
    clean_ids,
    constant_within,
    count_units,
    identifying_columns,
    label_use,
    unit_codes,
)
from mlstats.formula.call import Call, Value
from mlstats.formula.syntax import Node

AVERAGE_GROUP = "(average)"  # in new data, a group whose mean is the overall one
HIERARCHY = ("hierarchy", Node("list", ""))  # in an evaluator's memory, the declared id columns
GROUPINGS = ("nesting", Node("list", ""))  # there too, the columns after each of a formula's bars

_NAMES_A_CLASS = re.compile("class|room|teacher|section", re.IGNORECASE)


def enclosing_columns(
    data: pd.DataFrame, by: Sequence[str], hierarchy: Sequence[str], groupings: Sequence[Sequence[str]]
) -> tuple[list[str], list[str]]:
    """The columns that identify the groups of `by`; and any others within which they might be meant.

    In (1 | school) + (1 | class:school), classes are within schools, since schools are a level of their own.
    In (1 | school:class) alone, they are so because they come last and have the fewer labels.
    """
    own = identifying_columns(by, hierarchy)
    wider = [grouping for grouping in groupings if set(by) < set(grouping)]
    if not wider or set(by) <= set(hierarchy) or any(set(by) == set(grouping) for grouping in groupings):
        return own, []
    joined = min(wider, key=len)
    levels = {name for other in groupings if set(other) <= set(joined) - set(by) for name in other}
    outer = [name for name in joined if name not in by and (name in levels or name in hierarchy)]
    own = identifying_columns([*outer, *own], hierarchy)
    rest = [name for name in joined if name not in own]
    if not rest or constant_within(unit_codes(data, own), unit_codes(data, rest)):
        return own, []
    comes_last = joined[-1] in by
    has_fewer = count_units(data, by) < count_units(data, rest)
    if comes_last and has_fewer:
        return [*rest, *own], []
    return own, (rest if comes_last or has_fewer else [])


def _crossing_level(call: Call, names: list[str], groupings: Sequence[Sequence[str]]) -> list[str]:
    """A level in whose units the labels start again, though the formula does not say that they are nested."""
    data = call.on.data
    mentioned = {name for grouping in groupings for name in grouping}
    if set(names) & mentioned or not (call.node.value == "group_mean" or _NAMES_A_CLASS.search(names[-1])):
        return []  # scores are often centred by year or sex, across schools
    labels = unit_codes(data, names)
    for grouping in groupings:
        units = unit_codes(data, grouping)
        if not constant_within(units, labels) and label_use(units, labels) == "reused":
            return list(grouping)
    return []


def _group_ids(call: Call, by: list[str]) -> list[str]:
    hierarchy = call.on.memory.get(HIERARCHY, ())
    groupings = call.on.memory.get(GROUPINGS, ())
    names, possible = enclosing_columns(call.on.data, by, hierarchy, groupings)
    if possible := possible or _crossing_level(call, names, groupings):
        inner, outer = ":".join(by), ":".join(possible)
        call.on.note(
            "pooled_groups",
            f"In {call.node}, each {inner} is one group, pooled over every {outer}. If its labels start "
            f"again in each {outer}, write by={outer}:{inner}, or declare the hierarchy.",
        )
    return names


def means_by(call: Call, values: Floats, by: Node) -> Floats:
    """Each row's group mean in the fitted data; a new group gets the mean of its new rows."""
    joins = all(node.kind == "name" or (node.kind == "binary" and node.value in ":/") for node in by.walk())
    if not joins:
        raise call.error("by must be a column, or columns joined by ':'")
    names = call.on.remember("group ids", call.node, lambda: _group_ids(call, by.columns()))
    absent = [name for name in names if name not in call.on.data.columns]
    if absent:
        raise call.error(f"the data needs the column '{absent[0]}' to tell the groups apart")
    factors = [as_factor(clean_ids(call.on.data[name])) for name in names]
    keys = pd.MultiIndex([list(each.levels) for each in factors], [each.codes for each in factors])
    here = pd.Series(values, index=keys).groupby(level=list(range(len(names)))).transform("mean")
    fitted = call.on.remember("group means", call.node, lambda: here[~keys.duplicated()])
    known = fitted.reindex(keys).to_numpy()
    means = np.where(np.isnan(known), here.to_numpy(), known)
    overall = call.learn("mean", values, np.mean)
    for factor in factors:
        if AVERAGE_GROUP in factor.levels:
            means[factor.codes == factor.levels.index(AVERAGE_GROUP)] = overall
    return means


def group_mean(call: Call) -> Value:
    """The mean of each row's group."""
    given = call.arguments("x", "by", required=2)
    return means_by(call, call.on.numbers(given["x"]), given["by"])
