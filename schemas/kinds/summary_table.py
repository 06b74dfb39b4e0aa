"""`kind: summary_table`."""

from typing import Any, Literal, Self

from pydantic import model_validator

import mlstats
from mlstats.errors import InputError
from mlstats.settings import Settings, refuse
from mlstats.survey.design.presets import preset_named
from mlstats.survey.tables.regression import regression_columns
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


class TrendSettings(Settings):
    """An earlier cycle, whose table is subtracted."""

    data: Name
    linking_error: float | dict[str, float]
    """That of the mean, or one for each statistic."""
    outcome: Columns | None = None
    """If it differs from the later cycle's."""
    design: Design | None = None
    """If it differs from the later cycle's."""


_Table: Any = arguments_of(
    mlstats.summary_table,
    without=["outcome"],
    design=Design,
    by=Columns | None,
    items=Columns | None,
    statistics=Columns,
    subset=Subset,
    differences=dict[str, Value] | Columns | None,
    plausible_values=dict[str, Columns],
)


class SummaryTableAnalysis(_Table, Analysis):
    """Survey tables. The keys are the arguments of `mlstats.summary_table`."""

    tables = (SUMMARY, DESIGNS)

    kind: Literal["summary_table"]
    data: Name
    outcome: Columns | None = None
    """A column, its plausible values, or a pattern for them such as PV*READ."""
    trend: TrendSettings | None = None

    @model_validator(mode="after")
    def _statistics_parse(self) -> Self:
        try:
            self._predictors()
        except InputError as error:
            raise refuse(str(error)) from None
        return self

    def _predictors(self) -> list[str]:
        benchmarks = preset_named(self.design.preset).benchmarks if self.design.preset else ()
        names = []
        for each in parse_statistics(self.statistics, benchmarks):
            if each.kind in ("correlation", "regression"):
                names += regression_columns(each.argument) if each.kind == "regression" else [each.argument]
        return [column for name in names for column in self.plausible_values.get(name, [name])]

    def cycles(self) -> list[Self]:
        """These settings, and then those of the earlier cycle if there is one."""
        if self.trend is None:
            return [self]
        changes = {key: value for key in ("data", "outcome", "design") if (value := getattr(self.trend, key))}
        return [self, self.model_copy(update=changes)]

    def columns(self) -> dict[str, list[str]]:
        shared = [*(self.by or ()), *(self.items or ()), *(self.subset or ()), *self._predictors()]
        shared += [column for columns in self.plausible_values.values() for column in columns]
        found: dict[str, list[str]] = {}
        for cycle in self.cycles():
            found.setdefault(cycle.data, []).extend(
                [*(cycle.outcome or ()), *cycle.design.columns(), *shared]
            )
        return found

    def optional_columns(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for cycle in self.cycles():
            found.setdefault(cycle.data, []).extend(cycle.design.optional_columns())
        return found


SETTINGS = SummaryTableAnalysis
