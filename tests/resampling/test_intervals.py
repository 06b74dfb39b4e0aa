"""Interval arithmetic against R's boot.ci, and intervals against closed forms."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mlstats
from mlstats.resampling import bootstrap, intervals, jackknife
from mlstats.resampling.intervals import INTERVALS
from mlstats.resampling.jackknife import acceleration
from tests.support import by_term, codes, dataset, reference

ENDS = ["lower", "upper"]


def sleep():
    return mlstats.fit("Reaction ~ Days + (Days | Subject)", dataset("sleepstudy"))


def every_interval(estimate, replicates, std_error, std_errors, constant, level):
    return {
        "percentile": intervals.percentile(replicates, level),
        "normal": intervals.normal(estimate, replicates, level),
        "basic": intervals.basic(estimate, replicates, level),
        "bc": intervals.corrected(estimate, replicates, level),
        "bca": intervals.corrected(estimate, replicates, level, constant),
        "studentised": intervals.studentised(
            estimate, std_error, (replicates - estimate) / std_errors, level
        ),
    }


@pytest.mark.parametrize("case", range(3))
def test_arithmetic_agrees_with_boot_ci(case):
    stored = reference("boot_ci")
    (estimate, variance), drawn, expected = (
        stored["original"],
        np.array(stored["replicates"]),
        stored["intervals"][case],
    )
    constant = acceleration(np.array(stored["deleted"])[:, None], np.zeros(40, dtype=int))
    found = every_interval(
        np.array([estimate]), drawn[:, :1], variance**0.5, drawn[:, 1:] ** 0.5, constant, expected["level"]
    )
    for name, limits in found.items():
        assert_allclose(limits.ends[:, 0], expected[name], rtol=1e-10, err_msg=name)


def test_monte_carlo_errors_match_the_spread_of_repeated_bootstraps():
    replicates = np.random.default_rng(1).gamma(12, size=(1999, 1000))
    for name, limits in every_interval(
        np.full(1000, 12.0), replicates, 1.0, replicates**0.5, 0.04, 0.9
    ).items():
        assert_allclose(limits.mcse.mean(axis=1), limits.ends.std(axis=1), rtol=0.08, err_msg=name)


@pytest.mark.parametrize("method", bootstrap.METHODS)
def test_every_interval_follows_every_method(method):
    fit = sleep()
    boot = mlstats.bootstrap(fit, method, seed=1)
    assert pickle.loads(pickle.dumps(boot)).intervals("bca").equals(boot.intervals("bca"))
    for interval in INTERVALS:
        table, narrow = boot.intervals(interval), boot.intervals(interval, level=0.8)
        assert table["term"].tolist() == fit.estimates["term"].tolist() == list(boot.replicates)
        assert (table["lower"] <= narrow["lower"]).all() and (narrow["upper"] <= table["upper"]).all()
        assert (narrow["lower"] < narrow["upper"]).all()
        days = table.loc[1, ENDS].to_numpy(float)
        assert_allclose(boot.contrast({"Days": 2}, interval).loc[0, ENDS].to_numpy(float), 2 * days)
        assert_allclose(
            boot.curve("Days", interval=interval).loc[0, ENDS].to_numpy(float),
            table.loc[0, ENDS].to_numpy(float),
        )


def test_studentised_intervals_of_a_normal_sample_are_the_exact_ones():
    y = np.random.default_rng(3).normal(5, 2, 8)
    boot = mlstats.bootstrap(mlstats.fit("y ~ 1", pd.DataFrame({"y": y})), "parametric", 99_999, seed=1)
    table = boot.intervals("studentised", 0.9, "all")
    variance = 7 * y.var(ddof=1) / stats.chi2(7).ppf([0.95, 0.05])
    exact = np.array([stats.t(7, y.mean(), stats.sem(y)).interval(0.9), variance, variance**0.5])
    assert (np.abs(table[ENDS] - exact).to_numpy() < 4 * table[["lower_mcse", "upper_mcse"]].to_numpy()).all()
    assert_allclose(table[ENDS], exact, rtol=0.02)


def test_average_information_gives_the_observed_standard_errors_of_a_balanced_design():
    fit = sleep()
    uncertainty = mlstats.bootstrap(fit, replicates=2, seed=1)._sample._covariance
    assert_allclose(uncertainty.of_terms()[0], fit.estimates["std_error"], rtol=1e-4)


def test_bca_agrees_with_scipy_for_a_mean():
    y = np.random.default_rng(3).exponential(size=25)
    boot = mlstats.bootstrap(mlstats.fit("y ~ 1", pd.DataFrame({"y": y})), "cluster", 1999, seed=1)
    drawn = stats.bootstrap((y,), np.mean, n_resamples=2, rng=1, method="percentile")
    drawn.bootstrap_distribution = boot.replicates["Intercept"].to_numpy()
    expected = stats.bootstrap((y,), np.mean, n_resamples=0, bootstrap_result=drawn).confidence_interval
    assert_allclose(boot.intervals("bca").loc[0, ENDS].to_numpy(float), expected, rtol=0.005)


@pytest.mark.parametrize("interval", INTERVALS)
def test_functions_agree_with_the_terms_that_they_compute(interval):
    boot = mlstats.bootstrap(sleep(), "cluster", 199, seed=1)
    intercept, slope = "var(Intercept | Subject)", "var(Days | Subject)"
    functions = {
        "Days": lambda p: p["Days"],
        "icc(Subject)": lambda p: p[intercept] / (p[intercept] + p["var(Residual)"]),
        "cor(Intercept, Days | Subject)": lambda p: (
            p["cov(Intercept, Days | Subject)"] / math.sqrt(p[intercept] * p[slope])
        ),
    }
    found, expected = boot.function(functions, interval, 0.9), boot.intervals(interval, 0.9, list(functions))
    assert expected["lower"].notna().all()
    assert_allclose(found[["estimate", *ENDS]], expected[["estimate", *ENDS]], rtol=1e-4)


def test_sds_are_the_roots_of_variances():
    boot = mlstats.bootstrap(sleep(), seed=1)
    for interval in ("percentile", "studentised"):
        table = boot.intervals(interval, terms=["var(Days | Subject)", "sd(Days | Subject)"])[ENDS].to_numpy()
        assert_allclose(table[1] ** 2, table[0])


def test_intervals_that_do_not_exist_are_missing_with_a_reason():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"g": np.repeat(range(8), 10), "y": rng.normal(size=80)})
    data["y"] -= 0.9 * data.groupby("g")["y"].transform("mean")
    boot = mlstats.bootstrap(mlstats.fit("y ~ (1 | g)", data), seed=1)
    for interval in ("bc", "bca"):
        assert "one side" in by_term(boot.intervals(interval), "reason")["var(Intercept | g)"]
    assert "boundary" in by_term(boot.intervals("studentised", terms="all"), "reason")["sd(Intercept | g)"]
    assert "impossible" in by_term(boot.intervals("normal"), "caution")["var(Intercept | g)"]
    assert (
        "undefined in"
        in boot.function(lambda p: math.log(p["Intercept"] - boot.replicates["Intercept"].min())).loc[
            0, "reason"
        ]
    )
    two = mlstats.bootstrap(mlstats.fit("y ~ (1 | g)", data[:20]), "parametric", seed=1)
    assert two.intervals("bca")["reason"].str.contains("too few groups by g").all()
    for each in (boot, two):
        for interval in INTERVALS:
            table = each.intervals(interval, terms="all")
            assert_array_equal(table[ENDS].isna().any(axis=1), table["reason"] != "")


def test_bad_terms_and_functions_are_refused():
    boot = mlstats.bootstrap(sleep(), replicates=9, seed=1)
    for call, message in [
        (lambda: boot.intervals("studentized"), "Did you mean 'studentised'"),
        (lambda: boot.intervals(level=95), "between 0 and 1"),
        (lambda: boot.intervals(terms="sd(Days|Subject)"), r"Did you mean 'sd\(Days \| Subject\)'"),
        (lambda: boot.function(lambda p: p["days"]), "Did you mean 'Days'"),
        (lambda: boot.function(lambda p: [1, 2]), "one number"),
    ]:
        with pytest.raises(mlstats.InputError, match=message):
            call()


def test_a_large_job_keeps_only_its_estimates_and_is_redrawn_to_studentise(monkeypatch):
    expected = mlstats.bootstrap(sleep(), seed=1).intervals("studentised")
    monkeypatch.setattr(bootstrap, "_CURVATURE_DOUBLES", 0)
    boot = mlstats.bootstrap(sleep(), seed=1)
    assert set(boot._sample.whole) == {"values", "converged", "singular"}
    assert boot.intervals("studentised").equals(expected)


def test_acceleration_from_groups_of_units_is_near_the_full_one(monkeypatch):
    y = np.random.default_rng(1).lognormal(size=600)
    fit = mlstats.fit("y ~ 1", pd.DataFrame({"y": y}))
    monkeypatch.setattr(jackknife, "_MOST_UNITS", 500)
    monkeypatch.setattr(jackknife, "_GROUPS", 200)
    values, strata = mlstats.bootstrap(fit, replicates=2)._sample.deletions
    assert len(values) == 200
    assert acceleration(values, strata)[0] == pytest.approx(stats.skew(y) / 6 / 600**0.5, abs=0.008)


@pytest.mark.parametrize("method", bootstrap.METHODS)
def test_terms_that_the_data_cannot_identify_get_no_interval(method):
    data = dataset("sleepstudy").assign(k=lambda rows: rows["Subject"] % 2)
    fit = mlstats.fit("Reaction ~ k + (k | Subject)", data)
    boot, adrift = mlstats.bootstrap(fit, method, 99, seed=1), ["var(k | Subject)", "sd(k | Subject)"]
    for interval in INTERVALS:
        table = boot.intervals(interval, 0.8, [*adrift, "k", "var(Residual)"])
        assert table["reason"].tolist() == ["the data cannot identify it"] * 2 + [""] * 2
    jackknife = mlstats.jackknife(fit)
    assert np.isnan(by_term(jackknife.estimates, "std_error")[adrift[0]])
    for result in (boot, jackknife, mlstats.bootstrap_test(fit, "k", replicates=9, seed=1)):
        assert "not_identified" in codes(result)
    assert "lost_terms" not in codes(jackknife)


def test_corrected_ends_beyond_the_replicates_are_flagged_or_withdrawn():
    replicates = np.tile(np.arange(999.0)[:, None], 3)
    with np.errstate(all="ignore"):
        limits = intervals.corrected(np.array([500.5, 900.5, 996.5]), replicates, 0.95)
    assert limits.ends[1, 1] == 998 and "most extreme" in limits.caution[1] and limits.caution[0] == ""
    assert np.isnan(limits.ends[:, 2]).all() and "nearly all" in limits.reason[2]
