"""The pandera schema of a data set: pupils in classes in schools in studies."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
import pandera.pandas as pa

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import as_factor, label
from mlstats.data.units import DataUnits, differs_within
from mlstats.errors import listing
from mlstats.io.keys import ColumnRules, Value
from mlstats.io.labelling import find_levels
from schemas.source import Source


def _rule(broken: Callable[[pd.Series], "pd.Series | Flags"], message: str) -> pa.Check:
    """A check that fails on the rows where `broken` is true. The message is "the fault. The remedy"."""

    def passes(column: pd.Series) -> bool | pd.Series:
        rows = np.asarray(broken(column), dtype=bool)
        return pd.Series(~rows, column.index) if rows.any() else True

    return pa.Check(passes, error=message, ignore_na=False)


def _numbers(column: pd.Series) -> Floats:
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float)
    return as_factor(column).as_numbers()


def _unlisted(column: pd.Series, allowed: list[Value]) -> Flags:
    factor = as_factor(column)
    return ~np.isin(factor.codes, [-1, *find_levels(factor, allowed)])


def _value_checks(rules: ColumnRules) -> Iterator[pa.Check]:
    blank = "Correct it, or declare it missing"
    if rules.required:
        yield _rule(pd.isna, "is required, but missing. Fill it in, or filter out the rows")
    if rules.numeric:
        yield _rule(lambda c: c.notna().to_numpy() & ~np.isfinite(_numbers(c)), f"must be a number. {blank}")
    if rules.type == "integer":
        yield _rule(
            lambda c: np.floor(_numbers(c)) < _numbers(c),
            "must be a whole number. Correct it, or use type: number",
        )
    if (least := rules.min) is not None:
        yield _rule(lambda c: _numbers(c) < least, f"is below min: {least:g}. {blank}")
    if (most := rules.max) is not None:
        yield _rule(lambda c: _numbers(c) > most, f"is above max: {most:g}. {blank}")
    if (allowed := rules.values) is not None:
        yield _rule(
            lambda c: _unlisted(c, allowed),
            f"must be one of {listing(map(label, allowed), most=12)}. Correct it, or add it to values",
        )


def _constant_within(units: DataUnits, level: str, values: list[str], message: str) -> pa.Check:
    present = units.placed & units.complete(values)
    return _rule(
        lambda _: differs_within(units.codes(units.keys[level]), units.codes(values), present), message
    )


def _appears_once(units: DataUnits, pupil: str, occasion: str | None, origins: Ints | None) -> pa.Check:
    """Rows that a join made from one row count as one."""
    counted = units.placed if origins is None else units.placed & ~pd.Index(origins).duplicated()
    codes = units.codes([*units.keys[pupil], *filter(None, [occasion])])
    fault = (
        f" on one {occasion}. Remove the copies"
        if occasion
        else ". Remove the copies, or name the occasion column"
    )
    return _rule(
        lambda _: counted & (np.bincount(codes[counted], minlength=codes.max() + 1) > 1)[codes],
        "appears more than once" + fault,
    )


def _unit_checks(
    units: DataUnits, source: Source, rules: dict[str, ColumnRules], origins: Ints | None
) -> Iterator[tuple[str, pa.Check]]:
    for parent, level in pairwise(source.levels):
        if units.labels[level] == "unique":
            message = (
                f"is under more than one {parent}. Correct the ids, or, if labels start again in each "
                f"{parent}, add labels: {{{level}: reused}}"
            )
            yield level, _constant_within(units, level, units.keys[parent], message)
    for name, own in rules.items():
        if own.level:
            message = (
                f"must be constant within {own.level}, but differs from the unit's other rows. Correct it"
            )
            yield name, _constant_within(units, own.level, [name], message)
    if source.id and (source.occasion is None or source.occasion in units.frame):
        yield source.id, _appears_once(units, source.id, source.occasion, origins)


def data_schema(
    frame: pd.DataFrame, source: Source, units: DataUnits | None, origins: Ints | None
) -> pa.DataFrameSchema:
    """The schema for the columns that `frame` has; `units` is None if it lacks a level."""
    rules = {name: source.rules_for(name) for name in frame.columns}
    checks = {name: list(_value_checks(own)) for name, own in rules.items()}
    for name in checks.keys() & {*source.levels, source.occasion}:
        checks[name].append(_rule(pd.isna, "is an id, but missing. Fill it in, or filter out the rows"))
    for name, check in _unit_checks(units, source, rules, origins) if units else ():
        checks[name].append(check)
    return pa.DataFrameSchema(
        {name: pa.Column(checks=own, nullable=True) for name, own in checks.items() if own}
    )
