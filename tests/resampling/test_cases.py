"""The cluster bootstrap and the jackknife, against fresh fits to copied data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mlstats
from mlstats.chunks import split
from mlstats.resampling.bootstrap import plan_bootstrap
from mlstats.resampling.jackknife import plan_jackknife
from tests import dense
from tests.support import by_term, codes, dataset, reference

FORMULA = "y ~ x + arm + (x | school) + (1 | class)"
LEVELS = ["school", "class", "Residual"]
VARIANTS = {
    "plain": {},
    "ml": {"method": "ml"},
    "by group": {"variance_by": "sex"},
    "known": {"variance": "v"},
    "known by group": {"variance": "v", "variance_by": "sex"},
    "weighted": {"weights": {"school": "w", "Residual": "v"}},
}


def simulated():
    rng = np.random.default_rng(5)
    data = mlstats.nested_design(
        {"school": 16, "class": [2, 4, 3], "Residual": [4, 7, 5, 9]},
        {
            "x": {},
            "arm": {"level": "school", "values": ["a", "b"], "counts": [6, 10]},
            "sex": {"values": [0, 1]},
        },
    )
    school, rows = rng.normal(size=(2, 17))[:, data["school"]], len(data)
    y = school[0] + (1 + school[1]) * data["x"] + rng.normal(size=99)[data["class"]] + rng.normal(size=rows)
    return data.assign(y=y, v=rng.uniform(0.5, 2, rows), w=1 + data["school"] % 3).sample(
        frac=1, random_state=1
    )


def copied(data, level, counts):
    """Each unit `counts` times over; a copy gets new labels, and so does all that it holds."""
    unit = np.arange(len(data)) if level == "Residual" else pd.factorize(data[level])[0]
    relabelled = [name for name in LEVELS[LEVELS.index(level) : -1] if name in data]
    parts = [data[counts[unit] > copy] for copy in range(int(counts.max()))]
    return pd.concat(
        part.assign(**{name: part[name] + 1000 * copy for name in relabelled})
        for copy, part in enumerate(parts)
    )


def assert_same_fit(values, fresh, within):
    gaps = (np.asarray(values) - fresh.estimates["estimate"]) / fresh.estimates["std_error"].fillna(0.01)
    assert_allclose(gaps, 0, atol=within)


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("variant", VARIANTS)
def test_cluster_replicate_equals_a_fresh_fit_to_copied_data(level, variant):
    data, options = simulated(), VARIANTS[variant]
    fit = mlstats.fit(FORMULA, data, **options)
    boot = mlstats.bootstrap(fit, "cluster", 3, seed=2, level=level, strata="arm")
    counts = plan_bootstrap(fit, "cluster", 3, 2, level=level, strata="arm").scheme.counts(2, range(3))
    std_errors = boot._sample._covariance.of_terms()[1:]
    for values, own, errors in zip(boot.replicates.to_numpy(), counts, std_errors, strict=True):
        fresh = mlstats.fit(FORMULA, copied(data, level, own), **options)
        assert_same_fit(values, fresh, 2e-4)
        expected = mlstats.bootstrap(fresh, "wild", 2, seed=1)._sample._covariance.of_terms()[0]
        exact = (fresh.estimates["kind"] != "icc") | ("variance_by" not in options)
        assert_allclose(errors[exact], expected[exact], rtol=1e-3)
        assert_allclose(errors[:3], fresh.estimates["std_error"][:3], rtol=1e-4)


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("variant", VARIANTS)
def test_deletion_equals_a_fresh_fit_without_the_unit(level, variant):
    data, options = simulated(), VARIANTS[variant]
    jackknife = mlstats.jackknife(mlstats.fit(FORMULA, data, **options), level)
    ids = (data.index if level == "Residual" else data[level]).astype(str)
    for unit in jackknife.replicates.index[[0, 7, -1]]:
        assert_same_fit(
            jackknife.replicates.loc[unit], mlstats.fit(FORMULA, data[ids != unit], **options), 1e-5
        )
        assert by_term(jackknife.units.rename(columns={"unit": "term"}), "n")[unit] == (ids == unit).sum()


def test_deletions_agree_with_lme4():
    jackknife = mlstats.jackknife(mlstats.fit("Reaction ~ Days + (Days | Subject)", dataset("sleepstudy")))
    expected = np.array(reference("boot_ci")["without"])
    assert_allclose(jackknife.replicates.iloc[:, :6], expected[:, :6], rtol=1e-5, atol=1e-3)
    assert_allclose(
        jackknife.influence["std_error"].to_numpy().reshape(18, -1)[:, :2], expected[:, 6:], rtol=1e-5
    )


def test_jackknife_of_a_mean_and_a_variance_has_its_closed_forms():
    y = np.random.default_rng(1).exponential(size=40)
    data = pd.DataFrame({"y": y, "half": np.arange(40) < 15})
    fit, centred = mlstats.fit("y ~ 1", data, "ml"), y - y.mean()
    table = mlstats.jackknife(fit).estimates
    assert_allclose(table["bias"], [0, -y.var(ddof=1) / 40], atol=1e-12)
    assert table["std_error"][0] == pytest.approx(y.std(ddof=1) / 40**0.5)
    assert table["acceleration"][0] == pytest.approx((centred**3).sum() / 6 / (centred**2).sum() ** 1.5)
    within = sum((len(own) - 1) ** 2 / len(own) * own.var(ddof=1) for own in (y[:15], y[15:])) ** 0.5 / 39
    assert mlstats.jackknife(fit, strata=data["half"]).estimates["std_error"][0] == pytest.approx(within)


def test_cooks_distance_is_that_of_a_regression():
    rng = np.random.default_rng(2)
    x = np.column_stack([np.ones(30), rng.normal(100, 1, 30)])
    y, hat = rng.normal(size=30), x @ np.linalg.pinv(x)
    residual, leverage = y - hat @ y, np.diag(hat)
    expected = residual**2 * leverage / (1 - leverage) ** 2 / (2 * residual @ residual / 28)
    found = mlstats.jackknife(mlstats.fit("y ~ x", pd.DataFrame({"y": y, "x": x[:, 1]})))
    assert_allclose(found.units["cooks_distance"], expected, rtol=1e-6)


def test_units_are_drawn_evenly_and_stay_in_their_strata():
    data = simulated()
    scheme = plan_bootstrap(mlstats.fit(FORMULA, data), "cluster", 2, 1, strata="arm").scheme
    counts, first = scheme.counts(1, range(20_000)), (data.drop_duplicates("school")["arm"] == "a").to_numpy()
    assert (counts[:, first].sum(axis=1) == 6).all() and (counts[:, ~first].sum(axis=1) == 10).all()
    assert_allclose(counts.mean(axis=0), 1, atol=0.03)
    assert_allclose(counts.var(axis=0), np.where(first, 5 / 6, 9 / 10), atol=0.05)


@pytest.mark.parametrize(
    ("formula", "options", "lost"),
    [
        ("y ~ rare + x + (1 | school)", {}, ["rare"]),
        ("y ~ I(1 - rare) + x + (1 | school)", {}, ["Intercept", "I(1 - rare)"]),
        ("y ~ x + (1 | school) + (0 + rare | class)", {}, ["var(rare | class)"]),
        ("y ~ x + (rare | class) + (1 | school)", {}, ["cov(Intercept, rare | class)", "var(rare | class)"]),
        ("y ~ x + (1 | school)", {"variance_by": "rare"}, ["var(Residual | rare[1])"]),
    ],
)
def test_a_lost_term_has_no_interval_and_the_others_are_right(formula, options, lost):
    data = simulated()
    data = data.assign(rare=((data["school"] == 3) & (data["sex"] == 1)).astype(int))
    fit = mlstats.fit(formula, data, **options)
    boot, jackknife = mlstats.bootstrap(fit, "cluster", 199, seed=1), mlstats.jackknife(fit)
    table = boot.intervals("percentile")
    assert table.loc[table["lower"].isna(), "term"].tolist() == lost and boot.n_failed == 0
    assert f"in {boot.replicates[lost[0]].isna().sum()} of" in by_term(table, "reason")[lost[0]]
    assert "lost_terms" in codes(boot) and "lost_terms" in codes(jackknife)
    assert jackknife.estimates.loc[jackknife.estimates["std_error"].isna(), "term"].tolist() == lost
    simpler = "y ~ x + (1 | school)" + " + (1 | class)" * ("(rare |" in formula)
    kept = ["x", "var(Intercept | school)", "icc(school)"]
    fresh = by_term(mlstats.fit(simpler, data[data["school"] != 3]).estimates)
    assert_allclose(jackknife.replicates.loc["3", kept], fresh[kept], rtol=1e-4)
    for interval in ("bca", "studentised"):
        assert boot.contrast({"x": 2}, interval)["lower"].notna().all()


def test_a_variance_that_the_fixed_terms_absorb_is_lost():
    data = simulated().query("school in [1, 2, 9]")
    jackknife = mlstats.jackknife(mlstats.fit("y ~ x + w + (1 | school)", data))
    assert jackknife.replicates["var(Intercept | school)"].isna().all()
    assert jackknife.replicates["x"].notna().all()


@pytest.mark.parametrize("level", LEVELS)
def test_results_do_not_depend_on_workers_or_chunks(level):
    fit = mlstats.fit(FORMULA, simulated(), variance_by="sex")
    boot = mlstats.bootstrap(fit, "cluster", 70, seed=1, workers=2, level=level)
    jackknife = mlstats.jackknife(fit, level, workers=2)
    for size in (1, 13):
        job = plan_bootstrap(fit, "cluster", 70, 1, level=level)
        again = job.combine([job.run(chunk) for chunk in split(70, size)])
        assert_array_equal(again.replicates, boot.replicates)
        assert again.intervals("studentised").equals(boot.intervals("studentised"))
        job = plan_jackknife(fit, level)
        again = job.combine([job.run(chunk) for chunk in split(len(jackknife.units), size)])
        assert again.influence.equals(jackknife.influence)


def test_choices_that_under_cover_are_flagged():
    fit, data = mlstats.fit("read ~ size + (1 | school) + (1 | class)", dataset("star")), simulated()
    few = mlstats.fit(FORMULA, data)
    assert codes(mlstats.bootstrap(fit, "cluster", 9, seed=1)) == []
    assert codes(mlstats.bootstrap(fit, "cluster", 9, seed=1, level="class")) == ["below_top_level"]
    assert codes(mlstats.bootstrap(fit, "conditional", 9, seed=1)) == ["conditional_scheme"]
    assert codes(mlstats.bootstrap(fit, "wild", 9, seed=1)) == ["wild_variances"]
    assert {"few_clusters", "small_strata"} <= set(codes(mlstats.bootstrap(few, "cluster", 9, strata="arm")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": "schol"}, "Did you mean 'school'"),
        ({"strata": "x"}, "'x' varies within school"),
        ({"strata": "school"}, "just one of the schools"),
        ({"strata": "sex"}, r"strata=data\['sex'\]"),
        ({"strata": pd.Series([1, 2])}, "stratum is missing in rows"),
        ({"multipliers": "webb"}, "belongs to the wild bootstrap"),
        ({"method": "residual", "level": "class"}, "belongs to the cluster bootstrap"),
    ],
)
def test_bad_choices_are_refused(options, message):
    with pytest.raises(mlstats.InputError, match=message):
        mlstats.bootstrap(mlstats.fit(FORMULA, simulated()), **{"method": "cluster", **options})


def test_strata_from_outside_the_model_follow_dropped_rows():
    data = simulated()
    data.loc[data.index[:9], "y"] = np.nan
    fit = mlstats.fit(FORMULA, data)
    expected = mlstats.bootstrap(fit, "cluster", 9, seed=1, strata="arm").replicates
    for column in (data["arm"], data["arm"].sort_index()):
        assert_array_equal(mlstats.bootstrap(fit, "cluster", 9, seed=1, strata=column).replicates, expected)


@pytest.mark.parametrize("seed", [3, 20])
def test_a_deletion_that_moves_the_best_optimum_finds_it(seed):
    formula, data, _ = dense.random_design(seed)
    replicates = mlstats.jackknife(mlstats.fit(formula, data)).replicates
    for unit, values in replicates.iterrows():
        fresh = mlstats.fit(formula, data[data["g0"] != int(unit)])
        assert_allclose(values, fresh.estimates["estimate"], rtol=1e-4, atol=1e-5)
