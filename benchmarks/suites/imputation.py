"""Effective draws a second of `impute` against jomo, and its time against the number of rows."""

import time

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import mlstats
from benchmarks.harness import SHARED, in_r, print_table, seconds
from mlstats.bayes.gibbs.distributions import chain_stream
from mlstats.bayes.sampler.imputer import Imputer
from mlstats.compiled.steps import in_turn
from mlstats.imputation.impute import plan_imputation

_FILE = SHARED / "pooling" / "brandsma.csv"
_FORMULA = "lpo ~ lpr + ses + min + ssi + (1 | sch)"
_DRAWS, _BURN_IN = 4_000, 500


def _row(program: str, draws: np.ndarray, taken: float) -> dict[str, object]:
    """`draws` are of every coefficient and variance of the imputation model, as (parameters, draws)."""
    ess = array_stats.ess(draws[:, None, _BURN_IN:])
    return {
        "Program": program,
        "ms an iteration": 1e3 * taken / (_BURN_IN + _DRAWS),
        f"Least ESS of {_DRAWS:,}": float(ess.min()),
        "ESS a second": float(ess.min()) / taken,
    }


def _ours(data: pd.DataFrame) -> dict[str, object]:
    """The time includes checking the data and building the model."""
    start, draws = time.process_time(), []
    imputer = Imputer(plan_imputation(_FORMULA, data).model, *chain_stream(1, 0))
    advance = in_turn(*imputer.parameter_steps(), *imputer.gap_steps())
    for _ in range(_BURN_IN + _DRAWS):
        advance()
        draws.append(np.concatenate([imputer.parameters(at) for at in range(len(imputer.equations))]))
    return _row("mlstats", np.transpose(draws), time.process_time() - start)


def _jomo() -> dict[str, object]:
    run = in_r(f"""
        d <- read.csv("{_FILE}"); set.seed(1); count <- {_BURN_IN + _DRAWS}
        time <- system.time(chain <- jomo::jomo.MCMCchain(Y = d[c("lpo", "lpr", "ses")], Y2 = d["ssi"],
            X = data.frame(1, d$min), clus = d$sch, nburn = count, output = 0))
        kept <- chain[c("collectbeta", "collect.l2.beta", "collectomega", "collectcovu")]
        report(seconds = sum(time[1:2]), draws = do.call(rbind, lapply(kept, matrix, ncol = count)))
    """)
    return _row("jomo", np.array(run["draws"]), run["seconds"])


def _scaling(data: pd.DataFrame, copies: int) -> dict[str, object]:
    stacked = pd.concat(
        [data.assign(sch=data["sch"] + 1000 * copy) for copy in range(copies)], ignore_index=True
    )
    taken = seconds(
        lambda: mlstats.impute(_FORMULA, stacked, imputations=2, chains=1, burn_in=50, thin=25), 1
    )
    return {
        "Rows": len(stacked),
        "Seconds for 100 iterations": taken,
        "µs a row, for those": 1e6 * taken / len(stacked),
    }


def main() -> None:
    data = pd.read_csv(_FILE)
    mlstats.impute(_FORMULA, data, imputations=2, burn_in=2, thin=2)
    rows = [_ours(data), _jomo()]
    print_table(f"Imputing brandsma for {_FORMULA}", rows)
    print_table("Ratio", [{"Ours / jomo": rows[0]["ESS a second"] / rows[1]["ESS a second"]}])
    print_table("Copies of brandsma", [_scaling(data, copies) for copies in (1, 10, 100)])
