"""Trends between two cycles of a study, which are independent samples on linked scales."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.errors import InputError, listing, require_choice, require_level
from mlstats.formula.values import require_columns
from mlstats.survey.findings import FLAG_CODES, FLAGS
from mlstats.survey.inference import benjamini_hochberg, margin, p_values
from mlstats.survey.matching import matching_texts
from mlstats.survey.request import RESULT_COLUMNS
from mlstats.survey.tidy import AVERAGE_LABEL
from mlstats.survey.variance import joint_df

_NAMING = ("item", "response", "statistic", "term", "compared", "versus")
# A shift of the scale moves these by the same amount; it moves the second kind by an amount of their own.
_ON_THE_SCALE = re.compile(r"(mean|median|p[\d.]+):|regression.*:Intercept|components.*:\w+ mean")
_ON_A_CUT = re.compile(r"(at_least|below|between)\(")


def _keys(table: pd.DataFrame) -> list[str]:
    require_columns(table, ["statistic", "estimate", "std_error", "df", "n", "schools", "flag"])
    return [name for name in table.columns if name not in RESULT_COLUMNS or name in _NAMING]


def check_linking_error(given: float | Mapping[str, float], statistics: Sequence[str]) -> dict[str, float]:
    """Return the linking errors by statistic."""
    named = dict(given) if isinstance(given, Mapping) else {"mean": given}
    if not all(isinstance(error, int | float) and 0 <= error < np.inf for error in named.values()):
        raise InputError(
            f"linking_error must be a number of 0 or more, or one for each statistic, not {given!r}."
        )
    if unknown := [name for name in named if name != "mean" and name not in statistics]:
        raise InputError(f"linking_error names {listing(unknown)}, which is not a statistic of both cycles.")
    return named


def _linking_errors(rows: pd.DataFrame, given: float | Mapping[str, float]) -> Floats:
    """Each row's linking error; NaN where it needs one and has none."""
    statistics = rows["statistic"].tolist()
    named = check_linking_error(given, statistics)
    terms = rows["term"].fillna("").tolist() if "term" in rows else [""] * len(rows)
    unknown_cut = 0.0 if given == 0 else np.nan
    return np.array(
        [
            named.get(name, named.get("mean", np.nan))
            if _ON_THE_SCALE.fullmatch(f"{name}:{term}")
            else named.get(name, unknown_cut if _ON_A_CUT.match(name) else 0.0) * (not term)
            for name, term in zip(statistics, terms, strict=True)
        ],
        dtype=float,
    )


def _other_countries(
    texts: list[pd.DataFrame], values: list[pd.DataFrame], later: pd.DataFrame
) -> np.ndarray:
    """Mark averages whose countries differ between the cycles."""
    marked = np.zeros(len(later), dtype=bool)
    for name in later.columns if "countries" in values[1] else ():
        if (average := (later[name] == AVERAGE_LABEL).to_numpy()).any():
            rest = [key for key in later.columns if key != name]
            one, other = (
                set(map(tuple, text.loc[value["std_error"].notna(), [name, *rest]].to_numpy().tolist()))
                for text, value in zip(texts, values, strict=True)
            )
            uneven = {row[1:] for row in one ^ other}
            marked |= average & np.array([tuple(row) in uneven for row in later[rest].to_numpy().tolist()])
    return marked


def trend_table(
    earlier: pd.DataFrame,
    later: pd.DataFrame,
    linking_error: float | Mapping[str, float],
    *,
    adjust: str | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Subtract an earlier cycle's `summary_table` from a later one's, in the cells that they share.

    Args:
        earlier, later: Tables with the same `by` columns. Groups are matched by label, or by code
            where only one table has value labels.
        linking_error: That of the mean, which also serves for percentiles; or a mapping from
            statistics to theirs. It cancels from differences, spreads and slopes.
        adjust: "benjamini-hochberg", to adjust the tests of each item and statistic together.
        level: The confidence level of intervals.
    """
    require_level(level)
    keys, tables = _keys(later), [earlier.reset_index(drop=True), later.reset_index(drop=True)]
    if set(keys) != set(_keys(earlier)):
        raise InputError(
            "The two tables must have the same columns, but only one has "
            f"{listing(set(keys) ^ set(_keys(earlier)))}."
        )
    texts = matching_texts(tables, keys)
    pairs = texts[1].reset_index(names="flag").merge(texts[0].reset_index(names="n"), on=keys, validate="1:1")
    if pairs.empty:
        raise InputError("The two cycles have no cell in common. Give their groups the same labels.")
    old, new = (
        table.iloc[pairs[at]].reset_index(drop=True) for table, at in zip(tables, ("n", "flag"), strict=True)
    )
    linking = _linking_errors(new, linking_error)
    parts = np.array([old["std_error"] ** 2, new["std_error"] ** 2, np.nan_to_num(linking) ** 2])
    estimate, error = (new["estimate"] - old["estimate"]).to_numpy(), np.sqrt(parts.sum(axis=0))
    df = np.where(
        np.isnan(error), np.nan, joint_df(parts, np.array([old["df"], new["df"], np.full(len(new), np.inf)]))
    )
    flag = np.minimum(*(table["flag"].fillna("").map(FLAG_CODES).to_numpy() for table in (old, new)))
    for name, marked in (
        ("no_linking_error", np.isnan(linking)),
        ("different_countries", _other_countries(texts, tables, pairs[keys])),
    ):
        flag = np.where(marked, np.minimum(flag, FLAG_CODES[name]), flag)
    width = margin(error, df, level)
    found = new[keys].assign(
        statistic="trend(" + new["statistic"] + ")",
        estimate=estimate,
        std_error=error,
        lower=estimate - width,
        upper=estimate + width,
        df=df,
        p_value=p_values(estimate, error, df),
    )
    if adjust is not None:
        require_choice("adjust", adjust, ["benjamini-hochberg"])
        family = pairs.groupby(
            [name for name in ("item", "statistic", "term", "compared") if name in keys]
        ).ngroup()
        found["p_adjusted"] = benjamini_hochberg(found["p_value"].to_numpy(), family.to_numpy())
    counts = {name: np.minimum(old[name], new[name]) for name in ("n", "schools")}
    found.attrs = {}
    return found.assign(**counts, flag=np.array(list(FLAGS), dtype=object)[flag])
