"""A meta-analysis in sentences."""

import re
from collections.abc import Iterator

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

    sentence = f"{opening} is {Quoted.of(view, row, resampled=False).text(written)}."
    if pd.isna(row["prediction_lower"]) or row["prediction_lower"] == row["lower"]:
        return sentence
    return sentence + _new_study(view, written(row["prediction_lower"]), written(row["prediction_upper"]))


def _pooled(view: AnalysisView, row: pd.Series) -> str:
    term = row["term"]
    studies = view.table("study_effects")
    count = studies.loc[studies["effect"] == term, "estimate"].count()
    quoted = Quoted.of(view, row)
    name = effect_name(view, term)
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


def _subgroup_findings(view: AnalysisView) -> Iterator[str]:
    table, tests = view.table("subgroups"), view.table("tests")
    for by, rows in table.groupby("by", sort=False) if len(table) else ():
        low, high = (rows.loc[at] for at in (rows["estimate"].idxmin(), rows["estimate"].idxmax()))
        ends = [
            f"{Quoted.of(view, row, resampled=False).text()} for {row['subgroup']}" for row in (low, high)
        ]
        p_value = tests.loc[tests["hypothesis"] == f"Same effect at each {by}", "p_value"].iloc[0]
        verdict = "differ" if p_value < 1 - view.settings["level"] else "do not clearly differ"
        tested = f"; the subgroups {verdict} ({p_text(p_value)})" if pd.notna(p_value) else ""
        yield f"By {view.label(str(by))}, the pooled figure runs from {ends[0]} to {ends[1]}{tested}."


def _bias_findings(view: AnalysisView) -> Iterator[str]:
    """Asymmetry, by Egger's test in the model (the robust one, if that was run); and adjusted means."""
    tests = view.table("tests")
    if len(tests):
        tests = tests[tests["test"].str.startswith("Egger") & ~tests["test"].str.contains("classical")]
        if (p_value := tests.drop_duplicates("hypothesis", keep="last")["p_value"].min()) < 0.05:
            yield (
                "Less precise studies give different results from the others (Egger's test, "
                f"{p_text(p_value)}), so a pooled figure may mislead."
            )
    table = view.table("publication_bias")
    if len(table) and len(adjusted := table["estimate"].iloc[1:].dropna()):
        plain = Quoted.of(view, table.iloc[0], resampled=False)
        yield (
            f"Methods that allow for publication bias put the mean between {plain.number(adjusted.min())} "
            f"and {plain.number(adjusted.max())}, against {plain.number(plain.estimate)} without them."
        )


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
    return [*findings, *_subgroup_findings(view), *_bias_findings(view)]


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
