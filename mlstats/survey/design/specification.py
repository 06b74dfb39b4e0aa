"""How a sample was drawn, and the record of what was done to find its standard errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal, get_args

import pandas as pd

from mlstats.data.conversion import plain
from mlstats.errors import InputError
from mlstats.options import Count, require

VarianceMethod = Literal["jk2-half", "jk2-full", "jk1", "jkn", "brr", "taylor"]
METHODS = get_args(VarianceMethod)
Unit = Literal["pupil", "teacher", "school", "adult"]
COLUMN_KEYS = ("weight", "strata", "psu", "school", "pupil", "country", "post_strata")


@dataclass(frozen=True, kw_only=True)
class SurveyDesign:
    """A sample design. What is left as None comes from `preset`, or takes its default.

    Args:
        preset: A study and year, such as "timss-2019".
        method: "jk2-half", "jk2-full" (paired jackknives), "jk1", "jkn", "brr" or "taylor".
        weight: The column of full-sample weights; by default they are equal.
        strata: The column of strata or jackknife zones.
        psu: The column of primary sampling units, or of halves of a zone, read within the stratum.
        zones: The most zones that a country may have.
        fay: Fay's factor for "brr"; by default 0.
        replicate_weights: Columns of supplied replicate weights, or a pattern for them.
        scale: What multiplies each supplied replicate's squared deviation; by default as `method` says.
        school: The column of schools, for counts and variance components.
        pupil: The column of pupil ids, so that a pupil with several rows is counted once.
        country: The column of independent samples.
        post_strata: The column of post-strata, whose weights are made to total `population`.
        population: Each post-stratum's total, or a column that holds it.
        single_psu: What to do with a stratum of one PSU: "error", "certainty", "adjust" or "average".
        sampling_variance: Whether it is found from "all" the plausible values or the "first".
        df: Degrees of freedom: "satterthwaite", "johnson-rust", "design", or "normal" as IEA and OECD test.
        unit: What a row is: "pupil", "teacher", "school" or "adult". It picks the preset's weight and zones.
        percentiles: Whether their standard errors come from the "replicates", or by "woodruff"'s method.
    """

    preset: str | None = None
    method: VarianceMethod | None = None
    weight: str | None = None
    strata: str | None = None
    psu: str | None = None
    zones: Annotated[int, Count(1, 100_000)] | None = None
    fay: float | None = None
    replicate_weights: str | Sequence[str] | None = None
    scale: float | Sequence[float] | None = None
    school: str | None = None
    pupil: str | None = None
    country: str | None = None
    post_strata: str | None = None
    population: str | Mapping[str, float] | None = None
    single_psu: Literal["error", "certainty", "adjust", "average"] | None = None
    sampling_variance: Literal["all", "first"] | None = None
    df: Literal["satterthwaite", "johnson-rust", "design", "normal"] | None = None
    unit: Unit | None = None
    percentiles: Literal["replicates", "woodruff"] | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            given = getattr(self, field.name)
            if field.name == "population" and isinstance(given, pd.Series):
                given = given.to_dict()
            if given is not None and not (field.name == "replicate_weights" and isinstance(given, list)):
                object.__setattr__(self, field.name, plain(given))
                require(field.name, plain(given), field.type)
        for key in COLUMN_KEYS:
            if not isinstance(getattr(self, key), str | None):
                raise InputError(f"The design's {key} must name one column, not {getattr(self, key)!r:.60}.")
        if self.fay is not None and not 0 <= self.fay < 1:
            raise InputError(f"fay must be at least 0 and below 1, such as 0.5, not {self.fay!r}.")
        if (self.post_strata is None) != (self.population is None):
            raise InputError("post_strata (a column) and population (its totals) must be given together.")


@dataclass(frozen=True, kw_only=True)
class Reweighted(SurveyDesign):
    """A design whose replicates were made for another weight than its own."""

    original_weight: str


def require_complete(design: SurveyDesign) -> None:
    """Refuse a design that, with its preset applied, does not say how to find a variance."""
    method = design.method
    if design.replicate_weights is not None:
        if method == "taylor":
            raise InputError("The method taylor uses strata and psu, not replicate_weights. Remove one.")
        if design.scale is None and method in (None, "jkn"):
            raise InputError(
                "replicate_weights need the method that made them (jk1, jk2-half, jk2-full or brr), or "
                "scale, which multiplies the squared deviations."
            )
    elif method is None:
        raise InputError(f"The design needs a preset, replicate_weights or a method ({', '.join(METHODS)}).")
    elif design.scale is not None:
        raise InputError("scale goes with replicate_weights; a method that builds its own sets the scale.")
    elif method in ("jk2-half", "jk2-full", "brr") and None in (design.strata, design.psu):
        raise InputError(f"The method {method} needs strata (or zones) and psu (or the halves of a zone).")
    elif method == "jk1" and design.strata is not None:
        raise InputError("The method jk1 is for a sample without strata. Use jkn, or remove strata.")
    if design.fay and method != "brr":
        raise InputError("fay goes with the method brr.")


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
