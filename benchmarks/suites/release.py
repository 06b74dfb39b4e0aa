"""This checkout beside the last release, through the public interface. The two take turns, in one run."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mlstats
from benchmarks.harness import MODELS, ROOT, SHARED, model_data, print_table
from tests.bayes.simulated import FORMULA, SCENARIOS, paper_data

RELEASE = "6c57562"
_ANALYSIS = """
seed: 1
data: {pupils: {path: pupils.csv, hierarchy: [school, class], id: pupil}}
analyses:
  reading: {kind: model, data: pupils, formula: read ~ size + (1 | school), bootstrap: {replicates: 199}}
"""


def _jobs() -> dict[str, Callable[[], object]]:
    jobs: dict[str, Callable[[], object]] = {}
    for name, formula in MODELS.items():
        jobs[f"Fit, {name}"] = partial(mlstats.fit, formula, model_data(name))
        fit = jobs[f"Fit, {name}"]()
        for method in ("parametric", "residual", "cluster", "wild"):
            jobs[f"Bootstrap, {method}, {name}"] = partial(mlstats.bootstrap, fit, method, 400, seed=1)
        jobs[f"Jackknife, {name}"] = partial(mlstats.jackknife, fit)
    pupils = pd.read_parquet(SHARED / "pisa2018" / "pupils.parquet")
    for statistic in ("mean", "p50", "components"):
        jobs[f"Survey, {statistic}"] = partial(
            mlstats.summary_table, pupils, "PV*READ", "pisa-2018", ["CNT", "ST004D01T"], statistics=statistic
        )
    studies = pd.read_csv(ROOT / "tests/data/metadat/konstantopoulos2011.csv")
    pool = partial(mlstats.meta_analysis, "yi ~ 1 + (1 | district/school)", studies, "vi")
    jobs["Meta-analysis"] = pool
    jobs["Meta-analysis, bootstrapped"] = lambda: mlstats.bootstrap(pool(), "parametric", seed=1).intervals()
    errors = list(SCENARIOS.values())[-1]
    jobs["MCMC"] = partial(
        mlstats.mcmc, FORMULA, paper_data(), **errors, draws=100, burn_in=100, chains=1, seed=1
    )
    return jobs


def _command(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "flows", *arguments], check=True, capture_output=True)


_COMMANDS = {
    "Small run, embedded server": partial(_command, "run", "small.yaml", "--force"),
    "Small run, --direct": partial(_command, "run", "small.yaml", "--force", "--direct"),
    "Demo, embedded server": partial(_command, "demo", "--force"),
    "Check a million rows": partial(_command, "check", "small.yaml", "--data", "pupils=million.csv"),
}


def serve() -> None:
    """List the jobs; then time each that is named on standard input, with the first mlstats on the path."""
    jobs = _jobs() | _COMMANDS
    print(json.dumps(list(jobs)), flush=True)
    for name in sys.stdin:
        began = time.perf_counter()
        jobs[name.strip()]()
        print(time.perf_counter() - began, flush=True)


def _compare(job: str, servers: list[Any]) -> dict[str, object]:
    """A shared machine's speed drifts, so the ratio is the median over pairs of adjacent calls."""

    def timed(server: Any) -> float:
        print(job, file=server.stdin, flush=True)
        return float(server.stdout.readline())

    once = min(max(map(timed, servers)) for _ in range(1 if job in _COMMANDS else 2))
    times = np.array(
        [list(map(timed, servers)) for _ in range(int(np.clip(1 / once, 3 if job in _COMMANDS else 7, 99)))]
    )
    then, now = np.median(times, axis=0)
    return {"Job": job, RELEASE: then, "Now": now, "Ratio": np.median(times[:, 1] / times[:, 0])}


def main() -> None:
    """Print the time of each job with each, and their ratio."""
    from benchmarks.suites.reading import simulated_pupils

    with tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        packages = ["mlstats", "schemas", "tasks", "flows"]
        archive = subprocess.run(
            ["git", "archive", RELEASE, *packages], cwd=ROOT, check=True, capture_output=True
        )
        (folder / "release").mkdir()
        subprocess.run(["tar", "-x", "-C", folder / "release"], input=archive.stdout, check=True)
        (folder / "small.yaml").write_text(_ANALYSIS)
        simulated_pupils(2_000).to_csv(folder / "pupils.csv", index=False)
        simulated_pupils(1_000_000).to_csv(folder / "million.csv", index=False)

        servers = []
        for tree in (folder / "release", ROOT):
            variables = {
                "PYTHONPATH": os.pathsep.join(map(str, [tree, ROOT])),
                "PREFECT_HOME": f"{name}/prefect",
                "PYTHONDONTWRITEBYTECODE": "",  # an installed package has its bytecode
            }
            command = [sys.executable, "-c", f"from {__name__} import serve; serve()"]
            pipe = subprocess.PIPE
            server = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, text=True, cwd=folder, env=os.environ | variables
            )
            servers.append(stack.enter_context(server))
        jobs = [json.loads(server.stdout.readline()) for server in servers][-1]
        print_table("Seconds, beside the last release", [_compare(job, servers) for job in jobs])
