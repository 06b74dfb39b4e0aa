"""Run the command line, and read what it stores."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd

from flows.cli import main
from tests.support import ROOT

WHEEL = os.environ.get("WHEEL_ENVIRONMENT")  # where `make test-wheel` has installed the package
COMMAND = [str(Path(WHEEL, "bin", "mlstats") if WHEEL else Path(sys.executable).with_name("mlstats"))]


def environment(folder):
    """An environment in which this checkout, or else its wheel, runs, with a Prefect home of its own."""
    kept = {
        name: value for name, value in os.environ.items() if not name.startswith(("PREFECT_", "MLSTATS_"))
    }
    return kept | {"PREFECT_HOME": str(folder / "prefect-home"), "PYTHONPATH": "" if WHEEL else str(ROOT)}


def in_subprocess(folder, *arguments):
    """Run the installed command from `folder`."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(
        command, cwd=folder, env=environment(folder), capture_output=True, text=True, timeout=500
    )


def run_directly(folder, analysis, *arguments):
    """Write an analysis file and run it with --direct in this process; return the exit status."""
    (folder / "analysis.yaml").write_text(analysis, encoding="utf-8")
    return main(
        ["run", str(folder / "analysis.yaml"), "--store", str(folder / "store"), "--direct", *arguments]
    )


def only_run(store):
    """The folder of a store's one run."""
    [folder] = (store / "runs").iterdir()
    return folder


def stored(folder, table):
    """A table of the one run that `run_directly` made."""
    return pd.read_parquet(only_run(folder / "store") / f"{table}.parquet")
