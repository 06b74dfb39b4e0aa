"""An entry under `data`: where a data set is, and what must hold in it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from schemas.settings import Settings, refuse


class ColumnRules(Settings):
    """What one column must satisfy."""

    type: Literal["number", "integer", "category"] | None = None
    min: float | None = None
    max: float | None = None
    values: list[str | float] | None = None
    """The values allowed. For a category, also their order, the reference first."""
    required: bool = False
    """No value may be missing."""
    level: str | None = None
    """The column is constant within each unit of this level."""
    label: str | None = None
    """What plots call the column."""


class Source(Settings):
    """A data set."""

    path: str
    """Relative to the analysis file."""
    hierarchy: list[str] = Field(default_factory=list)
    """Id columns, outermost first, such as [study, school, class]."""
    id: str | None = None
    """The pupil id, which has one row, or one for each occasion."""
    occasion: str | None = None
    labels: dict[str, Literal["unique", "reused"]] = Field(default_factory=dict)
    """Whether a level's labels are unique in the file, or start again in each parent."""
    columns: dict[str, ColumnRules] = Field(default_factory=dict)

    @property
    def levels(self) -> list[str]:
        """The hierarchy, with the pupil id at its end."""
        return list(dict.fromkeys([*self.hierarchy, *filter(None, [self.id])]))

    @property
    def declared(self) -> list[str]:
        """Every column that the entry names."""
        return list(dict.fromkeys([*self.levels, *filter(None, [self.occasion]), *self.columns]))

    @model_validator(mode="after")
    def _names_its_own_levels(self) -> Self:
        if self.occasion and not self.id:
            raise refuse("occasion needs id, the column that says whose occasion it is.")
        for name in [*self.labels, *(rules.level for rules in self.columns.values() if rules.level)]:
            if name not in self.levels:
                raise refuse(f"'{name}' is used as a level, but is not in hierarchy or id.")
        return self
