"""The columns of a study table, and what each value must satisfy."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats
from mlstats.data.columns import distinct_values, label
from mlstats.data.frames import require_columns
from mlstats.errors import InputError, Problems, listing, require_choice

Names = Mapping[str, str | None]  # the table's own name for a column; None to ignore it
_MISSING = ("", "n/a")


class Rule(NamedTuple):
    """What a number must be, if it is given."""

    holds: Callable[[Floats], Flags]
    wording: str


_ANY = Rule(np.isfinite, "a number")
_COUNT = Rule(lambda x: x >= 2, "a number of pupils, 2 or more")
POSITIVE = Rule(lambda x: x > 0, "a number above zero")
CORRELATION = Rule(lambda x: np.abs(x) < 1, "a number between -1 and 1, and not either of them")

LABELS = ("study", "comparison", "outcome", "arm")
RULES = {
    "n": _COUNT,
    "mean": _ANY,
    "sd": POSITIVE,
    "pre_mean": _ANY,
    "pre_sd": POSITIVE,
    "correlation": CORRELATION,
    "adjusted_mean": _ANY,
    "pooled_sd": POSITIVE,
    "f_value": Rule(lambda x: x >= 0, "a number, zero or more"),
    "t_value": _ANY,
    "standardised_mean": _ANY,
    "difference": _ANY,
    "n_reference": _COUNT,
    "effect": _ANY,
    "variance": POSITIVE,
    "std_error": POSITIVE,
}
_EVENTS = Rule(lambda x: (x >= 0) & (x % 1 == 0), "a count of pupils: a whole number, zero or more")
_OF_AN_ARM = {"gain": _ANY, "gain_sd": POSITIVE, "events": _EVENTS, "non_events": _EVENTS}
# An arm's figures, which a row may also give for its reference arm.
PAIRED = ("n", "mean", "sd", "pre_mean", "pre_sd", "adjusted_mean", *_OF_AN_ARM)
# These are checked only in a row that needs them, so elsewhere their names are free for moderators.
FURTHER_RULES = {
    **_OF_AN_ARM,
    **{f"{name}_reference": (RULES | _OF_AN_ARM)[name] for name in PAIRED[1:]},
    "coefficient": _ANY,
    "standardised_coefficient": CORRELATION,
    "odds_ratio": POSITIVE,
    "odds_ratio_lower": POSITIVE,
    "odds_ratio_upper": POSITIVE,
    "r": CORRELATION,
    "p_value": Rule(lambda x: (x > 0) & (x <= 1), "an exact p-value, above 0 and at most 1"),
    "direction": Rule(lambda x: np.abs(x) == 1, "1 if the arm did better than the reference, or -1"),
}
_ONE_OR_MORE = Rule(lambda x: x >= 1, "a number, 1 or more")
ICC = Rule(lambda x: (x >= 0) & (x < 1), "a number from 0 to below 1")
CLUSTER_RULES = {
    "icc": ICC,
    "cluster_size": _ONE_OR_MORE,
    "clusters": _ONE_OR_MORE,
    "clusters_reference": _ONE_OR_MORE,
}
FIGURES = (*RULES, *FURTHER_RULES, *CLUSTER_RULES)
COLUMNS = (*LABELS, *FIGURES)


def place(study: object, rows: Iterable[object]) -> str:
    """Say where a problem is, as in "Study Balow (rows 2, 3)"."""
    rows = list(rows)
    return f"Study {label(study)} (row{'s' * (len(rows) > 1)} {listing(rows)})"


def blanked(column: pd.Series) -> pd.Series:
    """Make blank and N/A cells missing."""
    if column.dtype.kind in "iufb":
        return column
    blanks = [value for value in distinct_values(column) if str(value).strip().lower() in _MISSING]
    return column.mask(column.isin(blanks)) if blanks else column


def numbers(column: pd.Series) -> Floats:
    """A column as numbers; anything else is NaN."""
    plain = column if column.dtype.kind in "iuf" else column.astype(object)
    return pd.to_numeric(plain, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def tidied(column: pd.Series, is_label: bool) -> pd.Series:
    """Read N/A as missing, and the column as numbers if that is all that it then holds."""
    kept = blanked(column)
    if kept is column or isinstance(column.dtype, pd.CategoricalDtype):
        return kept
    converted = pd.Series(numbers(kept), column.index, name=column.name)
    # Labels such as 1.1 and 1.10 are not numbers: converting would merge them.
    return (
        converted
        if converted.count() == kept.count() and not (is_label and converted.nunique() < kept.nunique())
        else kept
    )


def breaks(column: pd.Series, rule: Rule) -> Flags:
    """Mark the values that are given, but are not what the rule asks."""
    values = numbers(column)
    return column.notna().to_numpy() & ~(np.isfinite(values) & rule.holds(values))


def value_problem(study: object, row: object, name: str, value: object, wording: str) -> str:
    """Word a broken rule."""
    return f"{place(study, [row])}: {name} is {label(value)!s:.40}, but must be {wording}. Correct it."


def value_problems(studies: Sequence[object], column: pd.Series, rule: Rule) -> list[str]:
    """Word each value of a column that breaks its rule."""
    return [
        value_problem(studies[i], column.index[i], str(column.name), column.iloc[i], rule.wording)
        for i in np.flatnonzero(breaks(column, rule)).tolist()
    ]


def source_columns(available: Iterable[str], names: Names | None) -> dict[str, str]:
    """The table's column for each standard one that it has."""
    if not isinstance(names, Mapping | None):
        raise InputError("columns must map standard names to the table's own, as in {'comparison': 'grade'}.")
    names = dict(names or {})
    for name in names:
        require_choice("A key of columns", name, COLUMNS)
    unclaimed = set(available) - set(names.values())
    found = {name: name for name in COLUMNS if name in unclaimed or name == "study"} | names
    if found["study"] is None:
        raise InputError("columns cannot leave out study: each row must say which study it is from.")
    return {name: source for name, source in found.items() if source is not None}


