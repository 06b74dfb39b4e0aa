"""Find the runs in a store."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from mlstats.errors import InputError, listing, suggestion
from tasks.store.files import Files
from tasks.store.run import FORMAT_VERSION, RECORD, RUNS, StoredRun


class Store:
    """A folder of runs, given as a path or an fsspec URL. Nothing is created until it is written to."""

    def __init__(self, root: str | Path) -> None:
        self.files = Files(root)
        self.root = self.files.root
        self._opened: dict[str, StoredRun] = {}

    def runs(self, name: str | None = None) -> list[StoredRun]:
        """The runs, or those of one name, in the order that they finished."""
        with ThreadPoolExecutor(16) as pool:  # an object store is slow to answer each request
            found = [run for run in pool.map(self._open, self.files.names(RUNS)) if run]
        names = {run.record["name"] for run in found}
        if found and name is not None and name not in names:
            raise InputError(
                f"{self.root} has no run named '{name}'. The names are {listing(sorted(names))}."
            )
        chosen = [run for run in found if name in (None, run.record["name"])]
        return sorted(chosen, key=lambda run: run.record["finished"])

    def some_runs(self, name: str | None = None) -> list[StoredRun]:
        """As `runs`, but a store without any is bad input."""
        if runs := self.runs(name):
            return runs
        raise InputError(f"{self.root} holds no finished run. Start one with mlstats run, or give --store.")

    def run(self, run_id: str | None = None) -> StoredRun:
        """A run by its id, or by a start or end of it that no other has; by default the latest."""
        runs = {run.record["id"]: run for run in self.some_runs()}
        if run_id is None:
            return list(runs.values())[-1]
        matches = [each for each in runs if each.startswith(run_id) or each.endswith(run_id)]
        if not matches:
            raise InputError(f"{self.root} has no run '{run_id}'.{suggestion(run_id, runs)}")
        if len(matches) > 1:
            raise InputError(f"'{run_id}' could be any of the runs {listing(matches)}. Give more of the id.")
        return runs[matches[0]]

    def _open(self, folder: str) -> StoredRun | None:
        if folder in self._opened:
            return self._opened[folder]
        if self.files.is_closed(f"{RUNS}/{folder}"):
            print(f"mlstats: run {folder} is private to another account, and is left out.", file=sys.stderr)
            return None
        path = f"{RUNS}/{folder}/{RECORD}"
        if (content := self.files.read(path)) is None:
            return None
        try:
            record = json.loads(content)
            newer = record["format_version"] > FORMAT_VERSION
        except (ValueError, KeyError, TypeError):
            print(
                f"mlstats: {self.files.location(path)} is damaged, so its run is left out.", file=sys.stderr
            )
            return None
        if newer:
            raise InputError(
                f"{self.root} was written by a newer mlstats: run {folder} has format version "
                f"{record['format_version']}, and this one reads up to {FORMAT_VERSION}. Upgrade mlstats."
            )
        return self._opened.setdefault(folder, StoredRun(self.files, record, folder))
