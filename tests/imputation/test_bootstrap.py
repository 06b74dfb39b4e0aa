"""Bootstraps of pooled fits."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mlstats
from mlstats import InputError
from mlstats.imputation.replicates import reimputed_spread
from tests.imputation.frames import FORMULA, completed
from tests.support import by_term


@cache
def pooled():
    return mlstats.fit(FORMULA, completed())


def test_a_parametric_bootstrap_of_each_frame_agrees_with_rubins_rules():
    boot = mlstats.bootstrap(pooled(), "parametric", 3000, seed=1)
    table = boot.intervals()
    assert not boot.reimputed
    assert_allclose(table["estimate"], pooled().estimates["estimate"])
    assert_allclose(table["std_error"][:5], pooled().estimates["std_error"][:5], rtol=0.05)
    assert (table["lower"][5:] > 0).all()
    assert "500 replicates of each of 6 imputations" in repr(boot)


def test_imputations_have_their_own_random_numbers_whatever_the_workers():
    fit = mlstats.fit(FORMULA, completed(1) * 2)
    boots = [mlstats.bootstrap(fit, "cluster", 40, seed=1, workers=workers) for workers in (1, 2)]
    assert_frame_equal(boots[0].replicates, boots[1].replicates)
    assert boots[0].replicates["pre"].is_unique


def test_contrasts_functions_and_intervals():
    boot = mlstats.bootstrap(pooled(), replicates=120, seed=1)
    doubled = 2 * by_term(boot.intervals(), "upper")["pre"]
    assert boot.contrast({"pre": 2})["upper"][0] == pytest.approx(doubled)
    assert boot.function(lambda p: 2 * p["pre"])["upper"][0] == pytest.approx(doubled)
    row = boot.intervals("percentile", terms="sd(Residual)").iloc[0]
    assert row["lower"] < row["estimate"] < row["upper"]
    with pytest.raises(InputError, match="normal or percentile"):
        boot.intervals("bca")


def test_the_analysis_of_variance_parts_sampling_from_imputation():
    generator = np.random.default_rng(1)
    drawn = generator.normal(0, 2, (100, 1, 4000)) + generator.normal(0, 3, (100, 2, 4000))
    spread = reimputed_spread(drawn, imputations=20, clusters=10**9)
    assert spread.variance.mean() == pytest.approx(4 + 9 / 20, rel=0.02)
    assert np.median(spread.df) == pytest.approx(
        2 * spread.variance.mean() ** 2 / spread.variance.var(), rel=0.1
    )
