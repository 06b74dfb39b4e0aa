"""What a table holds: closed forms, identities between statistics, flags and countries."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mlstats
from tests.survey.support import PAIRED, TAYLOR, assessment, figures, note_codes, tabulate, with_zone_weights

EVERYTHING = ["mean", "sd", "percent", "p50", "levels(220, 280)", "correlation(read2)", "regression(read2)"]


def countries():
    """Three independent samples; in C no pupil reads daily."""
    data = assessment()
    last = data.assign(read1=data["read3"] - 5, for_fun=data["for_fun"].replace("Daily", None))
    parts = {"A": data, "B": data[data["stratum"] > 10].assign(read1=data["read2"] + 9), "C": last}
    return pd.concat([part.assign(land=name) for name, part in parts.items()], ignore_index=True)


def test_a_simple_random_sample_has_the_textbook_interval():
    scores = assessment()["read1"][:40]
    for method in ("taylor", "jk1"):
        row = tabulate(scores.to_frame(), {"method": method}, level=0.9).iloc[0]
        limits = stats.t.interval(0.9, 39, scores.mean(), scores.sem())
        assert row[["lower", "upper", "df", "design_effect"]].tolist() == pytest.approx([*limits, 39, 1])


def test_degrees_of_freedom_and_the_first_plausible_value():
    data = with_zone_weights(assessment())
    means = np.array(
        [
            [np.average(data[f"read{m}"], weights=data[w]) for w in ["weight", *data.filter(like="rw")]]
            for m in range(1, 6)
        ]
    )
    d = means[0, 1:] - means[0, 0]
    df = (d**2).sum() ** 2 / (d**4).sum()
    first = PAIRED | {"sampling_variance": "first"}
    row = tabulate(design=first, outcome="read*").iloc[0]
    assert row[["std_error", "df"]].tolist() == pytest.approx(
        [np.sqrt(d @ d + 1.2 * means[:, 0].var(ddof=1)), df]
    )
    assert tabulate(design=first | {"df": "johnson-rust"})["df"][0] == pytest.approx(
        df * (3.16 - 2.77 / 32**0.5)
    )
    assert tabulate(design=first | {"df": "design"})["df"][0] == 32
    assert tabulate(design=PAIRED | {"method": "jk2-full"})["df"][0] == pytest.approx(df, rel=0.02)


def test_items_have_responses_counts_and_missing_shares():
    data = assessment()
    data["for_fun"] = pd.Categorical(data["for_fun"], ["Weekly", "Never", "Daily", "Monthly", "Hardly ever"])
    table = tabulate(
        data.assign(blank=np.nan), by="sex", items=["for_fun", "tele*", "blank"], statistics="percent"
    )
    assert list(table)[:6] == ["sex", "item", "response", "statistic", "estimate", "std_error"]
    assert table["response"][:4].tolist() == ["Weekly", "Daily", "Monthly", "Hardly ever"]
    np.testing.assert_allclose(table.groupby(["item", "sex"])["estimate"].sum(), 100)
    boys = data[data["sex"] == "Boy"]
    weekly = boys[boys["for_fun"] == "Weekly"]
    share = 100 * np.average(boys["for_fun"].isna(), weights=boys["weight"])
    assert table.loc[0, ["n", "schools", "missing_percent"]].tolist() == pytest.approx(
        [len(weekly), weekly["school"].nunique(), share]
    )
    assert note_codes(table) == ["no_responses"]


@pytest.mark.parametrize("statistic", ["components(fixed)", "components(by_stratum)"])
def test_modelled_statistics_have_their_group_s_missing_share(statistic):
    table = tabulate(by="sex", items="for_fun", statistics=["mean", statistic]).dropna(subset="estimate")
    assert table["statistic"].nunique() == 2
    assert table.groupby("sex")["missing_percent"].nunique(dropna=False).tolist() == [1, 1]


def test_levels_share_out_everyone_and_a_cut_belongs_to_the_level_above():
    data = assessment().assign(read1=lambda frame: frame["read1"].round(-1))
    table = tabulate(data, statistics=["levels(220, 280)", "at_least(220)"]).set_index("statistic")[
        "estimate"
    ]
    assert list(table.index) == ["below(220)", "between(220, 280)", "at_least(280)", "at_least(220)"]
    assert table[:3].sum() == pytest.approx(100)
    assert table["at_least(220)"] == pytest.approx(
        100 * np.average(data["read1"] >= 220, weights=data["weight"])
    )


def test_percentiles_are_the_inverted_distribution_even_at_exact_shares():
    data = assessment()[:1000].assign(weight=0.1)
    table = tabulate(
        data,
        {"method": "jk1", "weight": "weight", "psu": "unit"},
        statistics=["p90", "p2.5", "median", "p50"],
    )
    assert (
        table["estimate"].tolist()
        == np.quantile(data["read1"], [0.9, 0.025, 0.5, 0.5], method="inverted_cdf").tolist()
    )


@pytest.mark.parametrize("design", [PAIRED, TAYLOR], ids=["jackknife", "taylor"])
def test_order_scale_and_zero_weights_change_nothing(design):
    data = assessment()
    arguments = {"by": "sex", "items": "television", "statistics": EVERYTHING}
    ghosts = data[:300].assign(weight=0, read1=1e6, television="Only ghosts")
    changed = pd.concat([data.assign(weight=data["weight"] * 1e-7), ghosts]).sample(frac=1, random_state=1)
    before = tabulate(data, design, **arguments)
    after = tabulate(changed, design, **arguments)
    pd.testing.assert_frame_equal(before, after, rtol=1e-7)
    shifted = tabulate(data.assign(read1=data["read1"] + 1e9), design, statistics="sd")
    np.testing.assert_allclose(figures(shifted), figures(tabulate(data, design, statistics="sd")), rtol=1e-6)


def test_a_group_against_the_total_has_their_covariance():
    table = tabulate(outcome="read*", by="sex", totals=True, differences={"sex": "total"})
    boy, _, total, difference, _ = (row for _, row in table.iterrows())
    assert (total["sex"], difference["sex"], difference["versus"]) == ("Total", "Boy", "Total")
    assert difference["estimate"] == pytest.approx(boy["estimate"] - total["estimate"])
    assert 0.5 < difference["covariance"] / (boy["std_error"] * total["std_error"]) < 1
    assert difference["std_error"] ** 2 == pytest.approx(
        boy["std_error"] ** 2 + total["std_error"] ** 2 - 2 * difference["covariance"]
    )
    without = tabulate(outcome="read*", by="sex", differences={"sex": "total"})
    np.testing.assert_array_equal(figures(without), figures(table.drop(2)))


def test_differences_of_responses_are_regression_coefficients():
    table = tabulate(
        items="television", differences={"response": "3 to 5 hours"}, adjust="benjamini-hochberg"
    )[3:]
    slopes = tabulate(statistics="regression(television)")[1:3]
    np.testing.assert_allclose(figures(table), figures(slopes), rtol=1e-9)
    np.testing.assert_allclose(table["p_adjusted"], stats.false_discovery_control(table["p_value"]))
    np.testing.assert_allclose(
        table["p_value"], 2 * stats.t.sf(abs(table["estimate"] / table["std_error"]), table["df"])
    )


def test_plausible_values_are_paired():
    data = assessment()
    data = data.assign(**{f"twice{m}": 2 * data[f"read{m}"] for m in range(1, 6)})
    table = tabulate(
        data,
        outcome="read*",
        statistics=["correlation(twice*)", "regression(z)"],
        plausible_values={"z": "twice*"},
    )
    np.testing.assert_allclose(table["estimate"], [1, 0, 0.5, 1], atol=1e-9)


@pytest.mark.parametrize("design", [PAIRED, TAYLOR], ids=["jackknife", "taylor"])
def test_a_coefficient_without_its_reference_group_is_undefined(design):
    table = tabulate(design=design, by="sex", statistics="regression(read2 + sex)")
    assert table["flag"].tolist() == ["", "", "undefined", "", "undefined", "", "undefined", ""]
    alone = tabulate(design=design, by="sex", statistics="regression(read2)")
    np.testing.assert_allclose(
        figures(table.query("term == 'read2'")), figures(alone.query("term == 'read2'"))
    )


@pytest.mark.parametrize("method", ["jk2-half", "jk2-full", "brr", "jkn", "taylor", "supplied"])
def test_a_group_in_one_psu_has_no_standard_error(method):
    data = with_zone_weights(assessment())
    supplied = {"weight": "weight", "replicate_weights": "rw*", "scale": 1}
    design = supplied if method == "supplied" else PAIRED | {"method": method}
    table = tabulate(data, design, by="unit", statistics=["mean", "p50", "percent"])
    scores = table[table["statistic"] != "percent"]
    assert scores["estimate"].notna().all() and scores["std_error"].isna().all()
    assert set(scores["flag"]) == {"single_unit"}
    assert (table.loc[table["statistic"] == "percent", "std_error"] > 0).all()


def test_a_group_that_vanishes_in_a_replicate_is_flagged():
    table = tabulate(design=PAIRED | {"method": "brr"}, subset={"unit": [3, 5]}, statistics=["mean", "p50"])
    assert set(table["flag"]) == {"vanishes"} and table["std_error"].isna().all()
    assert table["estimate"].notna().all()


def test_small_cells_and_their_differences_are_withheld():
    arguments = {
        "by": "sex",
        "items": "homework",
        "statistics": [*EVERYTHING, "components"],
        "differences": "response",
    }
    table = tabulate(**arguments, minimum={"pupils": 62})
    small = (table["response"] == "Over 2 hours") | (table["versus"] == "Over 2 hours")
    assert small.any() and ((table["flag"] == "too_few") == small).all()
    assert table[small].select_dtypes(float).isna().all(axis=None)
    for limit, count in (("schools", 99), ("strata", 32)):
        assert tabulate(by="homework", minimum={limit: count})["flag"].tolist() == ["", "", "too_few", ""]


def test_countries_are_independent_samples():
    data = countries()
    design = PAIRED | {"country": "land"}
    table = tabulate(data, design, by="land", average=True, differences="land")
    alone = np.vstack([figures(tabulate(part)) for _, part in data.groupby("land")])
    means = alone[:, 0]
    variances = alone[:, 1] ** 2
    np.testing.assert_allclose(figures(table[:3]), alone)
    np.testing.assert_allclose(figures(table)[3], [means.mean(), variances.sum() ** 0.5 / 3])
    np.testing.assert_allclose(figures(table)[4], [means[1] - means[0], variances[:2].sum() ** 0.5])
    against = tabulate(data, design, by="land", differences={"land": "total"}).iloc[3]
    shares = np.array([2, -1, -1]) / 3
    assert against[["estimate", "std_error"]].tolist() == pytest.approx(
        [shares @ means, (shares**2 @ variances) ** 0.5]
    )
    items = tabulate(data, design, by="land", items="for_fun", average=True).query("land == 'Average'")
    assert items[["countries", "flag"]].to_numpy()[:2].tolist() == [[2, "some_countries"], [3, ""]]
    assert "pooled_countries" in note_codes(tabulate(data, design))


def test_jobs_chunks_and_workers_change_no_bit(monkeypatch):
    arguments = {
        "by": ["sex", "land"],
        "items": ["for_fun", "homework"],
        "statistics": [*EVERYTHING, "components"],
    }
    whole = tabulate(countries(), PAIRED | {"country": "land"}, **arguments)
    monkeypatch.setattr("mlstats.survey.tables.plan._ROWS_IN_JOB", 3000)
    monkeypatch.setattr("mlstats.survey.tables.tabulation._ITEMS_IN_CHUNK", 1)
    pieces = tabulate(countries(), PAIRED | {"country": "land"}, **arguments, workers=2)
    pd.testing.assert_frame_equal(whole, pieces, check_exact=True)


def test_trends_add_the_linking_error_only_where_it_does_not_cancel():
    arguments = {"by": "sex", "statistics": ["mean", "sd", "p50", "at_least(250)"], "differences": "sex"}
    earlier, later = tabulate(**arguments), tabulate(outcome="read2", **arguments)
    trends = mlstats.trend_table(earlier[::-1], later, 3.0, adjust="benjamini-hochberg")
    np.testing.assert_allclose(trends["estimate"], later["estimate"] - earlier["estimate"])
    added = trends["std_error"] ** 2 - earlier["std_error"] ** 2 - later["std_error"] ** 2
    np.testing.assert_allclose(added, [9, 0, 9, 0] * 2 + [0] * 4, atol=1e-9)
    assert trends["flag"][:4].tolist() == ["", "", "", "no_linking_error"]
    given = mlstats.trend_table(earlier, later, {"mean": 3.0, "at_least(250)": 0.5})
    assert (
        given["std_error"][3] ** 2 == pytest.approx(trends["std_error"][3] ** 2 + 0.25)
        and not given["flag"][3]
    )


def test_a_trend_of_averages_over_other_countries_is_flagged():
    tables = [
        tabulate(
            countries().query(f"land != {left_out!r}"), PAIRED | {"country": "land"}, by="land", average=True
        )
        for left_out in "AB"
    ]
    assert mlstats.trend_table(*tables, 1.0)["flag"].tolist() == ["", "different_countries"]
    assert mlstats.trend_table(tables[0], tables[0], 1.0)["flag"].tolist() == [""] * 3
