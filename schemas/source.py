"""An entry under `data`: where a data set is, how it is prepared, and what must hold in it."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from mlstats.data.units import Labels
from mlstats.formula.evaluation import parse_expression
from mlstats.io.keys import DataFiles
from mlstats.settings import Settings, one_or_more, refuse
from schemas.settings import Name


def _parses(expression: str) -> str:
    parse_expression(expression)
    return expression


Expression = Annotated[str, AfterValidator(_parses)]


class Join(Settings):
    """Add the columns of another data set, by matching keys."""

    data: Name
    """Another entry under `data`."""
    on: (
        Annotated[list[str], Field(min_length=1), one_or_more(str)]
        | Annotated[dict[str, str], Field(min_length=1)]
    )
    """The key columns; or, if their names differ, {here: there}."""
    unmatched: Literal["keep", "drop", "error"] = "keep"
    """What becomes of a row without a match. If kept, its joined columns are missing."""
    many: bool = False
    """A row may match several, and is then repeated, as with pupil-teacher links."""
    prefix: str = ""
    """Put before the names of the joined columns."""

    @property
    def keys(self) -> dict[str, str]:
        """Each key's name here, and in the other data set."""
        return self.on if isinstance(self.on, dict) else {name: name for name in self.on}


class Source(DataFiles):
    """A data set."""

    hierarchy: Annotated[list[str], one_or_more(str)] = Field(default_factory=list)
    """Id columns, outermost first, such as [study, school, class]."""
    id: str | None = None
    """The pupil id, which has one row, or one for each occasion."""
    occasion: str | None = None
    """The column that tells a pupil's rows apart."""
    labels: dict[str, Labels] = Field(default_factory=dict)
    """Whether a level's labels are unique in the file, or start again in each parent."""
    join: Annotated[list[Join], one_or_more(Join)] = Field(default_factory=list)
    """Data sets to join, in order."""
    derive: dict[str, Expression] = Field(default_factory=dict)
    """New columns, computed in order, after the joins and before the filter."""
    filter: Annotated[list[Expression], one_or_more(str)] = Field(default_factory=list)
    """Conditions that a row must meet."""

    @property
    def levels(self) -> list[str]:
        """The hierarchy, with the pupil id at its end."""
        return list(dict.fromkeys([*self.hierarchy, *filter(None, [self.id])]))

    @property
    def declared(self) -> list[str]:
        """Every column or pattern that the entry has rules for."""
        return list(dict.fromkeys([*self.levels, *filter(None, [self.occasion]), *self.columns]))

    @model_validator(mode="after")
    def _names_its_own_levels(self) -> Self:
        if self.occasion and not self.id:
            raise refuse("occasion needs id, the column that says whose occasion it is.")
        for name in [*self.labels, *(rules.level for rules in self.columns.values() if rules.level)]:
            if name not in self.levels:
                raise refuse(f"'{name}' is used as a level, but is not in hierarchy or id.")
        return self


class ReadSource(Source):
    """An entry as it was read: without credentials, and with all the settings that decide its rows."""

    joined: dict[str, Any] = Field(default_factory=dict)
