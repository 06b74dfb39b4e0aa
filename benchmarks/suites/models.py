"""Fits and model-based replicates on the five models, against lme4 and the Python peers."""

import warnings
from functools import partial
from statistics import geometric_mean

import glmm
import lme_python
import mixedlm
import numpy as np
import pandas as pd
import polars

import mlstats
from benchmarks.glmm_peer import refit_seconds
from benchmarks.harness import MODELS, in_r, model_data, model_file, print_table, seconds

_REPLICATES = 2_000
_PEER_SECONDS = 0.8  # roughly, for each timing of a peer's bootstrap


def _peers(name: str, formula: str) -> dict[str, dict[str, float]]:
    """Each peer's deviance, and its seconds for a fit and for a parametric replicate."""
    lme4 = in_r(f"""
        suppressMessages(library(lme4))
        data <- read.csv("{model_file(name)}"); model <- lmer({formula}, data)
        fit <- seconds(function() lmer({formula}, data)); count <- ceiling({_PEER_SECONDS} / fit) + 5
        report(deviance = REMLcrit(model), fit = fit,
               replicate = seconds(function() bootMer(model, fixef, count, seed = 1), 2) / count)
    """)
    data = model_data(name)
    frame = polars.read_csv(model_file(name))
    mixed = mixedlm.lmer(formula, data)
    rust = lme_python.lmer(formula, frame)
    calls = {
        "mixedlm": (
            mixed.deviance,
            lambda: mixedlm.lmer(formula, data),
            lambda n: mixedlm.bootMer(mixed, n, seed=1),
        ),
        "lme-python": (
            rust.reml_criterion,
            lambda: lme_python.lmer(formula, frame),
            lambda n: rust.boot(formula, frame, n, seed=1, n_jobs=1),
        ),
    }
    peers = {"lme4": lme4}
    peers["glmm"] = {
        "deviance": -2 * glmm.fit(data, formula).loglik,
        "fit": seconds(lambda: glmm.fit(data, formula), 10),
        "replicate": refit_seconds(mlstats.fit(formula, data)),
    }
    for peer, (deviance, fit, bootstrap) in calls.items():
        once = seconds(fit)
        count = int(_PEER_SECONDS / once) + 3
        peers[peer] = {
            "deviance": deviance,
            "fit": once,
            "replicate": seconds(partial(bootstrap, count), 1) / count,
        }
    return peers


def _ours(fit: mlstats.Fit, data: pd.DataFrame) -> list[float]:
    """Our seconds for a parametric replicate, a residual one, and a fit."""
    bootstraps = [
        partial(mlstats.bootstrap, fit, own, _REPLICATES, seed=1) for own in ("parametric", "residual")
    ]
    once = seconds(lambda: mlstats.fit(fit.formula, data).estimates, 20)
    return [*(seconds(own, 2) / _REPLICATES for own in bootstraps), once]


def _measure(name: str, formula: str) -> tuple[dict[str, object], dict[str, object]]:
    """A shared machine's speed drifts, so every program is timed in two rounds, and its better one counts."""
    data = model_data(name)
    fit = mlstats.fit(formula, data)
    ours, theirs = zip(*((_ours(fit, data), _peers(name, formula)) for _ in range(2)), strict=True)
    parametric, residual, once = map(min, *ours)
    peers = {
        peer: {key: min(own[peer][key] for own in theirs) for key in times}
        for peer, times in theirs[0].items()
    }
    right = [peer for peer in peers if peer != "lme4" and peers[peer]["deviance"] < fit.deviance + 1e-2]
    fastest = min(right, key=lambda peer: peers[peer]["replicate"])
    generator = np.random.default_rng(1)
    deviates = np.empty(fit.n_obs + sum(own.grouping.units * len(own.effects) for own in fit._design.levels))
    drawing = seconds(lambda: [generator.standard_normal(out=deviates) for _ in range(200)]) / 200
    replicate = {
        "Model": name,
        "Parametric (µs)": 1e6 * parametric,
        "Residual (µs)": 1e6 * residual,
        "lme4 / ours": peers["lme4"]["replicate"] / parametric,
        "Fastest Python peer at the optimum": fastest,
        "That peer / ours": peers[fastest]["replicate"] / parametric,
        "Ours / NumPy drawing its normals": parametric / drawing,
    }
    single = {"Model": name, "Rows": f"{fit.n_obs:,}", "Ours (ms)": 1e3 * once}
    return replicate, single | {f"{peer} / ours": peers[peer]["fit"] / once for peer in peers}


def main() -> None:
    warnings.simplefilter("ignore")
    replicates, fits = zip(*(_measure(name, formula) for name, formula in MODELS.items()), strict=True)
    means = {
        key: geometric_mean(row[key] for row in replicates)
        for key, value in replicates[0].items()
        if isinstance(value, float)
    }
    print_table("One bootstrap replicate", [*replicates, {"Model": "geometric mean", **means}])
    print_table("One warm fit, from data frame to estimates", fits)
