"""Goldstein et al. (2000), as recomputed in R with metafor and lme4, and as printed."""

import numpy as np
import pytest
from pytest import approx

import mlstats
from tests.meta.studies import MODEL_A, paper_arms, paper_table, star
from tests.support import by_term, codes, reference

MODELS = {
    MODEL_A: ([0.16250, -0.01974], [0.052590, -0.005044, 0.000524], -46.066),
    "y ~ size + (1 | study)": ([0.20970, -0.02167], [0.004258], 266.695),
    "y ~ size + I(size^2) + (size | study)": (
        [0.23145, -0.05178, 0.00198],
        [0.059269, -0.005450, 0.000504],
        -54.492,
    ),
}


@pytest.mark.parametrize("formula", MODELS)
def test_models_a_b_and_c_to_the_recomputed_digits(formula):
    fit = mlstats.meta_analysis(formula, paper_arms(), variance="v", method="ml")
    fixed, random, deviance = MODELS[formula]
    assert isinstance(fit, mlstats.Fit) and fit.converged and (fit.n_obs, fit.n_studies) == (30, 8)
    assert list(fit.estimates["estimate"][: len(fixed)]) == approx(fixed, abs=5.1e-6)
    assert list(fit.estimates["estimate"][len(fixed) :]) == approx(random, abs=5.1e-7)
    assert fit.deviance == approx(deviance, abs=5.1e-4)


@pytest.mark.parametrize(
    ("name", "formula"), list(zip(["model_a", "model_b", "model_c"], MODELS, strict=True))
)
def test_the_models_have_metafors_errors(name, formula):
    fit = mlstats.meta_analysis(formula, paper_arms(), "v", "ml")
    theirs = reference("metafor")[name]
    assert list(fit.estimates.query("kind == 'fixed'")["std_error"]) == approx(theirs["std_error"], rel=5e-5)
    assert [fit.deviance, fit.q_test.statistic] == approx([theirs["deviance"], theirs["q"]])


def test_model_a_has_metafors_shrunken_slopes():
    slopes = mlstats.meta_analysis(MODEL_A, paper_arms(), "v", "ml").study_effects()["shrunken"]
    assert list(slopes) == approx(reference("metafor")["shrunken"]["model_a"], rel=5e-5)


def test_model_a_from_equation_3a_instead_of_the_printed_means():
    studies = mlstats.standardise(paper_table(), columns={"standardised_mean": None})
    fit = mlstats.meta_analysis(MODEL_A, studies, method="ml")
    assert list(fit.estimates["estimate"][:2]) == approx([0.16028, -0.01991], abs=5.1e-6)
    assert fit.deviance == approx(-44.926, abs=5.1e-4)
    misprinted = (studies.table["y"] - paper_table()["standardised_mean"]).abs() > 0.0015
    assert misprinted.sum() == 8 and set(paper_table()["study"][misprinted]) == {3, 5, 7, 8}


def test_homogeneity_of_the_sixteen_effect_sizes():
    effects = mlstats.standardise(paper_table(), measure="effects").data
    test = mlstats.meta_analysis("y ~ 1", effects.drop(columns="shared_variance")).q_test
    assert (test.statistic, test.df) == (approx(240.6, abs=0.051), 15)


def test_table_3():
    terms = ["size", "pre", "var(Intercept | school)", "var(Intercept | class)"]
    alone = by_term(star().estimates)
    assert star().scale == approx(37.17, abs=0.0051)
    assert list(alone[terms[:2]]) == approx([-0.0191, 0.9088], abs=5.1e-5)
    assert list(alone[terms[2:]]) == approx([0.307, 0.128], abs=5.1e-4)
    fit = mlstats.meta_analysis(MODEL_A, paper_arms(), "v", "ml", pupils={"STAR": star()})
    combined = by_term(fit.estimates)
    assert list(combined[terms[:2]]) == approx([-0.0194, 0.9091], abs=1e-4)
    assert list(combined[[*terms[2:], "var(Intercept | study)"]]) == approx([0.312, 0.128, 0.047], abs=1e-3)
    lme4 = reference("metafor")["table_3"]
    assert star().scale == approx(lme4["scale"], rel=1e-6)
    assert list(combined[:3]) == approx(lme4["fixed"], rel=1e-3)
    for level, variance in lme4["variances"].items():
        assert combined[f"var(Intercept | {level})"] == approx(variance, rel=2e-3)
    assert dict(fit.n_units) == {"study": 9, "school": 75, "class": 346} and not codes(fit)
    assert len(fit.residuals("class")) == 346


def test_the_bootstrap_of_model_a_is_near_the_papers():
    fit = mlstats.meta_analysis(MODEL_A, paper_arms(), "v", "ml")
    boot = mlstats.bootstrap(fit, "parametric", 1000, seed=1)
    limits = boot.intervals("percentile").set_index("term")
    assert boot.n_failed == 0
    assert list(limits.loc["size", ["lower", "upper"]]) == approx([-0.036, -0.004], abs=0.002)
    assert np.allclose(boot.estimates["std_error"][:2], fit.estimates["std_error"][:2], rtol=0.08)
