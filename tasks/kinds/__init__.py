"""How each kind of analysis is checked, run and reported: the package `<kind>` is a `Kind`."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, Protocol, cast

from tasks.context import Context, Outcome
from tasks.reading.dataset import Dataset
from tasks.report.content import AnalysisView, Section


class Kind(Protocol):
    """The three functions that a kind's package exports; `settings` is its `Analysis`."""

    def check(self, settings: Any, data: Mapping[str, Dataset]) -> None:
        """Raise `InputError` for whatever can be refused before the long work."""

    def run(self, settings: Any, context: Context) -> Outcome:
        """Compute the result tables."""

    def section(self, view: AnalysisView) -> Section:
        """Describe the stored results, for the report, the exports and the terminal."""


def kind_of(name: str) -> Kind:
    """Import a kind."""
    return cast(Kind, import_module(f"{__name__}.{name}"))
