"""An entry under `data`: where a data set is, how it is prepared, and what must hold in it."""

from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from mlstats.formula.expression import parse_expression
from schemas.columns import ColumnRules, MissingCodes
from schemas.file_form import FileForm
from schemas.settings import Name, Settings, one_or_more, refuse


def _parses(expression: str) -> str:
    parse_expression(expression)
    return expression


def _as_typed(path: str) -> str:
    if any(character < " " for character in path):
        raise refuse(
            "in double quotes, \\ starts an escape. Put the path in single quotes, or write it with /."
        )
    return path


Expression = Annotated[str, AfterValidator(_parses)]
Location = Annotated[str, Field(min_length=1), AfterValidator(_as_typed)]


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


class Source(FileForm):
    """A data set."""

    path: Location | Annotated[list[Location], Field(min_length=1)]
    """A file, URL or pattern, or a list of them; relative to the analysis file."""
    file_column: str | None = None
    """A new column with the name of each row's file."""
    hierarchy: Annotated[list[str], one_or_more(str)] = Field(default_factory=list)
    """Id columns, outermost first, such as [study, school, class]."""
    id: str | None = None
    """The pupil id, which has one row, or one for each occasion."""
    occasion: str | None = None
    """The column that tells a pupil's rows apart."""
    labels: dict[str, Literal["unique", "reused"]] = Field(default_factory=dict)
    """Whether a level's labels are unique in the file, or start again in each parent."""
    missing: MissingCodes = Field(default_factory=list)
    """Codes that are missing in every column but the ids."""
    columns: dict[str, ColumnRules] = Field(default_factory=dict)
    """Rules for columns, by name or by a pattern such as PV*READ."""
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

    def rules_for(self, column: str) -> ColumnRules:
        """A column's own rules, over those of the patterns that it matches."""
        folded = column.casefold()
        matching = [key for key in self.columns if key == column or fnmatchcase(folded, key.casefold())]
        merged: dict[str, Any] = {}
        for key in sorted(matching, key=lambda key: (key == column, key.casefold() == folded)):
            merged |= {name: getattr(self.columns[key], name) for name in self.columns[key].model_fields_set}
        return _NO_RULES.model_copy(update=merged) if merged else _NO_RULES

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


_NO_RULES = ColumnRules()