def row_forms(given: pd.DataFrame) -> pd.DataFrame:
    """Mark the rows that hold an arm, a contrast, an effect, or figures that an effect is derived from.

    `given` marks the figures that each row has. A sound row holds one thing.
    """
    wide = given["mean_reference"] | given["adjusted_mean_reference"]
    arm = (given["mean"] | given["adjusted_mean"] | given["standardised_mean"]) & ~wide
    modelled = given[["gain", "coefficient", "standardised_coefficient"]].any(axis=1)
    only_t = given["t_value"] & given["n_reference"] & ~(arm | wide | modelled | given["effect"])
    contrast = (given["difference"] & ~wide) | only_t
    test = given["direction"] & (given["f_value"] | given["p_value"])
    further = modelled | test | given[["events", "odds_ratio", "r"]].any(axis=1)
    derived = (wide | further) & ~(arm | contrast | given["effect"])
    return pd.DataFrame({"arm": arm, "contrast": contrast, "effect": given["effect"], "derived": derived})


def _checked_rows(given: Mapping[str, pd.Series], assumes_icc: bool) -> dict[str, Flags]:
    """The rows in which each column must keep its rule."""
    count = len(given["study"])
    has = pd.DataFrame(
        {name: given[name].notna().to_numpy() if name in given else np.zeros(count, bool) for name in FIGURES}
    )
    derived = row_forms(has)["derived"].to_numpy()
    rows = dict.fromkeys(RULES, np.ones(count, bool)) | dict.fromkeys(FURTHER_RULES, derived)
    counted = has[["mean_reference", "adjusted_mean_reference", "gain", "events", "odds_ratio", "r"]].any(
        axis=1
    )
    rows["p_value"] = (
        derived & ~(counted | has[["t_value", "f_value", "std_error", "variance"]].any(axis=1)).to_numpy()
    )
    rows["direction"] = (
        derived & ~(counted | has[["coefficient", "standardised_coefficient"]].any(axis=1)).to_numpy()
    )
    clustered = (has["icc"].any() or assumes_icc) and has[["cluster_size", "clusters"]].to_numpy().any()
    return rows | dict.fromkeys(CLUSTER_RULES, np.full(count, clustered))


def read_table(studies: pd.DataFrame, names: Names | None, assumes_icc: bool = False) -> pd.DataFrame:
    """Check every value; return all the standard columns, the labels as text."""
    require_columns(studies, [])
    sources = source_columns(studies.columns, names)
    require_columns(studies, sources.values())
    if studies.empty:
        raise InputError("The study table has no rows.")
    given = {name: blanked(studies[source]) for name, source in sources.items()}
    unnamed = studies.index[given["study"].isna()]
    if len(unnamed):
        raise InputError(
            f"'{sources['study']}' is missing in rows {listing(unnamed)}. Name each row's study."
        )
    owners = np.array(given["study"].tolist(), dtype=object)
    checked = _checked_rows(given, assumes_icc)
    problems = [
        each
        for name, rule in (RULES | FURTHER_RULES | CLUSTER_RULES).items()
        if name in given
        for each in value_problems(owners[checked[name]].tolist(), given[name][checked[name]], rule)
    ]
    if problems:
        raise Problems(problems)
    blank = pd.Series(np.nan, studies.index)
    labels = {name: ["" if pd.isna(x) else label(x) for x in given.get(name, blank)] for name in LABELS}
    return pd.DataFrame(labels | {name: numbers(given.get(name, blank)) for name in FIGURES}, studies.index)
