"""Each form of result gives the effect that the pupils' own scores would."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import mlstats
from tests.support import codes

SIZES = {"n": 40, "n_reference": 60}


def trial():
    generator = np.random.default_rng(1)
    arm = np.repeat([1, 0], [40, 60])
    pre = generator.normal(50, 10, 100)
    post = 0.7 * pre + 4 * arm + generator.normal(0, 7, 100)
    return pd.DataFrame({"arm": arm, "pre": pre, "post": post, "gain": post - pre})


def both(name, column, statistic):
    values = trial().groupby("arm")[column].agg(statistic)
    return {name: values[1], f"{name}_reference": values[0]}


def effects(*rows, **options):
    sheet = pd.DataFrame([{"study": i, **SIZES, **row} for i, row in enumerate(rows)])
    return mlstats.standardise(sheet, **{"measure": "effects"} | options)


MEANS = both("mean", "post", "mean") | both("sd", "post", "std")
SD = np.sqrt((39 * MEANS["sd"] ** 2 + 59 * MEANS["sd_reference"] ** 2) / 98)
J = 1 - 3 / (4 * 98 - 1)


def test_every_form_of_one_result_gives_one_effect_even_within_one_study():
    data = trial()
    test = stats.ttest_ind(data["post"][:40], data["post"][40:])
    line = stats.linregress(data["arm"], data["post"])
    rows = [
        MEANS,
        {"t_value": test.statistic},
        {"f_value": test.statistic**2, "direction": 1},
        {"p_value": test.pvalue, "direction": 1},
        {"r": line.rvalue},
        {"coefficient": line.slope, "std_error": line.stderr, "pooled_sd": SD},
        {"coefficient": line.slope, "p_value": line.pvalue, "pooled_sd": SD},
        {"standardised_coefficient": line.rvalue, "t_value": test.statistic},
    ]
    g = J * line.slope / SD
    for found in (effects(*rows), effects(*(row | {"study": "one"} for row in rows))):
        assert list(found.data["y"]) == approx([g] * 8, rel=1e-5)
        assert list(found.data["v"]) == approx([1 / 40 + 1 / 60 + g**2 / 200] * 8, rel=1e-5)
        assert found.table["route"].nunique() == 8 and not found.notes
    assert effects({"p_value": test.pvalue, "direction": -1}).data["y"][0] == approx(-g, rel=1e-5)


def test_gains_are_over_the_sd_of_the_scores():
    data = trial()
    gains = both("gain", "gain", "mean")
    line = stats.linregress(data["arm"], data["gain"])
    found = effects(gains | both("gain_sd", "gain", "std") | {"pooled_sd": SD}).data
    assert found["y"][0] == approx(J * line.slope / SD, rel=1e-5)
    assert found["null_variance"][0] == approx((line.stderr / SD) ** 2)
    alone = effects(
        {"gain": 3, "gain_reference": 1, "gain_sd": 5, "gain_sd_reference": 5}, pretest_correlation=0.875
    )
    assert alone.data["y"][0] == approx(J * 0.2, rel=1e-5) and codes(alone) == ["assumed"]


def test_a_balanced_pretest_leaves_the_unadjusted_effect_alone():
    plain = {"mean": 53, "mean_reference": 50, "sd": 10, "sd_reference": 10, "n": 100, "n_reference": 100}
    pretest = {"pre_mean": 5, "pre_mean_reference": 5, "pre_sd": 1, "pre_sd_reference": 1, "correlation": 0.8}
    adjusted = {"adjusted_mean": 53, "adjusted_mean_reference": 50, "n": 100, "n_reference": 100}
    rows = [
        plain,
        plain | pretest,
        adjusted | {"sd": 10, "sd_reference": 10, "pooled_sd": 6},
        adjusted | {"pooled_sd": 6 * np.sqrt(198 / 197), "correlation": 0.8},
        {"t_value": 0.5 / np.sqrt(0.02), "correlation": 0.8, "n": 100, "n_reference": 100},
    ]
    found = effects(*rows, standardiser="unadjusted")
    assert list(found.data["y"]) == approx([0.29886] * 5, abs=1e-5)
    assert list(found.data["v"][1:]) == approx([0.36 * 0.02 + 0.29886**2 / 400] * 4, rel=1e-5)
    fit = mlstats.meta_analysis("y ~ 1", found)
    assert fit.standardiser == "unadjusted" and "mixed_standardisers" not in codes(fit)

    released = effects(*rows[:2])
    assert list(released.data["y"]) == approx([0.299, 0.497], abs=1e-3)
    assert list(released.table["standardiser"]) == ["unadjusted", "residual"]
    for data in (released, released.data):
        fit = mlstats.meta_analysis("y ~ 1", data)
        assert codes(fit).count("mixed_standardisers") == 1 and fit.standardiser == "mixed"


def test_conversions_between_scales():
    d = 0.5
    v = 0.04
    a = 100**2 / 2400
    odds = effects({"odds_ratio": np.exp(d * np.pi / 3**0.5), "std_error": (v / 3) ** 0.5 * np.pi}).data
    assert (odds["y"][0], odds["v"][0]) == approx((d, v))
    g = effects(MEANS).data.iloc[0]
    z = effects(MEANS, measure="fisher_z").data.iloc[0]
    r = g["y"] / np.sqrt(g["y"] ** 2 + a)
    assert (np.tanh(z["y"]), z["v"] * (1 - r**2) ** 2) == approx((r, a**2 * g["v"] / (g["y"] ** 2 + a) ** 3))
    logit = effects(MEANS, measure="log_odds_ratio").data.iloc[0]
    assert (logit["y"], logit["v"]) == approx((g["y"] * np.pi / 3**0.5, g["v"] * np.pi**2 / 3))
    lone = effects({"r": 0.6, "n": 103, "n_reference": np.nan}).data.iloc[0]
    assert (lone["y"], lone["v"]) == approx((1.5, 4 * (1 - 0.36) ** 2 / 100 / (1 - 0.36) ** 3))
    limits = effects(
        {"odds_ratio": 2, "odds_ratio_lower": 1, "odds_ratio_upper": 4}, measure="log_odds_ratio"
    )
    assert limits.data["v"][0] == approx((np.log(2) / 1.959964) ** 2)


def test_events_by_arm_share_their_reference_and_empty_cells_are_stated():
    arms = pd.DataFrame({"study": 1, "arm": ["a", "control", "b"], "events": [10, 20, 5], "n": 50})
    found = mlstats.standardise(arms, measure="log_odds_ratio", reference="control").data
    assert list(found["y"]) == approx(np.log([10 / 40 * 30 / 20, 5 / 45 * 30 / 20]))
    assert list(found["shared_variance"]) == approx([1 / 20 + 1 / 30] * 2)
    empty = effects({"events": 0, "events_reference": 6}, measure="log_odds_ratio", continuity=0.25)
    assert empty.data["y"][0] == approx(np.log(0.25 / 40.25 * 54.25 / 6.25))
    assert "0.25 added to each cell" in empty.notes[0].message


def test_simulated_cluster_trials_have_the_corrected_mean_and_variance():
    generator = np.random.default_rng(2)
    count = 1500
    scores = generator.normal(0, 0.5, (count, 2, 4, 1)) + generator.normal(0, 0.75**0.5, (count, 2, 4, 20))
    scores = scores.reshape(count, 2, 80) + np.array([[0], [1.0]])
    arms = pd.DataFrame({"mean": scores.mean(axis=2).ravel(), "sd": scores.std(axis=2, ddof=1).ravel()})
    arms = arms.assign(study=arms.index // 2, n=80, clusters=4, icc=0.25)
    found = mlstats.standardise(arms, measure="effects").data
    assert found["y"].mean() == approx(1, abs=0.025)
    assert found["v"].mean() == approx(found["y"].var(), rel=0.1)
    assert mlstats.standardise(arms[:2]).data["v"][0] == approx((1 + 19 * 0.25) / 80)


def test_clusters_inflate_the_variance_of_a_table():
    table = {"events": 10, "events_reference": 30}
    found = effects(table, table | {"cluster_size": 11}, icc=0.1).data
    assert found["y"][1] == found["y"][0] and found["v"][1] == approx(2 * found["v"][0])


@pytest.mark.parametrize("column", ["icc", "ICC", "cluster_size", "design_effect", "pretest_mean", "Pre SD"])
def test_a_meaningful_column_that_is_not_used_is_noted(column):
    found = effects(MEANS | {column: 0.2 if "size" not in column else 20, "year": 2001, "p_value": "< .05"})
    assert codes(found) == ["unused_column"] and f"'{column}'" in found.notes[0].message


def test_an_icc_beside_ready_effects_is_noted_unless_the_model_reads_it():
    data = pd.DataFrame({"y": [0.1, 0.5, 0.2, 0.9, 0.3], "v": 0.1, "icc": [0.1, 0.2, 0.1, 0.3, 0.2]})
    assert codes(mlstats.meta_analysis("y ~ 1", data, "v")) == ["unused_column"]
    assert not mlstats.meta_analysis("y ~ icc", data, "v").notes
    assert "direction" in effects(MEANS, {"f_value": 4}).notes[1].message


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"events": 41, "events_reference": 3}, "events is 41, but n is only 40"),
        ({"events": 0.4, "events_reference": 3}, "events is 0.4, but must be a count"),
        ({"events": 4, "non_events": 4, "events_reference": 3}, "add to 8, but n is 40"),
        ({"events": 4}, "needs events_reference"),
        ({"r": 1.2}, "r is 1.2"),
        ({"p_value": "< .05", "direction": 1}, "p_value is < .05, but must be an exact"),
        ({"p_value": 0.1, "direction": "up"}, "direction is up"),
        ({"coefficient": 2}, "needs the outcome's SD"),
        ({"gain": 2, "gain_reference": 1, "pooled_sd": 3}, "pretest_correlation"),
        ({"odds_ratio": 2, "odds_ratio_lower": 3, "odds_ratio_upper": 4}, "not between"),
        (MEANS | {"sd_reference": -1}, "sd_reference is -1"),
        (MEANS | {"icc": 15, "cluster_size": 10}, "icc is 15"),
        (MEANS | {"icc": 0.1, "cluster_size": 70}, "cannot be in clusters of 70"),
    ],
)
def test_an_impossible_row_is_refused_with_its_study_and_column(row, message):
    with pytest.raises(mlstats.InputError, match=rf"Study 0 \(row 1\): .*{message}"):
        effects(MEANS, row | {"study": 0})


def test_a_risk_ratio_needs_counts():
    with pytest.raises(mlstats.InputError, match="depends on the baseline risk"):
        effects(MEANS, measure="log_risk_ratio")


def test_a_study_may_have_more_effects_for_one_outcome_than_for_another():
    sheet = pd.DataFrame(
        {"study": 1, "outcome": ["reading", "reading", "maths"], "effect": 0.3, "variance": 0.04}
    )
    found = mlstats.standardise(sheet, measure="effects")
    fit = mlstats.meta_analysis("y ~ 1", found, sampling_correlation=0.5)
    assert fit.estimates["std_error"][0] ** 2 == approx(0.04 * (1 + 2 * 0.5) / 3)
    with pytest.raises(mlstats.InputError, match="unclear which rows are of the same pupils"):
        mlstats.meta_analysis("y ~ 1", found, outcome_correlation=0.5)


def test_pupils_scores_can_be_put_on_the_unadjusted_scale_too():
    data = trial()
    table = effects(MEANS, MEANS | {"mean": 40}, standardiser="unadjusted").data.assign(arm=1)
    for standardiser, noted in (("residual", True), ("unadjusted", False)):
        study = mlstats.pupil_study("post ~ arm + pre", data, reference={"arm": 0}, standardiser=standardiser)
        fit = mlstats.meta_analysis("y ~ 0 + arm", table, pupils={"own": study})
        assert ("mixed_standardisers" in codes(fit)) == noted
    assert study.scale == approx(MEANS["sd_reference"])
