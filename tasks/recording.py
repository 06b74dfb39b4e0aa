"""Turn a run's outcomes into what the store keeps: validated tables and a record."""

import platform
from collections.abc import Mapping
from dataclasses import asdict, dataclass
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
from tasks.reuse import code_version, library_versions
from tasks.store import new_run_id
from tasks.store.run import Tables


@dataclass(frozen=True)
class Settled:
    """How one analysis ended: its entry in the record, and its tables or its error."""

    entry: dict[str, Any]
    tables: Tables
    error: Exception | None = None


def conform_outcome(name: str, settings: Analysis, outcome: Outcome) -> Tables:
    """Validate one analysis's tables against their definitions."""
    definitions = {table.name: table for table in (NOTES, *settings.tables)}
    notes = pd.DataFrame(map(asdict, dict.fromkeys(outcome.notes)), columns=list(NOTES.columns))
    frames = {**outcome.tables, NOTES.name: notes}
    return {table: definitions[table].conform(frame.assign(analysis=name)) for table, frame in frames.items()}


def stack_tables(analyses: list[Tables]) -> Tables:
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


def analysis_entry(settings: Analysis, seed: int, tables: Tables) -> dict[str, Any]:
    """What the record says of any analysis. A table's key is the columns that tell its rows apart."""
    definitions, described = {table.name: table for table in (NOTES, *settings.tables)}, {}
    for name, table in tables.items():
        defined = definitions[name]
        extra = [column for column in table.column_names[1:] if column not in defined.columns]
        described[name] = {
            "columns": table.column_names,
            "key": [*extra, *defined.key] if defined.key else [],
        }
    return {
        "settings": settings.model_dump(mode="json"),
        "seed": seed,
        "data": list(settings.columns()),
        "tables": described,
    }


def run_record(
    started: datetime, plan: Plan, seed: int, data: Mapping[str, Dataset], analyses: Mapping[str, Settled]
) -> dict[str, Any]:
    """What is needed to read, and to repeat, a run."""
    return {
        "id": new_run_id(started),
        "name": plan.name,
        "status": "partly failed" if any(each.error for each in analyses.values()) else "finished",
        "started": started.isoformat(timespec="microseconds"),
        "finished": datetime.now(UTC).isoformat(timespec="microseconds"),
        "seed": seed,
        "seed_drawn": plan.settings.seed is None,
        "versions": {
            "mlstats": mlstats.__version__,
            "python": platform.python_version(),
            **library_versions(),
            **{name: version(name) for name in ("prefect", "distributed")},
        },
        "code": code_version(),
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
        "analyses": {name: each.entry for name, each in analyses.items()},
    }
