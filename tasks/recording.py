"""Turn a run's outcomes into what the store keeps: validated tables and a record."""

import platform
from collections.abc import Mapping
from dataclasses import asdict
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import pandas as pd
import pyarrow

import mlstats
from schemas.results import NOTES
from schemas.settings import Analysis
from tasks.context import Outcome
from tasks.reading.analysis import Plan
from tasks.reading.dataset import Dataset

_PACKAGES = ("numpy", "scipy", "pandas", "numba", "pyarrow", "pandera", "prefect", "distributed")


def conform_outcome(name: str, settings: Analysis, outcome: Outcome) -> dict[str, pyarrow.Table]:
    """Validate one analysis's tables against their definitions."""
    definitions = {table.name: table for table in (NOTES, *settings.tables)}
    notes = pd.DataFrame(map(asdict, dict.fromkeys(outcome.notes)), columns=list(NOTES.columns))
    frames = {**outcome.tables, NOTES.name: notes}
    return {table: definitions[table].conform(frame.assign(analysis=name)) for table, frame in frames.items()}


def stack_tables(analyses: list[dict[str, pyarrow.Table]]) -> dict[str, pyarrow.Table]:
    """Join the analyses' tables of each name."""
    names = dict.fromkeys(name for tables in analyses for name in tables)
    return {
        name: pyarrow.concat_tables(
            [tables[name] for tables in analyses if name in tables], promote_options="default"
        )
        for name in names
    }


def seed_of(settings: Analysis, run_seed: int) -> int:
    """The seed that an analysis uses."""
    return run_seed if settings.seed is None else settings.seed


def run_record(
    run_id: str, started: datetime, plan: Plan, seed: int, data: Mapping[str, Dataset]
) -> dict[str, Any]:
    """What is needed to read, and to repeat, a run."""
    return {
        "id": run_id,
        "name": plan.name,
        "started": started.isoformat(timespec="microseconds"),
        "finished": datetime.now(UTC).isoformat(timespec="microseconds"),
        "seed": seed,
        "versions": {
            "mlstats": mlstats.__version__,
            "python": platform.python_version(),
            **{name: version(name) for name in _PACKAGES},
        },
        "data": {
            name: {
                "hashes": dict(each.hashes),
                "rows": len(each.frame),
                "labels": dict(each.labels),
                "account": dict(each.account),
                "notes": [asdict(note) for note in each.notes],
            }
            for name, each in data.items()
        },
        "analyses": {
            name: {
                "settings": each.model_dump(mode="json"),
                "seed": seed_of(each, seed),
                "data": list(each.columns()),
            }
            for name, each in plan.settings.analyses.items()
        },
    }
