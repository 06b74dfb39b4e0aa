"""Posteriors against JAGS, REML and closed forms."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats

import mlstats
from tests.support import ROOT, by_term, codes, dataset, reference

JAGS = {
    "continuous": (
        "post ~ size + maths + literacy + (1 | class)",
        {"reliability": {"maths": 0.8, "literacy": 0.8}, "error_correlation": 0.3},
    ),
    "misclassification": (
        "post ~ size + maths + fsm + (1 | class)",
        {"reliability": {"maths": 0.8}, "misclassification": {"fsm": [[0.95, 0.05], [0.3, 0.7]]}},
    ),
    "slope": ("post ~ size + maths + (maths | class)", {"reliability": {"maths": 0.8}}),
}
QUICK = {"draws": 1000, "burn_in": 150, "chains": 1, "seed": 1}


@pytest.mark.parametrize("name", JAGS)
def test_means_and_sds_agree_with_jags_within_monte_carlo_error(name):
    formula, errors = JAGS[name]
    data = pd.read_csv(ROOT / "tests/data/simulated_pretests.csv")
    post = mlstats.mcmc(formula, data, **errors, draws=3000, burn_in=300, chains=2, seed=1)
    ours = post.estimates
    jags = pd.DataFrame(reference("jags")[name])
    assert post.converged and list(ours["term"]) == list(jags["term"])
    of_sd = array_stats.mcse(post.draws.to_numpy().T.reshape(len(ours), 2, -1), method="sd")
    assert (np.abs(ours["estimate"] - jags["mean"]) < 3.5 * np.hypot(ours["mcse"], jags["mcse"])).all()
    assert (np.abs(ours["std_error"] - jags["sd"]) < 3.5 * np.hypot(of_sd, jags["mcse_sd"])).all()


@pytest.mark.parametrize(
    "formula",
    ["read ~ size + pre + sex + (pre | school) + (1 | class)", "read ~ poly(size, 2) + pre + (pre || class)"],
)
def test_without_error_it_agrees_with_reml(formula):
    star = dataset("star")
    ours = mlstats.mcmc(formula, star, **QUICK | {"draws": 3000}).estimates
    reml = mlstats.fit(formula, star).estimates
    assert ours[["term", "kind"]].equals(reml[["term", "kind"]])
    gap = np.abs(ours["estimate"] - reml["estimate"]) / reml["std_error"]
    fixed = ours["kind"] == "fixed"
    assert gap[fixed].max() < 0.1
    assert gap.max() < 0.5  # a variance's posterior mean lies above its mode
    np.testing.assert_allclose(ours["std_error"][fixed], reml["std_error"][fixed], rtol=0.07)


def one_level(rows=3000):
    random = np.random.default_rng(4)
    true = random.normal(50, 8, rows)
    return pd.DataFrame({"x": true + random.normal(0, 5, rows), "y": 2 * true + random.normal(0, 14, rows)})


@pytest.mark.parametrize("true_values", ["structural", "marginal"])
def test_in_one_level_the_slope_is_b_over_r(true_values):
    data = one_level()
    (xx, xy), (_, yy) = data.cov().to_numpy()
    post = by_term(
        mlstats.mcmc("y ~ x", data, reliability={"x": 0.7}, true_values=true_values, **QUICK).estimates
    )
    assert post["x"] == pytest.approx(xy / xx / 0.7, rel=0.004)
    assert post["var(Residual)"] == pytest.approx(yy - xy**2 / (0.7 * xx), rel=0.015)


def test_functional_true_values_leave_the_attenuation_and_say_so():
    data = one_level()
    post = mlstats.mcmc("y ~ x", data, reliability={"x": 0.7}, true_values="functional", **QUICK)
    assert by_term(post.estimates)["x"] == pytest.approx(np.polyfit(data["x"], data["y"], 1)[0], rel=0.004)
    assert codes(post) == ["functional"]


def test_error_in_the_response_comes_out_of_the_residual_variance():
    data = one_level()
    residual = by_term(mlstats.fit("y ~ x", data).estimates)["var(Residual)"]
    for form, expected in (("classical", residual - 0.1 * data["y"].var()), ("residual", 0.9 * residual)):
        post = mlstats.mcmc("y ~ x", data, reliability={"y": 0.9}, response_error=form, **QUICK)
        assert by_term(post.estimates)["var(Residual)"] == pytest.approx(expected, rel=0.006)


def test_misclassified_means_are_those_of_the_matrix_method():
    random = np.random.default_rng(5)
    matrix = np.array([[0.8, 0.15, 0.05], [0.1, 0.8, 0.1], [0.0, 0.3, 0.7]])
    true = random.choice(3, 3000, p=[0.4, 0.25, 0.35])
    seen = (random.random(3000)[:, None] > matrix.cumsum(axis=1)[true]).sum(axis=1)
    data = pd.DataFrame({"band": np.array(list("abc"))[seen], "y": 0.4 * true + random.normal(size=3000)})
    means = np.linalg.solve(matrix.T, np.bincount(seen, data["y"])) / np.linalg.solve(
        matrix.T, np.bincount(seen)
    )
    post = mlstats.mcmc("y ~ 0 + band", data, misclassification={"band": matrix}, **QUICK).estimates[:3]
    assert (np.abs(post["estimate"] - means) < 0.5 * post["std_error"]).all()
    assert (np.abs(data.groupby("band")["y"].mean().to_numpy() - means) > post["std_error"]).any()


def test_a_probit_of_groups_gives_their_normal_quantiles():
    data = pd.DataFrame(
        {"g": np.repeat(["a", "b"], 1000), "passed": np.repeat(["yes", "no"] * 2, [800, 200, 300, 700])}
    )
    post = mlstats.mcmc("passed ~ 0 + g", data, link="probit", **QUICK)
    np.testing.assert_allclose(post.estimates["estimate"], [0.8416, -0.5244], atol=0.01)
    np.testing.assert_allclose(post.estimates["std_error"], [0.0452, 0.0417], rtol=0.1)  # by the delta method
    assert "yes, not no" in post.notes[0].message


def test_missing_responses_are_imputed_and_carry_no_information():
    star = dataset("star")[:1500].copy()
    star.loc[star.index % 5 == 0, "read"] = np.nan
    formula = "read ~ pre + (1 | school)"
    post = mlstats.mcmc(formula, star, **QUICK)
    fit = mlstats.fit(formula, star)
    assert (post.n_obs, post.n_dropped, codes(post)) == (1500, 0, ["imputed_responses"])
    assert (
        np.abs((post.estimates["estimate"] - fit.estimates["estimate"]) / fit.estimates["std_error"]).max()
        < 0.4
    )
    shrunken = fit.residuals("school").set_index("unit")["estimate"]
    lacking = star.loc[post.imputed.index]
    assert np.abs(post.effects.set_index("unit")["estimate"] - shrunken).max() < 2
    expected = fit.predict(lacking)["estimate"] + lacking["school"].astype(str).map(shrunken).fillna(0)
    assert list(lacking.index) == list(range(0, 1500, 5))
    assert (np.abs(post.imputed["estimate"] - expected) < 0.15 * post.imputed["std_error"]).all()
    assert post.imputed["std_error"].median() == pytest.approx(
        by_term(fit.estimates)["var(Residual)"] ** 0.5, rel=0.06
    )
