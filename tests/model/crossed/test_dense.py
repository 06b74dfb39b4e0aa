"""The crossed solver against the dense one, on simulated designs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import minimize
from scipy.sparse.linalg import splu

import mlstats
from mlstats.model import solvers
from mlstats.model.building import build_design
from mlstats.model.crossed import ordering
from mlstats.model.crossed.objective import DEVIANCE, STEP, Objective
from tests import dense
from tests.dense_solver import DenseSolver
from tests.model.crossed.simulated import districts, random_model


def random_part(fit):
    return fit.estimates.query("kind not in ['fixed', 'icc']")["estimate"].to_numpy()


def test_reaches_the_dense_optimum_or_a_better_one():
    singular = 0
    for seed in range(40):
        formula, data, options = random_model(seed)
        reml = seed % 2 == 0
        fit = mlstats.fit(formula, data, "reml" if reml else "ml", **options)
        design, oracle = fit._design, DenseSolver(fit._design)
        at_estimates = dense.deviance(
            design.response, design.fixed.values, oracle.marginal(random_part(fit)), reml
        )
        assert fit.converged, seed
        assert fit.deviance == pytest.approx(at_estimates, abs=1e-6), seed
        assert fit.deviance <= oracle.refit(design.response, reml)[3] + 1e-4, seed
        singular += fit.singular
    assert 10 < singular < 38


MODELS = {
    "crossed": ("y ~ x + (1 | pupil) + (1 | teacher) + (1 | district)", {"precision": "size"}),
    "members": ("y ~ x + (1 | pupil) + (1 | mm(teacher, aide, weights=[0.8, 0.2]))", {"variance_by": "wave"}),
    "series": ("y ~ x + (1 | teacher)", {"correlation": "ar1(wave | pupil)", "variance_model": "~ x"}),
    "known": ("y ~ x + (1 | teacher)", {"correlation": "ar1(wave | pupil)", "variance": "size"}),
    "responses": ("cbind(y, z) ~ x + (1 | district)", {"correlation": "ar1(wave | pupil)"}),
    "no levels": ("cbind(y, z) ~ x", {"variance_model": "~ x"}),
}


def numbers(table):
    return table.select_dtypes("number").to_numpy(float)


def results(fit):
    tables = [fit.estimates, fit.residuals(), *map(fit.residuals, fit.n_units)]
    boot = mlstats.bootstrap(fit, "residual", 2, seed=1)
    tables.append(boot.replicates)
    std_errors = fit._estimate.covariance_of(fit._estimate.curvature).of_terms()
    return [*map(numbers, tables), std_errors]


@pytest.mark.parametrize("name", MODELS)
def test_estimates_residuals_and_replicates_are_the_dense_ones(name, monkeypatch):
    formula, options = MODELS[name]
    data, method = districts(2, pupils=5), "ml" if name in ("members", "responses") else "reml"
    fit = mlstats.fit(formula, data, method, **options)
    assert not fit.singular
    monkeypatch.setattr(solvers, "SOLVERS", [DenseSolver])
    for found, expected in zip(
        results(fit), results(mlstats.fit(formula, data, method, **options)), strict=True
    ):
        assert_allclose(found, expected, rtol=2e-3, atol=2e-4)


def test_a_profile_limit_is_where_the_dense_deviance_has_risen_enough():
    formula, options = MODELS["responses"]
    fit = mlstats.fit(formula, districts(2, pupils=3), "ml", **options)
    design, oracle, start = fit._design, DenseSolver(fit._design), random_part(fit)
    std_errors = fit.estimates["std_error"].to_numpy()[4 : 4 + len(start)]
    holds = {
        "ar1(wave | pupil)": lambda at, value: np.put(at, 6, value),
        "cor(y, z | Residual)": lambda at, value: np.put(at, 5, value * np.sqrt(at[3] * at[4])),
        "cov(y, z | Residual)": lambda at, value: np.put(at, 5, value),
        "icc(z | district)": lambda at, value: np.put(at, 2, value / (1 - value) * at[4]),
    }
    for row in mlstats.profile(fit, list(holds)).intervals.itertuples():

        def deviance(moves, row=row):
            at = start + moves * std_errors
            holds[row.term](at, row.upper)
            try:
                return dense.deviance(design.response, design.fixed.values, oracle.marginal(at), False)
            except np.linalg.LinAlgError:
                return 1e6

        least = minimize(deviance, np.zeros(len(start)), tol=1e-4).fun
        assert least - fit.deviance == pytest.approx(3.8415, abs=0.01), row.term


@pytest.mark.parametrize("largest_corner", [80_000, 100])
def test_a_sparse_factor_has_the_determinant_and_slopes_of_a_general_one(largest_corner, monkeypatch):
    """Large enough for the ordering, and for wide supernodes that have rows below them."""
    monkeypatch.setattr(ordering, "_LARGEST_CORNER", largest_corner)
    rng = np.random.default_rng(4)
    pupil = np.repeat(np.arange(900), 3)
    school = np.where(rng.random(len(pupil)) < 0.01, rng.integers(0, 30, len(pupil)), pupil % 30)
    data = pd.DataFrame(
        {"pupil": pupil, "school": school, "teacher": 10 * school + rng.integers(0, 10, len(pupil))}
    )
    data[["x", "y"]] = rng.normal(size=(len(pupil), 2))
    design = build_design("y ~ x + (x | pupil) + (1 | teacher) + (x | school)", data)
    problem = solvers.solver_for(design).problem
    widths, below = np.diff(problem.nodes.columns), np.diff(problem.nodes.starts)
    assert ((widths >= 6) & (below > 0)).any()

    objective = Objective(problem, False, problem.response[None])
    point = np.array([0.5, 0.1, 0.3, 0.7, 0.4, -0.2, 0.6])
    found = objective.at(point[None], STEP)[0]
    values = np.concatenate([[0, 0], problem.variances(point[None], np.ones(1))[0]])
    loadings = []
    for level in design.levels:
        root = np.linalg.cholesky(problem.parameters.level_covariance(values, level)) / problem.unit
        loadings += [level.incidence * column[:, None] for column in (level.columns @ root).T]
    z = sparse.hstack(loadings)
    factor = splu((z.T @ z + sparse.eye_array(z.shape[1])).tocsc(), "MMD_AT_PLUS_A")
    assert found["log_determinant"] == pytest.approx(np.log(np.abs(factor.U.diagonal())).sum(), abs=1e-7)
    ahead, behind = (objective.at(point + step * np.eye(7), DEVIANCE)["deviance"] for step in (1e-5, -1e-5))
    assert_allclose(found["score"], (ahead - behind) / 2e-5, rtol=1e-5, atol=1e-5)
