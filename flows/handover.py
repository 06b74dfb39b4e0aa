"""What passes between the command and its flow without going through Prefect."""

from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass

from flows.pipeline import Completion
from tasks.reading.analysis import Plan
from tasks.reading.dataset import Dataset
from tasks.store import Store


@dataclass
class Handover:
    """Data and credentials go in, and results and errors come out; Prefect may record none of them."""

    plan: Plan
    store: Store
    data: Mapping[str, Dataset] | None = None

    completion: Completion | None = None
    error: Exception | None = None
    flow_run: str | None = None
    tasks: int = 0


HANDOVER: ContextVar[Handover | None] = ContextVar("handover", default=None)
