"""A meta-analysis in sentences: its findings, and what was run."""

import re

import pandas as pd

from mlstats.data.columns import label
from mlstats.display import format_number
from mlstats.meta.effect_sizes.scales import SCALE_NAMES
from mlstats.meta.pooling.moments import MOMENT_NAMES
from mlstats.report.content import AnalysisView
from mlstats.report.sections.bootstraps import bootstrap_methods, cited

REFERENCES = {
    "Goldstein et al. 2000": "Goldstein, H., Yang, M., Omar, R., Turner, R. and Thompson, S. (2000). "
    "Meta-analysis using multilevel models with an application to the study of class size effects. "
    "Applied Statistics, 49, 399-412.",
    "Hedges and Olkin 1985": "Hedges, L. V. and Olkin, I. (1985). Statistical Methods for "
    "Meta-Analysis. Academic Press.",
    "Higgins and Thompson 2002": "Higgins, J. P. T. and Thompson, S. G. (2002). Quantifying "
    "heterogeneity in a meta-analysis. Statistics in Medicine, 21, 1539-1558.",
    "Knapp and Hartung 2003": "Knapp, G. and Hartung, J. (2003). Improved tests for a random effects "
    "meta-regression with a single covariate. Statistics in Medicine, 22, 2693-2710.",
    "Egger et al. 1997": "Egger, M., Davey Smith, G., Schneider, M. and Minder, C. (1997). Bias in "
    "meta-analysis detected by a simple, graphical test. BMJ, 315, 629-634.",
    "Hedges 2007": "Hedges, L. V. (2007). Effect sizes in cluster-randomized designs. Journal of "
    "Educational and Behavioral Statistics, 32, 341-370.",
}


def percent(view: AnalysisView) -> str:
    """The confidence level."""
    return f"{100 * view.settings['level']:g}%"


def by_moments(view: AnalysisView) -> bool:
    """Whether the variance came from Q, not from a likelihood."""
    return view.settings["method"].lower() in MOMENT_NAMES


def pools_arms(view: AnalysisView) -> bool:
    """Whether standardised arms, not their differences, were pooled."""
    chosen = view.settings["standardise"]
    as_arms = chosen and (chosen["measure"], chosen["origin"]) == ("means", "mean")
    return bool(as_arms and (view.table("standardisation")["row_type"] == "arm").any())


def effect_name(view: AnalysisView, term: str) -> str:
    """What to call a coefficient that is shown by study."""
    if term == "Intercept":
        measure = (view.settings["standardise"] or {}).get("measure")
        return "Effect" if measure in (None, "means", "effects") else SCALE_NAMES[measure].capitalize()
    if match := re.fullmatch(r"(?:cent(?:re|er)\(([^(),]+)(?:, [^()]*)?\)|([^()\[\]:]+))", term):
        return f"Effect per unit of {view.label(match[1] or match[2])}"
    if match := re.fullmatch(r"([^()\[\]:]+)\[([^\]]*)\]", term):
        return f"Effect for {view.label(match[1])} {match[2]}"
    return f"Effect of {term}"


def _brief(value: float) -> str:
    return format_number(value) if not 1e-4 <= abs(value) < 100 else f"{value:#.3g}"


def _span(row: pd.Series) -> str:
    return f"{_brief(row['lower'])} to {_brief(row['upper'])}"


def ratio_finding(view: AnalysisView, opening: str, row: pd.Series) -> str:
    """A row of `back_transformed`."""
    sentence = f"{opening}: {_brief(row['estimate'])} ({percent(view)} interval {_span(row)})."
    if pd.isna(row["prediction_lower"]) or row["prediction_lower"] == row["lower"]:
        return sentence
    lower, upper = _brief(row["prediction_lower"]), _brief(row["prediction_upper"])
    return f"{sentence} In a new study it would lie from {lower} to {upper}."


def findings(view: AnalysisView, pooled: list[str]) -> list[str]:
    """The `pooled` effects, or else the first coefficients; contrasts; and how much studies differ."""
    estimates, studies = view.table("estimates").set_index("term"), view.table("study_effects")
    predicted, level = view.table("prediction_intervals"), percent(view)
    sentences = []
    for term in pooled:
        count = studies.loc[studies["effect"] == term, "estimate"].count()
        sentences.append(
            f"{effect_name(view, term)}, pooled over {count:,} {'study' if count == 1 else 'studies'}: "
            f"{_brief(estimates['estimate'][term])} ({level} interval {_span(estimates.loc[term])})."
            + "".join(
                f" In a new study it would lie from {_span(row)} ({level} prediction interval)."
                for _, row in predicted.iterrows()
                if row["term"] == term
            )
        )
    for _, row in view.table("back_transformed").iterrows():
        sentences.append(ratio_finding(view, f"The pooled {row['term']}", row))
    fixed = estimates[estimates["kind"] == "fixed"]
    others = fixed[:0] if pooled else fixed.drop(index="Intercept", errors="ignore")[:4]
    for term, row in pd.concat([others, estimates[estimates["kind"] == "contrast"]]).iterrows():
        sentences.append(f"{term}: {_brief(row['estimate'])} ({level} interval {_span(row)}).")
    share = view.table("heterogeneity").set_index("term")["estimate"]["I²"]
    if pd.notna(share):
        sentences.append(
            f"Of the variation that the fixed terms leave, {share:.0%} is beyond sampling error (I²)."
        )
    return sentences


