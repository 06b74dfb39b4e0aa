"""The words on sample designs that the survey kinds share."""

import pandas as pd

from mlstats.report.content import AnalysisView
from mlstats.survey.design.specification import method_in_words

_REFERENCES = {
    "Benjamini and Hochberg (1995)": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B, 57, 289-300.",
    "Johnson and Rust (1992)": "Johnson, E. G. and Rust, K. F. (1992). Population inferences and variance "
    "estimation for NAEP data. Journal of Educational Statistics, 17, 175-190.",
    "Longford (1992)": "Longford, N. T. (1992). Comparison of efficiency of jackknife and variance component "
    "estimators of standard errors. Research Report 92-24, Educational Testing Service.",
    "Rabe-Hesketh and Skrondal (2006)": "Rabe-Hesketh, S. and Skrondal, A. (2006). Multilevel modelling of "
    "complex survey data. Journal of the Royal Statistical Society A, 169, 805-827.",
    "Rubin (1987)": "Rubin, D. B. (1987). Multiple Imputation for Nonresponse in Surveys. Wiley.",
    "Woodruff (1952)": "Woodruff, R. S. (1952). Confidence intervals for medians and other position "
    "measures. Journal of the American Statistical Association, 47, 635-646.",
}


def references_in(methods: str) -> list[str]:
    """The works that a methods paragraph cites."""
    return [reference for citation, reference in _REFERENCES.items() if citation in methods]


def subset_words(view: AnalysisView) -> str:
    """Such as ", where Sex is Girl"; or nothing."""
    conditions = [
        f"{view.label(name)} is {' or '.join(map(str, kept if isinstance(kept, list) else [kept]))}"
        for name, kept in (view.settings["subset"] or {}).items()
    ]
    return f", where {' and '.join(conditions)}" if conditions else ""


def pooling_methods(count: int, sampling_variance: str) -> str:
    """How plausible values were combined, if there were several."""
    which = "the first" if sampling_variance == "first" else "all of them"
    return (
        f" Estimates are averaged over {count:.0f} plausible values. Following Rubin (1987), the variance "
        f"between them is added to the sampling variance, which comes from {which}."
    ) * int(count > 1)


def variance_methods(design: pd.Series) -> str:
    """Where the sampling variances of a row of `designs` came from."""
    given = design.dropna()
    if "replicate_weights" in given:
        source = f", using the supplied weights {given['replicate_weights']}"
    else:
        columns = [
            f"{what} {given[key]}" for key, what in (("strata", "strata"), ("psu", "PSUs")) if key in given
        ]
        source = f", with the {' and the '.join(columns)}" if columns else ""
    text = f"Sampling variances come from {method_in_words(design)}{source}."
    if "post_strata" in given:
        text += f" Weights were post-stratified by {given['post_strata']}, and the variances allow for that."
    return text


def design_methods(design: pd.Series) -> str:
    """The weights, the variance method and the plausible values."""
    units = f"{design.dropna().get('unit', 'pupil').capitalize()}s"
    weights = (
        f"{units} have equal weights"
        if pd.isna(design["weight"])
        else f"{units} are weighted by {design['weight']}"
    )
    preset = "" if pd.isna(design["preset"]) else f" (preset {design['preset']})"
    pooling = pooling_methods(design["plausible_values"], design["sampling_variance"])
    return f"{weights}{preset}. {variance_methods(design)}{pooling}"
