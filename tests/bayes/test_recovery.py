"""Known parameters are recovered from simulated data, where simpler analyses miss them."""

import numpy as np
import pandas as pd
import pytest

import mlstats
from tests.bayes.simulated import FORMULA, SCENARIOS, paper_data
from tests.support import by_term

QUICK = {"draws": 300, "burn_in": 60, "chains": 1, "seed": 1}
TRUTH = pd.Series(
    {
        "Intercept": 0,
        "pre": 0.8,
        "poor": -0.2,
        "var(Intercept | class)": 0.2,
        "var(Residual)": 0.4,
        "icc(class)": 1 / 3,
    }
)


def pupils(seed, classes=40, each=8, error=0.4):
    """The true pre-test is related to `poor` and to the class."""
    random = np.random.default_rng(seed)
    own = np.repeat(np.arange(classes), each)
    poor = (random.random(len(own)) < 0.4).astype(int)
    true = -1.0 * poor + random.normal(0, 0.5, classes)[own] + random.normal(0, 0.8, len(own))
    noise = random.normal(0, 0.2**0.5, classes)[own] + random.normal(0, 0.4**0.5, len(own))
    pre = true + random.normal(size=len(own)) * np.sqrt(error)
    return pd.DataFrame(
        {"class": own, "poor": poor, "true": true, "pre": pre, "post": 0.8 * true - 0.2 * poor + noise}
    )


def covers(estimates):
    return (by_term(estimates, "lower") < TRUTH) & (by_term(estimates, "upper") > TRUTH)


def scores(estimates, truth):
    return ((by_term(estimates) - pd.Series(truth)) / by_term(estimates, "std_error")).dropna().abs()


def test_intervals_cover_over_200_data_sets_where_the_naive_fit_does_not():
    formula = "post ~ pre + poor + (1 | class)"
    ours = []
    naive = []
    for seed in range(200):
        data = pupils(seed)
        ours.append(
            covers(
                mlstats.mcmc(formula, data, error_variance={"pre": 0.4}, **QUICK | {"seed": seed}).estimates
            )
        )
        naive.append(covers(mlstats.fit(formula, data).estimates))
    coverage = pd.DataFrame({"ours": pd.DataFrame(ours).mean(), "naive": pd.DataFrame(naive).mean()})
    print(coverage)
    assert (np.abs(coverage["ours"] - 0.95) < 2.6 * (0.95 * 0.05 / 200) ** 0.5).all()
    assert (coverage.loc[["pre", "poor", "var(Residual)"], "naive"] < 0.5).all()


def test_the_papers_marginal_true_values_are_biased_when_predictors_are_related():
    data = pupils(1, 300, 16)
    arguments = {"error_variance": {"pre": 0.4}, **QUICK}
    structural, marginal = (
        mlstats.mcmc("post ~ pre + poor + (1 | class)", data, true_values=form, **arguments).estimates
        for form in ("structural", "marginal")
    )
    assert scores(structural, TRUTH).max() < 3
    assert scores(marginal, TRUTH)["poor"] > 5


@pytest.mark.parametrize("form", [{"error_variance": {"pre": "error"}}, {"error_by": "poor"}])
def test_errors_that_differ_by_row_or_group_and_a_slope_that_does(form):
    data = pupils(2, 200, 16, error=0.0)
    data["error"] = np.where(data["poor"], 0.8, 0.0)
    data["pre"] += np.random.default_rng(0).normal(size=len(data)) * data["error"] ** 0.5
    data["post"] += 0.3 * data["true"] * data["poor"]
    errors = {"error_variance": {"pre": {0: 0.0, 1: 0.8}}} | form
    post = mlstats.mcmc("post ~ pre * poor + (1 | class)", data, **errors, **QUICK, keep_true_values=True)
    assert scores(post.estimates, {**TRUTH, "pre:poor": 0.3}).max() < 3
    exact = data["poor"] == 0
    found = post.true_values
    np.testing.assert_allclose(found["estimate"][exact], data["true"][exact], atol=1e-6)
    assert ((found["estimate"] - data["true"]) / found["std_error"])[~exact].std() == pytest.approx(
        1, abs=0.07
    )


@pytest.mark.parametrize("size", [None, 12])
def test_a_contextual_effect_of_a_sampled_class_mean(size):
    random = np.random.default_rng(3)
    own = np.repeat(np.arange(900), 12)
    intake = (random.normal(0, 0.3, 150).repeat(6) + random.normal(0, 0.4, 900))[own]
    data = pd.DataFrame({"school": own // 6, "class": own, "pre": intake + random.normal(size=len(own))})
    context = data.groupby("class")["pre"].transform("mean") if size else intake
    data["post"] = (
        0.5 * data["pre"] + 0.8 * context + random.normal(0, 0.3, 900)[own] + random.normal(0, 0.7, len(own))
    )
    data["post"] += random.normal(0, 0.3, 150)[own // 6]
    sample = data.groupby("class").head(4)
    levels = "(1 | school) + (1 | class)"
    means = {"context": {"of": "pre", "by": "class", "size": size}}
    post = mlstats.mcmc(
        f"post ~ pre + context + {levels}", sample, cluster_means=means, **QUICK | {"draws": 600}
    )
    naive = mlstats.fit(f"post ~ pre + group_mean(pre, class) + {levels}", sample)
    assert scores(post.estimates, {"pre": 0.5, "context": 0.8, "var(Intercept | class)": 0.09}).max() < 3
    assert scores(naive.estimates, {"group_mean(pre, class)": 0.8}).min() > 5
    assert post.assumptions["value"].item() == pytest.approx(
        mlstats.cluster_reliability(4, 0.2, size), abs=0.05
    )


def test_the_appendixs_reliabilities():
    found = [
        mlstats.cluster_reliability(*each)
        for each in [(20, 0.1), (5, 0.1, 30), (20, 0.1, 200), (30, 0.1, 30)]
    ]
    np.testing.assert_allclose(found, [0.69, 0.46, 0.72, 1], atol=0.005)
    ratio = 9 * 0.4 / 0.6
    printed = (5 + 5 / 30 * 9 + 5 / 900 * ratio) / (5 + 9 + ratio / 5)
    assert mlstats.cluster_reliability(5, 0.1, 30, 0.6, as_printed=True) == pytest.approx(printed)


def test_a_cluster_means_reliability_is_its_squared_correlation_with_the_target():
    random = np.random.default_rng(1)
    true = random.normal(0, 0.1**0.5, (40_000, 1)) + random.normal(0, 0.9**0.5, (40_000, 30))
    measured = true[:, :5] + random.normal(0, (0.9 * 0.4 / 0.6) ** 0.5, (40_000, 5))
    squared = np.corrcoef(measured.mean(axis=1), true.mean(axis=1))[0, 1] ** 2
    assert mlstats.cluster_reliability(5, 0.1, 30, 0.6) == pytest.approx(squared, abs=0.01)
    assert mlstats.cluster_reliability(5, 0.1, 30, 0.6, as_printed=True) > squared + 0.08


@pytest.mark.parametrize("scenario", ["Model 3", "Model 5"])
def test_the_papers_hardest_scenarios_give_one_effective_draw_in_five(scenario):
    post = mlstats.mcmc(
        FORMULA, paper_data(), **SCENARIOS[scenario], draws=1000, burn_in=200, chains=1, seed=1
    )
    assert post.estimates["ess"].min() >= 200
