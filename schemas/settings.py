"""The bases of every part of an analysis file."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints, model_validator
from pydantic_core import PydanticCustomError

from mlstats.errors import suggestion
from schemas.table import Table

Name = Annotated[str, StringConstraints(min_length=1, max_length=100)]
Seed = Annotated[int, Field(ge=0, lt=2**63, strict=True)]
Level = Annotated[float, Field(gt=0, lt=1)]


class Settings(BaseModel):
    """A block of keys. An unknown key is an error that suggests the nearest."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, use_attribute_docstrings=True, coerce_numbers_to_str=True
    )

    @model_validator(mode="before")
    @classmethod
    def _explain_unknown_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        # pydantic's own error for an extra key quotes its value, which here becomes the advice.
        known = list(cls.model_fields)
        return {
            key: value
            if key in known
            else suggestion(str(key), known) or f" The keys are {', '.join(known)}."
            for key, value in given.items()
        }


class Analysis(Settings):
    """The keys that every kind of analysis has."""

    tables: ClassVar[Sequence[Table]] = ()  # what the kind may write, besides notes

    kind: str
    title: str | None = None
    """The heading in the report; by default the analysis's name."""
    seed: Seed | None = None
    """Overrides the file's seed."""

    @classmethod
    def variant(cls, given: dict[str, Any]) -> "type[Analysis]":
        """The class that validates `given`; a kind with several forms chooses here."""
        return cls

    def columns(self) -> dict[str, list[str]]:
        """The columns read from each data set; one may be a pattern, such as `PV*READ`."""
        raise NotImplementedError

    def optional_columns(self) -> dict[str, list[str]]:
        """Further columns or patterns, in any letter case, to read if a data set has them."""
        return {}


def one_or_more(item: Any) -> BeforeValidator:
    """Let a list of one `item` be written without its brackets."""
    return BeforeValidator(
        lambda given: given if isinstance(given, list | tuple) else [given],
        json_schema_input_type=item | list[item],
    )


def refuse(message: str) -> PydanticCustomError:
    """An error for a validator to raise, shown as it is."""
    return PydanticCustomError("refused", "{message}", {"message": message})
