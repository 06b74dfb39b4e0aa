"""The `design` block of the survey kinds, and the table that records it."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, model_validator

from mlstats.errors import InputError
from mlstats.settings import one_or_more, refuse
from mlstats.survey.design.specification import COLUMN_KEYS, SurveyDesign, require_complete
from mlstats.survey.design.studies import preset_named, units_of
from schemas.arguments import arguments_of
from schemas.results import Table
from schemas.settings import short_for

Value = bool | int | float | str
Columns = Annotated[list[str], one_or_more(str)]
Subset = dict[str, Value | list[Value]] | None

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
        **dict.fromkeys(("unit", "country", "cycle"), str),
    },
)


_Design: Any = arguments_of(
    SurveyDesign,
    replicate_weights=Columns | None,
    scale=float | list[float] | None,
    population=str | dict[Value, float] | None,
)


class DesignSettings(_Design):
    """The arguments of `mlstats.SurveyDesign`. What is left out comes from the preset."""

    @model_validator(mode="after")
    def _is_a_design(self) -> Self:
        try:
            design = self.design()
            if self.preset is None:
                require_complete(design)
            else:
                preset_named(self.preset, self.unit)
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
        if not self.preset:
            return []
        presets = [preset_named(self.preset, self.unit)] if self.unit else units_of(self.preset).values()
        return list(dict.fromkeys(name for each in presets for name in each.all_columns()))


Design = Annotated[
    DesignSettings, BeforeValidator(short_for("preset"), json_schema_input_type=str | DesignSettings)
]
