"""How a sample was drawn, and so how its standard errors are found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mlstats.errors import InputError, require_choice, require_count

METHODS = ("jk2-half", "jk2-full", "jk1", "jkn", "brr", "taylor")
SINGLE_PSU = ("error", "certainty", "adjust", "average")
DF_RULES = ("satterthwaite", "johnson-rust", "design")
COLUMN_KEYS = ("weight", "strata", "psu", "school", "pupil", "country", "post_strata")


@dataclass(frozen=True, kw_only=True)
class SurveyDesign:
    """A sample design. What is left as None comes from `preset`, or takes its default."""

    preset: str | None = None
    """A study and year, such as "timss-2019"."""
    method: str | None = None
    """"jk2-half", "jk2-full" (paired jackknives), "jk1", "jkn", "brr" or "taylor"."""
    weight: str | None = None
    """The column of full-sample weights; by default they are equal."""
    strata: str | None = None
    """The column of strata or jackknife zones."""
    psu: str | None = None
    """The column of primary sampling units, or of halves of a zone, read within the stratum."""
    zones: int | None = None
    """The most zones that a country may have."""
    fay: float | None = None
    """Fay's factor for "brr"; by default 0."""
    replicate_weights: str | Sequence[str] | None = None
    """Columns of supplied replicate weights, or a pattern for them."""
    scale: float | Sequence[float] | None = None
    """What multiplies each supplied replicate's squared deviation; by default as `method` says."""
    school: str | None = None
    """The column of schools, for counts and variance components."""
    pupil: str | None = None
    """The column of pupil ids, so that a pupil with several rows is counted once."""
    country: str | None = None
    """The column of independent samples."""
    post_strata: str | None = None
    """The column of post-strata, whose weights are made to total `population`."""
    population: str | Mapping[str, float] | None = None
    """Each post-stratum's total, or a column that holds it."""
    single_psu: str | None = None
    """What to do with a stratum of one PSU: "error", "certainty", "adjust" or "average"."""
    sampling_variance: str | None = None
    """Whether it is found from "all" the plausible values or the "first"."""
    df: str | None = None
    """Degrees of freedom: "satterthwaite", "johnson-rust" or "design"."""

    def __post_init__(self) -> None:
        choices = {
            "method": METHODS,
            "single_psu": SINGLE_PSU,
            "sampling_variance": ("all", "first"),
            "df": DF_RULES,
        }
        for key, allowed in choices.items():
            if getattr(self, key) is not None:
                require_choice(key, getattr(self, key), allowed)
        for key in COLUMN_KEYS:
            if not isinstance(getattr(self, key), str | None):
                raise InputError(f"The design's {key} must name one column, not {getattr(self, key)!r:.60}.")
        if self.zones is not None:
            require_count("zones", self.zones, 1, 100_000)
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
