"""Agreement with a dense likelihood on simulated designs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlstats
from tests import dense
from tests.support import by_term


def arrays(data, levels):
    terms = [(data[name].to_numpy(), data[effects].to_numpy()) for name, effects in levels.items()]
    return data["y"].to_numpy(), data[["Intercept", "x"]].to_numpy(), terms


def fitted_covariance(fit, data, levels, level_one):
    matrices = [dense.fitted_matrix(by_term(fit.estimates), *level) for level in levels.items()]
    return dense.covariance(arrays(data, levels)[2], matrices, level_one)


@pytest.mark.parametrize("first", range(0, 300, 50))
def test_reaches_the_dense_optimum_or_a_better_one(first):
    singular = 0
    for seed in range(first, first + 50):
        formula, data, levels = dense.random_design(seed)
        reml = seed % 2 == 0
        fit = mlstats.fit(formula, data, "reml" if reml else "ml")
        y, x, terms = arrays(data, levels)
        v = fitted_covariance(fit, data, levels, np.full(len(y), by_term(fit.estimates)["var(Residual)"]))
        assert fit.converged, seed
        assert fit.deviance == pytest.approx(dense.deviance(y, x, v, reml), abs=1e-6), seed
        assert fit.deviance <= min(dense.minimum(y, x, terms, reml, s) for s in (0.3, 2.0)) + 1e-4, seed
        singular += fit.singular
    assert 10 < singular < 50


def test_levels_of_four_effects_reach_a_stationary_point_of_the_dense_deviance():
    """So many are not built into the kernels, which then take another path."""
    rng = np.random.default_rng(8)
    data = pd.DataFrame(rng.normal(size=(360, 3)), columns=["x", "v", "w"])
    data = data.assign(Intercept=1.0, g0=np.arange(360) // 24, g1=np.arange(360) // 8)
    effects = ["Intercept", "x", "v", "w"]
    slopes = rng.normal(size=(15, 4))[data["g0"]] + rng.normal(size=(45, 4))[data["g1"]]
    data["y"] = (data[effects] * slopes).sum(axis=1) + 0.5 * rng.normal(size=360)
    levels = {"g0": effects, "g1": effects}
    fit = mlstats.fit("y ~ x + (x + v + w | g0) + (x + v + w | g1)", data)
    y, x, terms = arrays(data, levels)
    estimates = by_term(fit.estimates)

    def deviance(term, change):
        moved = {**estimates, term: estimates[term] + change}
        matrices = [dense.fitted_matrix(moved, *level) for level in levels.items()]
        return dense.deviance(
            y, x, dense.covariance(terms, matrices, np.full(360, moved["var(Residual)"])), True
        )

    assert fit.converged and not fit.singular
    assert fit.deviance == pytest.approx(deviance("var(Residual)", 0.0), abs=1e-7)
    for term in fit.estimates.query("kind in ['variance', 'covariance']")["term"]:
        assert deviance(term, 1e-5) == pytest.approx(deviance(term, -1e-5), abs=1e-8), term


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize(
    "options",
    [{}, {"variance": "v"}, {"variance_by": "half"}, {"variance": "v", "variance_by": "half"}],
    ids=str,
)
def test_standard_errors_come_from_the_dense_hessian(options, reml):
    rng = np.random.default_rng(5)
    g1 = np.repeat(np.arange(45), rng.integers(3, 8, 45))
    rows = len(g1)
    data = pd.DataFrame({"Intercept": 1.0, "g0": g1 // 3, "g1": g1, "x": rng.normal(3, 1, rows)})
    data = data.assign(v=rng.uniform(0.5, 2, rows), half=rng.integers(0, 2, rows))
    slopes = rng.normal(size=15)[data["g0"]] * (data["x"] - 3)
    data["y"] = rng.normal(size=45)[g1] + 2 * rng.normal(size=15)[data["g0"]] + slopes + rng.normal(size=rows)
    levels = {"g0": ["Intercept", "x"], "g1": ["Intercept"]}
    fit = mlstats.fit("y ~ x + (x | g0) + (1 | g1)", data, "reml" if reml else "ml", **options)
    table = fit.estimates.query("kind in ['variance', 'covariance']")
    y, x, terms = arrays(data, levels)

    def covariance(values):
        named = dict(zip(table["term"], values, strict=True))
        multiples = [named.get(f"var(Residual | half[{i}])", named.get("var(Residual)", 1)) for i in (0, 1)]
        level_one = np.array(multiples)[data["half"]] * (data["v"].to_numpy() if "variance" in options else 1)
        return dense.covariance(
            terms, [dense.fitted_matrix(named, *level) for level in levels.items()], level_one
        )

    def deviance(values):
        return dense.deviance(y, x, covariance(values), reml)

    at, steps = table["estimate"].to_numpy(), np.diag(table["std_error"] * 1e-3)
    assert fit.deviance == pytest.approx(deviance(at), abs=1e-7)
    assert_allclose([deviance(at + a) - deviance(at - a) for a in steps], 0, atol=2e-5)
    second = [
        [
            deviance(at + a + b) - deviance(at + a - b) - deviance(at - a + b) + deviance(at - a - b)
            for a in steps
        ]
        for b in steps
    ]
    sampling = 2 * steps @ np.linalg.inv(np.array(second) / 4) @ steps
    assert_allclose(table["std_error"], np.sqrt(np.diag(sampling)), rtol=2e-3)
    assert_allclose(fit.covariance, np.linalg.inv(x.T @ np.linalg.solve(covariance(at), x)), rtol=1e-8)
    if not options:
        total = at[[0, 3, 4]].sum()
        gradient = np.array([total - at[0], 0, 0, -at[0], -at[0]]) / total**2
        icc = fit.estimates.set_index("term").loc["icc(g0)"]
        assert icc["estimate"] == pytest.approx(at[0] / total)
        assert icc["std_error"] == pytest.approx(np.sqrt(gradient @ sampling @ gradient), rel=2e-3)


@pytest.mark.parametrize("seed", range(8))
def test_level_one_residuals_are_the_dense_conditional_moments(seed):
    formula, data, levels = dense.random_design(seed)
    fit = mlstats.fit(formula, data)
    variance = by_term(fit.estimates)["var(Residual)"]
    inverse = np.linalg.inv(fitted_covariance(fit, data, levels, np.full(len(data), variance)))
    raw = data["y"] - fit.predict(data)["estimate"]
    assert_allclose(fit.residuals()["estimate"], variance * inverse @ raw, atol=1e-8)
    assert_allclose(fit.residuals()["std_error"] ** 2, variance - variance**2 * np.diag(inverse), atol=1e-8)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_whole_number_weights_equal_copied_units(method):
    rng = np.random.default_rng(3)
    group = np.repeat(np.arange(60), 6)
    data = pd.DataFrame(
        {"school": group // 4, "class": group, "x": rng.normal(size=360), "half": np.arange(360) % 2}
    )
    data["y"] = (
        rng.normal(size=60)[group] + rng.normal(size=15)[group // 4] * (1 + data["x"]) + rng.normal(size=360)
    )
    data = data.assign(
        w3=rng.integers(0, 4, 15)[group // 4], w2=rng.integers(0, 3, 60)[group], w1=rng.integers(0, 3, 360)
    )
    copied = data
    for weight, ids in (("w3", ["school", "class"]), ("w2", ["class"]), ("w1", [])):
        copied = copied.loc[copied.index.repeat(copied[weight])]
        copy = copied.groupby(level=0).cumcount()
        copied = copied.assign(**{name: copied[name] * 4 + copy for name in ids}).reset_index(drop=True)
    formula = "y ~ x + (x | school) + (1 | class)"
    weights = {"school": "w3", "class": "w2", "Residual": "w1"}
    weighted = mlstats.fit(formula, data, method, weights=weights, variance_by="half")
    plain = mlstats.fit(formula, copied, method, variance_by="half")
    assert weighted.deviance == pytest.approx(plain.deviance, abs=1e-7)
    assert_allclose(
        weighted.estimates[["estimate", "std_error"]], plain.estimates[["estimate", "std_error"]], 1e-4
    )
