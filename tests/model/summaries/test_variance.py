"""R², variance explained, effect sizes and the checks of a fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mlstats
from tests.model.summaries.support import fitted, trial
from tests.support import ROOT, by_term, reference

ADJUSTED = "read ~ arm + pre + (1 | school) + (1 | class)"


def variances(formula):
    return by_term(fitted(formula).estimates.query("kind == 'variance'")).to_numpy()


def test_r_squared_and_collinearity_against_performance():
    assert_allclose(list(fitted().r_squared.values())[::-1], reference("paper")["r2"], rtol=1e-4)
    table = fitted("read ~ arm + sex + pre + lunch + (1 | school)").collinearity()
    assert_allclose(table["vif"], reference("paper")["vif"], rtol=1e-6)
    assert table["se_factor"][0] == pytest.approx(table["vif"][0] ** 0.25)


def test_r_squared_of_counts_uses_the_log_normal_variance():
    data = trial().assign(count=lambda rows: (rows["read"] - 400) // 40)
    fit = mlstats.fit("count ~ pre + (1 | school)", data, family="poisson")
    values = by_term(fit.estimates)
    parts = [
        (values["pre"] * data["pre"]).var(),
        values["var(Intercept | school)"],
        np.log1p(1 / data["count"].mean()),
    ]
    assert fit.r_squared["marginal"] == pytest.approx(parts[0] / sum(parts))


def test_variance_explained_refits_the_empty_model_to_the_same_rows():
    data = trial().assign(pre=lambda rows: rows["pre"].where(rows["pupil"] % 4 > 0))
    fit = mlstats.fit(ADJUSTED, data)
    empty = mlstats.fit("read ~ 1 + (1 | school) + (1 | class)", data.dropna())
    before, after = (own.estimates.query("kind == 'variance'")["estimate"].to_numpy() for own in (empty, fit))
    table = fit.variance_explained()
    assert table["level"].tolist() == ["school", "class", "Residual", "Total"]
    assert_allclose(table["explained"], [*(1 - after / before), 1 - after.sum() / before.sum()], rtol=1e-6)


def test_without_clusters_it_is_the_textbook_g():
    boys, girls = (rows["read"] for _, rows in list(trial()[:30].groupby("sex"))[::-1])
    df = len(boys) + len(girls) - 2
    pooled = np.sqrt(((len(boys) - 1) * boys.var() + (len(girls) - 1) * girls.var()) / df)
    correction = special.gamma(df / 2) / special.gamma((df - 1) / 2) / np.sqrt(df / 2)
    g = correction * (boys.mean() - girls.mean()) / pooled
    found = mlstats.fit("read ~ sex", trial()[:30]).effect_size("sex[M]").iloc[0]
    assert (found["estimate"], found["sd_df"], found["versus"]) == (pytest.approx(g), pytest.approx(df), "F")
    variance = correction**2 * (1 / len(boys) + 1 / len(girls)) + g**2 / (2 * df)
    assert found["std_error"] == pytest.approx(variance**0.5)


def test_a_balanced_cluster_trial_has_the_mean_squares_closed_form():
    generator, schools, size = np.random.default_rng(2), 12, 10
    data = mlstats.nested_design(
        {"school": schools, "Residual": size}, {"arm": {"level": "school", "values": [0, 1]}}
    )
    data["y"] = data["arm"] + generator.normal(size=schools).repeat(size) + generator.normal(size=len(data))
    means = data.groupby(["arm", "school"])["y"].mean()
    parts = np.array(
        [means.groupby("arm").var().mean(), data.groupby("school")["y"].var().mean() * (1 - 1 / size)]
    )
    df = parts.sum() ** 2 / (parts**2 / [schools - 2, schools * (size - 1)]).sum()
    found = mlstats.fit("y ~ arm + (1 | school)", data).effect_size("arm").iloc[0]
    assert (found["sd"] ** 2, found["sd_df"]) == pytest.approx((parts.sum(), df), rel=1e-5)


@pytest.mark.parametrize("denominator, levels", [("total", [0, 1, 2]), ("within", [2]), ("between", [0, 1])])
@pytest.mark.parametrize("unadjusted, terms", [("arms", "arm"), ("empty", "1")])
def test_the_denominator_is_that_of_the_unadjusted_model(denominator, levels, unadjusted, terms):
    table = fitted(ADJUSTED).effect_size("arm", denominator, unadjusted=unadjusted)
    wanted = variances(f"read ~ {terms} + (1 | school) + (1 | class)")[levels].sum() ** 0.5
    assert table["term"].tolist() == ["arm[regular]", "arm[small]"]
    assert_allclose(table["sd"], wanted, rtol=1e-6)
    assert table["denominator"][0].startswith(f"{denominator} SD of the") and not table["note"].any()


def test_an_effect_size_beside_an_interaction_says_where_it_holds():
    assert "sex, pre at 0 or the reference" in fitted().effect_size("arm[small]")["note"][0]


@pytest.mark.parametrize("method", ["residual", "cluster", "wild", "two-stage"])
def test_each_replicate_of_an_effect_size_has_its_own_denominator(method):
    """With no covariates and the within SD, that denominator is among the replicates' own terms."""
    boot = mlstats.bootstrap(fitted("read ~ sex + (1 | school)"), method, 40, seed=1)
    found = boot.effect_size("sex[M]", "within").iloc[0]
    wanted = boot.function(lambda values: values["sex[M]"] / values["sd(Residual)"]).iloc[0]
    correction = found["estimate"] / wanted["estimate"]
    assert found["estimate"] == pytest.approx(boot.fit.effect_size("sex[M]", "within")["estimate"][0])
    for column in ("std_error", "lower", "upper"):
        assert found[column] == pytest.approx(correction * wanted[column], rel=1e-4)


