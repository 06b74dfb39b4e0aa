"""Effective draws in the five scenarios of Goldstein et al., and a second against JAGS."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import mlstats
from benchmarks.harness import in_r, print_table
from tests.bayes.simulated import FORMULA, SCENARIOS, paper_data

_DRAWS, _BURN_IN = 5_000, 1_000
_JAGS_DRAWS = 2_000
_COMPARED = "Model 4"
_SIDE_RUNS = 5
_INTERACTION = f"{FORMULA} + size:maths"  # which has no sufficient statistics


def _ours(name: str, data: pd.DataFrame, seed: int = 1, formula: str = FORMULA) -> dict[str, object]:
    """The time includes checking the data, the burn-in and the diagnostics."""
    start = time.process_time()
    post = mlstats.mcmc(formula, data, **SCENARIOS[name], draws=_DRAWS, burn_in=_BURN_IN, chains=1, seed=seed)
    taken, slowest = time.process_time() - start, post.estimates.loc[post.estimates["ess"].idxmin()]
    return {
        "Scenario": name,
        "Slowest term": slowest["term"].replace("|", r"\|"),
        "Bulk ESS": slowest["ess"],
        "Least tail ESS": post.estimates["ess_tail"].min(),
        "Seconds": taken,
        "ESS a second": slowest["ess"] / taken,
    }


def _jags(data: pd.DataFrame) -> dict[str, object]:
    """The same model and priors, with the glm module. Its set-up is not timed, and it is
    charged for the same share of burn-in as we are."""
    with tempfile.TemporaryDirectory() as folder:
        data.assign(**{"class": data["class"] + 1}).to_csv(Path(folder) / "data.csv", index=False)
        run = in_r(f"""
            source("tests/references/jags.R")
            built <- jags_model(read.csv("{folder}/data.csv"), c("maths", "literacy"), 0.9,
                                matrix = rbind(c(0.98, 0.02), c(0.6, 0.4)), chains = 1)
            time <- system.time(
                draws <- coda.samples(built$model, c("b", "r"), {_JAGS_DRAWS}, progress.bar = "none"))
            report(seconds = sum(time[1:2]), terms = built$terms, draws = t(as.matrix(draws)))
        """)
    ess = array_stats.ess(np.array(run["draws"])[:, None])
    return {
        "Slowest term": run["terms"][ess.argmin()].replace("|", r"\|"),
        "ms an iteration": 1e3 * run["seconds"] / _JAGS_DRAWS,
        f"Bulk ESS of {_JAGS_DRAWS:,}": float(ess.min()),
        "ESS a second": float(ess.min()) / (run["seconds"] * (1 + _BURN_IN / _DRAWS)),
    }


def main() -> None:
    data = paper_data()
    mlstats.mcmc(FORMULA, data, **SCENARIOS[_COMPARED], draws=10, burn_in=10, chains=1)
    rows = {name: _ours(name, data) for name in SCENARIOS}
    mlstats.mcmc(_INTERACTION, data, **SCENARIOS[_COMPARED], draws=10, burn_in=10, chains=1)
    rows["other"] = _ours(_COMPARED, data, formula=_INTERACTION) | {
        "Scenario": f"{_COMPARED}, with size:maths"
    }
    print_table(
        f"MCMC on simulated data, 4,625 pupils in 248 classes: one chain of {_DRAWS:,}", [*rows.values()]
    )
    # The machine's speed drifts over the minutes that JAGS takes, so ours is timed on both sides of it.
    runs = [_ours(_COMPARED, data, seed) for seed in range(_SIDE_RUNS)]
    jags = _jags(data)
    runs += [_ours(_COMPARED, data, seed) for seed in range(_SIDE_RUNS, 2 * _SIDE_RUNS)]
    ours = sum(run["Bulk ESS"] for run in runs) / sum(run["Seconds"] for run in runs)
    print_table(f"JAGS on {_COMPARED}", [jags | {"Ours": ours, "Ours / JAGS": ours / jags["ESS a second"]}])
