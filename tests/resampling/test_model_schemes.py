"""The bootstraps that draw new responses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mlstats
from mlstats.chunks import split
from mlstats.resampling import schemes
from mlstats.resampling.bootstrap import METHODS, plan_bootstrap
from tests import dense
from tests.support import by_term, codes, dataset

SLEEP = "Reaction ~ Days + (Days | Subject)"


def drawn(fit, method, replicate):
    """The internal effects and errors behind one replicate, as the kernel leaves them."""
    buffers = schemes.response_scheme(fit._estimate, method, "mammen")._draw(
        7, range(replicate, replicate + 1), keep_errors=True
    )[1]
    return buffers.effects[:, 0], buffers.errors[:, 0]


def effect_map(fit, level):
    return fit._estimate.solver.problem.effect_map(level)


@pytest.mark.parametrize("method", ["parametric", "residual", "conditional"])
def test_replicate_equals_a_fresh_fit_to_its_response(method):
    data, formula = dataset("star").dropna(), "read ~ size + pre + (pre | school) + (1 | class)"
    fit = mlstats.fit(formula, data, variance_by="sex")
    problem, boot = fit._estimate.solver.problem, mlstats.bootstrap(fit, method, 3, seed=7)
    effects, errors = drawn(fit, method, 2)
    y = (
        fit.predict(data)["estimate"].to_numpy()
        + (problem.unit * errors / problem.row_scale)[np.argsort(problem.arrangement.order)]
    )
    for level, own in enumerate(problem.design.levels):
        internal = np.split(effects, problem.layout.level_effect[1:])[level].reshape(own.grouping.units, -1)
        by_unit = internal[np.argsort(problem.arrangement.units[level])] @ effect_map(fit, level).T
        y += (own.blocks[0].values * by_unit[own.grouping.codes]).sum(axis=1)
    fresh = mlstats.fit(formula, data.assign(read=y), variance_by="sex").estimates
    assert_allclose(
        (boot.replicates.iloc[2].to_numpy() - fresh["estimate"]) / fresh["std_error"], 0, atol=1e-4
    )


def test_reflation_is_the_papers_transformation():
    fit = mlstats.fit(SLEEP, dataset("sleepstudy"))
    u = fit.residuals("Subject")["estimate"].to_numpy().reshape(-1, 2)
    u = u - u.mean(axis=0)
    target = dense.fitted_matrix(by_term(fit.estimates), "Subject", ["Intercept", "Days"])
    a = (np.linalg.cholesky(target) @ np.linalg.inv(np.linalg.cholesky(u.T @ u / 18))).T
    assert_allclose(schemes.residual(fit._estimate).effects[0], u @ a, atol=1e-8)


@pytest.mark.parametrize("seed", range(30))
def test_pools_have_the_fitted_covariance_at_every_level_even_if_singular(seed):
    formula, data, levels = dense.random_design(seed)
    fit = mlstats.fit(formula, data)
    population = schemes.residual(fit._estimate)
    for own, pool in zip(fit._design.levels, population.effects, strict=True):
        assert_allclose(pool.mean(axis=0), 0, atol=1e-10)
        assert_allclose(
            pool.T @ pool / len(pool),
            dense.fitted_matrix(by_term(fit.estimates), own.name, levels[own.name]),
            atol=1e-8,
        )
    pool = fit._estimate.simulator(population).sources.error_pool * fit._estimate.solver.problem.unit
    assert np.mean(pool**2) == pytest.approx(by_term(fit.estimates)["var(Residual)"])
    assert mlstats.bootstrap(fit, replicates=100, seed=1).n_failed == 0


def test_parametric_replicates_follow_the_exact_anova_distributions():
    rng = np.random.default_rng(4)
    y = 3 * rng.normal(size=(12, 1)) + rng.normal(size=(12, 5))
    fit = mlstats.fit("y ~ (1 | g)", pd.DataFrame({"y": y.ravel(), "g": np.repeat(range(12), 5)}))
    mean, between, within, _ = fit.estimates["estimate"]
    draws = mlstats.bootstrap(fit, "parametric", 20_000, seed=1).replicates.to_numpy()
    total = 5 * between + within
    assert stats.kstest(draws[:, 0], stats.norm(mean, np.sqrt(total / 60)).cdf).pvalue > 0.001
    assert stats.kstest(48 * draws[:, 2] / within, stats.chi2(48).cdf).pvalue > 0.001
    assert stats.kstest(11 * (5 * draws[:, 1] + draws[:, 2]) / total, stats.chi2(11).cdf).pvalue > 0.001


def test_normal_deviates_are_normal_into_the_tails():
    fit = mlstats.fit("y ~ 1", pd.DataFrame({"y": np.random.default_rng(0).normal(size=500_000)}))
    deviates = np.concatenate([drawn(fit, "parametric", replicate)[1] for replicate in range(8)])
    edges = np.concatenate([[-np.inf], np.linspace(-4.2, 4.2, 85), [np.inf]])
    assert (
        stats.chisquare(
            np.histogram(deviates, edges)[0], len(deviates) * np.diff(stats.norm.cdf(edges))
        ).pvalue
        > 0.001
    )


def test_singular_fit_of_six_clusters_of_twenty():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": np.repeat(range(6), 20), "x": rng.normal(size=120), "y": rng.normal(size=120)})
    fit = mlstats.fit("y ~ x + (x | g)", data)
    boot = mlstats.bootstrap(fit, seed=1)
    assert fit.singular and boot.n_failed == 0 and 500 < boot.n_singular < 999
    assert codes(boot) == ["singular_source", "few_clusters", "singular_replicates"]
    assert_allclose(boot.estimates["std_error"][:2], fit.estimates["std_error"][:2], rtol=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_results_do_not_depend_on_workers_or_chunks(method):
    fit = mlstats.fit(SLEEP, dataset("sleepstudy"))
    expected, job = mlstats.bootstrap(fit, method, 150, seed=3), plan_bootstrap(fit, method, 150, 3)
    assert_array_equal(mlstats.bootstrap(fit, method, 150, seed=3, workers=2).replicates, expected.replicates)
    for size in (1, 7, 150):
        assert_array_equal(
            job.combine([job.run(chunk) for chunk in split(150, size)]).replicates, expected.replicates
        )
    unseeded = mlstats.bootstrap(fit, method, 150)
    assert_array_equal(mlstats.bootstrap(fit, method, 150, unseeded.seed).replicates, unseeded.replicates)


def test_percentile_limits_and_band_are_order_statistics():
    boot = mlstats.bootstrap(mlstats.fit(SLEEP, dataset("sleepstudy")), seed=1)
    assert_allclose(
        boot.intervals("percentile")[["lower", "upper"]].T, np.sort(boot.replicates, axis=0)[[24, 974]]
    )
    at_nine = np.sort(boot.replicates["Intercept"] + 9 * boot.replicates["Days"])
    assert_allclose(boot.curve("Days", level=0.9)[["lower", "upper"]].iloc[-1], at_nine[[49, 949]])
    beyond = boot.intervals("percentile", level=0.9999)
    assert beyond["lower"].isna().all() and beyond["reason"].str.contains("too few").all()


def test_failed_replicates_are_counted_and_kept_as_missing():
    # A replicate fails if it draws one residual throughout, which leaves it no variance.
    boot = mlstats.bootstrap(
        mlstats.fit("y ~ 1", pd.DataFrame({"y": [0.0, 0.0, 0.0, 4.0]})), replicates=400, seed=1
    )
    assert boot.n_failed == boot.replicates["Intercept"].isna().sum()
    assert boot.n_failed == pytest.approx(400 * (0.75**4 + 0.25**4), abs=30)
    assert "failed_replicates" in codes(boot) and f"{boot.n_failed} failed" in repr(boot)


def test_conditional_replicates_keep_the_shrunken_effects():
    fit = mlstats.fit(SLEEP, dataset("sleepstudy"))
    effects = drawn(fit, "conditional", 5)[0].reshape(-1, 2) @ effect_map(fit, 0).T
    assert_allclose(effects.ravel(), fit.residuals("Subject")["estimate"])


@pytest.mark.parametrize("multipliers", schemes.MULTIPLIERS)
def test_wild_standard_errors_are_the_sandwich_ones(multipliers):
    # In this balanced design, the estimates are the means of the subjects' own lines.
    data = dataset("sleepstudy")
    lines = np.polyfit(np.arange(10), data["Reaction"].to_numpy().reshape(18, 10).T, 1)[::-1]
    boot = mlstats.bootstrap(mlstats.fit(SLEEP, data), "wild", 20_000, seed=1, multipliers=multipliers)
    assert_allclose(boot.estimates["std_error"][:2], lines.std(axis=1) / 18**0.5, rtol=0.02)
    assert_allclose(boot.estimates["bias"][:2] / boot.estimates["std_error"][:2], 0, atol=0.03)


def test_wild_bootstrap_of_a_regression_multiplies_each_row():
    data = dataset("sleepstudy")
    x, y = np.column_stack([np.ones(180), data["Days"]]), data["Reaction"].to_numpy()
    parts = np.linalg.pinv(x) * (y - x @ np.linalg.pinv(x) @ y)
    boot = mlstats.bootstrap(mlstats.fit("Reaction ~ Days", data), "wild", 20_000, seed=1)
    assert_allclose(boot.estimates["std_error"][:2], np.linalg.norm(parts, axis=1), rtol=0.02)


@pytest.mark.parametrize("method", ["parametric", "residual", "conditional"])
def test_a_weighted_fit_is_refused(method):
    fit = mlstats.fit(SLEEP, dataset("sleepstudy").assign(w=2), weights={"Subject": "w"})
    with pytest.raises(mlstats.InputError, match="method='cluster' or 'wild'"):
        mlstats.bootstrap(fit, method)


def test_units_without_effects_stay_out_of_the_pool():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": np.repeat(range(30), 5), "treated": np.repeat([0, 1, 0] * 10, 5)})
    data["y"] = 3 * rng.normal(size=30)[data["g"]] * data["treated"] + rng.normal(size=150)
    fit = mlstats.fit("y ~ treated + (0 + treated | g)", data)
    effects = np.unique([drawn(fit, "residual", replicate)[0] for replicate in range(20)])
    effects = effects * effect_map(fit, 0)[0, 0]
    assert len(effects) == 10 and effects.mean() == pytest.approx(0, abs=1e-9)
    assert effects.var() == pytest.approx(by_term(fit.estimates)["var(treated | g)"])


def test_an_interval_of_no_width_is_missing():
    noise = np.random.default_rng(0).normal(size=(30, 10))
    data = pd.DataFrame(
        {"s": np.repeat(range(30), 10), "y": (noise - 0.8 * noise.mean(axis=1, keepdims=True)).ravel()}
    )
    table = mlstats.bootstrap(mlstats.fit("y ~ (1 | s)", data), "cluster", 199, seed=1).intervals()
    assert table["lower"].isna().tolist() == [False, True, False, True] and "no width" in table["reason"][1]
