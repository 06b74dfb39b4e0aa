"""Published figures, from the studies' own files."""

import numpy as np
import pandas as pd
import pytest

import mlstats
from tests.support import by_term, shared
from tests.survey.support import figures


def read(name):
    return pd.read_parquet(shared(f"{name}.parquet"))


def assert_printed(row, estimate, error):
    assert (round(abs(row["estimate"])), round(row["std_error"], 1)) == (estimate, error)


def test_all_44_figures_of_timss_2019():
    pupils = read("timss2019/pupils")
    official = pd.read_csv(shared("timss2019/official.csv"))
    statistics = ["mean", "sd", "percent", "benchmarks", *(f"p{p}" for p in (5, 10, 25, 50, 75, 90, 95))]
    tables = {
        subject: mlstats.summary_table(
            pupils,
            outcome,
            "timss-2019",
            ["ITSEX"],
            statistics=statistics,
            totals=True,
            differences=["ITSEX"],
        )
        for subject, outcome in {"math": "ASMMAT0*", "science": "ASSSCI0*"}.items()
    }
    groups = {"girls": 1, "boys": 2, "boys-girls": 2, "all": "Total"}
    assert len(official) == 44
    for row in official.itertuples():
        name = f"at_least({row.statistic[7:]})" if row.statistic.startswith("pct_ge") else row.statistic
        table = tables[row.subject].set_index(["ITSEX", "statistic"])
        assert_printed(
            table.T[groups[row.group], name.replace("abs_diff_mean", "difference(mean)")],
            row.estimate,
            row.se,
        )


def test_the_teacher_cell_of_timss_2019():
    teachers = read("timss2019/teachers")[["IDTEALIN", "ATBG01"]]
    links = read("timss2019/pupil_teacher_links").merge(teachers, on="IDTEALIN", how="left")
    links = links.assign(years=pd.cut(links["ATBG01"], [-1, 19.5, 99], labels=["fewer", "20 or more"]))
    design = mlstats.SurveyDesign(preset="timss-2019", weight="MATWGT")
    table = mlstats.summary_table(links, "ASMMAT0*", design, items=["years"], statistics=["percent", "mean"])
    percent, mean = (row for _, row in table[table["response"] == "20 or more"].iterrows())
    assert_printed(percent, 9, 2.3)
    assert_printed(mean, 544, 10.3)


def test_pisa_2018():
    pupils = read("pisa2018/pupils")
    for row in pd.read_csv(shared("pisa2018/official.csv")).itertuples():
        outcome = [f"PV{value}{row.domain[:4].upper()}" for value in range(1, 11)]
        table = mlstats.summary_table(pupils, outcome, "pisa-2018", statistics=["mean", "sd"])
        np.testing.assert_allclose(
            figures(table), [[row.mean, row.se], [row.sd, row.sd_se]], rtol=0, atol=1e-6
        )
        assert table.loc[0, ["n", "schools", "flag"]].tolist() == [6890, 186, ""]


def test_timss_2011():
    table = mlstats.summary_table(read("timss2011/pupils"), "ASMMAT?", "timss-2011")
    np.testing.assert_allclose(figures(table), [[508.311, 2.640]], rtol=0, atol=5e-4)


@pytest.mark.parametrize(("number", "random"), [(1, "(1 | schoolid)"), (2, "(escs || schoolid)")])
def test_unscaled_weights_match_stata(number, random):
    pupils = read("weighted/pisa2012_usa")
    orders = {
        "st29q03": ["Strongly agree", "Agree", "Strongly disagree", "Disagree"],
        "sc14q02": ["Not at all", "A lot", "To some extent", "Very little"],
    }
    pupils = pupils.assign(**{name: pd.Categorical(pupils[name], order) for name, order in orders.items()})
    formula = f"pv1math ~ st29q03 + sc14q02 + st04q01 + escs + {random}"
    fit = mlstats.survey_model(
        formula, pupils, weights={"schoolid": "w_fschwt", "Residual": "pwt1"}, scaling="none"
    )
    published = pd.read_csv(shared("weighted/pisa2012_usa_published.csv")).query("table == @number")
    likelihood, variances, their_errors, fixed, errors = (
        rows["stata_mixed"].to_numpy() for _, rows in published.groupby("section", sort=False)
    )
    ours = figures(fit.estimates[fit.estimates["kind"] != "icc"])
    np.testing.assert_allclose(
        ours, np.column_stack([[*fixed, *variances], [*errors, *their_errors]]), rtol=1e-4
    )
    assert -fit.deviance / 2 == pytest.approx(likelihood[0], abs=0.1)


def test_weights_scaled_to_size_match_stata():
    formula = "isei ~ female + high_school + college + one_for + both_for + test_lang + (1 | id_school)"
    weights = {"id_school": "wnrschbw", "Residual": "w_fstuwt"}
    fit = mlstats.survey_model(formula, read("weighted/pisa2000_usa"), weights=weights, scaling="size")
    terms = ["female", "college"]
    np.testing.assert_allclose(by_term(fit.estimates)[terms], [0.59379, 19.39494], rtol=0, atol=1e-5)
    np.testing.assert_allclose(
        by_term(fit.estimates, "std_error")[terms], [0.87329, 2.12115], rtol=0, atol=1e-5
    )
    assert -fit.deviance / 2 == pytest.approx(-1443093.9, abs=0.05)
