"""Power by the closed form, and by simulation against it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mlstats
from tests.support import by_term, codes, dataset

THREE_LEVELS = {"variances": {"school": 2, "class": 2, "Residual": 16}, "classes": 4, "pupils": 6}
DESIGNS = {
    "cluster": {"icc": 0.2, "pupils": 10, "schools": 30, "effect": 0.45},
    "unequal arms": {"icc": 0.3, "pupils": 8, "schools": 30, "treated": 1 / 3, "effect": -0.6},
    "classes": {**THREE_LEVELS, "schools": 24, "effect": 0.4},
    "multisite": {"design": "multisite", "icc": 0.2, "pupils": 10, "schools": 20, "effect": 0.3},
    "varying": {
        "design": "multisite",
        "icc": 0.2,
        "pupils": 20,
        "schools": 20,
        "effect": 0.35,
        "effect_sd": 0.5,
    },
    "classes in sites": {"design": "multisite", **THREE_LEVELS, "schools": 15, "effect": 0.3},
}


def test_a_cluster_trial_is_a_t_test_of_the_school_means():
    """R's power.t.test(n = 20, delta = 1, strict = TRUE) gives 0.8689530277; for power 0.9, n = 22.02."""
    sd = np.sqrt(0.2 + 0.8 / 16)
    found = mlstats.power(icc=0.2, pupils=16, schools=40, effect=sd, target=0.9)
    assert found.curve["power"][0] == pytest.approx(0.8689530277, rel=1e-8)
    assert (found.schools_needed, found.method, found.seed) == (45, "closed form", None)
    again = mlstats.power(icc=0.2, pupils=16, schools=40, effect=found.curve["detectable_effect"][0])
    assert again.curve["power"][0] == pytest.approx(0.9)


def test_covariates_take_variance_and_a_degree_of_freedom():
    row = mlstats.power(
        icc=0.2, pupils=20, schools=30, explained={"school": 0.6, "Residual": 0.5}
    ).curve.iloc[0]
    assert (row["std_error"], row["df"]) == pytest.approx((np.sqrt(4 * (0.08 + 0.4 / 20) / 30), 27))


@pytest.mark.parametrize("name", DESIGNS)
def test_simulation_agrees_with_the_closed_form(name):
    exact = mlstats.power(**DESIGNS[name]).curve.iloc[0]
    found = mlstats.power(**DESIGNS[name], simulate=True, replicates=1500, seed=1).curve.iloc[0]
    assert 0.4 < exact["power"] < 0.9 and found["mcse"] < 0.016
    assert abs(found["power"] - exact["power"]) < 3 * found["mcse"]
    for column in ("detectable_effect", "std_error", "df"):
        assert found[column] == pytest.approx(exact[column], rel=0.05)


def test_unequal_sizes_and_attrition():
    def std_error(**changes):
        settings = {"icc": 0.1, "pupils": 20, "schools": 100, "replicates": 240, "seed": 1} | changes
        return mlstats.power(**settings).curve["std_error"][0]

    weights = 1 / (0.1 + 0.9 / np.array([2, 38]))
    assert std_error(pupils=[2, 38]) == pytest.approx(np.sqrt(4 / 100 / weights.mean()), rel=0.03)
    assert std_error(attrition=0.5) == pytest.approx(std_error(pupils=10), rel=0.03)
    assert std_error(school_attrition=0.3) == pytest.approx(std_error(schools=70), rel=0.03)


def test_a_binary_outcome_against_a_t_test_of_the_schools_rates():
    generator = np.random.default_rng(1)
    schools = 40
    size = 30
    found = mlstats.power(
        icc=0.1, pupils=size, schools=schools, baseline=0.3, effect=0.12, replicates=480, seed=1
    )
    effects = generator.normal(0, np.sqrt(np.pi**2 / 27), (20_000, schools // 2))
    shifts = np.linspace(-3, 3, 601)
    rates = [np.mean(1 / (1 + np.exp(-shift - effects[:500]))) for shift in shifts]

    def plain_power(effect):
        arms = [
            generator.binomial(size, 1 / (1 + np.exp(-np.interp(rate, rates, shifts) - own)))
            for rate, own in ((0.3, effects), (0.3 + effect, effects[::-1]))
        ]
        return (stats.ttest_ind(*arms, axis=1).pvalue < 0.05).mean()

    row = found.curve.iloc[0]
    assert abs(row["power"] - plain_power(0.12)) < 3 * row["mcse"]
    assert plain_power(row["detectable_effect"]) == pytest.approx(0.8, abs=0.04)


def test_from_a_fit():
    star = dataset("star").assign(small=lambda rows: rows["size"] < 18)
    fit = mlstats.fit("read ~ small + pre + group_mean(pre, school) + (1 | school)", star)
    left, total = (by_term(own.estimates) for own in (fit, mlstats.fit("read ~ small + (1 | school)", star)))
    names = {"school": "var(Intercept | school)", "Residual": "var(Residual)"}
    stated = mlstats.power(
        variances={level: total[term] for level, term in names.items()},
        explained={level: 1 - left[term] / total[term] for level, term in names.items()},
        pupils=30,
    )
    pd.testing.assert_frame_equal(mlstats.power(fit, term="small", pupils=30).curve, stated.curve)
    assert mlstats.power(fit, schools=10, replicates=24).method == "simulation"  # the fit's sizes differ
    with pytest.raises(mlstats.InputError, match="no variance for classes"):
        mlstats.power(fit, classes=3)

    logistic = mlstats.fit("I(read > 520) ~ 1 + (1 | school)", star, family="binomial")
    assumed = mlstats.power(logistic, effect=0.1, schools=10, replicates=24).assumptions
    assert f"rate is {(star['read'] > 520).mean():.3g}" in assumed


def test_the_seed_fixes_a_simulation_whatever_the_workers():
    settings = {
        "icc": 0.2,
        "pupils": [5, 9],
        "schools": [10, 120],
        "effect": 0.5,
        "replicates": 100,
        "seed": 3,
    }
    first = mlstats.power(**settings)
    second = mlstats.power(**settings, workers=2)
    assert_allclose(first.curve, second.curve, rtol=0)
    assert 30 < first.schools_needed < 60 and "simulation" in str(first)


def test_trials_that_lose_an_arm_are_counted():
    found = mlstats.power(icc=0.2, pupils=9, schools=6, school_attrition=0.5, replicates=480, seed=1)
    assert codes(found) == ["failed_trials"] and found.schools_needed is None


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"icc": None}, "one of a fit, icc and variances"),
        ({"icc": 15}, "as a share"),
        ({"pupils": None}, "Give pupils"),
        ({"pupils": [20, 0]}, "pupils must be a whole number"),
        ({"schools": 2}, "no degrees of freedom"),
        ({"effect": 0}, "other than zero"),
        ({"effect_sd": 0.1}, "design='multisite'"),
        ({"baseline": 0.9}, "not between 0 and 1"),
        ({"baseline": 0.5, "explained": {"school": 0.5}}, "Leave out explained"),
        ({"explained": {"schools": 0.5}}, "Did you mean 'school'"),
        ({"target": 0.01}, "above alpha"),
        ({"icc": None, "variances": {"school": 1, "class": 1, "Residual": 8}}, "Give classes"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(mlstats.InputError, match=message):
        mlstats.power(**{"icc": 0.1, "pupils": 20} | changes)
