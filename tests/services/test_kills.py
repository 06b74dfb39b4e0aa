"""A hundred seeded kills of a run through Prefect and Dask, against one real Prefect server."""

import re
import subprocess
import sys

from tasks.store import Store
from tests.command import environment, run_directly
from tests.tasks.support import UNSEEDED, assert_same_tables, latest

KILLS = 100


def test_a_hundred_kills_lose_nothing_and_leave_no_run_running(folder):
    (folder / "analysis.yaml").write_text(UNSEEDED)
    done = subprocess.run(
        [sys.executable, "-m", "tests.services.flow_killer", str(KILLS)],
        cwd=folder,
        env=environment(folder),
        capture_output=True,
        text=True,
        timeout=3600,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    print(done.stdout)
    assert len(re.findall("^killed", done.stdout, re.MULTILINE)) == KILLS
    assert f"CRASHED {KILLS}\n" in done.stdout and "RUNNING" not in done.stdout
    for store in folder.glob("store-*"):
        runs = Store(store).runs()
        assert run_directly(folder, f"seed: {runs[0].record['seed']}{UNSEEDED}") == 0
        for run in runs:
            assert_same_tables(latest(folder / "store"), run)
