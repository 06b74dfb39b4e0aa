"""Bootstraps of pooled fits."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import mlstats
from mlstats import InputError
from mlstats.imputation.bootstrap import plan_pooled_bootstrap
from mlstats.imputation.impute import ImputationJob
from mlstats.imputation.replicates import reimputed_spread
from tests.imputation.frames import FORMULA, completed, imputations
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


def impute(formula=FORMULA, data=None, **options):
    data = imputations().data if data is None else data
    return mlstats.impute(formula, data, imputations=10, burn_in=10, thin=5, seed=1, **options)


@pytest.mark.parametrize("reused", [False, True])
def test_a_school_drawn_twice_is_two_with_classes_of_their_own(reused):
    data = imputations().data
    if reused:
        data["class"] = data.groupby("school")["class"].rank(method="dense")
    options = {"hierarchy": ["school", "class"]} if reused else {}
    fit = mlstats.fit(FORMULA, impute(data=data, **options), **options)
    job = plan_pooled_bootstrap(fit, "cluster", 2, seed=1)
    frame = job.clusters.resample(np.full(fit.n_units["school"], 2.0))
    assert frame["read"].isna().sum() == 2 * 129
    twice = mlstats.fit(FORMULA, frame.ffill().bfill(), **options)
    assert twice.n_units == {level: 2 * count for level, count in fit.n_units.items()}


def test_with_nothing_missing_imputing_again_is_the_cluster_bootstrap():
    data = completed(1)[0]
    boot = mlstats.bootstrap(mlstats.fit(FORMULA, impute(data=data)), replicates=4, seed=3)
    plain = mlstats.bootstrap(mlstats.fit(FORMULA, data), "cluster", 4, seed=3)
    assert (boot.reimputed, boot.method) == (True, "cluster")
    assert_allclose(boot.replicates.xs(1, level="imputation"), plain.replicates, rtol=1e-3)


def test_each_resample_is_imputed_and_shifted_afresh_whatever_the_workers():
    imputed = impute()
    fits = [mlstats.fit(FORMULA, own) for own in (imputed, imputed.shifted({"read": -70}))]
    plain, shifted = (mlstats.bootstrap(fit, replicates=3, seed=1).replicates for fit in fits)
    assert plain["pre"].is_unique
    assert (shifted - plain)["Intercept"].mean() == pytest.approx(-70 / 7, abs=3)
    assert_frame_equal(mlstats.bootstrap(fits[0], replicates=3, seed=1, workers=2).replicates, plain)


def test_a_resample_that_lacks_a_category_fails_with_the_reason():
    data = imputations().data
    data["rare"] = data["school"] == data["school"][0]
    formula = "read ~ pre + rare + (1 | school)"
    boot = mlstats.bootstrap(mlstats.fit(formula, impute(formula, data)), replicates=8, seed=1)
    assert 0 < boot.n_failed < 16
    assert f"{boot.n_failed // 2} of 8 resamples could not be used" in repr(boot)


def test_a_shift_of_some_ids_cannot_be_resampled():
    fit = mlstats.fit(FORMULA, impute().shifted({"read": -10}, where="school < 30"))
    with pytest.raises(InputError, match="'school' cannot also be a predictor, or choose the rows"):
        mlstats.bootstrap(fit)


def test_few_clusters_get_no_advice_that_a_pooled_fit_cannot_follow():
    frames = [frame[frame["school"].isin(frame["school"].unique()[:12])] for frame in completed()]
    fit = mlstats.fit(FORMULA, frames)
    said = [
        next(
            note.message
            for note in mlstats.bootstrap(own, "cluster", 40, seed=1).notes
            if note.code == "few_clusters"
        )
        for own in (fit, fit.fits[0])
    ]
    assert said[0].endswith("above all for variances.")
    assert said[1] == f"{said[0]} Prefer studentised intervals, and check them with a coverage study."


def test_a_resample_is_imputed_as_impute_would_but_is_not_diagnosed(monkeypatch):
    job = plan_pooled_bootstrap(mlstats.fit(FORMULA, imputations()), "cluster", 20, 1)
    with monkeypatch.context() as patch:
        patch.delattr(ImputationJob, "_diagnosed")
        resampled = job._imputations(range(1))
    whole = mlstats.impute(resampled.formula, resampled.data, seed=resampled.seed, **resampled.settings)
    assert_frame_equal(resampled[1], whole[1])


def test_mcmc_points_from_imputations_to_its_own_way():
    for frames in (imputations(), completed()):
        with pytest.raises(InputError, match='give the data with its gaps, and missing="impute"'):
            mlstats.mcmc(FORMULA, frames)
