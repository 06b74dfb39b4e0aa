"""How each kind of analysis is checked, fitted and tabulated: the module `<kind>` is a `Kind`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Protocol, cast

from mlstats.chunks import Job
from mlstats.report.tables import Outcome as Outcome
from tasks.reading.dataset import Dataset

Data = Mapping[str, Dataset]
Jobs = dict[str, Callable[[], Job[Any]]]  # by name; each is made only when its turn comes
Done = Mapping[str, Any]  # what each job gave


@dataclass(frozen=True)
class Fitted:
    """An analysis's long work, and how to make its tables once that is done."""

    jobs: Jobs
    tabulate: Callable[[Done], Outcome]


class Kind(Protocol):
    """The two functions of a kind's module; `settings` is its `Analysis`."""

    def check(self, settings: Any, data: Data) -> None:
        """Raise `InputError` for whatever can be refused before the long work."""

    def fit(self, settings: Any, data: Data, seed: int) -> Fitted:
        """Do what is quick, and plan the rest."""


def kind_of(settings: Any) -> Kind:
    """Import an analysis's kind. Each study of `kind: simulation` is a kind of its own here."""
    return cast(
        Kind,
        import_module(f"{__name__}.{settings.study if settings.kind == 'simulation' else settings.kind}"),
    )
