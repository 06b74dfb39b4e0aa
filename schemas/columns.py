"""An entry under `columns`: how one column is read, and what must hold in it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.settings import Settings, one_or_more, refuse

Code = bool | float | str


class Range(Settings):
    """The numbers from `min` to `max`, both included."""

    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _is_bounded(self) -> Self:
        if self.min is None and self.max is None:
            raise refuse("a range needs min, max or both.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise refuse("min is above max.")
        return self


MissingCodes = Annotated[list[float | str | Range], one_or_more(float | str | Range)]


class ColumnRules(Settings):
    """How one column is read, and what it must satisfy."""

    type: Literal["number", "integer", "category"] | None = None
    """By default, found from the values and their labels."""
    missing: MissingCodes = Field(default_factory=list)
    """Codes that are missing: numbers, words, or ranges such as {min: 990}."""
    value_labels: dict[Code, str] = Field(default_factory=dict)
    """What each code means; these replace the file's labels for the same codes."""
    recode: dict[Code, Code | None] = Field(default_factory=dict)
    """A new value for each code or label; null makes it missing."""
    min: float | None = None
    """The least value allowed."""
    max: float | None = None
    """The greatest value allowed."""
    values: list[Code] | None = None
    """The values allowed. For a category, also their order, the reference first."""
    required: bool = False
    """No value may be missing."""
    level: str | None = None
    """The column is constant within each unit of this level."""
    label: str | None = None
    """What tables and plots call the column; by default the file's label."""

    @property
    def numeric(self) -> bool:
        """Whether the rules ask for numbers."""
        bounded = self.min is not None or self.max is not None
        return self.type in ("number", "integer") or (bounded and self.type is None)
