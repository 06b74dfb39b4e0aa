"""A second solver gets every method and the report, with no change outside it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlstats
from mlstats.model import solvers
from mlstats.resampling.schemes import response_scheme
from tasks.store import Store
from tests.command import run_directly
from tests.dense_solver import DenseEstimate, DenseSolver
from tests.support import by_term

SLOPES, CROSSED = "y ~ x + (x | school)", "y ~ x + (1 | school) + (1 | rater)"


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(3)
    school, rater, x = np.repeat(range(12), 6), np.tile(range(6), 12), rng.normal(size=72)
    effects = rng.normal(size=(12, 2))[school] * [2, 1]
    y = (
        1
        + x
        + effects[:, 0]
        + effects[:, 1] * x
        + 0.8 * rng.normal(size=6)[rater]
        + 0.7 * rng.normal(size=72)
    )
    return pd.DataFrame({"y": y, "x": x, "school": school, "rater": rater})


@pytest.fixture
def dense_in_charge(monkeypatch):
    monkeypatch.setattr(solvers, "SOLVERS", [DenseSolver])


def numbers(table):
    return table.select_dtypes("number").to_numpy(float)


USES = {
    "estimates": lambda fit: fit.estimates,
    "effects": lambda fit: fit.residuals("school"),
    "errors": lambda fit: fit.residuals(),
    "curve": lambda fit: fit.curve("x", points=3),
    "jackknife": lambda fit: mlstats.jackknife(fit).influence,
    "cluster": lambda fit: mlstats.bootstrap(fit, "cluster", 10, seed=1).replicates,
    "wild": lambda fit: mlstats.bootstrap(fit, "wild", 39, seed=1).intervals("studentised", terms="x"),
    "bca": lambda fit: mlstats.bootstrap(fit, "cluster", 39, seed=1).intervals("bca", 0.8, "x"),
    "test": lambda fit: pd.DataFrame(mlstats.bootstrap_test(fit, "x", "wild", 5, seed=1).replicates),
    "profile": lambda fit: mlstats.profile(fit, ["x", "cor(Intercept, x | school)", "icc(school)"]).intervals,
}


@pytest.mark.parametrize("use", USES)
def test_the_two_solvers_agree(data, monkeypatch, use):
    expected = USES[use](mlstats.fit(SLOPES, data))
    monkeypatch.setattr(solvers, "SOLVERS", [DenseSolver])
    fit = mlstats.fit(SLOPES, data)
    assert isinstance(fit._estimate, DenseEstimate)
    assert_allclose(numbers(USES[use](fit)), numbers(expected), rtol=2e-3, atol=2e-4)


def test_a_crossed_design_has_the_variances_of_its_analysis_of_variance(data, dense_in_charge):
    table = data["y"].to_numpy().reshape(12, 6)
    schools, raters = table.mean(axis=1), table.mean(axis=0)
    residual = ((table - schools[:, None] - raters + table.mean()) ** 2).sum() / 55
    found = by_term(mlstats.fit("y ~ (1 | school) + (1 | rater)", data).estimates)
    assert found["var(Residual)"] == pytest.approx(residual, rel=1e-5)
    assert found["var(Intercept | school)"] == pytest.approx(schools.var(ddof=1) - residual / 6, rel=1e-5)
    assert found["var(Intercept | rater)"] == pytest.approx(raters.var(ddof=1) - residual / 12, rel=1e-5)


@pytest.mark.parametrize("method", ["parametric", "residual"])
def test_responses_drawn_for_any_solver_have_the_fitted_moments(data, dense_in_charge, method):
    estimate = mlstats.fit(CROSSED, data)._estimate
    drawn = response_scheme(estimate, method, "webb").responses(1, range(40_000))
    v = estimate.solver.marginal(estimate.variances)
    assert_allclose(drawn.mean(axis=0), estimate.fixed_part, atol=0.025 * v[0, 0] ** 0.5)
    assert_allclose(np.cov(drawn.T), v, atol=0.04 * v[0, 0])


def test_what_cannot_be_done_is_refused_with_the_reason(data, dense_in_charge):
    fit = mlstats.fit(CROSSED, data)
    with pytest.raises(mlstats.InputError, match=r"crossed.*Use the parametric or residual bootstrap"):
        mlstats.bootstrap(fit, "cluster")
    assert "jackknife" in mlstats.bootstrap(fit, replicates=5, seed=1).intervals("bca")["reason"][0]
    with pytest.raises(mlstats.InputError, match="The dense solver has no scores"):
        fit._estimate.unit_influences()


def test_a_run_stores_and_reports_the_second_solver(data, dense_in_charge, tmp_path):
    data.to_csv(tmp_path / "scores.csv", index=False)
    analysis = f"""
data: {{scores: {{path: scores.csv}}}}
analyses:
  crossed:
    kind: model
    data: scores
    formula: {CROSSED}
    bootstrap: {{method: conditional, replicates: 39}}
    bootstrap_tests: {{raters: {{terms: "var(Intercept | rater)", replicates: 9}}}}
    profile: {{terms: [x]}}
    curves: {{line: {{x: x}}}}
"""
    assert run_directly(tmp_path, analysis) == 0
    run = Store(tmp_path / "store").run()
    assert_allclose(
        run.rows("estimates", "crossed")["estimate"], mlstats.fit(CROSSED, data).estimates["estimate"]
    )
    assert {"intervals", "zeta", "quantiles", "effects", "bootstrap_tests"} <= set(run.record["tables"])
    assert b"rater" in run.read("report.html")
