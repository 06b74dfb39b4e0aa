"""A meta-analysis in sentences."""

import re

import numpy as np
import pandas as pd

from mlstats.display import format_number
from mlstats.meta.effect_sizes.scales import SCALE_NAMES
from mlstats.report.content import AnalysisView
from mlstats.report.findings import NOT_CONVERGED
from mlstats.report.findings.coefficients import MOST_COEFFICIENTS, coefficient_findings, contrast_findings
from mlstats.report.findings.quoting import Quoted, p_text, ratio_text


def effect_name(view: AnalysisView, term: str) -> str:
    """What to call a coefficient that is shown by study."""
    if term == "Intercept":
        measure = (view.settings["standardise"] or {}).get("measure")
        return "Effect" if measure in (None, "means", "effects") else SCALE_NAMES[measure].capitalize()
    if match := re.fullmatch(r"(?:cent(?:re|er)\(([^(),]+)(?:, [^()]*)?\)|([^()\[\]:]+))", term):
        return f"Difference per unit of {view.label(match[1] or match[2])}"
    if re.fullmatch(r"[^()\[\]:]+\[[^\]]*\]", term):
        return f"{'Difference' if () in view.formula.fixed else 'Effect'} for “{view.names.term(term)}”"
    return f"Coefficient of “{view.names.term(term)}”"


def _new_study(view: AnalysisView, lower: str, upper: str) -> str:
    return f" In a new study it would lie from {lower} to {upper} ({view.percent} prediction interval)."


def _back_transformed(view: AnalysisView, opening: str, row: pd.Series, is_ratio: bool) -> str:
    """A row of the table `back_transformed`."""

    def written(value: float) -> str:
        return ratio_text(np.log(value)) if is_ratio and value > 0 else format_number(value, std_error=1.0)

    sentence = f"{opening} is {Quoted.of(view, row.to_dict(), resampled=False).text(written)}."
    if pd.isna(row["prediction_lower"]) or row["prediction_lower"] == row["lower"]:
        return sentence
    return sentence + _new_study(view, written(row["prediction_lower"]), written(row["prediction_upper"]))


def _pooled(view: AnalysisView, row: pd.Series) -> str:
    term, studies = row["term"], view.table("study_effects")
    count = studies.loc[studies["effect"] == term, "estimate"].count()
    quoted, name = Quoted.of(view, row.to_dict()), effect_name(view, term)
    in_sds = (view.settings["standardise"] or {}).get("measure") in ("means", "effects")
    sentence = (
        f"Pooled over {count:,} {'study' if count == 1 else 'studies'}, the {name[0].lower()}{name[1:]} is "
        f"{quoted.text(between='standard deviations' * in_sds)}"
        f"{'' if quoted.is_clear else ', which is not clearly different from zero'}."
    )
    for _, predicted in view.table("prediction_intervals").iterrows():
        if predicted["term"] == term and pd.notna(predicted["lower"]):
            sentence += _new_study(view, quoted.number(predicted["lower"]), quoted.number(predicted["upper"]))
    return sentence


def _asymmetry(view: AnalysisView) -> list[str]:
    """A caution, if every form of Egger's test that was run finds one."""
    tests = view.table("tests")
    p_values = tests.loc[tests["test"].str.startswith("Egger"), "p_value"] if len(tests) else []
    if not len(p_values) or not max(p_values) < 0.05:
        return []
    return [
        f"Less precise studies give different results from the others (Egger's test, "
        f"{p_text(max(p_values))}), so a pooled figure may mislead."
    ]


def meta_findings(view: AnalysisView, pooled: list[str], response: str) -> list[str]:
    """The `pooled` effects, or else the moderators; contrasts; and how much the studies differ."""
    if not view.table("fits")["converged"].iloc[0]:
        return [NOT_CONVERGED]
    rows = {row["term"]: row for _, row in view.table("estimates").iterrows()}
    findings = [
        _back_transformed(view, f"The pooled {row['term']}", row, "ratio" in row["term"])
        for _, row in view.table("back_transformed").iterrows()
    ]
    findings += [_pooled(view, rows[term]) for term in pooled]
    findings += [*([] if pooled else coefficient_findings(view, response)), *contrast_findings(view)]
    share = view.table("heterogeneity").set_index("term")["estimate"]["I²"]
    if pd.notna(share):
        left = " that the model's terms leave" * any(view.formula.fixed)
        findings.append(
            f"Of the variation in the studies' results{left}, {share:.0%} is beyond sampling error (I²)."
        )
    return [*findings, *_asymmetry(view)]


def odds_ratio_findings(view: AnalysisView) -> list[str]:
    """The first few odds ratios of a meta-analysis by the binomial likelihood."""
    if not view.table("fits")["converged"].iloc[0]:
        return [NOT_CONVERGED]
    findings = [
        _back_transformed(view, f"The pooled odds ratio for “{view.names.term(row['term'])}”", row, True)
        for _, row in view.table("back_transformed")[:MOST_COEFFICIENTS].iterrows()
    ]
    if findings and max(map(len, view.formula.fixed)) > 1:
        findings.append(
            "A treatment's own ratio holds where its moderators are 0, or in their first category."
        )
    return findings
