"""A model's coefficients in sentences. They state associations, on the scale of the model's link."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from mlstats.model.families.response_scale import RATIOS
from mlstats.naming import is_threshold
from mlstats.report.content import AnalysisView
from mlstats.report.findings.outcomes import about, event, on_scale
from mlstats.report.findings.predictors import comparisons, conditions, quoted_term
from mlstats.report.findings.quoting import Quoted, ratio_text

MOST_COEFFICIENTS = 4
Row = Mapping[Any, Any]


def top_level(view: AnalysisView) -> str:
    """The level whose variance is reported first."""
    return next(term[:-1].rpartition(" | ")[2] for term in view.names.terms if term.startswith("var("))


def _held(view: AnalysisView) -> str:
    predictors = [term for term in view.formula.fixed if term and not str(term[0]).startswith("offset(")]
    return ", with the other predictors held equal" * (len(predictors) > 1)


def _difference(subject: str, quoted: Quoted, comparison: str, held: str, unit: str = "") -> str:
    if quoted.is_clear:
        size = quoted.times(-1) if quoted.estimate < 0 else quoted
        direction = f"{unit} {'lower' if quoted.estimate < 0 else 'higher'}".strip()
        return f"{subject} is {size.text(between=direction)} {comparison}{held}."
    return (
        f"{subject} is not clearly higher or lower {comparison}{held}: the difference is "
        f"{quoted.text(between=unit)}."
    )


def _ratio(view: AnalysisView, quoted: Quoted, comparison: str) -> str:
    if view.link == "log":
        subject = (
            f"The {'rate of' if 'offset(' in view.formula.text else 'expected count of'} {view.response} is"
        )
    else:
        subject = f"The odds {event(view)} are" if view.link == "logit" else f"The hazard {event(view)} is"
    if quoted.is_clear:
        comparison = re.sub(" than (?=where it is |in the reference category$)", " as ", comparison)
        return f"{subject} {quoted.text(ratio_text, 'times as high')} {comparison}{_held(view)}."
    return (
        f"{subject} not clearly higher or lower {comparison}{_held(view)}: the {RATIOS[view.link]} is "
        f"{quoted.text(ratio_text)}."
    )


def _sentence(view: AnalysisView, row: Row, comparison: str | None, response: str | None) -> str:
    quoted = Quoted.of(view, row)
    if comparison and view.link == "identity":
        return _difference(f"On average, {response or view.response}", quoted, comparison, _held(view))
    if comparison and view.link in RATIOS:
        return _ratio(view, quoted, comparison)
    name = quoted_term(view, row["term"])
    only = conditions(view, row["term"])
    if view.family == "multinomial":
        return f"The {ratio_name(view, row['term'])} of {name} is {quoted.text(ratio_text)}{only}."
    return f"{about(view, response)} coefficient of {name} is {quoted.text(between=on_scale(view))}{only}."


def ratio_name(view: AnalysisView, term: str) -> str:
    """What the exponential of a logit's coefficient is."""
    return "ratio of odds ratios" if len(view.names.variables(term)) > 1 else "odds ratio"


def _probability_findings(view: AnalysisView, worded: Mapping[str, str]) -> list[str]:
    """The first average marginal effect, since odds are so often read as probabilities."""
    if view.family != "binomial":
        return []
    for row in view.table("marginal_effects").to_dict("records"):
        if row["term"] in worded and pd.notna(row["lower"]):
            comparison = worded[row["term"]]
            if comparison.startswith("for each unit"):  # a slope, which need not hold over a whole unit
                comparison = f"per unit of {view.names.term(row['term'])}, for small differences"
            quoted = Quoted.of(view, row, resampled=False).times(100)
            subject = f"Averaged over the sample, the probability {event(view)}"
            return [_difference(subject, quoted, comparison, _held(view), "percentage points")]
    return []


def is_predictor(term: str) -> bool:
    """Whether a fixed term is neither an intercept nor a threshold."""
    return not (term == "Intercept" or term.endswith(":Intercept") or is_threshold(term))


def mean_findings(view: AnalysisView) -> list[str]:
    """The intercept of a Gaussian model that has no predictor."""
    row = view.table("estimates").to_dict("records")[0]
    if view.link != "identity" or any(view.formula.fixed) or row["term"] != "Intercept":
        return []
    where = f", in an average {view.names.unit(top_level(view))}," if view.formula.random else ""
    return [f"The mean of {view.response}{where} is {Quoted.of(view, row).text()}."]


def contrast_findings(view: AnalysisView, response: str | None = None) -> list[str]:
    """The first few contrasts that the user named."""
    table = view.table("estimates")
    rows = table[table["kind"] == "contrast"][:MOST_COEFFICIENTS].to_dict("records")
    opening = about(view, response)
    return [
        f"{opening} contrast “{row['term']}” is {Quoted.of(view, row).text(between=on_scale(view))}."
        for row in rows
    ]


def _long_factors_last(view: AnalysisView, table: pd.DataFrame) -> pd.DataFrame:
    """A factor with more categories than can be quoted, such as the school, must not hide a treatment."""
    variables = [tuple(view.names.variables(term)) for term in table["term"]]
    counts = Counter(variables)
    return table.iloc[sorted(range(len(table)), key=lambda at: counts[variables[at]] > MOST_COEFFICIENTS)]


def coefficient_findings(view: AnalysisView, response: str | None = None, alone: bool = True) -> list[str]:
    """The first few coefficients that can be read by themselves; failing those, if `alone`, any."""
    table = view.table("estimates")
    table = table[(table["kind"] == "fixed") & table["term"].map(is_predictor) & table["lower"].notna()]
    worded = comparisons(view, list(table["term"]))
    chosen = table[table["term"].isin(list(worded))] if worded or not alone else table
    chosen = _long_factors_last(view, chosen)
    findings = [
        _sentence(view, row, worded.get(row["term"]), response)
        for row in chosen[:MOST_COEFFICIENTS].to_dict("records")
    ]
    findings += _probability_findings(view, worded)
    if (left := len(table) - len(chosen[:MOST_COEFFICIENTS])) > 0 and alone:
        findings.append(f"The tables give {left:,} further coefficient{'s' * (left > 1)}.")
    return findings
