"""Moment estimators, subgroups, cumulative analysis and publication bias, against metafor."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mlstats
from tests.meta.studies import MODEL_A, assert_agrees, metadat, paper_arms
from tests.support import codes, reference

THEIRS = reference("review")


def writing():
    return metadat("bangertdrowns2004").assign(**THEIRS["writing"], study=range(48))


def pooled(fixed="1", data=None, **options):
    return mlstats.meta_analysis(
        f"yi ~ {fixed} + (1 | study)", writing() if data is None else data, "vi", **options
    )


@pytest.mark.parametrize("method", ["DL", "PM"])
def test_moment_estimators_with_q_profile_intervals(method):
    fit = pooled("grade", method=method)
    theirs = THEIRS[method]
    assert_agrees(fit.estimates, theirs)
    assert fit.estimates["std_error"][2] == approx(theirs["se_variance"], rel=1e-6 if method == "DL" else 0.1)
    assert list(fit.heterogeneity.loc[0, ["lower", "upper"]]) == approx(theirs["limits"], rel=1e-6)
    assert fit.method == method.lower() and "Q-profile" in str(fit)


@pytest.mark.parametrize("method", ["dl", "pm"])
def test_a_moment_fit_is_resampled_by_its_own_method(method):
    fit = pooled(method=method)
    data = writing()
    counts = np.random.default_rng(1).integers(0, 3, 48)
    copies = data.loc[data.index.repeat(counts)].assign(study=range(counts.sum()))
    refit = fit._estimate.refit_counts(0, counts[None].astype(float))
    assert list(refit.values[0]) == approx(list(pooled(data=copies, method=method).estimates["estimate"]))
    boot = mlstats.bootstrap(fit, "parametric", 999, seed=1).estimates
    assert list(boot["std_error"]) == approx(list(fit.estimates["std_error"]), rel=0.15)
    assert pooled(data=data.assign(yi=data["yi"] / 10), method=method).singular


def test_subgroups_in_one_model_and_apart():
    fit = pooled()
    for found, theirs in (
        (fit.subgroups("grade"), "subgroups"),
        (fit.subgroups("grade", separate=True), "separate"),
    ):
        assert_agrees(found.estimates.assign(kind="fixed"), THEIRS[theirs])
        assert found.test.p_value == approx(THEIRS[theirs]["p"], rel=1e-4)
    gaps = pooled(data=writing().assign(grade=lambda rows: rows["grade"].where(rows["grade"] < 4))).subgroups(
        "grade"
    )
    assert list(gaps.estimates["subgroup"]) == ["1", "2", "3", "(not stated)"]
    assert gaps.test.df == 2 and codes(gaps) == ["subgroup_not_stated"]


def test_cumulative_analysis():
    steps = pooled().cumulative("year").query("term == 'Intercept'")
    assert_agrees(steps.assign(kind="fixed"), THEIRS["cumulative"])
    assert list(steps["value"].astype(int)) == sorted(writing()["year"])


def test_selection_models():
    common = mlstats.meta_analysis("yi ~ 1", writing(), "vi")
    for found, name in (
        (pooled("grade").selection_model([0.05, 0.5], "two-sided"), "two_sided"),
        (common.selection_model(), "common_selection"),
    ):
        theirs = THEIRS[name]
        weights = found.estimates.query("kind == 'weight'")
        assert_agrees(found.estimates, theirs, errors=1e-3)
        assert list(weights["estimate"]) == approx(list(np.atleast_1d(theirs["weights"])), rel=1e-3)
        assert list(weights["std_error"]) == approx(list(np.atleast_1d(theirs["weight_errors"])), rel=1e-3)
        assert found.test.statistic == approx(theirs["statistic"], rel=1e-4)


def test_copies_of_each_effect_do_not_make_a_selection_model_surer():
    single = pooled().selection_model().estimates
    twice, thrice = (
        pooled(data=pd.concat([writing()] * copies), robust="CR2").selection_model().estimates
        for copies in (2, 3)
    )
    assert list(twice["estimate"]) == approx(list(single["estimate"]), rel=1e-5)
    assert list(twice["std_error"]) == approx(list(thrice["std_error"]), rel=1e-4)


def test_a_selection_models_errors_match_the_spread_of_simulated_reviews():
    generator = np.random.default_rng(1)
    found = []
    for _ in range(60):
        study = np.repeat(np.arange(150), 3)
        vi = generator.uniform(0.01, 0.1, 150)[study]
        shared = generator.normal(size=150)[study] * np.sqrt(0.03 + 0.6 * vi)
        yi = 0.2 + shared + generator.normal(size=450) * np.sqrt(0.01 + 0.4 * vi)
        reported = (yi > 1.96 * np.sqrt(vi)) | (generator.random(450) < 0.4)
        data = pd.DataFrame({"study": study, "yi": yi, "vi": vi})[reported]
        found.append(pooled(data=data).selection_model().estimates.iloc[0])
    estimates = pd.DataFrame(found)
    assert estimates["estimate"].mean() == approx(0.2, abs=0.02)
    assert estimates["std_error"].mean() == approx(estimates["estimate"].std(), rel=0.2)


def test_the_methods_follow_the_sign_of_the_effects():
    mirrored = writing().assign(yi=lambda rows: -rows["yi"])
    filled = pooled(data=mirrored, method="dl").trim_and_fill()
    assert_agrees(filled.estimates, THEIRS["filled"])
    assert (filled.n_added, filled.side) == (THEIRS["filled"]["added"], THEIRS["filled"]["side"])
    up = pooled().publication_bias().estimates
    down = pooled(data=mirrored).publication_bias().estimates
    assert list(down["estimate"]) == approx(list(-up["estimate"]), rel=1e-5)
    assert "selection_direction" in codes(pooled(data=mirrored).selection_model())


def test_the_side_by_side_table_says_what_few_studies_cannot_support():
    assert not pooled().publication_bias().notes
    found = pooled(data=writing()[1:5].assign(yi=[0.01, 0.1, -0.1, 0.05])).publication_bias()
    assert "bias_few_studies" in codes(found)
    assert found.estimates["detail"].iloc[-1].startswith("Not run: No effect has a p-value from 0 to 0.025")


def test_the_variance_of_g_does_not_mimic_bias():
    """With one size for every study, a standard error varies only because it grows with g."""
    sheet = pd.DataFrame({"study": range(12), "t_value": np.linspace(0, 5, 12), "n": 20, "n_reference": 20})
    fit = mlstats.meta_analysis("y ~ 1 + (1 | study)", mlstats.standardise(sheet, measure="effects"))
    with pytest.raises(mlstats.InputError, match="all alike"):
        fit.pet_peese()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pooled("grade").trim_and_fill(), "without moderators"),
        (lambda: pooled("grade").subgroups("year"), "marginal_means"),
        (lambda: pooled().subgroups("study"), "no subgroups"),
        (lambda: pooled().subgroups("grades"), "Did you mean 'grade'"),
        (lambda: pooled().selection_model([2.5]), "between 0 and 1"),
        (lambda: pooled().back_transformed, "Only effects standardised"),
        (
            lambda: pooled(data=writing().assign(year=[np.nan, *range(47)])).cumulative("year"),
            "Study 0 has no",
        ),
        (lambda: mlstats.meta_analysis(MODEL_A, paper_arms(), "v").pet_peese(), "table of effect sizes"),
        (lambda: mlstats.meta_analysis(MODEL_A, paper_arms(), "v").q_profile, "one independent effect"),
        (lambda: mlstats.profile(pooled(method="pm")), "no likelihood to profile"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(mlstats.InputError, match=message):
        call()
