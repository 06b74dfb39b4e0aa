"""Labels that look like numbers, and labels that start again in each school."""

import numpy as np
import pandas as pd
import pytest

import mlstats
from mlstats.formula.evaluation import compute, condition, parse_expression, unmatched_values
from tests.support import codes

LONG = 12345678901234567


@pytest.mark.parametrize(
    ("column", "text", "right"),
    [
        (["1.1", "1.10", "2"], "id == 1.10", [0, 1, 0]),
        (["1.1", "1.10", "2"], "1.1 != id", [0, 1, 1]),
        (["1.1", "2.10", "2"], "id == 1.10", [0, 0, 0]),
        (["1", "2", "x"], "id == 1.0", [1, 0, 0]),
        (["3E5", "300000", "4B"], "id in [3E5]", [1, 0, 0]),
        (["007", "7", "8"], "id == 007", [1, 0, 0]),
        ([LONG, LONG + 1, 5], f"id == {LONG + 1}", [0, 1, 0]),
        ([str(LONG), str(LONG + 1), "5"], f"id not in [{LONG}, 5]", [0, 1, 0]),
        ([LONG, LONG + 1, 5], f"coalesce(id, id) == {LONG}", [1, 0, 0]),
        ([1.1, 2.0, 3.0], "id == 1.10", [1, 0, 0]),
    ],
)
def test_a_number_matches_the_label_as_typed(column, text, right):
    assert condition(parse_expression(text), pd.DataFrame({"id": column})).tolist() == right


def test_a_label_that_is_not_there_is_pointed_out():
    for column, text in [(["1.1", "2.10"], "id != 1.10"), ([LONG, 5], f"id != {LONG + 1}")]:
        assert list(unmatched_values(parse_expression(text), pd.DataFrame({"id": column})))


def classes():
    rng, unit = np.random.default_rng(1), np.arange(576) // 8
    data = pd.DataFrame({"area": unit // 12, "school": unit // 3, "class": unit % 3 + 1, "year": unit % 3})
    data["x"] = rng.normal(size=72)[unit] + rng.normal(size=576)
    data["mean_x"] = data.groupby(["school", "class"]).x.transform("mean")
    return data.assign(y=data.mean_x + rng.normal(size=24)[data.school] + rng.normal(size=576))


def test_a_reference_is_the_label_as_typed():
    data = classes().assign(form=lambda rows: np.array(["1.1", "1.10", "1.2"])[rows.year])
    assert list(mlstats.fit("y ~ factor(form, ref=1.10)", data).estimates.term[1:3]) == [
        "form[1.1]",
        "form[1.2]",
    ]


@pytest.mark.parametrize(
    ("random", "arguments"),
    [
        ("(1 | school/class)", {}),
        ("(1 | school) + (1 | class:school)", {}),
        ("(1 | class:school) + (x | school)", {}),
        ("(1 | school:class)", {}),
        ("(1 | class:(school:area)) + (1 | school:area) + (1 | area)", {}),
        ("(1 | area) + (1 | school) + (1 | school:class)", {}),
        ("(1 | school) + (1 | class %in% school)", {}),
        ("(1 | school)", {"hierarchy": ["school", "class"]}),
        ("(1 | class:school)", {"hierarchy": ["area", "school"]}),
    ],
)
def test_group_means_follow_every_spelling_of_the_nesting(random, arguments):
    data = classes()
    ours = mlstats.fit(f"y ~ group_mean(x, class) + centre(x, by=class) + {random}", data, **arguments)
    right = mlstats.fit(f"y ~ mean_x + I(x - mean_x) + {random}", data, **arguments)
    np.testing.assert_allclose(ours.estimates.estimate[:3], right.estimates.estimate[:3], rtol=1e-6)
    np.testing.assert_allclose(ours.predict(data[:9]), right.predict(data[:9]), rtol=1e-6)
    assert "pooled_groups" not in codes(ours) and ours.curve("x").notna().all(axis=None)


@pytest.mark.parametrize(
    "random", ["(1 | school/class)", "(1 | school:class)", "(1 | school) + (1 | class:school)"]
)
def test_a_school_is_not_read_within_its_classes(random):
    data = classes().assign(mean_x=lambda rows: rows.groupby("school").x.transform("mean"))
    ours, right = (mlstats.fit(f"y ~ {x} + {random}", data) for x in ("group_mean(x, school)", "mean_x"))
    assert ours.estimates.estimate[1] == pytest.approx(right.estimates.estimate[1])
    assert "pooled_groups" not in codes(ours)


@pytest.mark.parametrize(
    ("right", "noted"),
    [
        ("group_mean(x, class) + (1 | class:school)", True),
        ("centre(x, by=class) + (1 | school)", True),
        ("centre(x, by=school:class) + (1 | class:school)", False),
        ("centre(x, by=year) + (1 | school)", False),
        ("group_mean(x, area) + (1 | school)", False),
    ],
)
def test_groups_that_may_be_pooled_by_mistake_are_noted(right, noted):
    assert ("pooled_groups" in codes(mlstats.fit(f"y ~ {right}", classes()))) == noted


def test_a_derived_group_mean_reads_ids_by_the_one_rule():
    data = pd.DataFrame({"school": [1, "1", 2.0, "2", " ", None], "x": [1.0, 3, 10, 20, 5, 7]})
    means = compute(parse_expression("group_mean(x, school)"), data)
    np.testing.assert_array_equal(means, [2, 2, 15, 15, np.nan, np.nan])
