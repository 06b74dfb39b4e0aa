"""Identification by the design's rank, against counts of moments and against matrices formed in full."""

import contextlib
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import mlstats
from mlstats.model.building import build_design
from mlstats.model.identification import identify
from tests.support import codes

TWO_WAVES = (
    "var(Intercept | pupil)",
    "cov(Intercept, time | pupil)",
    "var(time | pupil)",
    "var(Residual)",
    "icc(pupil)",
)


def panel(waves, seed=0, pupils=60):
    rng = np.random.default_rng(seed)
    pupil, time = np.divmod(np.arange(pupils * waves), waves)
    data = pd.DataFrame({"pupil": pupil, "time": time, "school": pupil // 6, "arm": pupil // 6 % 2})
    data["x"], data["z"] = rng.normal(size=(2, len(data)))
    data["rater"], data["other"] = rng.integers(0, 9, (2, len(data)))
    effects = rng.normal(size=(2, pupils))
    return data.assign(
        y=8 * effects[0, pupil] + 2 * time * effects[1, pupil] + 5 * rng.normal(size=len(data))
    )


def undetermined(formula, data, **arguments):
    return identify(build_design(formula, data, **arguments))[0].unidentified


@pytest.mark.parametrize("seed", range(10))
def test_a_slope_on_two_waves_is_always_flagged_and_gets_no_interval(seed):
    fit = mlstats.fit("y ~ time + (time | pupil)", panel(2, seed))
    assert codes(fit).count("not_identified") == 1
    errors = fit.estimates.set_index("term")["std_error"]
    assert errors[list(TWO_WAVES)].isna().all() and errors[["Intercept", "time"]].notna().all()


def test_the_flag_reaches_the_bootstrap_and_the_other_methods():
    data, formula = panel(2), "y ~ time + (time | pupil)"
    boot = mlstats.bootstrap(mlstats.fit(formula, data), "parametric", 99, seed=1)
    assert boot.intervals("percentile", terms=["var(time | pupil)"])["lower"].isna().all()
    survey = mlstats.survey_model(formula, data)
    assert "not_identified" in codes(survey) and survey.estimates["std_error"][2:].isna().all()
    assert "not_identified" in codes(mlstats.mcmc(formula, data, draws=100, burn_in=20, chains=1, seed=1))


@pytest.mark.parametrize(
    ("formula", "waves", "arguments", "flat"),
    [
        ("y ~ time + (time | pupil)", 2, {}, True),
        ("y ~ time + (time || pupil)", 2, {}, False),
        ("y ~ time + (time | pupil)", 3, {}, False),
        ("y ~ time + (time | pupil)", 3, {"variance_by": "time"}, False),
        ("y ~ time + (time || pupil)", 2, {"variance_by": "time"}, True),
        ("y ~ time + (0 + factor(time) | pupil)", 4, {}, True),
        ("y ~ time + (poly(time, 2) | pupil)", 3, {}, True),
        ("y ~ time + (I(time + 2019) | pupil)", 2, {}, True),
        ("y ~ time + (I(1e6 + time) | pupil)", 3, {}, False),
        ("y ~ time + (time | school) + (1 | pupil)", 2, {}, False),
        ("y ~ time + (time | pupil) + (1 | rater)", 2, {}, True),
        ("y ~ time + (time | pupil) + (x | rater) + (1 | other)", 3, {}, False),
        ("y ~ time + (time | pupil) + (1 | mm(rater, other))", 2, {}, True),
        ("y ~ time + (1 | pupil) + (x | mm(rater, other))", 2, {}, False),
        ("y ~ factor(school) + (1 | school)", 2, {}, True),
        ("y ~ factor(school) + (1 | pupil)", 2, {}, False),
        ("y ~ time + (1 | pupil)", 2, {"correlation": "ar1(time | pupil)"}, True),
        ("y ~ time + (1 | pupil)", 3, {"correlation": "ar1(time | pupil)"}, False),
        ("y ~ time + (time | pupil)", 2, {"variance_model": "~ x"}, False),
        ("y ~ time + (time || pupil)", 2, {"variance_model": "~ time"}, True),
        ("cbind(y, z) ~ time + (time | pupil)", 2, {}, True),
        ("cbind(y, z) ~ time + (time | pupil)", 3, {}, False),
        ("cbind(y, z) ~ time + (1 | pupil)", 3, {"correlation": "ar1(time | pupil)"}, False),
    ],
)
def test_more_parameters_than_moments_is_found_in_every_structure(formula, waves, arguments, flat):
    assert bool(undetermined(formula, panel(waves), **arguments)) == flat


def test_only_the_terms_that_trade_off_are_named():
    data = panel(2)
    assert undetermined("y ~ time + (time | pupil)", data) == TWO_WAVES
    assert undetermined("y ~ arm + (arm | school) + (1 | pupil)", data) == (
        "cov(Intercept, arm | school)",
        "var(arm | school)",
    )


def test_one_pupil_with_a_third_wave_is_enough_wherever_they_stand():
    data = panel(3, pupils=3000).query("time < 2 or pupil == 2999")
    assert not undetermined("y ~ time + (time | pupil)", data)
    weighted = data.assign(w=1.0 * (data.time < 2))
    assert undetermined("y ~ time + (time | pupil)", weighted, weights={"Residual": "w"})


def is_deficient(design):
    """Form each parameter's matrix in full, less the fixed part, and take their rank."""
    x = design.fixed.values
    residual = np.eye(len(x)) - x @ np.linalg.pinv(x)
    matrices = [np.eye(len(x))]
    for level in design.levels:
        together = (level.incidence @ level.incidence.T).toarray()
        for z in (block.values.T for block in level.blocks):
            matrices += [
                together * (np.outer(a, b) + np.outer(b, a)) for i, a in enumerate(z) for b in z[: i + 1]
            ]
    projected = np.array([(residual @ matrix @ residual).ravel() for matrix in matrices])
    return np.linalg.matrix_rank(projected, 1e-8) < len(matrices)


def test_random_designs_agree_with_the_rank_of_the_whole_matrices():
    rng, verdicts = np.random.default_rng(0), []
    effects = ["1", "time", "arm", "0 + time", "x", "time + arm", "0 + factor(time)"]
    groups = ["pupil", "school", "rater", "mm(rater, other)", "school:time"]
    for seed in range(200):
        terms = [
            f"({rng.choice(effects)} {rng.choice(['|', '||'])} {group})"
            for group in rng.choice(groups, rng.integers(1, 4), replace=False)
        ]
        formula = " + ".join([f"y ~ {rng.choice(['1', 'time * arm', 'factor(school)'])}", *terms])
        with contextlib.suppress(mlstats.InputError):
            design = identify(build_design(formula, panel(rng.integers(2, 4), seed, pupils=24)))[0]
            assert bool(design.unidentified) == is_deficient(design), formula
            verdicts.append(bool(design.unidentified))
    assert min(sum(verdicts), len(verdicts) - sum(verdicts)) > 40


@pytest.mark.parametrize("term", ["(f | pupil)", "(0 + f || pupil)", "(f | mm(rater, other))"])
def test_a_slope_on_900_levels_is_refused_before_its_columns_are_made(term):
    data = panel(2, pupils=50_000).assign(f=lambda rows: pd.Categorical(rows.index % 900))
    tracemalloc.start()
    with pytest.raises(mlstats.InputError, match="the limit is 300"):
        mlstats.fit(f"y ~ f + {term}", data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30e6  # the columns would take 720 MB
