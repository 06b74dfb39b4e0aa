"""The two-stage and randomised cluster bootstraps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlstats
from tests.support import codes, dataset


@pytest.fixture(scope="module")
def star():
    return dataset("star").dropna().query("school <= 12")


def test_the_variance_of_a_balanced_mean_has_its_closed_form():
    """That of the school means over the schools, plus that within schools over the rows."""
    generator = np.random.default_rng(1)
    data = mlstats.nested_design({"school": 15, "Residual": 3})
    data["y"] = 0.2 * generator.normal(size=15).repeat(3) + generator.normal(size=45)
    schools = data.groupby("school")["y"]
    between, within = schools.mean().var(ddof=0) / 15, schools.var(ddof=0).mean() / 45
    boot = mlstats.bootstrap(mlstats.fit("y ~ 1 + (1 | school)", data), "two-stage", 600, seed=1)
    assert within > 0.3 * between and "two_stage_scheme" in codes(boot)
    assert boot.replicates["Intercept"].var() == pytest.approx(between + within, rel=0.15)


@pytest.mark.parametrize(
    "formula, options",
    [
        ("read ~ pre + (1 | school) + (1 | class)", {"variance_by": "sex"}),
        ("I(read > 520) ~ pre + (1 | school)", {"family": "binomial", "quadrature": 1}),
    ],
)
def test_a_replicate_is_the_fit_of_its_rows(star, formula, options):
    boot = mlstats.bootstrap(mlstats.fit(formula, star, **options), "two-stage", 3, seed=5)
    drawn = boot._job.scheme.resample(5, 2)
    rows = drawn.data.assign(**{level.name: level.grouping.codes for level in drawn.levels})
    assert_allclose(
        boot.replicates.iloc[2], mlstats.fit(formula, rows, **options).estimates["estimate"], rtol=1e-4
    )
    std_errors = boot._sample._covariance.of_terms()[3, :2]
    assert_allclose(std_errors, mlstats.fit(formula, rows, **options).estimates["std_error"][:2], rtol=1e-3)
    sources = drawn.data.groupby(rows["school"].to_numpy())["school"]
    assert len(sources) == star["school"].nunique() and (sources.nunique() == 1).all()
    if "class" in rows:  # classes are drawn whole, as many as the school has
        assert rows.groupby("school")["class"].nunique().tolist() == (
            star.groupby("school")["class"].nunique()[sources.first()].tolist()
        )


def test_strata_workers_and_a_lost_reference_level(star):
    data = star.assign(kind=np.select([star["school"] == 1, star["school"] < 7], ["a", "b"], "c"))
    fit = mlstats.fit("read ~ kind + pre + (1 | school)", data)
    boot = mlstats.bootstrap(fit, "two-stage", 40, seed=1)
    lost = boot.replicates.isna().any()
    assert lost[["Intercept", "kind[b]", "kind[c]"]].all() and not lost["pre"] and "lost_terms" in codes(boot)
    pd.testing.assert_frame_equal(boot.replicates, mlstats.bootstrap(fit, "two-stage", 40, 1, 2).replicates)
    assert mlstats.bootstrap(fit, "two-stage", 40, seed=1, strata="kind").replicates.notna().all(axis=None)


def test_a_randomised_replicate_is_the_fit_of_shuffled_clusters(star):
    formula = "read ~ pre + (pre | school)"
    boot = mlstats.bootstrap(mlstats.fit(formula, star), "randomised-cluster", 2, seed=1)
    drawn = np.repeat(star["school"].unique(), boot._job.scheme.counts(1, range(1))[0].astype(int))
    rows = pd.concat(
        star[star["school"] == school].sample(frac=1, random_state=copy).assign(school=copy)
        for copy, school in enumerate(drawn)
    )
    assert_allclose(boot.replicates.iloc[0], mlstats.fit(formula, rows).estimates["estimate"], rtol=1e-3)


def test_two_stages_need_a_level(star):
    with pytest.raises(mlstats.InputError, match="Use method='cluster'"):
        mlstats.bootstrap(mlstats.fit("read ~ pre", star), "two-stage")
