"""What was actually done to find standard errors, as a record and in words."""

from collections.abc import Mapping
from typing import Any

from mlstats.survey.design import SurveyDesign

_METHODS = {
    "jk2-half": "the paired jackknife, with one replicate for each zone",
    "jk2-full": "the paired jackknife, with two replicates for each zone",
    "jk1": "the delete-one jackknife",
    "jkn": "the stratified delete-one jackknife",
    "brr": "balanced repeated replication",
    "taylor": "Taylor linearisation",
    "supplied": "replication",
}


def design_record(design: SurveyDesign, deviations: int, plausible_values: int) -> dict[str, Any]:
    """The facts about a resolved design that a reader needs."""
    supplied = design.replicate_weights
    return {
        **{
            key: getattr(design, key)
            for key in ("preset", "weight", "strata", "psu", "school", "post_strata")
        },
        "method": design.method or "supplied",
        "fay": design.fay or 0.0,
        "replicates": 0 if design.method == "taylor" else deviations,
        "replicate_weights": f"{supplied[0]} to {supplied[-1]}" if supplied else None,
        "plausible_values": plausible_values,
        "sampling_variance": design.sampling_variance or "all",
        "df_rule": design.df or "satterthwaite",
    }


def method_in_words(record: Mapping[str, Any]) -> str:
    """Such as "balanced repeated replication with Fay's factor 0.5 (80 replicates)"."""
    fay = f" with Fay's factor {record['fay']:g}" if record["fay"] else ""
    count = f" ({record['replicates']:,.0f} replicates)" if record["replicates"] else ""
    return _METHODS[record["method"]] + fay + count
