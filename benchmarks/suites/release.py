"""This checkout beside the last release, through the public interface. The two take turns, in one run."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

import mlstats
from benchmarks.harness import MODELS, ROOT, SHARED, model_data, print_table, seconds
from tests.bayes.simulated import FORMULA, SCENARIOS, paper_data

RELEASE = "6c57562"
_ROUNDS = 4
_ANALYSIS = """
seed: 1
data: {pupils: {path: pupils.csv, hierarchy: [school, class], id: pupil}}
analyses: {reading: {kind: model, data: pupils, formula: read ~ size + (1 | school), bootstrap: {replicates: 199}}}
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


def _command(*arguments: str) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "flows", *arguments], check=True, capture_output=True)
    return time.perf_counter() - began


def time_everything() -> None:
    """Print the seconds of each job, with whichever mlstats is first on the path."""
    times = {name: seconds(job, 3 if "Bootstrap" in name else 7) for name, job in _jobs().items()}
    times["Small run, embedded server"] = _command("run", "small.yaml", "--force")
    times["Small run, --direct"] = _command("run", "small.yaml", "--force", "--direct")
    times["Demo, embedded server"] = _command("demo", "--force")
    times["Check a million rows"] = _command("check", "small.yaml", "--data", "pupils=million.csv")
    print(json.dumps(times))


def main() -> None:
    """Print the least time of each, and their ratio."""
    from benchmarks.suites.reading import simulated

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        packages = ["mlstats", "schemas", "tasks", "flows"]
        archive = subprocess.run(
            ["git", "archive", RELEASE, *packages], cwd=ROOT, check=True, capture_output=True
        )
        (folder / "release").mkdir()
        subprocess.run(["tar", "-x", "-C", folder / "release"], input=archive.stdout, check=True)
        (folder / "small.yaml").write_text(_ANALYSIS)
        simulated(2_000).to_csv(folder / "pupils.csv", index=False)
        simulated(1_000_000).to_csv(folder / "million.csv", index=False)

        def timed(tree: Path) -> dict[str, float]:
            variables = {
                "PYTHONPATH": os.pathsep.join(map(str, [tree, ROOT])),
                "PREFECT_HOME": f"{name}/prefect",
            }
            code = f"from {__name__} import time_everything; time_everything()"
            done = subprocess.check_output(
                [sys.executable, "-c", code], cwd=folder, env=os.environ | variables
            )
            return json.loads(done)

        rounds = [(timed(folder / "release"), timed(ROOT)) for _ in range(_ROUNDS)]
    then, now = (pd.DataFrame(list(each)).min() for each in zip(*rounds, strict=True))
    rows = [
        {"Job": job, RELEASE: then[job], "Now": now[job], "Ratio": now[job] / then[job]} for job in now.index
    ]
    print_table("Seconds, beside the last release", rows)
