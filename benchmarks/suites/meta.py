"""Meta-analyses and their parametric bootstrap, against refitting with metafor."""

from functools import partial

import pandas as pd

import mlstats
from benchmarks.harness import ROOT, in_r, print_table, seconds

_DATA = ROOT / "tests" / "data"
_REPLICATES = 1_000
# The file, our formula and method, and metafor's call on the response `y`.
_MODELS = {
    "Model A": (
        "class_size_table.csv",
        "yi ~ size + (size | study)",
        "ml",
        'rma.mv(y, vi, mods = ~ size, random = ~ size | study, struct = "GEN", method = "ML", data = data)',
    ),
    "Three levels": (
        "metadat/konstantopoulos2011.csv",
        "yi ~ 1 + (1 | district/school)",
        "reml",
        "rma.mv(y, vi, random = ~ 1 | district / school, data = data)",
    ),
}


def _metafor(file: str, call: str, replicates: int) -> dict[str, float]:
    """Seconds for a fit, and for `replicates` refits of simulated responses; and the last coefficient."""
    return in_r(f"""
        suppressMessages(library(metafor)); data <- read.csv("{_DATA / file}")
        if (is.null(data$yi)) data <- transform(data, yi = standardised_mean, vi = 1 / n, size = size - 15)
        refit <- function(y) {call}
        model <- refit(data$yi); drawn <- simulate(model, {replicates}, seed = 1)
        report(fit = seconds(function() refit(data$yi)), coefficient = unname(tail(coef(model), 1)),
               bootstrap = seconds(function() for (y in drawn) try(refit(y), silent = TRUE), 1))
    """)


def _measure(name: str, timed: int) -> dict[str, object]:
    file, formula, method, call = _MODELS[name]
    data = pd.read_csv(_DATA / file)
    peer = _metafor(file, call, timed)
    if "yi" not in data:
        data = data.assign(yi=data["standardised_mean"], vi=1 / data["n"], size=data["size"] - 15)
    pool = partial(mlstats.meta_analysis, formula, data, "vi", method)
    coefficient = pool().estimates.query("kind == 'fixed'")["estimate"].iloc[-1]
    if abs(coefficient / peer["coefficient"] - 1) > 1e-4:
        raise RuntimeError(f"{name}: {coefficient} differs from metafor's {peer['coefficient']}")
    once = seconds(pool, 10)
    ours = seconds(
        lambda: mlstats.bootstrap(pool(), "parametric", _REPLICATES, seed=1).intervals("percentile")
    )
    theirs = peer["bootstrap"] * _REPLICATES / timed
    return {
        "Model": name,
        "Fit (ms)": 1e3 * once,
        "rma.mv / ours, a fit": peer["fit"] / once,
        "Fit, bootstrap and intervals (ms)": 1e3 * ours,
        "rma.mv (s)": theirs,
        "Its refits timed": f"{timed:,}",
        "rma.mv / ours": theirs / ours,
    }


def main() -> None:
    rows = [_measure("Model A", _REPLICATES), _measure("Three levels", 200)]
    print_table(f"A meta-analysis and its {_REPLICATES:,}-replicate parametric bootstrap", rows)
