"""The base of every block of keys, whether it says how to read a file or what to compute."""

from typing import Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator
from pydantic_core import PydanticCustomError

from mlstats.errors import suggestion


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


def one_or_more(item: Any) -> BeforeValidator:
    """Let a list of one `item` be written without its brackets."""
    return BeforeValidator(
        lambda given: given if isinstance(given, list | tuple) else [given],
        json_schema_input_type=item | list[item],
    )


def refuse(message: str) -> PydanticCustomError:
    """An error for a validator to raise, shown as it is."""
    return PydanticCustomError("refused", "{message}", {"message": message})
