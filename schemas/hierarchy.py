"""The pandera schema of a data set: pupils in classes in schools in studies."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pandera.pandas as pa

from mlstats.arrays import Flags, Ints
from mlstats.errors import listing
from mlstats.formula.values import as_factor, label
from mlstats.model.nesting import unit_codes
from schemas.source import ColumnRules, Source


def _rule(broken: Callable[[pd.Series], "pd.Series | Flags"], message: str) -> pa.Check:
    """A check that fails on the rows where `broken` is true."""
    return pa.Check(
        lambda column: ~pd.Series(broken(column), column.index, bool), error=message, ignore_na=False
    )


def _differs_within(units: Ints, values: Ints, present: Flags) -> Flags:
    """Mark the rows that depart from the commonest value of their unit."""
    last = np.zeros(units.max(initial=0) + 1, dtype=np.int64)
    last[units[present]] = values[present]
    if (last[units] == values)[present].all():
        return np.zeros(len(units), dtype=bool)
    counts = (
        pd.DataFrame({"unit": units, "value": values})[present].value_counts(ascending=True).reset_index()
    )
    last[counts["unit"]] = counts["value"]
    return present & (last[units] != values)


def reuses_labels(frame: pd.DataFrame, source: Source, level: str) -> bool:
    """Whether a level's labels start again in each parent, as classes 1, 2, 3 do.

    Unless the file says, they do if most units share their label with one in another parent.
    A few shared labels are more likely mistakes, and are reported as such.
    """
    if level in source.labels:
        return source.labels[level] == "reused"
    if level == source.levels[0]:
        return False
    units = unit_codes(frame, source.levels[: source.levels.index(level) + 1])
    labels = np.zeros(units.max(initial=0) + 1, dtype=np.int64)
    labels[units] = unit_codes(frame, [level])
    return bool((np.bincount(labels)[labels] > 1).mean() > 0.5)


def _numbers(column: pd.Series) -> pd.Series:
    return pd.to_numeric(column, errors="coerce").astype(float)


def _value_checks(rules: ColumnRules) -> list[pa.Check]:
    checks = (
        [_rule(pd.isna, "is required, but missing. Fill it in, or remove the rows")] if rules.required else []
    )
    if rules.type in ("number", "integer") or rules.min is not None or rules.max is not None:
        checks.append(
            _rule(
                lambda c: c.notna() & ~np.isfinite(_numbers(c)),
                "must be a number. Correct it, or leave it blank",
            )
        )
    if rules.type == "integer":
        checks.append(
            _rule(lambda c: _numbers(c) % 1 > 0, "must be a whole number. Correct it, or use type: number")
        )
    if rules.min is not None:
        checks.append(
            _rule(
                lambda c: _numbers(c) < rules.min,
                f"is below min: {rules.min:g}. Correct it, or leave it blank",
            )
        )
    if rules.max is not None:
        checks.append(
            _rule(
                lambda c: _numbers(c) > rules.max,
                f"is above max: {rules.max:g}. Correct it, or leave it blank",
            )
        )
    if rules.values is not None:
        allowed = [label(value) for value in rules.values]

        def unlisted(column: pd.Series) -> Flags:
            factor = as_factor(column)
            return np.array([*(level not in allowed for level in factor.levels), False])[factor.codes]

        checks.append(
            _rule(unlisted, f"must be one of {listing(allowed, most=12)}. Correct it, or add it to values")
        )
    return checks


def data_schema(frame: pd.DataFrame, source: Source, reused: list[str]) -> pa.DataFrameSchema:
    """The schema for those of the source's columns that `frame` has; `reused` are levels."""
    checks = {
        name: _value_checks(source.columns.get(name, ColumnRules()))
        for name in source.declared
        if name in frame
    }
    for name in checks.keys() & {*source.levels, source.occasion}:
        checks[name].append(_rule(pd.isna, "is an id, but missing. Fill it in, or remove the rows"))
    if not all(level in frame for level in source.levels):
        return pa.DataFrameSchema(
            {name: pa.Column(checks=own, nullable=True) for name, own in checks.items()}
        )

    placed = frame[source.levels].notna().all(axis=1).to_numpy()
    keys: dict[str, list[str]] = {}  # the columns that identify each level's units

    def constant_within(level: str, values: list[str], message: str) -> pa.Check:
        present = placed & frame[values].notna().all(axis=1).to_numpy()
        return _rule(
            lambda _: _differs_within(unit_codes(frame, keys[level]), unit_codes(frame, values), present),
            message,
        )

    for parent, level in zip([None, *source.levels], source.levels, strict=False):
        keys[level] = [*keys[parent], level] if parent and level in reused else [level]
        if parent and level not in reused:
            message = (
                f"is under more than one {parent}. Correct the ids, or, if labels start again in each "
                f"{parent}, add labels: {{{level}: reused}}"
            )
            checks[level].append(constant_within(level, keys[parent], message))
    for name, rules in source.columns.items():
        if rules.level and name in frame:
            message = (
                f"must be constant within {rules.level}, but differs from the unit's other rows. Correct it"
            )
            checks[name].append(constant_within(rules.level, [name], message))
    if source.id and (source.occasion is None or source.occasion in frame):
        key = [*keys[source.id], *filter(None, [source.occasion])]
        remedy = (
            f"on one {source.occasion}. Remove the copies"
            if source.occasion
            else "Remove the copies, or name the occasion column"
        )
        message = "appears more than once" + (" " if source.occasion else ". ") + remedy
        checks[source.id].append(
            _rule(
                lambda _: placed & pd.Series(unit_codes(frame, key)).duplicated(keep=False).to_numpy(),
                message,
            )
        )
    return pa.DataFrameSchema({name: pa.Column(checks=own, nullable=True) for name, own in checks.items()})
