"""The bases of every part of an analysis file."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, Field, StringConstraints

from mlstats.formula.terms import parse_formula
from mlstats.model.structures.level_one import parse_correlation, parse_variance_model
from mlstats.settings import Settings
from schemas.results import NOTES, Table

Name = Annotated[str, StringConstraints(min_length=1, max_length=100)]
Seed = Annotated[int, Field(ge=0, lt=2**63, strict=True)]
Formula = Annotated[str, AfterValidator(lambda text: parse_formula(text).text)]


def checked_by(parse: Callable[[str], object]) -> AfterValidator:
    """Keep a text as it is, if it can be parsed."""

    def check(text: str) -> str:
        parse(text)
        return text

    return AfterValidator(check)


def short_for(key: str) -> Callable[[Any], Any]:
    """Let a text stand for a block that has only that `key`."""
    return lambda given: {key: given} if isinstance(given, str) else given


VarianceModel: Any = Annotated[str, checked_by(parse_variance_model)] | None
ErrorCorrelation: Any = Annotated[str, checked_by(parse_correlation)] | None


class Analysis(Settings):
    """The keys that every kind of analysis has."""

    tables: ClassVar[Sequence[Table]] = ()  # what the kind may write, besides notes
    checks_optional_columns: ClassVar[bool] = False  # itself, so that reading need not refuse their words

    kind: str
    title: str | None = None
    """The heading in the report; by default the analysis's name."""
    seed: Seed | None = None
    """Overrides the file's seed."""

    @classmethod
    def variant(cls, given: dict[str, Any]) -> "type[Analysis]":
        """The class that validates `given`; a kind with several forms chooses here."""
        return cls

    @classmethod
    def table(cls, name: str) -> Table:
        """The definition of one of the tables that the kind writes."""
        return {table.name: table for table in (NOTES, *cls.tables)}[name]

    def columns(self) -> dict[str, list[str]]:
        """The columns read from each data set; one may be a pattern, such as `PV*READ`."""
        raise NotImplementedError

    @property
    def source_of_imputations(self) -> str | None:
        """The analysis whose imputations this one is fitted to, if any."""
        return None

    def optional_columns(self) -> dict[str, list[str]]:
        """Further columns or patterns, in any letter case, to read if a data set has them."""
        return {}
