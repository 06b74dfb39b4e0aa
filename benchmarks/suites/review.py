"""Dependent effects with CR2 errors: against metafor with clubSandwich, and as the review grows."""

import tracemalloc
from functools import partial

import pandas as pd

import mlstats
from benchmarks.harness import SHARED, in_r, print_table, seconds

_DROPOUT = SHARED / "pooling" / "dropout.csv"


def _review(data: pd.DataFrame) -> float:
    """Fit, test each coefficient, and return the p-value of the joint test."""
    formula = "yi ~ design + attrition + (1 | study/effect)"
    fit = mlstats.meta_analysis(formula, data, "vi", sampling_correlation=0.6, robust="CR2")
    return fit.wald_test("design").p_value


def _against_r(data: pd.DataFrame) -> dict[str, object]:
    peer = in_r(f"""
        suppressMessages({{library(metafor); library(clubSandwich)}}); d <- read.csv("{_DROPOUT}")
        review <- function(sparse) {{
          V <- vcalc(vi, cluster = sample, obs = effect, rho = 0.6, data = d)
          m <- rma.mv(yi, V, mods = ~ design + attrition, random = ~ 1 | study / effect, data = d,
                      sparse = sparse)
          errors <- vcovCR(m, cluster = d$study, type = "CR2"); coef_test(m, errors)
          p <<- Wald_test(m, constrain_zero(2:3), errors, test = "HTZ")$p_val
        }}
        dense <- seconds(function() review(FALSE), 1); sparse <- seconds(function() review(TRUE), 1)
        report(dense = dense, sparse = sparse, p = p)
    """)
    if abs(_review(data) / peer["p"] - 1) > 1e-4:
        raise RuntimeError(f"{_review(data)} differs from clubSandwich's {peer['p']}")
    ours = seconds(partial(_review, data), 20)
    return {
        "Ours (ms)": 1e3 * ours,
        "R (s)": peer["dense"],
        "R / ours": peer["dense"] / ours,
        "R, sparse (s)": peer["sparse"],
        "Sparse / ours": peer["sparse"] / ours,
    }


def _copied(data: pd.DataFrame, copies: int) -> dict[str, object]:
    larger = pd.concat(data.assign(study=data["study"] + 1000 * copy) for copy in range(copies))
    taken = seconds(partial(_review, larger))
    tracemalloc.start()
    _review(larger)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {
        "Effects": f"{len(larger):,}",
        "Time (ms)": 1e3 * taken,
        "µs an effect": 1e6 * taken / len(larger),
        "Peak allocation (MB)": peak / 2**20,
        "kB an effect": peak / 1024 / len(larger),
    }


def main() -> None:
    data = pd.read_csv(_DROPOUT)
    print_table("The dropout review, with CR2 errors and a joint test", [_against_r(data)])
    print_table("Copies of that review", [_copied(data, copies) for copies in (3, 26, 104)])
