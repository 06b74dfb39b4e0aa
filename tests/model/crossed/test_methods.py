"""Bootstraps, tests, predictions, coverage studies and runs of the models that the crossed solver fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mlstats
from mlstats.resampling.schemes import response_scheme
from mlstats.simulation.population import Distribution, as_stated, draw_response
from tasks.store import Store
from tests.command import run_directly
from tests.dense_solver import DenseSolver
from tests.model.crossed.simulated import districts
from tests.support import by_term

SERIES = {"correlation": "ar1(wave | pupil)"}
CROSSED = "y ~ x + (1 | pupil) + (1 | teacher)"


@pytest.fixture(scope="module")
def data():
    return districts(2, pupils=5)


@pytest.fixture(scope="module")
def everything(data):
    formula = "cbind(y, z) ~ x + (1 | mm(teacher, aide)) + (1 | district)"
    return mlstats.fit(formula, data, precision="size", variance_model="~ x", **SERIES)


@pytest.mark.parametrize("method", ["parametric", "residual", "stated"])
def test_drawn_responses_have_the_fitted_covariance(everything, method):
    estimate = everything._estimate
    if method == "stated":
        model, generator, normal = as_stated(everything), np.random.default_rng(1), Distribution("normal")
        drawn = np.array([draw_response(model, generator, normal, normal) for _ in range(1_500)])
    else:
        drawn = response_scheme(estimate, method, "mammen").responses(1, range(1_500))
    values = everything.estimates.query("kind not in ['fixed', 'icc']")["estimate"].to_numpy()
    root = np.linalg.cholesky(DenseSolver(estimate.design).marginal(values))
    white = np.linalg.solve(root, (drawn - estimate.fixed_part).T)
    assert_allclose(white @ white.T / 1_500, np.eye(len(root)), atol=0.16)


def test_a_deletion_is_the_fit_without_that_district(data, everything):
    influence = mlstats.jackknife(everything).influence.query("unit == '3'")
    without = mlstats.fit(
        everything.formula, data.query("district != 3"), precision="size", variance_model="~ x", **SERIES
    )
    change = by_term(without.estimates) - by_term(everything.estimates)
    assert_allclose(by_term(influence, "change"), change[influence["term"]], rtol=1e-3, atol=1e-3)


def test_a_district_drawn_twice_is_two_and_a_lost_coefficient_is_missing(data):
    formula = "y ~ x + I(district == 1) + (1 | mm(teacher, aide)) + (1 | district)"
    fit = mlstats.fit(formula, data, **SERIES)
    again = data.query("district == 2").copy()
    again[["district", "pupil", "teacher", "aide"]] += 1_000
    twice = mlstats.fit(formula, pd.concat([data, again]), **SERIES)
    refits = fit._estimate.refit_counts(1, np.array([[1.0, 1, 2, 1, 1, 1], [1, 0, 1, 1, 1, 1]]))
    assert_allclose(refits.values[0], twice.estimates["estimate"], atol=1e-3)
    assert np.flatnonzero(np.isnan(refits.values[1])).tolist() == [2]


def test_schemes_that_need_independent_units_name_one_that_does_not(data):
    for fit in (mlstats.fit(CROSSED, data), mlstats.fit("y ~ x + (1 | teacher)", data, **SERIES)):
        for call in (
            mlstats.jackknife,
            *(lambda fit, m=m: mlstats.bootstrap(fit, m) for m in ("cluster", "wild")),
        ):
            with pytest.raises(mlstats.InputError, match="Use the parametric or residual bootstrap"):
                call(fit)
    within = mlstats.fit(f"{CROSSED} + (1 | district)", data)
    assert mlstats.bootstrap(within, "wild", 9, seed=1).n_failed == 0
    with pytest.raises(mlstats.InputError, match="only whole district units"):
        mlstats.bootstrap(within, "cluster", level="teacher")


def test_replicates_do_not_depend_on_the_batch_the_workers_or_pickling(data):
    fit = mlstats.fit("y ~ x + (1 | pupil) + (x | teacher)", data)
    many = mlstats.bootstrap(fit, "residual", 199, seed=1, workers=2)
    few = mlstats.bootstrap(pickle.loads(pickle.dumps(fit)), "residual", 3, seed=1)
    assert_array_equal(few.replicates, many.replicates[:3])
    assert np.isfinite(many.intervals("studentised", terms="x")[["lower", "upper"]]).all(axis=None)


def test_level_one_structure_is_tested_by_likelihood_ratio(data):
    formula = "y ~ x + (1 | teacher)"
    plain, full = mlstats.fit(formula, data), mlstats.fit(formula, data, variance_model="~ x", **SERIES)
    test = mlstats.likelihood_ratio_test(plain, full)
    assert (test.df, test.statistic, test.notes) == (2, pytest.approx(plain.deviance - full.deviance), ())
    drawn = mlstats.bootstrap_test(full, ["ar1(wave | pupil)", "log_variance(x)"], "parametric", 19, seed=1)
    assert (drawn.df, drawn.statistic, drawn.p_value) == (2, pytest.approx(test.statistic), 0.05)
    with pytest.raises(mlstats.InputError, match="cannot be tested against zero"):
        mlstats.bootstrap_test(mlstats.fit("cbind(y, z) ~ x", data), "cov(y, z | Residual)")


def test_each_response_is_predicted(everything):
    values, new = by_term(everything.estimates), pd.DataFrame({"x": [2.0]})
    expected = [values[f"{name}:Intercept"] + 2 * values[f"{name}:x"] for name in "yz"]
    predicted = everything.predict(new)
    assert predicted["response"].tolist() == ["y", "z"]
    assert_allclose(predicted["estimate"], expected)
    assert_allclose(everything.curve("x", {"x": [2.0], "response": "z"})["estimate"], expected[1])
    assert (everything.wald_test("x").df, everything.wald_test("z:x").df) == (2, 1)


def test_a_stated_model_with_every_structure_is_recovered():
    truth = {"y:Intercept": 0, "z:Intercept": 1, "var(y | Residual)": 1, "sd(z | Residual)": 3}
    truth |= {"cor(y, z | Residual)": 0.5, "ar1(wave | pupil)": -0.4}
    truth |= {"var(y:Intercept | mm(teacher, aide))": 1, "var(z:Intercept | mm(teacher, aide))": 4}
    design = districts(1, count=12).drop(columns="y")
    model = mlstats.stated_model("cbind(y, z) ~ (1 | mm(teacher, aide))", design, truth, **SERIES)
    table = mlstats.coverage_study(model, [], [], data_sets=12, seed=1).table
    assert table["coverage"].between(0.75, 1).all()
    assert by_term(table, "bias")["ar1(wave | pupil)"] == pytest.approx(0, abs=0.04)


def test_a_run_stores_and_reports_them(data, everything, tmp_path):
    data.assign(aide=data["aide"].astype("Int64")).to_csv(tmp_path / "scores.csv", index=False)
    analysis = f"""
data: {{scores: {{path: scores.csv}}}}
analyses:
  joint:
    kind: model
    data: scores
    formula: {everything.formula}
    precision: size
    variance_model: ~ x
    correlation: ar1(wave | pupil)
    bootstrap: {{method: residual, replicates: 9}}
    curves: {{line: {{x: x, at: {{response: z}}}}}}
"""
    assert run_directly(tmp_path, analysis) == 0
    run = Store(tmp_path / "store").run()
    assert_allclose(run.rows("estimates", "joint")["estimate"], everything.estimates["estimate"], atol=1e-6)
    report = run.read("report.html").decode()
    for words in (
        "modelled jointly",
        "first-order autoregression",
        "size is 1",
        "Of the variation in z that",
        "lies between districts",
    ):
        assert words in report
