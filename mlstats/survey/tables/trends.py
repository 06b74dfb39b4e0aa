"""Trends between two cycles of a study, which are independent samples on linked scales."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.data.columns import Labelled, label
from mlstats.data.frames import require_columns
from mlstats.errors import InputError, listing, require_level
from mlstats.options import require
from mlstats.survey.design.variance import joint_df
from mlstats.survey.tables.cells import FLAG_CODES, FLAGS
from mlstats.survey.tables.request import RESULT_COLUMNS, Adjustment
from mlstats.survey.tables.tidy import AVERAGE_LABEL, benjamini_hochberg, margin, p_values

_SCOPES = {"response": ["item"], "versus": ["item", "compared"]}  # what says whose values a column holds


def as_text(column: pd.Series) -> pd.Series:
    """Groups as text, so that 1 and 1.0 are the same; missing stays missing."""
    codes, values = pd.factorize(column)
    texts = np.array([*map(label, values.tolist()), None], dtype=object)
    return pd.Series(texts[codes], index=column.index, dtype="str")


def _has_labels(values: Sequence[object]) -> bool:
    return any(isinstance(value, Labelled) for value in values)


def comparable(own: Sequence[object], other: Sequence[object]) -> list[str]:
    """`own` as text: its codes, if `other` has no value labels and they match it better than the labels."""
    texts = list(map(label, own))
    if _has_labels(other):
        return texts
    codes, theirs = [label(getattr(value, "code", value)) for value in own], set(map(label, other))
    return codes if len(theirs.intersection(codes)) > len(theirs.intersection(texts)) else texts


def matching_texts(tables: Sequence[pd.DataFrame], keys: Sequence[str]) -> list[pd.DataFrame]:
    """The key columns of two tables, as text that is equal where they name the same cell."""
    texts = [pd.DataFrame({name: as_text(table[name]).fillna("") for name in keys}) for table in tables]
    for name in keys:
        values = [table[name].to_numpy(dtype=object) for table in tables]
        if not any(_has_labels(each.tolist()) for each in values):
            continue
        scope = [key for key in _SCOPES.get(name, ()) if key in keys]
        groups = [text.groupby(scope).indices if scope else {(): np.arange(len(text))} for text in texts]
        for own, other in ((0, 1), (1, 0)):
            column = texts[own][name].to_numpy(dtype=object, copy=True)
            for key in groups[own].keys() & groups[other].keys():
                rows = groups[own][key][column[groups[own][key]] != ""]
                column[rows] = comparable(
                    values[own][rows].tolist(), values[other][groups[other][key]].tolist()
                )
            texts[own][name] = pd.array(column, dtype="str")
    return texts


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
    adjust: Adjustment | None = None,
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
        require("adjust", adjust, Adjustment)
        family = pairs.groupby(
            [name for name in ("item", "statistic", "term", "compared") if name in keys]
        ).ngroup()
        found["p_adjusted"] = benjamini_hochberg(found["p_value"].to_numpy(), family.to_numpy())
    counts = {name: np.minimum(old[name], new[name]) for name in ("n", "schools")}
    found.attrs = {}
    return found.assign(**counts, flag=np.array(list(FLAGS), dtype=object)[flag])
