"""Discrete responses behind the seam: bootstraps, the jackknife, surveys and coverage studies."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlstats
from mlstats.model.estimate import Population
from mlstats.resampling.schemes import residual
from tests.model.families.simulated import OPTIONS, pupils
from tests.support import by_term, codes

DATA = pupils(schools=30)
RESPONSES = ["passed", "incidents", "grade", "track"]


def fitted(response, data=DATA, terms="x + (1 | school)", quadrature=1):
    return mlstats.fit(f"{response} ~ {terms}", data, quadrature=quadrature, **OPTIONS[response])


@pytest.mark.parametrize("response", RESPONSES)
def test_a_replicate_is_the_fit_of_its_response(response):
    fit = fitted(response, quadrature=5)
    estimate = pickle.loads(pickle.dumps(fit._estimate))
    simulator = estimate.simulator(Population())
    drawn = simulator.responses(1, range(3, 4))[0]
    values = np.array(fit.categories)[drawn.astype(int)] if fit.categories else drawn
    afresh = mlstats.fit(fit.formula, DATA.assign(**{response: values}), quadrature=5, **OPTIONS[response])
    refits = simulator.refit(1, range(3, 4))
    assert_allclose(refits.values[0], afresh.estimates.estimate, atol=1e-4)
    assert refits.deviance[0] == pytest.approx(afresh.deviance, abs=1e-6)
    assert_allclose(
        estimate.covariance_of(refits.curvature).of_terms()[0], afresh.estimates.std_error, rtol=1e-3
    )


@pytest.mark.parametrize("response", OPTIONS)
@pytest.mark.parametrize("method", ["parametric", "residual"])
def test_draws_are_centred_on_the_fit_with_its_spread(response, method):
    fit = fitted(response)
    boot = mlstats.bootstrap(fit, method, 60, seed=1).estimates
    errors = fit.estimates.std_error
    assert (boot.bias.abs() < 0.7 * errors).all()
    assert_allclose(
        boot.std_error[fit.estimates.kind == "fixed"], errors[fit.estimates.kind == "fixed"], rtol=0.35
    )


def test_residual_pools_have_the_fitted_covariance():
    fit = fitted("passed", terms="x + (x | school)")
    pool = residual(fit._estimate).effects[0]
    assert_allclose(np.cov(pool.T, bias=True)[np.tri(2, dtype=bool)], fit.estimates.estimate[2:5], atol=1e-9)


def test_replicates_do_not_depend_on_workers_and_bands_are_probabilities():
    fit = fitted("passed")
    one, two = (mlstats.bootstrap(fit, "cluster", 70, seed=1, workers=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.replicates, two.replicates, check_exact=True)
    band = one.curve("x", points=3, interval="studentised")
    assert_allclose(band.estimate, fit.curve("x", points=3).estimate)
    assert_allclose(band[["lower", "upper"]], fit.curve("x", points=3)[["lower", "upper"]], atol=0.08)
    with pytest.raises(mlstats.InputError, match="wild bootstrap"):
        mlstats.bootstrap(fit, "wild")


@pytest.mark.parametrize("level", ["school", "room"])
def test_a_deletion_is_the_fit_without_the_unit(level):
    data = DATA[DATA.school < 10]
    terms = "x + (1 | school) + (1 | room)"
    deleted = mlstats.jackknife(fitted("passed", data, terms, 5), level).influence.query("unit == '3'")
    without = fitted("passed", data[data[level] != 3], terms, 5).estimates
    assert_allclose(deleted.estimate, without.estimate, atol=1e-5)
    assert_allclose(deleted.std_error, without.std_error, rtol=1e-3)


def test_a_deletion_that_loses_a_term_says_so():
    deleted = mlstats.jackknife(fitted("passed", DATA.assign(one=DATA.school == 3), "x + one + (1 | school)"))
    assert "lost_terms" in codes(deleted)
    assert deleted.replicates.isna().stack().loc[lambda lost: lost].index.tolist() == [("3", "one[True]")]


@pytest.mark.parametrize("response", ["passed", "grade"])
def test_a_bootstrap_test_draws_from_the_null_value(response):
    test = mlstats.bootstrap_test(fitted(response), "x", replicates=60, seed=1, value=2.0)
    assert abs(test.replicates.mean()) < 0.5 and 0.7 < test.replicates.std() < 1.3
    assert test.statistic < -5


def test_the_sandwich_is_the_derivative_of_the_estimates_in_each_weight():
    data = DATA.assign(w=1.0 + DATA.school % 3, v=DATA.days / 2)
    options = {"family": "ordinal", "quadrature": 5, "weights": {"school": "w", "Residual": "v"}}
    formula = "grade ~ x + (1 | school) + (1 | room)"
    survey = mlstats.survey_model(formula, data, scaling="none", **options)
    estimate = mlstats.fit(formula, data, **options)._estimate
    moved = [estimate.refit_counts(1, 1 + step * np.eye(30), 1e-13).values for step in (0.02, -0.02)]
    influences = (moved[0] - moved[1]) / 0.04
    assert_allclose(survey.estimates.estimate, estimate.values, atol=1e-5)
    assert_allclose(survey.estimates.std_error, np.sqrt(30 / 29 * (influences**2).sum(axis=0)), rtol=2e-3)


def test_below_a_level_with_plausible_values_and_replicate_weights():
    generator = np.random.default_rng(0)
    data = DATA.assign(w=1.0 + DATA.school % 3)
    for m in (1, 2):
        data[f"PV{m}READ"] = 300 + 60 * DATA.grade + generator.normal(0, 30, len(DATA))
    for r in range(4):
        data[f"r{r}"] = data.w * generator.choice([0.5, 1.5], 30)[DATA.school]
    design = {"method": "brr", "fay": 0.5, "weight": "w", "replicate_weights": [f"r{r}" for r in range(4)]}
    survey = mlstats.survey_model(
        "I(PV*READ < 407) ~ x + (1 | school)",
        data,
        family="binomial",
        weights={"school": "w"},
        design=design,
        quadrature=7,
    )
    each = np.array(
        [
            [
                mlstats.fit(
                    f"I(PV{m}READ < 407) ~ x + (1 | school)",
                    data,
                    family="binomial",
                    weights={"school": w},
                    quadrature=7,
                ).estimates.estimate
                for w in ("w", "r0", "r1", "r2", "r3")
            ]
            for m in (1, 2)
        ]
    )
    variance = ((each[:, 1:] - each[:, :1]) ** 2).sum(axis=1).mean(axis=0) + 1.5 * each[:, 0].var(
        axis=0, ddof=1
    )
    assert_allclose(survey.estimates.estimate, each[:, 0].mean(axis=0), atol=1e-5)
    assert_allclose(survey.estimates.std_error, np.sqrt(variance), rtol=1e-3)
    assert survey.quadrature == {"school": 7}
    assert survey.ratios().estimate[0] == pytest.approx(np.exp(by_term(survey.estimates)["x"]))
    assert 0 < survey.marginal_effects().std_error.item() < 0.1


def test_a_coverage_study_shows_the_bias_of_laplace_in_pairs():
    pairs = mlstats.nested_design({"mother": 400, "Residual": 2})
    truth = {"Intercept": 0, "var(Intercept | mother)": 4}
    tables = [
        mlstats.coverage_study(
            mlstats.stated_model("y ~ 1 + (1 | mother)", pairs, truth, family="binomial", quadrature=points),
            [],
            "normal theory",
            data_sets=30,
            seed=1,
        )
        .table.set_index("term")
        .loc["var(Intercept | mother)"]
        for points in (1, "auto")
    ]
    assert tables[0].bias < -1 and tables[0].verdict == "too low"
    assert abs(tables[1].bias) < 0.5 and tables[1].coverage > 0.85
