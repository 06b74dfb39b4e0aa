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
COLUMNS = (*LABELS, *RULES)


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


def read_table(studies: pd.DataFrame, names: Names | None) -> pd.DataFrame:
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
    owners = given["study"].tolist()
    problems = [
        each for name in RULES if name in given for each in value_problems(owners, given[name], RULES[name])
    ]
    if problems:
        raise Problems(problems)
    blank = pd.Series(np.nan, studies.index)
    labels = {name: ["" if pd.isna(x) else label(x) for x in given.get(name, blank)] for name in LABELS}
    return pd.DataFrame(labels | {name: numbers(given.get(name, blank)) for name in RULES}, studies.index)
