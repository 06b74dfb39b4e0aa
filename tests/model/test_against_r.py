"""Agreement with lme4, lmerTest, nlme and lm; see references/lme4.R."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mlstats
from tests.support import by_term, codes, dataset, reference

R = reference("lme4")


@pytest.mark.parametrize("case", R["models"], ids=lambda case: f"{case['formula']} {case['method']}")
def test_model_agrees_with_lmertest(case):
    fit = mlstats.fit(case["formula"], dataset(case["data"]), method=case["method"])
    fixed = fit.estimates.query("kind == 'fixed'")
    assert fit.converged
    assert_allclose([fit.deviance, fit.aic, fit.bic], [case["deviance"], case["aic"], case["bic"]], 0, 1e-5)
    assert_allclose(fixed["estimate"], case["estimate"], rtol=1e-4)
    assert_allclose(fixed["std_error"], case["std_error"], rtol=1e-4)
    assert_allclose(fixed["df"], case["df"], rtol=1e-3)
    assert_allclose(fixed["p_value"], case["p_value"], atol=1e-5)
    variances = fit.estimates.query("kind in ['variance', 'covariance']")["estimate"]
    assert_allclose(sorted(variances), sorted(case["variances"]), rtol=1e-3)


@pytest.fixture(scope="module")
def star():
    return mlstats.fit("read ~ size + I(size^2) + pre + (pre | school) + (1 | class)", dataset("star"))


def test_shrunken_residuals_agree_with_ranef(star):
    ours = {level: star.residuals(level).set_index(["unit", "effect"]) for level in ("school", "class")}
    for row in R["star"]["effects"]:
        own = ours[row["grpvar"]].loc[row["grp"], row["term"].strip("()")]
        assert_allclose(own[["estimate", "std_error"]], [row["condval"], row["condsd"]], 1e-4, 1e-4)
    assert_allclose(star.residuals()["estimate"][:20], R["star"]["residuals"], atol=1e-3)


def test_contrast_agrees_with_contest(star):
    ours, theirs = star.contrast({"size": 1, "I(size^2)": 40}).iloc[0], R["star"]["contrast"]
    expected = [theirs["Estimate"], theirs["Std. Error"], theirs["df"]]
    assert_allclose(ours[["estimate", "std_error", "df"]].astype(float), expected, rtol=1e-4)


def test_wald_test_agrees_with_contest(star):
    test, theirs = star.wald_test(["size", "I(size^2)"]), R["star"]["wald"]
    expected = [theirs[key] for key in ("F value", "NumDF", "DenDF", "Pr(>F)")]
    assert_allclose([test.statistic, test.df, test.denominator_df, test.p_value], expected, rtol=1e-4)


def test_likelihood_ratio_agrees_with_anova(star):
    smaller = mlstats.fit("read ~ pre + (pre | school) + (1 | class)", dataset("star"))
    test = mlstats.likelihood_ratio_test(star, smaller)
    assert_allclose(
        [test.statistic, test.df, test.p_value], list(R["star"]["likelihood_ratio"].values()), 1e-5
    )
    assert codes(test) == ["refitted"]


def test_variance_by_group_agrees_with_nlme():
    fit = mlstats.fit("read ~ size + pre + (1 | school/class)", dataset("star"), variance_by="sex")
    assert fit.deviance == pytest.approx(R["by_sex"]["deviance"], abs=1e-5)
    assert_allclose(fit.estimates["estimate"][:3], R["by_sex"]["estimate"], rtol=1e-5)
    assert_allclose(fit.estimates["std_error"][:3], R["by_sex"]["std_error"], rtol=1e-4)
    for sex, variance in R["by_sex"]["variances"].items():
        assert by_term(fit.estimates)[f"var(Residual | sex[{sex}])"] == pytest.approx(variance, rel=1e-4)


def test_variance_standard_errors_agree_with_lmertest():
    table = mlstats.fit("Reaction ~ Days + (Days | Subject)", dataset("sleepstudy")).estimates
    assert_allclose(table["std_error"][2:6], R["variance_errors"], rtol=1e-5)
    slope = table.iloc[4]
    assert slope["upper"] == pytest.approx(
        slope["estimate"] * np.exp(1.959964 * R["variance_errors"][2] / slope["estimate"]), 1e-5
    )


def test_no_random_term_is_ordinary_regression():
    fit = mlstats.fit("read ~ size + pre", dataset("star"))
    assert_allclose(
        fit.estimates[["estimate", "std_error", "statistic", "p_value"]][:3], R["ols"]["table"], 1e-8
    )
    assert_allclose(fit.estimates["df"][:3], R["ols"]["df"])
    assert fit.deviance == pytest.approx(R["ols"]["reml"], abs=1e-6)
    assert mlstats.fit("read ~ size + pre", dataset("star"), "ml").deviance == pytest.approx(
        R["ols"]["ml"], abs=1e-6
    )
