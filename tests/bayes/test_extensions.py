"""Crossed levels, estimated error variances, missing predictors and mixtures: against JAGS, and misused."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats

import mlstats
from mlstats import InputError
from tests.bayes.missing.simulated import pupils, with_gaps
from tests.support import ROOT, by_term, codes, reference

DATA = pd.read_csv(ROOT / "tests/data/simulated_extensions.csv")
QUICK = {"draws": 400, "burn_in": 100, "chains": 1, "seed": 1}
STATED = {"error_variance": {"pre_a": 0.25}}
REPEATS = {"replicates": {"pre": ["pre_a", "pre_b"]}}
JAGS = {
    "crossed": ("post ~ pre_a + (1 | class) + (1 | area)", STATED),
    "membership": ("post ~ pre_a + (1 | class) + (1 | mm(first, second))", STATED),
    "replicates": ("post ~ pre + (1 | class)", REPEATS | {"error_model": {"pre": "~ girl"}}),
    "error_model": ("post ~ pre_a + (1 | class)", STATED | {"error_model": {"pre_a": "~ girl"}}),
    "missing": (
        "post ~ pre_gaps + z + fsm + (1 | class)",
        {
            "error_variance": {"pre_gaps": 0.25},
            "misclassification": {"fsm": [[0.95, 0.05], [0.2, 0.8]]},
            "missing": "impute",
        },
    ),
    "mixture": ("post ~ pre_a + (1 | class)", STATED | {"residuals": "mixture"}),
}


@pytest.mark.parametrize("name", JAGS)
def test_means_and_sds_agree_with_jags_within_monte_carlo_error(name):
    formula, arguments = JAGS[name]
    post = mlstats.mcmc(formula, DATA, **arguments, draws=2000, burn_in=300, chains=2, seed=1)
    jags = pd.DataFrame(reference("jags_extensions")[name]).set_index("term")
    ours = post.estimates.set_index("term").loc[jags.index]
    of_sd = array_stats.mcse(post.draws[jags.index].to_numpy().T.reshape(len(ours), 2, -1), method="sd")
    assert post.n_obs == len(DATA)
    assert (np.abs(ours["estimate"] - jags["mean"]) < 3.5 * np.hypot(ours["mcse"], jags["mcse"])).all()
    assert (np.abs(ours["std_error"] - jags["sd"]) < 3.5 * np.hypot(of_sd, jags["mcse_sd"])).all()


def test_crossed_slopes_and_their_effects_agree_with_reml_with_some_responses_missing():
    data = with_gaps(pupils(), ["y"])
    data["y"] += (
        np.random.default_rng(1).normal(0, 0.5, (25, 2))[data["area"]] @ [1, 0] * (1 + 0.5 * data["z"])
    )
    formula = "y ~ z + funding + (1 | school) + (z || area)"
    post = mlstats.mcmc(formula, data, **QUICK | {"draws": 1500})
    fit = mlstats.fit(formula, data)
    assert list(post.estimates["term"]) == list(fit.estimates["term"]) and post.n_units == fit.n_units
    gap = np.abs(post.estimates["estimate"] - fit.estimates["estimate"]) / fit.estimates["std_error"]
    assert gap[:3].max() < 0.15 and gap.max() < 0.7
    ours = post.effects.query("level == 'area'").set_index(["unit", "effect"])["estimate"]
    assert (ours - fit.residuals("area").set_index(["unit", "effect"])["estimate"]).abs().max() < 0.05
    lacking = data.loc[post.imputed.index]
    expected = fit.predict(lacking, effects=True)["estimate"]
    assert np.abs(post.imputed["estimate"] - expected).max() < 0.2


def test_a_crossed_probit_agrees_with_maximum_likelihood():
    data = pupils()
    formula = "passed ~ x + (1 | school) + (1 | area)"
    data["passed"] = 1 * (data["y"] + np.random.default_rng(1).normal(0, 0.8, 25)[data["area"]] > 0)
    post = mlstats.mcmc(formula, data, link="probit", **QUICK | {"draws": 1500}).estimates
    fit = mlstats.fit(formula, data, family="binomial", link="probit").estimates
    assert (np.abs(post["estimate"] - fit["estimate"]) / fit["std_error"])[:4].max() < 0.8


def test_imputing_in_the_chain_undoes_the_bias_of_dropping_rows():
    full = pupils(schools=100)
    full["score"] = full["x"] + np.random.default_rng(2).normal(0, 0.6, len(full))
    formula = "y ~ score * z + poor + track + funding + (1 | school)"
    data = with_gaps(full, ["score", "z", "poor", "track", "funding"], full["y"], share=0.12)
    complete, imputed, dropped = (
        mlstats.mcmc(formula, each, error_variance={"score": 0.36}, missing=missing, **QUICK | {"draws": 200})
        for each, missing in [(full, "drop"), (data, "impute"), (data, "drop")]
    )
    scale = complete.estimates["std_error"]
    gaps = [
        ((each.estimates["estimate"] - complete.estimates["estimate"]) / scale).abs()
        for each in (imputed, dropped)
    ]
    assert gaps[0].max() < 2 < 4 < gaps[1].max()
    assert (imputed.n_obs, imputed.n_dropped) == (len(full), 0) and "imputed_predictors" in codes(imputed)


def test_a_class_with_no_score_gets_its_cluster_mean_from_the_model():
    data = DATA.assign(pre=DATA["pre_a"].where(DATA["class"] > 2))
    means = {"peers": {"of": "pre", "by": "class"}}
    post = mlstats.mcmc(
        "post ~ peers + (1 | class)",
        data,
        cluster_means=means,
        missing="impute",
        keep_true_values=True,
        **QUICK,
    )
    spread = post.true_values.groupby(data["class"] > 2)["std_error"].mean()
    assert post.n_obs == len(data) and spread[False] > 1.3 * spread[True]


def test_a_cluster_level_true_value_follows_the_imputed_predictors():
    random, own = np.random.default_rng(1), np.arange(1600) // 8
    true, error, effect = random.normal(size=(3, 200))[:, own]
    z = true + random.normal(size=len(own))
    y = 0.5 * true + 0.3 * z + 0.3 * effect + random.normal(size=len(own))
    full = pd.DataFrame({"class": own, "w": true + 0.7 * error, "z": z, "y": y})
    formula, arguments = (
        "y ~ w + z + (1 | class)",
        {"error_variance": {"w": 0.49}, "missing": "impute"} | QUICK,
    )
    complete, imputed = (
        mlstats.mcmc(formula, each, **arguments).estimates for each in (full, with_gaps(full, ["z"], y))
    )
    assert ((imputed["estimate"] - complete["estimate"]) / complete["std_error"]).abs().max() < 1.5
    with pytest.raises(InputError, match="'z' belongs to class, so it cannot be imputed beside"):
        mlstats.mcmc(formula, full.assign(z=np.where(own % 9, effect, np.nan)), **arguments)


def test_replicates_that_are_not_parallel_are_noted():
    formula = "post ~ pre + (1 | class)"
    assert "replicates_differ" not in codes(mlstats.mcmc(formula, DATA, **REPEATS, **QUICK))
    lows = DATA.assign(pre_b=DATA["pre_b"].where(DATA["pre_a"] < -0.3))
    assert "replicates_differ" not in codes(mlstats.mcmc(formula, lows, **REPEATS, **QUICK))
    for changed in (DATA["pre_b"] + 0.5, DATA["pre_b"] * 1.6):
        assert "replicates_differ" in codes(
            mlstats.mcmc(formula, DATA.assign(pre_b=changed), **REPEATS, **QUICK)
        )


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("post ~ pre", {"replicates": {"pre": ["pre_a"]}}, "No row has two different measurements of 'pre'"),
        (
            "post ~ z",
            {"replicates": {"z": ["pre_a", "pre_b"]}},
            "column 'z' that is not among its replicates",
        ),
        ("post ~ pre", REPEATS | {"reliability": {"pre": 0.8}}, "Do not state it too"),
        ("post ~ pre", REPEATS | {"error_prior": {"df": 9}}, "does not combine with error_prior"),
        ("post ~ pre", REPEATS | {"error_model": {"pre": "~ pre"}}, "reads 'pre', which has error"),
        ("post ~ pre", REPEATS | {"error_model": {"pre": "~ z"}}, "'z' describes the errors, but is missing"),
        (
            "post ~ pre",
            REPEATS | {"error_model": {"pre": "girl"}},
            "error_model of 'pre' must be fixed terms",
        ),
        ("post ~ pre_a", {"error_model": {"pre_a": "~ girl"}}, "'pre_a' cannot be estimated"),
        ("post ~ pre_a + (pre_a | class) + (pre_a | area)", STATED, "must be nested in each other"),
        ("post ~ I(pre_a * z)", STATED | {"missing": "impute"}, "joins 'pre_a', which has error, and 'z'"),
        (
            "post ~ pre_a * fsm",
            STATED | {"missing": "impute", "error_model": {"pre_a": "~ fsm"}},
            "'fsm' describes the errors, so it cannot be imputed",
        ),
        ("post ~ z + (1 | fsm)", {"missing": "impute"}, "The id 'fsm' is missing"),
        ("girl ~ pre_a", {"link": "probit", "residuals": "mixture"}, "does not show the shape"),
        ("post ~ z", {"missing": "fill"}, "missing must be"),
    ],
)
def test_bad_input_is_refused_by_name(formula, arguments, message):
    with pytest.raises(InputError, match=message):
        mlstats.mcmc(formula, DATA, **arguments, **QUICK)


def test_medians_are_those_of_the_draws():
    post = mlstats.mcmc("post ~ pre_a + (1 | class)", DATA, **QUICK)
    pd.testing.assert_series_equal(by_term(post.estimates, "median"), post.draws.median(), check_names=False)
