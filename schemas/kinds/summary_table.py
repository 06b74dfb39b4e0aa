"""`kind: summary_table`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from mlstats.errors import InputError
from mlstats.survey.presets import preset_named
from mlstats.survey.regression import regression_columns
from mlstats.survey.statistics import parse_statistics
from schemas.results import ESTIMATE
from schemas.settings import Analysis, Level, Name, Settings, refuse
from schemas.survey import DESIGNS, Columns, Design, Value
from schemas.table import Table

_KEY = ("item", "response", "statistic", "term", "compared", "versus")
SUMMARY = Table(
    "summary",
    "Survey tables: a row for each cell and statistic, with a column for each `by` variable",
    {
        **dict.fromkeys(_KEY, str),
        **ESTIMATE,
        **dict.fromkeys(("df", "p_value", "p_adjusted", "covariance"), float),
        **dict.fromkeys(("n", "schools", "countries"), int),
        "design_effect": float,
        "missing_percent": float,
        "flag": str,
    },
    key=_KEY,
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


class SummaryTableAnalysis(Analysis):
    """Survey tables. The keys are the arguments of `mlstats.summary_table`."""

    tables = (SUMMARY, DESIGNS)

    kind: Literal["summary_table"]
    data: Name
    outcome: Columns | None = None
    """A column, its plausible values, or a pattern for them such as PV*READ."""
    design: Design
    by: Columns | None = None
    items: Columns | None = None
    """Each gets a table of its responses, crossed with `by`."""
    statistics: Columns = Field(default_factory=lambda: ["mean"])
    """Such as mean, sd, percent, p50, at_least(400), regression(x + z) and components(fixed)."""
    subset: dict[str, Value | list[Value]] | None = None
    """The values to keep in some columns; the other rows stay in the design."""
    totals: bool = False
    differences: dict[str, Value] | Columns | None = None
    """Columns to compare in pairs; or for each, pairs, total or the group to subtract."""
    adjust: Literal["benjamini-hochberg"] | None = None
    average: bool = False
    """Add the average over countries."""
    minimum: int | dict[str, int] | None = None
    """The least pupils, schools and strata in a cell; by default the preset's."""
    plausible_values: dict[str, Columns] = Field(default_factory=dict)
    """Names for other sets of plausible values, to use in regressions."""
    trend: TrendSettings | None = None
    level: Level = 0.95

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
