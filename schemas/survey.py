"""The `design` block of the survey kinds, and the table that records it."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from mlstats.errors import InputError
from mlstats.survey.design import COLUMN_KEYS, SurveyDesign, require_complete
from mlstats.survey.presets import preset_named
from schemas.settings import Settings, one_or_more, refuse
from schemas.table import Table

Value = bool | int | float | str
Columns = Annotated[list[str], one_or_more(str)]

DESIGNS = Table(
    "designs",
    "The sample design that each survey analysis used",
    {
        **dict.fromkeys(("preset", "method", "weight", "strata", "psu", "school", "post_strata"), str),
        "fay": float,
        "replicates": int,
        "replicate_weights": str,
        "plausible_values": int,
        "sampling_variance": str,
        "df_rule": str,
        **dict.fromkeys(("minimum_pupils", "minimum_schools", "minimum_strata"), int),
    },
)


class DesignSettings(Settings):
    """The arguments of `mlstats.SurveyDesign`. What is left out comes from the preset."""

    preset: str | None = None
    """A study and year, such as timss-2019 or pisa-2018."""
    method: Literal["jk2-half", "jk2-full", "jk1", "jkn", "brr", "taylor"] | None = None
    weight: str | None = None
    strata: str | None = None
    """The column of strata or jackknife zones."""
    psu: str | None = None
    """The column of primary sampling units, or of halves of a zone."""
    zones: int | None = Field(None, ge=1)
    """The most zones that a country may have."""
    fay: float | None = Field(None, ge=0, lt=1)
    replicate_weights: Columns | None = None
    """Columns of supplied replicate weights, or a pattern for them."""
    scale: float | list[float] | None = None
    """What multiplies each supplied replicate's squared deviation."""
    school: str | None = None
    pupil: str | None = None
    """The column of pupil ids; by default the preset's, or the data set's id."""
    country: str | None = None
    """The column of independent samples."""
    post_strata: str | None = None
    population: str | dict[Value, float] | None = None
    """Each post-stratum's total, or a column that holds it."""
    single_psu: Literal["error", "certainty", "adjust", "average"] | None = None
    sampling_variance: Literal["all", "first"] | None = None
    """Which plausible values it is found from."""
    df: Literal["satterthwaite", "johnson-rust", "design"] | None = None

    @model_validator(mode="after")
    def _is_a_design(self) -> Self:
        try:
            design = self.design()
            if self.preset is None:
                require_complete(design)
            else:
                preset_named(self.preset)
        except InputError as error:
            raise refuse(str(error)) from None
        return self

    def design(self) -> SurveyDesign:
        """As the library takes it."""
        return SurveyDesign(**self.model_dump())

    def columns(self) -> list[str]:
        """The columns and patterns that are named."""
        named = [
            *(getattr(self, key) for key in COLUMN_KEYS),
            self.population,
            *(self.replicate_weights or ()),
        ]
        return [name for name in named if isinstance(name, str)]

    def optional_columns(self) -> list[str]:
        """Those that the preset looks for."""
        return preset_named(self.preset).all_columns() if self.preset else []


def _named_preset(given: Any) -> Any:
    return {"preset": given} if isinstance(given, str) else given


Design = Annotated[
    DesignSettings, BeforeValidator(_named_preset, json_schema_input_type=str | DesignSettings)
]
