"""`kind: simulation`: the module or package named by the key `study` is itself a `Kind`."""

from collections.abc import Mapping
from typing import Any

from tasks.context import Context, Outcome
from tasks.kinds import kind_of
from tasks.reading.dataset import Dataset
from tasks.report.content import AnalysisView, Section


def check(settings: Any, data: Mapping[str, Dataset]) -> None:
    """Check the study."""
    kind_of(f"simulation.{settings.study}").check(settings, data)


def run(settings: Any, context: Context) -> Outcome:
    """Run the study."""
    return kind_of(f"simulation.{settings.study}").run(settings, context)


def section(view: AnalysisView) -> Section:
    """Report the study."""
    return kind_of(f"simulation.{view.settings['study']}").section(view)
