"""Each route to a standardised value, against the same quantity from simulated pupils."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

import mlstats
from tests.support import codes


def pupils(seed, sizes=(30, 45, 25)):
    rng = np.random.default_rng(seed)
    arm = np.repeat(np.arange(len(sizes)), sizes)
    pre = rng.normal(50 + 3 * arm, 8 + arm)
    return pd.DataFrame(
        {"arm": arm, "pre": pre, "post": 2 * arm + (0.7 + 0.1 * arm) * pre + rng.normal(0, 5, len(arm))}
    )


def summaries(data):
    by_arm = data.groupby("arm")
    table = by_arm.agg(
        n=("post", "size"),
        mean=("post", "mean"),
        sd=("post", "std"),
        pre_mean=("pre", "mean"),
        pre_sd=("pre", "std"),
    )
    return table.assign(study="A", correlation=by_arm["post"].corr(data["pre"])).reset_index()


def unadjusted(data):
    return summaries(data)[["study", "arm", "n", "mean", "sd"]]


@pytest.mark.parametrize("correlation", ["each arm's", "pooled", "assumed"])
def test_pretest_adjustment_is_an_analysis_of_covariance(correlation):
    data = pupils(1)
    table = summaries(pupils(1))
    x = np.column_stack([pd.get_dummies(data["arm"]), data["pre"] - data["pre"].mean()])
    coefficients, [squares], *_ = np.linalg.lstsq(x, data["post"])
    within = data[["pre", "post"]] - data.groupby("arm").transform("mean")
    pooled = within["pre"].corr(within["post"])
    if correlation != "each arm's":
        table["correlation"] = [pooled if correlation == "pooled" else np.nan, np.nan, np.nan]
    result = mlstats.standardise(table, pretest_correlation=pooled if correlation == "assumed" else 0.1)
    ours = result.table
    sd = np.sqrt(squares / (len(data) - 4))
    assert list(ours["adjusted_mean"]) == approx(coefficients[:3], rel=1e-12)
    assert list(ours["pooled_sd"]) == approx([sd] * 3, rel=1e-12)
    assert list(ours["y"]) == approx((coefficients[:3] - data["post"].mean()) / sd)
    assert ours["route"].str.contains("adjusted for the pre-test").all()
    assert (ours["assumed"] != "").all() == (codes(result) == ["assumed"]) == (correlation == "assumed")


def test_an_f_or_t_value_gives_back_the_pooled_sd():
    for sizes, name, test in (
        ((30, 45, 25), "f_value", stats.f_oneway),
        ((30, 45), "t_value", stats.ttest_ind),
    ):
        data = pupils(2, sizes)
        table = unadjusted(data)
        value = test(*(rows["post"] for _, rows in data.groupby("arm"))).statistic
        recovered = mlstats.standardise(
            table.assign(sd="N/A", **{name: [value, *[""] * (len(sizes) - 1)]})
        ).table
        assert list(recovered["pooled_sd"]) == approx(
            list(mlstats.standardise(table).table["pooled_sd"]), rel=1e-12
        )
        assert recovered["route"][0] == f"unadjusted means; SD from {name[0].replace('f', 'F')}"


def test_every_form_of_a_contrast_gives_the_arms_effect():
    data = pupils(3, (30, 45))
    arms = mlstats.standardise(unadjusted(data)).table.iloc[1]
    test = stats.ttest_ind(data["post"][data["arm"] == 1], data["post"][data["arm"] == 0])
    difference = np.diff(unadjusted(data)["mean"])[0]
    t = test.statistic
    forms = [
        {"difference": difference, "pooled_sd": arms["pooled_sd"]},
        {"difference": difference, "std_error": difference / t},
        {"difference": difference, "variance": (difference / t) ** 2},
        {"difference": difference, "t_value": -t},
        {"difference": difference, "f_value": t**2},
        {"t_value": t},
        {"effect": arms["effect"]},
        {"effect": arms["effect"], "std_error": arms["effect_variance"] ** 0.5},
    ]
    table = pd.DataFrame(forms).assign(study=list("abcdefgh"), n=45, n_reference=30)
    ours = mlstats.standardise(table, measure="effects")
    assert list(ours.data["y"]) == approx([arms["effect"]] * 8)
    assert list(ours.data["v"]) == approx([arms["effect_variance"]] * 8)
    assert ours.table["route"].nunique() == 7


def test_about_a_reference_arms_become_differences_that_share_it():
    table = unadjusted(pupils(4)).assign(size=[30, 15, 20])
    result = mlstats.standardise(table, origin="reference", reference=1)
    sd = result.table["pooled_sd"][0]
    assert list(result.table["y"]) == approx(list((table["mean"] - table["mean"][1]) / sd))
    assert list(result.data["v"]) == approx([1 / 30 + 1 / 45, 1 / 25 + 1 / 45])
    assert list(result.data["shared_variance"]) == approx([1 / 45] * 2)
    assert list(result.data["reference_size"]) == [15, 15]


@settings(max_examples=15)
@given(st.integers(0, 1000), st.floats(0.01, 100), st.floats(-1000, 1000))
def test_standardised_means_ignore_the_tests_scale_and_sum_to_zero(seed, factor, shift):
    data = pupils(seed)
    ours, moved = (
        mlstats.standardise(summaries(each)).table
        for each in (data, data.assign(post=factor * data["post"] + shift, pre=data["pre"] / factor))
    )
    assert list(moved["y"]) == approx(list(ours["y"]), abs=1e-7)
    assert ours["y"] @ ours["n"] == approx(0, abs=1e-9)


def test_columns_may_have_other_names_and_empty_rows_are_left_out():
    table = pd.concat(
        [unadjusted(pupils(5)), pd.DataFrame({"study": ["B"], "mean": ["N/A"]})], ignore_index=True
    )
    result = mlstats.standardise(
        table.rename(columns={"study": "author", "n": "N"}), columns={"study": "author", "n": "N"}
    )
    assert list(result.data["y"]) == list(mlstats.standardise(unadjusted(pupils(5))).data["y"])
    assert (
        codes(result) == ["no_result"]
        and "studies: B" in str(result)
        and "SDs pooled" in result._repr_html_()
    )


def test_sensitivity_is_the_whole_analysis_under_each_correlation():
    table = pd.concat([summaries(pupils(i, (30, 45))).assign(study=i) for i in range(6)], ignore_index=True)
    table.loc[table["study"] > 1, "correlation"] = np.nan

    def analysis(correlation):
        studies = mlstats.standardise(table, pretest_correlation=correlation, measure="effects")
        return studies, mlstats.meta_analysis("y ~ 1 + (1 | study)", studies, knapp_hartung=True)

    studies, fit = analysis(0.8)
    runs = studies.sensitivity(fit, [0.3, 0.6]).query("term == 'Intercept'")
    assert list(runs["lower"]) == [analysis(each)[1].estimates["lower"][0] for each in (0.3, 0.6)]
    with pytest.raises(mlstats.InputError, match="this result's data"):
        studies.sensitivity(analysis(0.5)[1], [0.3])