def _adjustments(view: AnalysisView) -> list[str]:
    chosen, table, sentences = view.settings["standardise"], view.table("standardisation"), []
    if table["route"].str.contains("pre-test(?! SD)").any():
        sentences.append("Adjustment for a pre-test was as in an analysis of covariance.")
        if chosen.get("standardiser") == "unadjusted":
            sentences.append("Differences were divided by the unadjusted SD.")
        else:
            sentences.append("Adjusted differences were divided by the residual SD.")
    if table["correlation_assumed"].any():
        sentences.append(
            f"A pre-test correlation of {chosen['pretest_correlation']:g} was assumed where none "
            "was reported."
        )
    if "design_effect" in table and table["design_effect"].notna().any():
        sentences.append("Cluster-randomised trials were corrected for their clustering (Hedges 2007).")
    return sentences


def _standardisation(view: AnalysisView) -> list[str]:
    chosen, table, sentences = view.settings["standardise"], view.table("standardisation"), []
    if chosen and (table["route"].str.startswith("effect size as reported")).all():
        sentences.append("Effect sizes were taken as reported.")
    elif chosen and (chosen["measure"] not in ("means", "effects") or (table["row_type"] == "effect").all()):
        name = SCALE_NAMES.get(chosen["measure"], SCALE_NAMES["effects"])
        sentences.append(
            f"Each result was expressed as a {name}, by the route shown in the table of studies."
        )
    elif chosen:
        reference = {"first": "first arm", "last": "last arm"}.get(
            chosen["reference"], f"arm '{label(chosen['reference'])}'"
        )
        origin = "weighted mean" if chosen["origin"] == "mean" else reference
        sentences.append(
            f"Each arm was compared with its comparison's {reference} by Hedges' g (Hedges and Olkin 1985)."
            if chosen["measure"] == "effects"
            else f"Arms' means were taken about their comparison's {origin}, in units of its pooled SD, with "
            "sampling variance 1/n for each arm."
        )
    if chosen:
        sentences += _adjustments(view)
    if pupils := view.settings["pupils"]:
        kinds = sorted({own.get("standardiser", "residual") for own in pupils.values()})
        names = {"residual": "the level-1 SD of a preliminary ML model", "unadjusted": "their unadjusted SD"}
        divisor = " or ".join(names[kind] for kind in kinds)
        sentences.append(
            f"Pupils' scores in {', '.join(pupils)} were centred, divided by {divisor}, and joined "
            " the other rows in one likelihood, with their own levels and covariates."
        )
    return sentences


def _model(view: AnalysisView) -> list[str]:
    settings, correlation = view.settings, view.settings["outcome_correlation"]
    method = MOMENT_NAMES.get(settings["method"].lower(), settings["method"].upper())
    estimated = "var(Residual)" in set(view.table("estimates")["term"])
    sentences = [
        f"A multilevel model (Goldstein et al. 2000) was fitted by {method}, with "
        f"sampling variances known{' up to an estimated multiple' * estimated}."
    ]
    if correlation is not None:
        source = f"read from {correlation}" if isinstance(correlation, str) else f"taken as {correlation:g}"
        sentences.append(f"The sampling correlation of outcomes was {source}.")
    if (shared := settings.get("sampling_correlation")) is not None:
        source = f"read from {shared}" if isinstance(shared, str) else f"taken as {shared:g}"
        sentences.append(f"The sampling correlation of effects from the same pupils was {source}.")
    if settings.get("sampling_covariance"):
        sentences.append("The sampling covariances within each study were given.")
    if settings["versus"]:
        sentences.append("A difference between arms was modelled as the difference of their terms.")
    if weight := settings["study_weights"]:
        sentences.append(f"Each study's random effects were divided by the root of its {view.label(weight)}.")
    if terms := ", ".join(settings["external"]):
        sentences.append(f"Outside estimates of {terms} entered as extra studies with no fixed part.")
    if settings.get("robust") == "CR2":
        errors = "CR2 standard errors, clustered by study, with Satterthwaite's df; joint tests are HTZ tests"
        return [*sentences, f"Coefficients have {errors}."]
    if settings.get("robust"):
        return [
            *sentences,
            "Coefficients have t intervals with uncorrected sandwich errors, clustered by study.",
        ]
    if settings["knapp_hartung"]:
        return [*sentences, "Coefficients have t intervals with scaled errors (Knapp and Hartung 2003)."]
    return [*sentences, "Coefficients have normal intervals."]


def methods(view: AnalysisView) -> tuple[str, list[str]]:
    """The methods paragraph, and the works that it cites."""
    sentences, tests = [*_standardisation(view), *_model(view)], view.table("tests")
    if view.table("heterogeneity")["term"].str.startswith("var(").any():
        kind = "Q-profile" if by_moments(view) else "profile-likelihood"
        sentences.append(f"Between-study variances have {kind} intervals.")
    sentences.append("Q and I² (Higgins and Thompson 2002) describe the study table's rows.")
    if len(tests) and tests["test"].str.startswith("Egger").any():
        sentences.append(
            "Funnel asymmetry was tested by regression on the standard error (Egger et al. 1997)."
        )
    if view.settings.get("publication_bias"):
        sentences.append(
            "Sensitivity to publication bias was judged by regression on the standard error (PET) and on the "
            "variance (PEESE), by trim and fill, and by a step-function selection model fitted by ML."
        )
    text = " ".join([*sentences, *bootstrap_methods(view)])
    return text, [*(work for short, work in REFERENCES.items() if short in text), *cited(text)]
