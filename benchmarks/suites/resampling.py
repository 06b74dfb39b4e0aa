"""Cluster and jackknife replicates against lme4's and glmm's refits; gain from a second worker; memory."""

import json
import time
from statistics import geometric_mean

import mlstats
from benchmarks.glmm_peer import refit_seconds
from benchmarks.harness import (
    MODELS,
    in_new_python,
    in_r,
    model_data,
    model_file,
    peak_megabytes,
    print_table,
    seconds,
)

_REPLICATES = 1_000
_JOB_SECONDS = 60


def _replicate(name: str, formula: str) -> dict[str, object]:
    """lme4's `refit` is its cheapest: it reuses the matrices, and starts from the estimates."""
    refit = in_r(f"""
        suppressMessages(library(lme4))
        model <- lmer({formula}, read.csv("{model_file(name)}")); responses <- simulate(model, 5, seed = 1)
        report(refit = seconds(function() lapply(responses, function(y) refit(model, y)), 2) / 5)
    """)["refit"]
    fit = mlstats.fit(formula, model_data(name))
    cluster = seconds(lambda: mlstats.bootstrap(fit, "cluster", _REPLICATES, seed=1)) / _REPLICATES
    wild = seconds(lambda: mlstats.bootstrap(fit, "wild", _REPLICATES, seed=1)) / _REPLICATES
    jackknife = seconds(lambda: mlstats.jackknife(fit), 5) / next(iter(fit.n_units.values()))
    return {
        "Model": name,
        "Cluster (µs)": 1e6 * cluster,
        "Jackknife (µs)": 1e6 * jackknife,
        "lme4 refit / cluster": refit / cluster,
        "lme4 refit / jackknife": refit / jackknife,
        "lme4 refit / wild": refit / wild,
        "glmm refit / cluster": refit_seconds(fit) / cluster,
    }


def _workers() -> dict[str, object]:
    """Elapsed time, since that is what a second worker saves; it needs two idle cores."""
    fit = mlstats.fit(MODELS["egsingle"], model_data("egsingle"))
    count = int(_JOB_SECONDS * 500 / seconds(lambda: mlstats.bootstrap(fit, "cluster", 500, seed=1), 1))
    elapsed = []
    for workers in (1, 2):
        start = time.perf_counter()
        mlstats.bootstrap(fit, "cluster", count, seed=1, workers=workers)
        elapsed.append(time.perf_counter() - start)
    return {
        "Replicates": f"{count:,}",
        "One worker (s)": elapsed[0],
        "Two (s)": elapsed[1],
        "Ratio": elapsed[0] / elapsed[1],
    }


def measure_memory(replicates: int) -> None:
    """Print the memory that one bootstrap adds; run in a process of its own."""
    fit = mlstats.fit(MODELS["exam"], model_data("exam"))
    mlstats.bootstrap(fit, "cluster", 4_000, seed=1)
    before = peak_megabytes()
    boot = mlstats.bootstrap(fit, "cluster", replicates, seed=1)
    sizes = {
        "Estimates (MB)": boot.replicates.to_numpy().nbytes / 2**20,
        "Peak added (MB)": peak_megabytes() - before,
    }
    print(json.dumps({"Replicates": f"{replicates:,}", **sizes}))


def main() -> None:
    rows = [_replicate(name, formula) for name, formula in MODELS.items()]
    means = {key: geometric_mean(row[key] for row in rows) for key in list(rows[0])[1:]}
    print_table("One replicate at the top level", [*rows, {"Model": "geometric mean", **means}])
    code = "from benchmarks.suites.resampling import measure_memory; measure_memory({})"
    print_table(
        "Memory of a cluster bootstrap", [in_new_python(code.format(count)) for count in (20_000, 400_000)]
    )
    print_table("A cluster bootstrap of a minute", [_workers()])