def test_bca_effect_sizes_and_no_studentised_ones():
    boot = mlstats.bootstrap(fitted("read ~ sex + (1 | school)"), "cluster", 200, seed=1)
    found = boot.effect_size("sex[M]", "within", "bca")
    wanted = boot.function(lambda values: values["sex[M]"] / values["sd(Residual)"], "bca")
    assert_allclose(found["lower"] / found["estimate"], wanted["lower"] / wanted["estimate"], rtol=1e-4)
    assert "no standard errors" in boot.effect_size("sex[M]", interval="studentised")["reason"][0]


def test_standardised_residuals_are_standard_normal_under_the_model():
    generator = np.random.default_rng(3)
    data = mlstats.nested_design({"school": 1500, "Residual": [1, 2, 9]}, {"x": {}})
    data["y"] = data["x"] + generator.normal(size=1501)[data["school"]] + generator.normal(size=len(data))
    fit = mlstats.fit("y ~ x + (1 | school)", data)
    for level in ("school", "Residual"):
        table = fit.standardised_residuals(level)
        assert stats.kstest(table["standardised"], "norm").pvalue > 0.01
        assert table["standardised"].corr(table["normal_quantile"]) > 0.998
        assert abs(table["standardised"].corr(table["fitted"])) < 0.06


def test_an_ordinal_model_has_residuals_above_level_one():
    fit = fitted("cut(read, [500, 550]) ~ arm + sex + (1 | school)", family="ordinal", quadrature=1)
    table = fit.standardised_residuals("school")
    assert (np.sign(table["standardised"]) == np.sign(fit.residuals("school")["estimate"])).all()
    with pytest.raises(mlstats.InputError, match="no normal errors"):
        fit.standardised_residuals()


def test_normal_scores():
    data = trial()
    scores = stats.norm.ppf((stats.rankdata(data["read"]) - 0.5) / len(data))
    wanted = mlstats.fit("scores ~ pre + (1 | school)", data.assign(scores=scores))
    assert_allclose(
        fitted("normal_scores(read) ~ pre + (1 | school)").estimates["estimate"], wanted.estimates["estimate"]
    )
    fit = fitted("pre ~ normal_scores(read) + (1 | school)")
    assert_allclose(fit.predict(data[:5])["estimate"], fit.predict(data)["estimate"][:5])


def test_refusals_name_what_works():
    studies = pd.read_csv(ROOT / "tests/data/metadat/bcg.csv")
    pooled = mlstats.meta_analysis("yi ~ alloc + (1 | trial)", studies, "vi")
    logistic = fitted("passed ~ arm + (1 | school)", family="binomial", quadrature=1)
    for ask, message in [
        (lambda: pooled.r_squared, "Use heterogeneity"),
        (lambda: logistic.effect_size("arm"), "scale='ratio'"),
        (logistic.variance_explained, "Use r_squared"),
        (lambda: mlstats.survey_model(ADJUSTED, trial()).effect_size("arm"), "Use r_squared or contrast"),
        (lambda: fitted("read ~ 0 + arm + (1 | school)").effect_size("arm[small]"), "not differences"),
        (lambda: fitted("read ~ C(arm, contr.sum) + (1 | school)").effect_size("arm"), "not differences"),
        (lambda: fitted(ADJUSTED).effect_size("Intercept"), "not a difference"),
        (lambda: fitted("read ~ arm").effect_size("arm", "between"), "denominator='total'"),
    ]:
        with pytest.raises(mlstats.InputError, match=message):
            ask()
