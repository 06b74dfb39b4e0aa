"""Resampling a meta-analysis, whose level-1 variances are known for some rows or for all."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlstats
from mlstats.resampling.bootstrap import METHODS
from tests.support import by_term, codes, dataset


def studies(count=40):
    rng = np.random.default_rng(1)
    v = rng.uniform(0.02, 0.3, count)
    return pd.DataFrame(
        {"y": rng.normal(0.2, np.sqrt(0.2 + v)), "v": v, "study": [f"s{i}" for i in range(count)]}
    )


@pytest.mark.parametrize("method", METHODS)
def test_standard_error_of_the_pooled_mean(method):
    fit = mlstats.meta_analysis("y ~ 1 + (1 | study)", studies(), "v")
    expected, v = fit.estimates["std_error"][0], studies()["v"]
    if method == "conditional":  # only the sampling errors vary
        weights = 1 / (v + fit.estimates["estimate"][1])
        expected = (weights**2 * v).sum() ** 0.5 / weights.sum()
    boot = mlstats.bootstrap(fit, method, 1999, seed=1)
    assert boot.estimates["std_error"][0] == pytest.approx(expected, rel=0.07)
    assert boot.intervals("studentised")["lower"].notna().all()


def test_deleting_the_only_pupil_level_study_loses_just_its_own_terms():
    table, pupils = studies(12), dataset("star").dropna().query("school <= 12")
    own = {"star": mlstats.pupil_study("read ~ pre + (1 | class)", pupils)}
    fit = mlstats.meta_analysis("y ~ 1 + (1 | study)", table, "v", pupils=own)
    left = mlstats.jackknife(fit).replicates.loc["star"].dropna()
    assert_allclose(
        left, by_term(mlstats.meta_analysis("y ~ 1 + (1 | study)", table, "v").estimates), rtol=1e-5
    )
    for method in METHODS:
        assert mlstats.bootstrap(fit, method, 20, seed=1).n_failed == 0


def test_external_information_is_not_resampled_as_a_study():
    external = {"var(Intercept | study)": {"estimate": 0.05, "studies": 4}}
    fit = mlstats.meta_analysis("y ~ 1 + (1 | study)", studies(), "v", external=external)
    for call in (
        lambda: mlstats.bootstrap(fit, "cluster"),
        lambda: mlstats.bootstrap(fit, "wild"),
        lambda: mlstats.jackknife(fit),
    ):
        with pytest.raises(mlstats.InputError, match="external information"):
            call()
    assert mlstats.bootstrap(fit, "parametric", 199, seed=1).intervals("bca", 0.8)["lower"].notna().all()


def test_a_model_without_studies_says_that_rows_are_resampled():
    fit = mlstats.meta_analysis("y ~ 1", studies(), "v")
    assert codes(mlstats.bootstrap(fit, "cluster", 9, seed=1)) == ["rows_resampled"]


def test_a_bootstrap_t_test_does_not_depend_on_the_knapp_hartung_adjustment():
    plain, adjusted = (
        mlstats.meta_analysis("y ~ 1 + (1 | study)", studies(9), "v", **options)
        for options in ({}, {"knapp_hartung": True})
    )
    assert plain.estimates["std_error"][0] != pytest.approx(adjusted.estimates["std_error"][0])
    test = mlstats.bootstrap_test(adjusted, "Intercept", replicates=9, seed=1)
    assert test.statistic == pytest.approx(plain.estimates["statistic"][0])
