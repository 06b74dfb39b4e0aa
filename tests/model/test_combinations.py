"""Tables, diagnostics and resampling for simulated data of several responses or categories."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import mlstats


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"school": np.arange(300) % 12, "x": rng.normal(size=300)})
    frame["arm"] = rng.choice(["a", "b"], 300)
    frame["region"] = frame["school"] % 2
    effects = rng.normal(size=(12, 2))[frame["school"]]
    frame["y"] = frame["x"] + effects[:, 0] + rng.normal(size=300)
    frame["z"] = np.where(rng.random(300) < 0.8, 100 + effects[:, 1] + rng.normal(size=300), np.nan)
    utilities = np.column_stack([-frame["x"], effects]) + rng.gumbel(size=(300, 3))
    frame["track"] = np.array(["p", "q", "r"])[utilities.argmax(axis=1)]
    frame["grade"] = np.digitize(frame["y"], [-1, 1])
    frame.loc[3, "x"] = np.nan
    return frame


@pytest.fixture(scope="module")
def joint(data):
    return mlstats.fit("cbind(y, z) ~ x + (1 | school)", data)


def test_a_category_has_its_own_fitted_values(data):
    fit = mlstats.fit("track ~ x + (1 | school)", data, family="multinomial", quadrature=1)
    table = fit.standardised_residuals("school")
    values = fit.estimates.set_index("term")["estimate"]
    means = data.groupby("school", sort=False)["x"].mean()
    for category in "qr":
        own = table[table["effect"] == f"{category}:Intercept"]
        expected = values[f"{category}:Intercept"] + values[f"{category}:x"] * means[own["unit"].astype(int)]
        assert_allclose(own["fitted"], expected)


def test_a_response_has_its_own_fitted_values_and_quantiles(joint):
    fitted = joint.standardised_residuals("school").groupby("effect")["fitted"].mean()
    assert_allclose(fitted[["y:Intercept", "z:Intercept"]], [0, 100], atol=1)
    own = joint.standardised_residuals().query("response == 'z'").sort_values("standardised")
    assert_allclose(own["normal_quantile"], special.ndtri((np.arange(len(own)) + 0.5) / len(own)))


def test_strata_are_given_for_the_rows_of_the_data_whatever_the_responses(data):
    by_name = mlstats.fit("cbind(y, z) ~ x + region + (1 | school)", data)
    expected = mlstats.bootstrap(by_name, "cluster", 2, seed=1, strata="region").replicates
    for strata in (data["region"], data["region"].to_numpy(), data["region"][::-1]):
        assert_allclose(mlstats.bootstrap(by_name, "cluster", 2, seed=1, strata=strata).replicates, expected)


def test_a_comparison_says_when_it_is_a_mean_over_thresholds(data):
    fit = mlstats.fit("grade ~ x + arm", data, family="ordinal", non_proportional=["arm"])
    assert "over the thresholds" in fit.pairwise("arm", scale="ratio")["note"].item()
    assert fit.slopes("x")["note"].item() == ""
    assert (fit.pairwise("arm", scale="response")["note"] == "").all()


def test_models_side_by_side_say_which_are_discrete(data):
    linear = mlstats.fit("I(y > 0) ~ x", data, "ml")
    logistic = mlstats.fit("I(y > 0) ~ x", data, family="binomial")
    text = mlstats.model_table({"Linear": linear, "Logistic": logistic}).to_text()
    assert "Logistic is binomial, on the logit scale." in text
    assert "do not compare" in text
    assert "do not compare" not in mlstats.model_table([logistic, logistic]).to_text()


def test_a_survey_model_refuses_counts_of_trials(data):
    with pytest.raises(mlstats.InputError, match="each trial a row"):
        mlstats.survey_model("cbind(grade, 2 - grade) ~ x + (1 | school)", data, family="binomial")


def test_a_double_bar_leaves_the_responses_effects_uncorrelated(data, joint):
    apart = mlstats.fit("cbind(y, z) ~ x + (1 || school)", data)
    covariance = "cov(y:Intercept, z:Intercept | school)"
    assert set(joint.estimates["term"]) - set(apart.estimates["term"]) == {covariance}
    held_at_zero = mlstats.bootstrap_test(joint, covariance, replicates=2, seed=1)
    assert_allclose(apart.deviance - joint.deviance, held_at_zero.statistic, atol=1e-6)


def test_a_separated_fit_has_no_r_squared(data):
    fit = mlstats.fit(
        "passed ~ x + arm", data.assign(passed=(data["y"] > 0) | (data["arm"] == "b")), family="binomial"
    )
    with pytest.raises(mlstats.InputError, match="separation"):
        _ = fit.r_squared


def test_a_difference_in_counts_says_what_the_offset_is(data):
    fit = mlstats.fit("grade ~ arm + offset(region)", data, family="poisson")
    assert fit.pairwise("arm", scale="response")["note"].item() == "with an offset of 0"


def test_a_likelihood_ratio_does_not_depend_on_the_order_of_rows_or_responses(data, joint):
    data = data.dropna(subset="x")
    expected = mlstats.likelihood_ratio_test(mlstats.fit("cbind(y, z) ~ 1 + (1 | school)", data), joint)
    turned = mlstats.fit("cbind(z, y) ~ 1 + (1 | school)", data[::-1])
    assert_allclose(mlstats.likelihood_ratio_test(turned, joint).statistic, expected.statistic, atol=1e-5)


def test_a_double_bar_leaves_the_categories_effects_uncorrelated(data):
    fit = mlstats.fit("track ~ x + (1 || school)", data, family="multinomial", quadrature=1)
    assert fit.estimates["kind"].tolist() == [*["fixed"] * 4, "variance", "variance"]


def test_no_rows_have_no_predictions(data):
    assert mlstats.fit("grade ~ x", data, family="poisson").predict(data[:0]).empty
