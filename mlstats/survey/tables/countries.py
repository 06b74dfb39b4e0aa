"""Averages over countries and differences between them, which are independent samples."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlstats.arrays import Flags, Ints
from mlstats.chunks import Part
from mlstats.data.units import of_units
from mlstats.errors import InputError, listing
from mlstats.survey.columns import Coded, listed, nested
from mlstats.survey.design.variance import joint_df
from mlstats.survey.tables.cells import FLAG_CODES, NO_FLAG, TOTAL, pairs_along

COUNTRY = -2  # in `compared`, where other values are dimensions within a sample
AVERAGE_LABEL = "Average"


@dataclass(frozen=True)
class Average:
    """A set of countries, whose average stands in their column under `code`."""

    name: str
    code: int  # TOTAL, or one beyond those of the countries
    members: Sequence[int]
    absent: int = 0  # those named that the data lacks


def _members(given: Any, country: Coded, name: str, strict: bool) -> tuple[list[int], int]:
    """The countries that are named, and how many more the data lacks."""
    if isinstance(given, Mapping):
        if list(given) != ["except"]:
            raise InputError(
                f"The average '{name}' must be a list of countries, or {{except: [those left out]}}."
            )
        left_out = _members(given["except"], country, name, strict)[0] if listed(given["except"]) else []
        return [code for code in range(len(country.values)) if code not in left_out], 0
    values = listed(given)
    found = [country.code_of(value, "average") for value in values] if strict else country.find(values)
    return sorted({code for code in found if code is not None}), sum(code is None for code in found)


def read_averages(given: Any, country: Coded | None, present: Collection[int], strict: bool) -> list[Average]:
    """The averages asked for. `present` are the countries that an average of all should have.

    Unless `strict`, a country that is named need not be in the data, as in an earlier cycle.
    """
    if not given:
        return []
    if country is None:
        raise InputError("average is over countries: name their column as the design's country, and in by.")
    if isinstance(given, int):
        return [Average(AVERAGE_LABEL, TOTAL, sorted(present))]
    sets = given if isinstance(given, Mapping) and list(given) != ["except"] else {AVERAGE_LABEL: given}
    if taken := [
        name for name, code in zip(sets, country.find(list(map(str, sets))), strict=True) if code is not None
    ]:
        raise InputError(
            f"An average is named {listing(taken)}, as a country of '{country.name}' is. Rename it."
        )
    found = []
    for code, (name, own) in enumerate(sets.items(), len(country.values)):
        members, absent = _members(own, country, name, strict)
        if isinstance(own, Mapping):
            members = [each for each in members if each in present]
        if strict and not members:
            raise InputError(f"The average '{name}' has no country.")
        found.append(Average(str(name), code, members, absent))
    return found


def find_country(
    by: Sequence[Coded], names: Collection[str | None], country: Coded | None
) -> tuple[Coded | None, Ints | None]:
    """The column of `by` that stands for the country, by its name or its values; and each row's sample."""
    for each in by:
        if each.name in names or each.name.upper() in names:
            return each, each.codes
    if country and len(country.values) > 1:
        for each in by:
            if (codes := _one_to_one(each.codes, country.codes, len(country.values))) is not None:
                return each, codes
    return None, None


def _one_to_one(codes: Ints, country: Ints, count: int) -> Ints | None:
    """If each code is one country's and the reverse, give every row its country's code."""
    known = (codes >= 0) & (country >= 0)
    of_country = np.full(count + 1, -1)
    of_country[country[known]] = codes[known]
    used = of_country[of_country >= 0]
    filled = of_country[country]
    if len(used) < 2 or len(np.unique(used)) < len(used) or (filled[known] != codes[known]).any():
        return None
    return np.where(codes >= 0, codes, filled)


def take(rows: Part, where: Ints | Flags) -> Part:
    """Some of the rows."""
    return {name: values[where] for name, values in rows.items()}


def _same_cell(rows: Part) -> Ints:
    """Number what rows have in common apart from their country."""
    return nested(*(rows[name] for name in ("item", "output", "compared", "versus")), *rows["keys"].T)


def averages(rows: Part, average: Average) -> Part:
    """The plain mean of those members that have a value, each counting once."""
    rows = take(rows, np.isfinite(rows["variance"]) & np.isin(rows["country"], average.members))
    group = _same_cell(rows)
    found = take(rows, of_units(group, np.arange(len(group))))
    count = np.bincount(group)
    variance = np.bincount(group, rows["variance"])
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = np.bincount(group, np.where(rows["variance"] > 0, rows["variance"] ** 2 / rows["df"], 0))
        df = variance**2 / spread
    flag = np.where(count < len(average.members) + average.absent, FLAG_CODES["some_countries"], NO_FLAG)
    flag[group[rows["flag"] == FLAG_CODES["tied_scores"]]] = FLAG_CODES["tied_scores"]
    return found | {
        "country": np.full(len(count), average.code),
        "countries": count,
        "estimate": np.bincount(group, rows["estimate"]) / count,
        "variance": variance / count**2,
        "covariance": np.bincount(group, rows["covariance"]) / count**2,
        "missing_percent": np.bincount(group, rows["missing_percent"]) / count,
        "df": df,
        "design_effect": np.full(len(count), np.nan),
        "n": np.bincount(group, rows["n"]).astype(np.int64),
        "schools": np.bincount(group, rows["schools"]).astype(np.int64),
        "flag": flag,
    }


def country_differences(rows: Part, against: Collection[int], members: Sequence[int] = ()) -> Part:
    """Set countries against each other, or against an average of which the `members` are part."""
    rows = take(rows, rows["compared"] == -1)
    pairs = pairs_along(np.column_stack([rows["country"], _same_cell(rows)]), 0, against)
    left, right = take(rows, pairs[0]), take(rows, pairs[1])
    share = np.isin(left["country"], members) / right["countries"]
    covariance = left["variance"] * share
    others = np.maximum(right["variance"] - covariance * share, 0.0)
    parts = np.array([left["variance"] * (1 - share) ** 2, others])
    nothing = np.full(pairs.shape[1], np.nan)
    return left | {
        "compared": np.full(pairs.shape[1], COUNTRY),
        "versus": right["country"],
        "estimate": left["estimate"] - right["estimate"],
        "variance": parts.sum(axis=0),
        "covariance": covariance + 0 * others,
        "df": joint_df(parts, np.array([left["df"], right["df"]])),
        "design_effect": nothing,
        "missing_percent": nothing,
        **{name: np.minimum(left[name], right[name]) for name in ("n", "schools", "flag")},
    }
