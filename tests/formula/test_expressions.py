"""Filters, recodes and derived columns."""

import numpy as np
import pandas as pd
import pytest

import mlstats
from mlstats.data.frames import require_columns
from mlstats.formula.evaluation import compute, parse_expression
from tasks.reading.analysis import parse_plan
from tasks.reading.needs import find_needs
from tests.io.support import load, note, read_text, refusal, values
from tests.support import dataset, reference

R = reference("expressions")
TEXT = "school,age,sex\n1,9,girl\n1,,boy\n2,12,girl\n2,10,boy\n"


@pytest.mark.parametrize("text", R["results"])
def test_expressions_agree_with_r(text):
    found = compute(parse_expression(f"({text}) + 0"), pd.DataFrame(R["data"]))
    np.testing.assert_allclose(found, np.array(R["results"][text], dtype=float), rtol=1e-14)


def test_derived_columns_build_on_each_other_and_filters_are_accounted_for(tmp_path):
    derive = {
        "gap": "age - group_mean(age, by=school)",
        "band": "case(gap > 0, 'older', gap < 0, 'younger', 'even')",
    }
    data = read_text(tmp_path, TEXT, derive=derive, filter="age >= 10")
    assert data.frame["band"].to_dict() == {4: "older", 5: "younger"}
    assert list(data.frame["band"].cat.categories) == ["older", "younger"]
    assert data.account["dropped"] == [
        {"reason": "filter age >= 10", "rows": 1},
        {"reason": "missing values in filter age >= 10", "rows": 1},
    ]


def test_recodes_give_numbers_or_categories_in_the_order_written(tmp_path):
    columns = {"sex": {"recode": {"girl": 1, "boy": 0}}, "age": {"recode": {12: "old", 9: "young", 10: None}}}
    data = read_text(tmp_path, TEXT, columns=columns)
    assert values(data, "sex") == [1, 0, 1, 0]
    assert values(data, "age") == ["young", None, "old", None]
    assert list(data.frame["age"].cat.categories) == ["old", "young"]
    assert "recode lacks 'boy'" in refusal(
        read_text, tmp_path, TEXT, columns={"sex": {"recode": {"girl": 1}}}
    )


def test_slips_that_would_pass_unseen_are_pointed_out(tmp_path):
    assert "Did you mean 'girl'?" in note(read_text(tmp_path, TEXT, filter="sex != 'Girl'"), "unknown_value")
    data = read_text(tmp_path, TEXT, derive={"x": "1 / (age - 9)"})
    assert "row 2" in note(data, "undefined_values") and values(data, "x")[0] is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9 < age < 11", "join two comparisons"),
        ("age = 9", "write =="),
        ("age == NA", "is_missing"),
        ("age", "not true or false"),
        ("sex == girl", "Text goes in quotes"),
        ("sex == 'Girl'", "no row"),
        ("sex > 1", "must hold numbers"),
        ("if_else(age > 9, 'old', 0) == 0", "all numbers or all text"),
        ("__import__('os')", "no function __import__"),
        ("age.__class__ == 1", "no column 'age.__class__'"),
    ],
)
def test_a_faulty_condition_is_refused(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read_text(tmp_path, TEXT, filter=text)


def test_a_formula_sees_only_complete_rows_and_says_so():
    assert "under derive" in refusal(mlstats.fit, "read ~ is_missing(pre) + (1 | school)", dataset("star"))


def test_an_id_of_the_hierarchy_is_a_factor_and_a_pupil_id_is_refused():
    star = dataset("star").query("school <= 6")
    terms = mlstats.fit("read ~ school + (1 | class)", star, hierarchy=["school", "class"]).estimates["term"]
    assert terms.str.startswith("school[").sum() == star["school"].nunique() - 1
    assert "like a pupil id" in refusal(mlstats.fit, "read ~ factor(pupil) + (1 | class)", star)


def test_a_by_column_keeps_its_zeros_and_a_pupil_id_is_refused_as_one(tmp_path):
    rows = [f"{pupil},0{pupil % 3},{pupil % 7},1\n" for pupil in range(100)]
    (tmp_path / "p.csv").write_text("pupil,region,y,w\n" + "".join(rows))
    analysis = """
data: {p: {path: p.csv}}
analyses:
  a: {kind: summary_table, data: p, outcome: y, design: {method: taylor, weight: w, psu: pupil}, by: region}
"""
    assert set(load(tmp_path, analysis)["p"].frame["region"]) == {"00", "01", "02"}
    assert "like a pupil id" in refusal(load, tmp_path, analysis.replace("region", "pupil"))


def test_a_factor_of_many_levels_can_be_predicted_on_few_rows():
    star = dataset("star")
    assert len(mlstats.fit("read ~ factor(school) + (1 | class)", star).predict(star.head(2))) == 2


def test_a_column_is_given_by_its_name():
    star = dataset("star")
    assert "column's name" in refusal(require_columns, star, [star["size"]])


def test_ids_are_found_in_a_formula_whose_response_is_a_pattern():
    analysis = """
data: {p: {path: p.csv}}
analyses: {a: {kind: survey_model, data: p, design: pisa-2018, formula: PV*READ ~ x + (1 | school)}}
"""
    assert find_needs(parse_plan("a.yaml", analysis).settings)["p"].ids == ["school"]
