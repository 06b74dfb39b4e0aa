"""A meta-analysis in sentences."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mlstats.display import format_number
from mlstats.errors import listing
from mlstats.meta.effect_sizes.scales import SCALE_NAMES
from mlstats.naming import capitalised
from mlstats.report.content import AnalysisView
from mlstats.report.findings import NOT_CONVERGED
from mlstats.report.findings.coefficients import (
    MOST_COEFFICIENTS,
    coefficient_findings,
    contrast_findings,
    ratio_name,
)
from mlstats.report.findings.predictors import conditions, quoted_term
from mlstats.report.findings.quoting import Quoted, p_text, ratio_text


def pools_arms(view: AnalysisView) -> bool:
    """Whether standardised arms, not their differences, were pooled."""
    chosen = view.settings["standardise"]
    as_arms = chosen and (chosen["measure"], chosen["origin"]) == ("means", "mean")
    return bool(as_arms and (view.table("standardisation")["row_type"] == "arm").any())


def scale_name(view: AnalysisView) -> str | None:
    """What was pooled, if it was made here and is not in standard deviations."""
    measure = (view.settings["standardise"] or {}).get("measure")
    return None if measure in (None, "means", "effects") else SCALE_NAMES[measure]


def effect_name(view: AnalysisView, term: str) -> str:
    """What to call a coefficient that is shown by study."""
    if term == "Intercept":
        return capitalised(scale_name(view) or "effect")
    if match := re.fullmatch(r"(?:cent(?:re|er)\(([^(),]+)(?:, [^()]*)?\)|([^()\[\]:]+))", term):
        return f"Difference per unit of {view.label(match[1] or match[2])}"
    if re.fullmatch(r"[^()\[\]:]+\[[^\]]*\]", term):
        return f"{'Difference' if () in view.formula.fixed else 'Effect'} for “{view.names.term(term)}”"
    return f"Coefficient of “{view.names.term(term)}”"


def _effect_words(view: AnalysisView, term: str) -> str:
    """The same within a sentence, with any reference category and scale."""
    if term == "Intercept":
        return scale_name(view) or "effect"
    name = effect_name(view, term).replace(f"“{view.names.term(term)}”", quoted_term(view, term))
    scale = f" as a {scale_name(view)}," if scale_name(view) else ""
    return name[0].lower() + name[1:] + "," * (bool(scale) and not name.endswith(",")) + scale


def _new_study(view: AnalysisView, lower: str, upper: str) -> str:
    return f" In a new study it would lie from {lower} to {upper} ({view.percent} prediction interval)."


def _back_transformed(
    view: AnalysisView, opening: str, row: pd.Series, is_ratio: bool, only: str = ""
) -> str:
    """A row of the table `back_transformed`. The words `only` say where it holds."""

    def written(value: float) -> str:
        return ratio_text(np.log(value)) if is_ratio and value > 0 else format_number(value, std_error=1.0)

    sentence = f"{opening} is {Quoted.of(view, row, resampled=False).text(written)}{only}."
    if pd.isna(row["prediction_lower"]) or row["prediction_lower"] == row["lower"]:
        return sentence
    return sentence + _new_study(view, written(row["prediction_lower"]), written(row["prediction_upper"]))


def _pooled(view: AnalysisView, row: pd.Series) -> str:
    term = row["term"]
    studies = view.table("study_effects")
    count = studies.loc[studies["effect"] == term, "estimate"].count()
    quoted = Quoted.of(view, row)
    name = _effect_words(view, term)
    in_sds = (view.settings["standardise"] or {}).get("measure") in ("means", "effects")
    sentence = (
        f"Pooled over {count:,} {'study' if count == 1 else 'studies'}, the {name} is "
        f"{quoted.text(between='standard deviations' * in_sds)}"
        f"{'' if quoted.is_clear else ', which is not clearly different from zero'}"
        f"{conditions(view, term)}."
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
        figure = scale_name(view) or "figure"
        yield f"By {view.label(str(by))}, the pooled {figure} runs from {ends[0]} to {ends[1]}{tested}."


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
        mean = f"mean {scale_name(view) or ''}".strip()
        yield (
            f"Methods that allow for publication bias put the {mean} between {plain.number(adjusted.min())} "
            f"and {plain.number(adjusted.max())}, against {plain.number(plain.estimate)} without them."
        )


def _direction_findings(view: AnalysisView) -> Iterator[str]:
    """Which way round the effects are, if they were made here from arms that have names."""
    table = view.table("standardisation")
    if len(table) and not pools_arms(view):
        arms = table.loc[table["is_reference"].astype(bool), "arm"].dropna()
        if len(named := arms[arms != ""].unique()):
            yield f"Each arm is compared with its study's reference arm: {listing(named, most=3)}."


def _heterogeneity_findings(view: AnalysisView) -> Iterator[str]:
    share = view.table("heterogeneity").set_index("term")["estimate"]["I²"]
    if pd.notna(share):
        left = " that the model's terms leave" * any(view.formula.fixed)
        origins = ", which for arms also reflects the studies' different origins" * pools_arms(view)
        yield (
            f"Of the variation in the studies' results{left}, {share:.0%} is beyond sampling error "
            f"(I²{origins})."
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
    if view.settings["standardise"]:
        response = f"the {scale_name(view) or response.lower()}"
    return [
        *findings,
        *([] if pooled else coefficient_findings(view, response)),
        *contrast_findings(view, response),
        *_direction_findings(view),
        *_heterogeneity_findings(view),
        *_subgroup_findings(view),
        *_bias_findings(view),
    ]


def odds_ratio_findings(view: AnalysisView) -> list[str]:
    """The first few odds ratios of a meta-analysis by the binomial likelihood."""
    if not view.table("fits")["converged"].iloc[0]:
        return [NOT_CONVERGED]
    findings = []
    for _, row in view.table("back_transformed")[:MOST_COEFFICIENTS].iterrows():
        term = row["term"]
        per_unit = "one unit more of " * ("[" not in term)
        opening = f"The pooled {ratio_name(view, term)} for {per_unit}{quoted_term(view, term)}"
        findings.append(_back_transformed(view, opening, row, True, conditions(view, term)))
    return findings
