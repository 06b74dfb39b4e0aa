"""A survey table in sentences."""

import re
from collections.abc import Iterator

import pandas as pd

from mlstats.report.findings.predictors import is_curve, lone_variables
from mlstats.report.survey.wording import Wording, places, subset_words
from mlstats.survey.tables.regression import regression_formula

_MOST_DIFFERENCES = 3  # are each put in words; of more, to pick the largest would mislead


def leading_rows(wording: Wording, rows: pd.DataFrame) -> pd.DataFrame:
    """The published estimates of the mean, or else of the first simple statistic."""
    rows = wording.of_sort(rows, "estimate")
    rows = rows[rows["term"].isna() & rows["std_error"].notna()]
    names = rows["statistic"].unique().tolist()
    return rows[rows["statistic"] == ("mean" if "mean" in names else names[0])] if names else rows


def _figure(row: pd.Series) -> str:
    decimals = places([row["std_error"]])
    caution = "; flagged in the table" * bool(row["flag"])
    return f"{row['estimate']:z,.{decimals}f} (SE {row['std_error']:,.{decimals}f}{caution})"


def _difference_findings(wording: Wording, rows: pd.DataFrame, statistic: str, what: str) -> Iterator[str]:
    rows = rows[(rows["statistic"] == f"difference({statistic})") & rows["term"].isna()]
    for _, row in rows.dropna(subset=wording.p_column).iterrows() if len(rows) <= _MOST_DIFFERENCES else ():
        verdict = "significant" if row[wording.p_column] < wording.size else "not significant"
        yield (
            f"{what}{subset_words(wording.view)}: the difference for {wording.cell(row)}, against "
            f"{row['versus']}, is {_figure(row)}, which is {verdict} {wording.significantly}."
        )


def _leading_coefficients(wording: Wording, rows: pd.DataFrame) -> pd.DataFrame:
    """The first regression's first coefficient after its intercept, in each cell."""
    rows = wording.of_sort(rows, "estimate")
    rows = rows[
        rows["statistic"].str.startswith(("regression(", "logistic(")) & (rows["term"] != "Intercept")
    ]
    for _, own in rows.groupby(["statistic", "term"], sort=False):
        return own.dropna(subset="std_error")
    return rows[:0]


def _coefficient_words(wording: Wording, statistic: str, term: str) -> str:
    """It is called a slope only if every predictor is a plain column."""
    view = wording.view
    function, _, inside = statistic[:-1].partition("(")
    if function == "regression" and re.fullmatch(r"[\w +]*", inside) and "[" not in term:
        held = ", with the other predictors held equal," * ("+" in statistic)
        return f"The slope of {wording.outcome} on {view.label(term)}{held}"
    lone = lone_variables(regression_formula(inside.rpartition("~")[2]))
    plain = [[view.names.variable(str(each))] for each in lone if not is_curve(each)]
    alone = view.names.variables(term) in plain
    asides = ["in log odds"] * (function == "logistic") + [
        "which cannot be read apart from the other terms"
    ] * (not alone)
    coefficient = f"the coefficient “{view.names.term(term)}”"
    return f"For {wording.measure(statistic)}, {', '.join([coefficient, *asides])}{',' * bool(asides)}"


def table_findings(wording: Wording, rows: pd.DataFrame) -> Iterator[str]:
    """The range of one item's leading statistic, and its differences if they are few."""
    leading = leading_rows(wording, rows)
    if leading.empty and (leading := _leading_coefficients(wording, rows)).empty:
        return
    statistic = leading["statistic"].iloc[0]
    item = leading["item"].iloc[0]
    what = wording.measure(statistic)
    if pd.notna(term := leading["term"].iloc[0]):
        what = _coefficient_words(wording, statistic, term)
    if pd.notna(item):
        what = f"{what.rstrip(',')}, by “{wording.view.label(item)}”,"
    low, high = (leading.iloc[at] for at in (leading["estimate"].argmin(), leading["estimate"].argmax()))
    where = subset_words(wording.view)
    if low["estimate"] == high["estimate"]:
        group = f" for {wording.cell(low)}" * (len(leading) == 1 and wording.cell(low) != "All")
        yield f"{what} is {_figure(low)}{group}{where}."
    else:
        yield (
            f"{what} runs from {_figure(low)} for {wording.cell(low)} to {_figure(high)} for "
            f"{wording.cell(high)}{where}."
        )
    yield from _difference_findings(wording, rows, statistic, what.rstrip(","))


def test_findings(wording: Wording) -> Iterator[str]:
    """How many differences and trends are significant."""
    for sort in ("difference", "trend"):
        p_values = wording.of_sort(wording.rows, sort)[wording.p_column].dropna()
        if len(p_values):
            count = (p_values < wording.size).sum()
            found = {0: "none is", 1: "1 is"}.get(count, f"{count:,} are")
            tested = f"{len(p_values):,} {sort}{'s' * (len(p_values) > 1)}"
            yield f"Of {tested} tested, {found} significant {wording.significantly}."
