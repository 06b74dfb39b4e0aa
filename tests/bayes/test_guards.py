"""The notes that say when not to trust the error model fire where it misleads, and not on sound data."""

import numpy as np
import pandas as pd
import pytest

import mlstats
from mlstats.bayes.posterior.predictive import misfits
from mlstats.bayes.posterior.summaries import tail_notes
from tests.bayes.missing.simulated import with_gaps
from tests.bayes.simulated import FLAG_RATES, RESIDUALS, flagged
from tests.support import by_term, codes

QUICK = {"draws": 500, "burn_in": 150, "chains": 1, "seed": 1}


def of_flag(data, **arguments):
    post = mlstats.mcmc(
        "y ~ flag + (1 | class)", data, misclassification={"flag": FLAG_RATES}, **QUICK | arguments
    )
    return post.estimates.iloc[1], post


@pytest.mark.parametrize(("residuals", "seed"), [("very skewed", 1), ("heavy-tailed", 1)])
def test_a_false_effect_that_rests_on_the_residuals_shape_is_noted_and_a_mixture_removes_it(residuals, seed):
    data = flagged(seed, residuals)
    own, post = of_flag(data)
    assert abs(own["estimate"]) > 2 and own["lower"] * own["upper"] > 0 and "rests_on_shape" in codes(post)
    own, post = of_flag(data, residuals="mixture", draws=1500, burn_in=500)
    assert own["lower"] < 0 < own["upper"] and "rests_on_shape" not in codes(post)
    skewness, kurtosis = post.checks.iloc[0], post.checks.iloc[1]
    assert abs(skewness["expected"] - skewness["observed"]) < 0.5 and kurtosis["expected"] > 1


@pytest.mark.parametrize("effect", [0.0, 1.0, -3.0])
def test_sound_data_pass_the_checks_whatever_the_effect(effect):
    for seed in range(3):
        own, post = of_flag(flagged(seed, "normal", effect))
        assert set(codes(post)) <= {"not_mixed"} and abs(own["estimate"] - effect) < 3 * own["std_error"]
        assert not misfits(post.checks).any()


def classes(spreads=(0.9, 0.9), count=100, size=25, residuals="normal"):
    """Every class has the slope 0.7, and the pre-test's error variance is 0.4."""
    random = np.random.default_rng(5)
    own = np.arange(count * size) // size
    true = random.normal(0, 0.45, count)[own] + np.take(spreads, own % 2) * random.normal(size=len(own))
    post = 0.7 * true + random.normal(0, 0.3, count)[own] + 0.6 * RESIDUALS[residuals](random, len(own))
    pre = true + random.normal(0, 0.4**0.5, len(own))
    return pd.DataFrame({"class": own, "set": own % 2, "true": true, "pre": pre, "post": post})


def run(formula, data, **arguments):
    post = mlstats.mcmc(formula, data, **{"error_variance": {"pre": 0.4}} | QUICK | arguments)
    return post, [code for code in codes(post) if code != "not_mixed"]


def test_classes_of_unequal_spread_are_noted_and_grouping_them_removes_the_false_slope_variance():
    formula = "post ~ pre + (pre | class)"
    uneven = classes((0.4, 1.2))
    post, notes = run(formula, uneven)
    assert notes == ["unequal_spreads"] and by_term(post.estimates, "lower")["var(pre | class)"] > 0.01
    post, notes = run(formula, uneven, error_by="set")
    assert notes == [] and by_term(post.estimates)["var(pre | class)"] < 0.01
    assert run(formula, classes())[1] == run("post ~ pre + (1 | class)", uneven, draws=10)[1] == []


@pytest.mark.parametrize(
    ("peers", "noted"),
    [
        (lambda d: d.groupby("class")["pre"].transform("mean"), True),
        (lambda d: d.groupby("class")["pre"].transform("mean").mul(10).add(50).round(), True),
        (lambda d: (d.groupby("class")["pre"].transform("sum") - d["pre"]) / 9, True),
        (lambda d: d.groupby("class")["true"].transform("mean"), False),
        (lambda d: d["true"].round(1) + d["set"], False),
    ],
)
def test_an_own_class_mean_of_an_unreliable_score_is_noted(peers, noted):
    data = classes(size=10)
    data = data.assign(peers=peers(data), post=data["post"] + np.random.default_rng(1).normal(size=len(data)))
    notes = run("post ~ pre + peers + (1 | class)", data, draws=10, error_variance={"pre": 0.36})[1]
    assert ("exact_cluster_mean" in notes) == noted


def test_few_clusters_are_noted_unless_the_prior_was_chosen():
    formula = "post ~ pre + (1 | class)"
    chosen = {"var(Intercept | class)": {"scale": 0.5}}
    assert run(formula, classes(count=5), draws=10)[1] == ["prior_variance"]
    assert run(formula, classes(count=5), draws=10, priors=chosen)[1] == []
    assert run(formula, classes(count=12), draws=10)[1] == []


def test_predictive_checks_show_a_ceiling_and_a_curve():
    data = classes()
    capped = run("post ~ pre + (1 | class)", data.assign(post=data["post"].clip(upper=0.8)))[0].checks
    odd = misfits(capped.set_index("feature"))
    assert odd["Greatest response"] and odd.filter(like="squared fitted").item()
    assert capped.set_index("feature").loc["Greatest response", "observed"] == pytest.approx(0.8)


def test_imputing_from_skewed_residuals_is_noted_and_a_mixture_removes_the_bias():
    full = classes(residuals="very skewed")
    formula = "post ~ true + (1 | class)"
    data = with_gaps(full, ["true"], full["post"], 0.4)
    wanted = by_term(mlstats.fit(formula, full).estimates)
    for residuals, notes, near in [("normal", ["imputed_not_normal"], False), ("mixture", [], True)]:
        imputed = mlstats.impute(
            formula, data, residuals=residuals, imputations=6, burn_in=150, thin=30, chains=1, seed=1
        )
        assert [code for code in codes(imputed) if code != "not_mixed"] == notes
        assert (abs(by_term(mlstats.fit(formula, imputed).estimates)["true"] - wanted["true"]) < 0.03) == near
    assert "imputed_not_normal" in run(formula, data, error_variance={}, missing="impute", draws=100)[1]


@pytest.mark.parametrize("selected", [True, False])
def test_a_reliability_or_a_cluster_mean_of_untypical_rows_is_noted(selected):
    data = classes()
    data["pre"] = data["pre"].mask(data["post"] < -0.4 if selected else data.index % 3 == 0)
    arguments = {"reliability": {"pre": 0.7}, "error_variance": {}, "draws": 10}
    means = {"peers": {"of": "pre", "by": "class"}}
    notes = run("post ~ pre + peers + (1 | class)", data, cluster_means=means, missing="impute", **arguments)[
        1
    ]
    assert ("reliability_of_observed" in notes) == ("mean_of_observed" in notes) == selected
    assert 'use missing="impute"' in run("post ~ pre", data, **arguments)[0].notes[0].message


def test_a_coefficient_whose_sd_rests_on_a_few_far_draws_is_noted():
    estimates = run("post ~ pre", classes(count=20))[0].estimates
    assert tail_notes(estimates, 0.95) == []
    [note] = tail_notes(estimates.assign(std_error=estimates["std_error"] * [1, 3, 3]), 0.95)
    assert note.message.startswith("A few draws of pre lie")
