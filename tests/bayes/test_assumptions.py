"""Data that break the simplest model of the true values, and labels or origins that should not matter."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mlstats
from tests.support import by_term, codes

QUICK = {"draws": 400, "burn_in": 100, "chains": 1, "seed": 1}
MISSED = {"fsm": [[0.98, 0.02], [0.6, 0.4]]}


def two_groups(sd, error_sds=(0.5, 0.5), rows=6000, seed=0):
    """The true slope is 1 in both groups; the second's true values have the SD `sd`."""
    random = np.random.default_rng(seed)
    g = np.arange(rows) % 2
    true = np.where(g, sd, 1) * random.normal(size=rows)
    x = true + np.take(error_sds, g) * random.normal(size=rows)
    return pd.DataFrame({"g": g, "x": x, "y": true + 0.6 * random.normal(size=rows)})


def flags(sd, seed=0, classes=150):
    """The true flag has the effect -0.5, and class effects of that SD on its logit."""
    random = np.random.default_rng(seed)
    own = np.repeat(np.arange(classes), 20)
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


@pytest.mark.parametrize(
    ("random_part", "errors"),
    [("x", {}), ("x", {"reliability": {"x": 0.9}}), ("x * g", {}), ("0 + factor(g) + x", {})],
)
def test_a_random_slope_does_not_depend_on_its_predictors_origin(random_part, errors):
    random = np.random.default_rng(0)
    school = np.repeat(np.arange(40), 24)
    x = random.normal(size=960)
    level, slope = random.normal(size=(2, 40))[:, school]
    y = 0.5 * x + 0.7 * level + 0.4 * slope * x + random.normal(size=960)
    data = pd.DataFrame({"school": school, "x": x, "g": np.arange(960) % 2, "y": y})
    near, far = (
        mlstats.mcmc(f"y ~ x + ({random_part} | school)", each, **errors, **QUICK | {"draws": 2000})
        for each in (data, data.assign(x=x + 2015))
    )
    for term in ("x", "var(x | school)", "var(Residual)"):
        assert by_term(far.estimates)[term] == pytest.approx(by_term(near.estimates)[term], rel=0.06)
    if random_part == "x":
        reml = by_term(mlstats.fit("y ~ x + (x | school)", data).estimates)["var(x | school)"]
        assert 1 < by_term(far.estimates)["var(x | school)"] / reml < 1.5
        ours, shifted = (post.effects["estimate"].to_numpy().reshape(-1, 2) for post in (near, far))
        np.testing.assert_allclose(shifted @ [[1, 0], [2015, 1]], ours, atol=0.04)


@pytest.mark.parametrize("levels", ["(1 | school/class)", "(1 | school) + (1 | class:school)"])
def test_cluster_means_read_reused_labels_within_the_formulas_nesting(levels):
    random = np.random.default_rng(0)
    own = np.repeat(np.arange(60), 8)
    x = random.normal(size=60)[own] + random.normal(size=480)
    data = pd.DataFrame({"school": own // 3, "class": own % 3, "x": x, "y": x + random.normal(size=480)})
    short, full = (
        mlstats.mcmc(f"y ~ x + cm + {levels}", data, cluster_means={"cm": {"of": "x", "by": by}}, **QUICK)
        for by in ("class", "school:class")
    )
    pd.testing.assert_frame_equal(short.estimates, full.estimates)


@pytest.mark.parametrize(
    ("formula", "sd", "error_sds", "errors"),
    [
        ("y ~ x * g", 0.7, (0.5, 0.5), {"error_variance": {"x": 0.25}}),
        ("y ~ x * g", 0.7, (0.5, 0.5), {"error_variance": {"x": 0.25}, "error_prior": {"df": 500}}),
        ("y ~ x * g", 1.5, (0.655, 0.982), {"reliability": {"x": {0: 0.7, 1: 0.7}}, "error_by": "g"}),
        ("y ~ x", 1.5, (0.2, 1.0), {"error_variance": {"x": {0: 0.04, 1: 1.0}}, "error_by": "g"}),
    ],
)
def test_groups_have_their_own_true_variance(formula, sd, error_sds, errors):
    data = two_groups(sd, error_sds)
    data[["x", "y"]] += data[["g"]].to_numpy()
    post = mlstats.mcmc(formula, data, **errors, **QUICK)
    gaps = (by_term(post.estimates) - pd.Series({"x": 1, "x:g": 0})) / by_term(post.estimates, "std_error")
    assert gaps.abs().max() < 2.5
    assert "unequal_true_variances" not in codes(post)


def test_a_flag_that_clusters_is_corrected_in_full():
    formula = "y ~ fsm + (1 | class)"
    posts = [mlstats.mcmc(formula, flags(1.5, seed), misclassification=MISSED, **QUICK) for seed in range(8)]
    assert np.mean([by_term(post.estimates)["fsm"] for post in posts]) == pytest.approx(-0.5, abs=0.05)
    assert "categories_cluster" not in codes(posts[0])
