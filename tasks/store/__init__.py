"""The result store: plain Parquet, a folder for each run, on a disk or at an fsspec URL."""

from tasks.store.catalogue import Store
from tasks.store.run import ANALYSIS, FORMAT_VERSION, RECORD, REPORT, Draft, StoredRun, new_run_id

__all__ = ["ANALYSIS", "FORMAT_VERSION", "RECORD", "REPORT", "Draft", "Store", "StoredRun", "new_run_id"]
