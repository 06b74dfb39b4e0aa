"""Averages over countries and differences between them, which are independent samples."""

from collections.abc import Collection, Sequence

import numpy as np

from mlstats.arrays import Flags, Ints
from mlstats.chunks import Part
from mlstats.data.units import of_units
from mlstats.survey.columns import Coded, nested
from mlstats.survey.design.variance import joint_df
from mlstats.survey.tables.cells import FLAG_CODES, NO_FLAG, TOTAL, pairs_along

COUNTRY = -2  # in `compared`, where other values are dimensions within a sample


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
    known, of_country = (codes >= 0) & (country >= 0), np.full(count + 1, -1)
    of_country[country[known]] = codes[known]
    used, filled = of_country[of_country >= 0], of_country[country]
    if len(used) < 2 or len(np.unique(used)) < len(used) or (filled[known] != codes[known]).any():
        return None
    return np.where(codes >= 0, codes, filled)


def take(rows: Part, where: Ints | Flags) -> Part:
    """Some of the rows."""
    return {name: values[where] for name, values in rows.items()}


def _same_cell(rows: Part) -> Ints:
    """Number what rows have in common apart from their country."""
    return nested(*(rows[name] for name in ("item", "output", "compared", "versus")), *rows["keys"].T)


def averages(rows: Part, everyone: int) -> Part:
    """The plain mean of those of `everyone` countries that have a value, each counting once."""
    rows = take(rows, np.isfinite(rows["variance"]))
    group = _same_cell(rows)
    found, count = take(rows, of_units(group, np.arange(len(group)))), np.bincount(group)
    variance = np.bincount(group, rows["variance"])
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = np.bincount(group, np.where(rows["variance"] > 0, rows["variance"] ** 2 / rows["df"], 0))
        df = variance**2 / spread
    return found | {
        "country": np.full(len(count), TOTAL),
        "countries": count,
        "estimate": np.bincount(group, rows["estimate"]) / count,
        "variance": variance / count**2,
        "covariance": np.bincount(group, rows["covariance"]) / count**2,
        "missing_percent": np.bincount(group, rows["missing_percent"]) / count,
        "df": df,
        "design_effect": np.full(len(count), np.nan),
        "n": np.bincount(group, rows["n"]).astype(np.int64),
        "schools": np.bincount(group, rows["schools"]).astype(np.int64),
        "flag": np.where(count < everyone, FLAG_CODES["some_countries"], NO_FLAG),
    }


def country_differences(rows: Part, against: int) -> Part:
    """Set countries against each other, or against an average of which they are part."""
    rows = take(rows, rows["compared"] == -1)
    pairs = pairs_along(np.column_stack([rows["country"], _same_cell(rows)]), 0, against)
    left, right = take(rows, pairs[0]), take(rows, pairs[1])
    share = 1 / right["countries"] if against == TOTAL else 0.0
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
