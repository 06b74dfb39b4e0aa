"""Show which estimates moved between two runs."""

import numpy as np
import pandas as pd

from mlstats.errors import InputError
from tasks.store.run import MAIN_TABLES, StoredRun

_COLUMNS = ["table", "analysis", "what", "before", "after", "std_error", "moved", "change"]
_PLAIN = ("term", "statistic")  # whose values speak for themselves


def _estimates(
    run: StoredRun, tables: list[str]
) -> dict[tuple[str, str, tuple[str, ...]], tuple[float, float]]:
    """Each estimate and its standard error, by table, analysis and key."""
    found = {}
    for analysis, entry in run.record["analyses"].items():
        for name, own in entry["tables"].items():
            if name in tables and {"estimate", "std_error"} <= set(own["columns"]):
                key = own["key"] or [c for c in own["columns"][1:] if run.table(name)[c].dtype == "str"]
                rows = run.rows(name, analysis)
                for labels, *values in zip(
                    rows[key].to_numpy(), rows["estimate"], rows["std_error"], strict=True
                ):
                    what = tuple(
                        str(label) if column in _PLAIN else f"{column}={label}"
                        for column, label in zip(key, labels, strict=True)
                        if pd.notna(label)
                    )
                    found[name, analysis, what] = (values[0], values[1])
    return found


def _change(before: float | None, after: float | None) -> str:
    if before is None or after is None:
        return "added" if before is None else "removed"
    return "same" if before == after or (np.isnan(before) and np.isnan(after)) else "moved"


def compare_runs(old: StoredRun, new: StoredRun, table: str | None = None) -> pd.DataFrame:
    """A row for each estimate of either run, the largest moves first.

    `moved` is the change in units of the old run's standard error, or the new one's if that has none.
    """
    before, after = (_estimates(run, [table] if table else list(MAIN_TABLES)) for run in (old, new))
    if not before and not after:
        raise InputError(
            f"Neither run has a table {f'{table!r} ' if table else ''}with estimates and standard "
            "errors. Choose "
            "one with --table."
        )
    rows = []
    for key in before | after:
        (first, error), (second, other) = before.get(key, (None, np.nan)), after.get(key, (None, np.nan))
        error, change = error if error > 0 else other, _change(first, second)
        moved = 0.0 if change == "same" else np.nan
        if first is not None and second is not None and error > 0:
            moved = (second - first) / error
        rows.append((key[0], key[1], ", ".join(key[2]), first, second, error, moved, change))
    frame = pd.DataFrame(rows, columns=_COLUMNS).astype({"before": float, "after": float})
    size = frame["moved"].abs().where(frame["change"] != "same", -2).fillna(-1)
    return frame.loc[size.sort_values(ascending=False, kind="stable").index].reset_index(drop=True)
