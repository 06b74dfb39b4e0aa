"""The Prefect tasks of a run, a module each, for our flow and for yours.

The public interface is the names in `__all__`. They are imported on first use, since Prefect is slow to load.
"""

from importlib import import_module
from typing import Any

DEFAULT_STORE = "mlstats-results"
_TASKS = {
    "read_data": "read",
    "validate_data": "validate",
    "standardise_studies": "standardise",
    "impute_data": "impute",
    "fit_model": "fit",
    "run_chunks": "distribute",
    "tabulate_results": "tabulate",
    "draw_report": "draw",
    "store_run": "publish",
}
__all__ = ["open_run"]
__all__ += _TASKS


def __getattr__(name: str) -> Any:
    if name == "open_run":
        return import_module("tasks.run").open_run
    if name in _TASKS:
        return getattr(import_module(f"tasks.{_TASKS[name]}"), name).prefect_task
    raise AttributeError(f"module 'tasks' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
