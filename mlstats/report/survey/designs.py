"""The words on sample designs that the survey kinds share."""

import pandas as pd

from mlstats.survey.design.specification import method_in_words


def plausible_value_methods(count: int, sampling_variance: str) -> str:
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
    pooling = plausible_value_methods(design["plausible_values"], design["sampling_variance"])
    return f"{weights}{preset}. {variance_methods(design)}{pooling}"
