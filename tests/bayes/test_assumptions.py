"""Data that break the simplest model of the true values, and labels or origins that should not matter."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mlstats
from tests.support import codes

QUICK = {"draws": 400, "burn_in": 100, "chains": 1, "seed": 1}
MISSED = {"fsm": [[0.98, 0.02], [0.6, 0.4]]}


def two_groups(sd, error_sds=(0.5, 0.5), rows=6000, seed=0):
    """The true slope is 1 in both groups; the second's true values have the SD `sd`."""
    random, g = np.random.default_rng(seed), np.arange(rows) % 2
    true = np.where(g, sd, 1) * random.normal(size=rows)
    x = true + np.take(error_sds, g) * random.normal(size=rows)
    return pd.DataFrame({"g": g, "x": x, "y": true + 0.6 * random.normal(size=rows)})


def flags(sd, seed=0, classes=150):
    """The true flag has the effect -0.5, and class effects of that SD on its logit."""
    random, own = np.random.default_rng(seed), np.repeat(np.arange(classes), 20)
    true = random.random(len(own)) < expit(-0.5 + sd * random.normal(size=classes)[own])
    fsm = 1 * (random.random(len(own)) < np.where(true, 0.4, 0.02))
    y = -0.5 * true + 0.4 * random.normal(size=classes)[own] + 0.8 * random.normal(size=len(own))
    return pd.DataFrame({"class": own, "fsm": fsm, "y": y})


@pytest.mark.parametrize("sd", [1, 0.7])
def test_true_variances_that_the_model_cannot_tell_apart_are_noted(sd):
    errors = {"error_variance": {"x": 0.25}, "misclassification": {"g": [[0.95, 0.05], [0.05, 0.95]]}}
    post = mlstats.mcmc("y ~ x * g", two_groups(sd), **errors, **QUICK | {"draws": 20})
    assert ("unequal_true_variances" in codes(post)) == (sd != 1)


def test_unequal_errors_are_not_taken_for_unequal_true_variances():
    data = two_groups(1, (0.2, 1.0)).assign(error=lambda rows: np.where(rows["g"], 1.0, 0.04))
    data["w"] = data["g"] + np.linspace(0, 1, len(data))
    post = mlstats.mcmc("y ~ x * w", data, error_variance={"x": "error"}, **QUICK | {"draws": 20})
    assert "unequal_true_variances" not in codes(post)


@pytest.mark.parametrize("sd", [0, 1])
def test_a_flag_that_clusters_is_noted_if_the_model_ignores_that(sd):
    post = mlstats.mcmc(
        "y ~ fsm + (1 | class)", flags(sd), misclassification=MISSED, true_values="marginal", **QUICK
    )
    assert ("categories_cluster" in codes(post)) == (sd > 0)


@pytest.mark.parametrize(
    ("matrix", "swapped"), [([[0.2, 0.8], [0.9, 0.1]], True), ([[0.9, 0.1], [0.8, 0.2]], False)]
)
def test_a_matrix_that_looks_swapped_is_noted(matrix, swapped):
    post = mlstats.mcmc("y ~ fsm", flags(0), misclassification={"fsm": matrix}, **QUICK | {"draws": 20})
    assert ("matrix_swapped" in codes(post)) == swapped
