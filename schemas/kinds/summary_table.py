"""`kind: summary_table`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

import mlstats
from mlstats.errors import InputError
from mlstats.settings import Settings, one_or_more, refuse
from mlstats.survey.design.studies import preset_named
from mlstats.survey.tables.request import columns_of, columns_of_group
from mlstats.survey.tables.statistics import parse_statistics
from mlstats.survey.tables.tidy import COLUMNS, KEY
from schemas.arguments import arguments_of
from schemas.results import Table
from schemas.settings import Analysis, Name
from schemas.survey import DESIGNS, Columns, Design, Subset, Value

SUMMARY = Table(
    "summary",
    "Survey tables: a row for each cell and statistic, with a column for each `by` variable",
    COLUMNS,
    key=KEY,
    open=True,
)
EARLIER = Table(
    "earlier_cycles",
    "The earlier estimate behind each trend of `summary`, with the same columns",
    COLUMNS,
    key=KEY,
    open=True,
)
AVERAGES = Table(
    "averages",
    "The countries in each average; those with no `average` are listed apart",
    {"average": str, "country": str},
)
LEVELS = Table(
    "proficiency_levels",
    "The cut scores of each proficiency level, and their source",
    {"outcome": str, "statistic": str, "level": str, "lower": float, "upper": float, "source": str},
)

Outcomes = dict[str, Columns] | Columns
Countries = list[Value] | dict[Literal["except"], list[Value]]


class TrendSettings(Settings):
    """An earlier cycle, whose table is subtracted."""

    data: Name
    """An entry under `data`."""
    linking_error: float | dict[str, float | dict[str, float]] | None = None
    """That of the mean, or one for each statistic or outcome. By default the study's, if built in."""
    outcome: Outcomes | None = None
    """If it differs from the later cycle's."""
    design: Design | None = None
    """If it differs from the later cycle's. A preset's year finds the linking error, and names the cycle."""


class LayoutSettings(Settings):
    """How the report sets the table. No figure depends on it."""

    across: str | None = None
    """The column of `by` whose groups go across the page; by default the last that divides a country."""
    decimals: Annotated[int, Field(ge=0, le=6)] | None = None
    """Of scores and percentages. By default they go by the standard errors."""
    apart: Annotated[list[Value], one_or_more(Value)] = Field(default_factory=list)
    """Countries to list beneath the others, without a rank."""
    withheld: Annotated[str, Field(min_length=1, max_length=3)] | None = None
    """The symbol for a cell below the minimum; by default the study's."""
    footnotes: Annotated[list[str], one_or_more(str)] = Field(default_factory=list)
    """Put under each of the main tables."""


_Table: Any = arguments_of(
    mlstats.summary_table,
    without=["outcome"],
    design=Design,
    by=Columns | None,
    items=Columns | None,
    statistics=Columns,
    subset=Subset,
    differences=dict[str, Value | list[Value]] | Columns | None,
    average=bool | list[Value] | dict[str, Countries],
    plausible_values=dict[str, Columns],
)


class SummaryTableAnalysis(_Table, Analysis):
    """Survey tables. The keys are the arguments of `mlstats.summary_table`."""

    tables = (SUMMARY, DESIGNS, EARLIER, AVERAGES, LEVELS)

    kind: Literal["summary_table"]
    data: Name
    """An entry under `data`."""
    outcome: Outcomes | None = None
    """A column, its plausible values, or a pattern for them such as PV*READ; or several, by name."""
    trend: TrendSettings | list[TrendSettings] | None = None
    """An earlier cycle, or a list of them."""
    layout: LayoutSettings | None = None
    """How the report sets the table."""

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        try:
            self._shared_columns()
        except InputError as error:
            raise refuse(str(error)) from None
        across = self.layout and self.layout.across
        if across and across not in [*(self.by or ()), "outcome", "response"]:
            raise refuse(f"layout puts '{across}' across, but it is not in by.")
        if len({each.data for each in self.earlier}) < len(self.earlier):
            raise refuse("trend names a data set twice.")
        return self

    @property
    def earlier(self) -> list[TrendSettings]:
        """The earlier cycles."""
        return self.trend if isinstance(self.trend, list) else [self.trend] if self.trend else []

    def _shared_columns(self) -> list[str]:
        benchmarks = preset_named(self.design.preset).benchmarks if self.design.preset else ()
        names = [name for each in parse_statistics(self.statistics, benchmarks) for name in columns_of(each)]
        return [
            *(name for each in self.by or () for name in columns_of_group(each)),
            *(self.items or ()),
            *(self.subset or ()),
            *(name for name in names if name not in self.plausible_values),
            *(column for columns in self.plausible_values.values() for column in columns),
        ]

    def cycles(self) -> list[Self]:
        """These settings, and then those of each earlier cycle."""
        keys = ("data", "outcome", "design")
        changes = [{key: value for key in keys if (value := getattr(each, key))} for each in self.earlier]
        return [self, *(self.model_copy(update=own) for own in changes)]

    def columns(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for cycle in self.cycles():
            outcomes = cycle.outcome.values() if isinstance(cycle.outcome, dict) else [cycle.outcome or ()]
            own = [*(name for names in outcomes for name in names), *cycle.design.columns()]
            found.setdefault(cycle.data, []).extend([*own, *self._shared_columns()])
        return found

    def optional_columns(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for cycle in self.cycles():
            found.setdefault(cycle.data, []).extend(cycle.design.optional_columns())
        return found


SETTINGS = SummaryTableAnalysis
