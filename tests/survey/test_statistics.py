"""Totals, ranges, quarters, logistic and quantile regression, and tests, against R's survey and quantreg."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.stats import chi2, norm

from mlstats import InputError, survey_model
from tests.support import reference, shared
from tests.survey.support import PAIRED, TAYLOR, assessment, figures, note_codes, tabulate

QUARTERS = "quantile_groups(read2, 4)"
EITHER = pytest.mark.parametrize(("name", "design"), [("jackknife", PAIRED), ("taylor", TAYLOR)])


def in_r(*path):
    found = reference("survey_statistics")
    for key in path:
        found = found[key]
    return np.column_stack([found["estimate"], found["std_error"]]) if isinstance(found, dict) else found


def agrees(table, *path, rtol=1e-7):
    np.testing.assert_allclose(figures(table), in_r(*path), rtol=rtol)


@EITHER
def test_totals_and_the_missing_share(name, design):
    agrees(tabulate(design=design, by="sex", statistics="total"), name, "total")
    agrees(tabulate(design=design, by="sex", statistics="population"), name, "population")
    agrees(tabulate(design=design, outcome=None, by="sex", statistics="total"), name, "population")
    agrees(tabulate(design=design, by="sex", statistics="missing(homework)"), name, "missing")
    data = assessment().assign(score=lambda data: data["read1"].where(data["homework"].notna()))
    table = tabulate(data, design, "score", by="sex", statistics=["missing", "mean"])
    agrees(table[table["statistic"] == "missing"], name, "missing")
    assert table.groupby("statistic")["n"].sum().to_dict() == {
        "missing": len(data),
        "mean": data["score"].count(),
    }


@EITHER
def test_several_outcomes_and_their_difference(name, design):
    table = tabulate(design=design, outcome={"first": "read1", "second": "read2"}, differences="outcome")
    assert table["outcome"].tolist() == ["first", "second", "second"] and table["versus"].iloc[2] == "first"
    np.testing.assert_allclose(figures(table[1:2]), figures(tabulate(design=design, outcome="read2")))
    agrees(table[2:], name, "outcomes")


def test_each_outcome_is_tabulated_as_it_would_be_alone():
    data = assessment().assign(part=lambda data: data["read1"].where(data["school"] % 3 > 0))
    outcomes = {"all": "read*", "part": "part"}
    asked = {"by": "sex", "items": "homework", "totals": True, "differences": ["sex", "response"]}
    asked |= {"statistics": ["percent", "mean", "p25", "regression(stratum)"], "adjust": "benjamini-hochberg"}
    table = tabulate(data, outcome=outcomes, **asked)
    for name, columns in outcomes.items():
        own = table[table["outcome"] == name].drop(columns="outcome").reset_index(drop=True)
        pd.testing.assert_frame_equal(own, tabulate(data, outcome=columns, **asked), check_dtype=False)


@EITHER
def test_logistic_regression(name, design):
    agrees(
        tabulate(design=design, statistics="logistic(below(230) ~ girl + stratum)"),
        name,
        "logistic",
        rtol=1e-6,
    )
    event = tabulate(design=design, outcome=None, by="sex", statistics='logistic(for_fun == "Daily" ~ read2)')
    agrees(event[event["sex"] == "Girl"], name, "event", rtol=1e-6)


def test_logistic_regression_pools_plausible_values():
    # R centres its replicates of a model on the estimate too, and mitools applies Rubin's rules.
    agrees(
        tabulate(outcome="read*", statistics="logistic(at_least(280) ~ girl)"),
        "jackknife",
        "pooled",
        rtol=1e-6,
    )


@pytest.mark.parametrize("design", [PAIRED, TAYLOR])
def test_a_separated_or_absent_category_has_no_coefficient_and_spoils_no_other(design):
    data = assessment().assign(group=lambda data: np.where(data["read1"] > 320, "top", data["sex"]))
    table = tabulate(data, design, statistics="logistic(below(230) ~ group)").set_index("term")
    rest = tabulate(
        data, design, statistics="logistic(below(230) ~ group)", subset={"group": ["Boy", "Girl"]}
    )
    assert table["flag"].tolist() == rest["flag"].tolist() == ["", "", "undefined"]
    np.testing.assert_allclose(figures(table[:2]), figures(rest[:2]), rtol=1e-6)
    no_reference = tabulate(
        data, design, statistics="logistic(below(330) ~ group)", subset={"group": ["top", "Girl"]}
    )
    assert no_reference["estimate"].isna().all()


@pytest.mark.parametrize("share", ["p50", "p10"])
def test_quantile_regression(share):
    table = tabulate(statistics=f"quantile_regression({share} ~ read2 + I(read2^2) + stratum)")
    agrees(table, "quantile_regression", share, rtol=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_quantile_regression_attains_the_least_loss_whatever_the_ties(seed):
    random = np.random.default_rng(seed)
    data = pd.DataFrame({"x": random.integers(4, size=90), "z": random.normal(size=90).round(seed % 2)})
    data = data.assign(y=(data["x"] + random.standard_t(2, 90)).round(), w=random.uniform(1, 9, 90))
    share = (0.2, 0.5, 0.9)[seed % 3]
    x = np.column_stack([np.ones(90), data["x"], data["z"]])
    table = tabulate(
        data,
        {"method": "jk1", "weight": "w"},
        "y",
        statistics=f"quantile_regression(p{100 * share:g} ~ x + z)",
    )
    costs = np.concatenate([np.zeros(3), share * data["w"], (1 - share) * data["w"]])
    least = linprog(
        costs,
        A_eq=np.hstack([x, np.eye(90), -np.eye(90)]),
        b_eq=data["y"],
        bounds=[(None, None)] * 3 + [(0, None)] * 180,
    )
    residuals = data["y"] - x @ table["estimate"]
    assert (data["w"] * residuals * (share - (residuals < 0))).sum() == pytest.approx(least.fun, rel=1e-7)
    assert table["std_error"].notna().all()


@EITHER
@pytest.mark.parametrize(
    ("key", "statistic", "term"),
    [
        ("rao_scott", "rao_scott(homework, for_fun)", None),
        ("wald", "wald(homework, for_fun)", None),
        ("terms", "wald(regression(girl + for_fun))", "for_fun"),
        ("logistic_terms", "wald(logistic(below(230) ~ girl + for_fun))", "All terms"),
    ],
)
def test_tests(name, design, key, statistic, term):
    table = tabulate(design=design, statistics=statistic)
    row = table.iloc[0] if term is None else table.set_index("term").loc[term]
    np.testing.assert_allclose(
        row[["estimate", "numerator_df", "df", "p_value"]].tolist(), in_r(name, key), rtol=1e-5
    )


def test_normal_df():
    asked = {"by": "sex", "differences": "sex", "statistics": ["mean", "rao_scott(homework, for_fun)"]}
    table = tabulate(design=PAIRED | {"df": "normal"}, **asked)
    gap, test = table.iloc[-1], table.iloc[1]
    assert gap["p_value"] == pytest.approx(2 * norm.sf(abs(gap["estimate"]) / gap["std_error"]))
    assert gap["upper"] - gap["estimate"] == pytest.approx(1.959964 * gap["std_error"])
    assert test["p_value"] == pytest.approx(
        chi2.sf(test["estimate"] * test["numerator_df"], test["numerator_df"])
    )


def test_normal_df_reaches_a_model_of_plausible_values():
    fit = survey_model(
        "read* ~ sex + (1 | school)", assessment(), weights={}, design=PAIRED | {"df": "normal"}
    )
    row = fit.estimates.iloc[1]
    assert row["p_value"] == pytest.approx(2 * norm.sf(abs(row["estimate"]) / row["std_error"]))


def test_ranges_and_standardised_differences():
    agrees(tabulate(statistics=["p50", "p90 - p10"])[1:], "range")
    table = tabulate(by="sex", statistics="standardised", differences="sex")
    assert table["statistic"].tolist() == ["difference(standardised)"]
    agrees(table, "standardised")
    linearised = tabulate(design=TAYLOR, by="sex", statistics="standardised", differences="sex")
    np.testing.assert_allclose(figures(linearised), figures(table), rtol=0.01)


def test_quarters_are_weighted_and_cut_again_in_each_replicate():
    table = tabulate(by=QUARTERS, differences={QUARTERS: "top - bottom"})
    agrees(table, "quarters")
    assert table[QUARTERS].tolist() == [1, 2, 3, 4, 4]
    crossed = tabulate(by=["sex", QUARTERS], statistics="median", totals=True).set_index(["sex", QUARTERS])
    agrees(crossed.loc[[("Girl", 4)]], "girls_top_median")
    np.testing.assert_allclose(figures(crossed[-1:]), figures(tabulate(statistics="median")))
    assert crossed["n"].iloc[-1] == len(assessment())
    agrees(tabulate(by=QUARTERS, statistics="median", subset={"sex": "Girl"})[3:], "girls_top_median")


@pytest.mark.parametrize("by", [["land", QUARTERS], [QUARTERS]])
def test_quarters_are_cut_within_each_country(by):
    data = pd.concat(
        [assessment().assign(land="A"), assessment().assign(land="B", read2=lambda data: data["read2"] + 90)]
    )
    table = tabulate(data, PAIRED | {"country": "land"}, by=by)
    np.testing.assert_allclose(table["estimate"][-4:], in_r("quarters")[:4, 0])


@pytest.mark.parametrize("design", [PAIRED, TAYLOR])
def test_without_ties_quarters_are_cut_at_the_weighted_quartiles_in_regressions_too(design):
    data = assessment().assign(read2=lambda data: data["read2"] + data.index / 1e6)
    cuts = np.quantile(data["read2"], [0.25, 0.5, 0.75], weights=data["weight"], method="inverted_cdf")
    means = tabulate(data.assign(group=np.searchsorted(cuts, data["read2"])), by="group")["estimate"]
    np.testing.assert_allclose(tabulate(data, design, by=QUARTERS)["estimate"], means)
    table = tabulate(data, design, statistics=f"regression({QUARTERS})")
    np.testing.assert_allclose(table["estimate"][:4], [means[0], *(means[1:] - means[0])])


@pytest.mark.parametrize("design", [PAIRED, TAYLOR])
def test_ties_are_shared_so_that_each_quarter_is_one(design):
    coarse = "quantile_groups(girl + psu, 4)"
    table = tabulate(design=design, by=coarse, statistics="percent", differences={coarse: 1})
    np.testing.assert_allclose(table["estimate"], [25] * 4 + [0] * 3, atol=1e-10)
    assert not (table["p_value"] < 0.9).any()
    assert note_codes(table) == ["tied_groups", *["fixed_cuts"] * (design is TAYLOR)]
    assert note_codes(tabulate(by=QUARTERS)) == []


def test_uruguay_s_quarters():
    data = pd.read_parquet(shared("assessments/pisa2006_URY.parquet"))
    by = "quantile_groups(ESCS, 4)"
    table = tabulate(data, "pisa-2006", "PV*SCIE", by=by, differences={by: "top - bottom"})
    # From R. Ways of splitting the ties at a cut differ by up to 0.35.
    np.testing.assert_allclose(table["estimate"], [381.2, 411.0, 438.4, 484.2, 103.0], atol=0.15)
    assert round(table["std_error"][4], 1) == 4.5


def test_components_by_stratum_match_lme4():
    table = tabulate(design=PAIRED | {"weight": None}, statistics="components(by_stratum)").set_index("term")
    own = table.loc[[f"var({level}) in stratum 9" for level in ("psu", "school", "pupil")], "estimate"]
    np.testing.assert_allclose(own, in_r("stratum_9"), rtol=1e-4, atol=1e-4)
    assert len(table) == 3 * 32


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"statistics": "p10 - p90"}, "higher percentile first"),
        ({"statistics": "standardised", "by": "sex"}, "Name their column in differences"),
        ({"statistics": "logistic(read2 ~ girl)"}, "must be true or false"),
        ({"statistics": "logistic(sex ~ read2)"}, "must be true or false"),
        ({"statistics": "logistic(girl)"}, "needs a response and predictors"),
        ({"statistics": "quantile_regression(0.5 ~ girl)"}, r"as in quantile_regression\(p50"),
        ({"statistics": "quantile_regression(p50 ~ girl)", "design": TAYLOR}, "needs replicates"),
        ({"statistics": "rao_scott(sex)"}, "needs two columns"),
        ({"statistics": "rao_scott(sex, read2)"}, "Group them in bands"),
        ({"statistics": ["rao_scott(sex", "psu)"]}, "put quotes round"),
        ({"statistics": "proficiency"}, "no proficiency levels built in"),
        ({"by": ["quantile_groups(read2", "4)"]}, "put quotes round"),
        ({"by": "quantile_groups(escs, 4)"}, "no column 'escs'"),
        ({"outcome": {"a": "read1", "b": "read2"}, "differences": {"outcome": "total"}}, "no total"),
        ({"outcome": {}}, "outcome is empty"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(InputError, match=message):
        tabulate(**arguments)
