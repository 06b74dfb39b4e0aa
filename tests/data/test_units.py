"""The one rule for ids, labels and nesting, asked from each entry point."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlstats
from mlstats.data.units import label_use
from tests.io.support import read_text, refusal
from tests.support import codes, dataset

MODEL, LEVELS = "read ~ size + (1 | school) + (1 | class)", ["school", "class"]


@pytest.fixture
def star():
    return dataset("star").dropna().reset_index(drop=True)


def moved(star):
    """One pupil is typed into another school."""
    return star.assign(school=star["school"].mask(star.index == 7, star["school"].iloc[-1]))


@pytest.mark.parametrize(
    ("parents", "labels", "rows", "expected"),
    [
        ([0, 0, 1, 1], [0, 1, 2, 3], [20, 20, 20, 20], "unique"),
        ([0, 0, 1, 1], [0, 1, 0, 1], [20, 20, 20, 1], "reused"),
        ([0, 0, 1, 1, 1], [0, 1, 2, 3, 0], [20, 20, 20, 20, 1], "mistyped"),
        ([0, 0, 1, 1, 1], [0, 1, 2, 3, 0], [20, 20, 20, 20, 18], "unclear"),
    ],
)
def test_labels_are_judged(parents, labels, rows, expected):
    assert label_use(*map(np.array, (parents, labels, rows))) == expected
    assert label_use(np.repeat(parents, rows), np.repeat(labels, rows)) == expected


@pytest.mark.parametrize(
    "entry",
    [
        lambda data: mlstats.fit(MODEL, data, hierarchy=LEVELS),
        lambda data: mlstats.survey_model(MODEL, data, hierarchy=LEVELS),
        lambda data: mlstats.mcmc(MODEL, data, hierarchy=LEVELS),
        lambda data: mlstats.pupil_study(MODEL, data, hierarchy=LEVELS),
    ],
)
def test_a_pupil_in_the_wrong_school_is_refused(star, entry):
    assert "is under more than one school (rows 7)" in refusal(entry, moved(star))


def test_a_file_with_that_pupil_is_refused_too(star, tmp_path):
    assert "under more than one school" in refusal(
        read_text, tmp_path, moved(star).to_csv(index=False), hierarchy=LEVELS
    )


def test_labels_stated_to_be_reused_are_taken_at_their_word(star):
    fit = mlstats.fit(MODEL, moved(star), hierarchy={"school": "unique", "class": "reused"})
    assert fit.n_units["class"] == star["class"].nunique() + 1 and not fit.notes


def test_a_nesting_written_in_the_formula_is_fitted_with_a_note(star):
    assert list(codes(mlstats.fit("read ~ (1 | school/class)", moved(star)))) == ["shared_labels"]
    assert not mlstats.fit("read ~ (1 | school/class)", star).notes


def test_two_whole_classes_with_one_label_stay_apart_with_a_note(star):
    shared = star.assign(**{"class": star["class"].replace(star["class"].iloc[-1], star["class"].iloc[0])})
    fit = mlstats.fit(MODEL, shared, hierarchy=LEVELS)
    assert list(codes(fit)) == ["shared_labels"]
    assert fit.deviance == pytest.approx(mlstats.fit(MODEL, star).deviance)


def test_labels_that_start_again_get_no_note(star):
    numbered = star.assign(**{"class": star.groupby("school")["class"].rank(method="dense")})
    fit = mlstats.fit(MODEL, numbered, hierarchy=LEVELS)
    assert not fit.notes and fit.deviance == pytest.approx(mlstats.fit(MODEL, star).deviance)


def survey_mean(data):
    design = {"method": "jk1", "psu": "school", "school": "school"}
    return mlstats.summary_table(data, "read", design)[["estimate", "std_error", "schools"]]


ESTIMATES = [
    lambda data: mlstats.fit("read ~ size + (1 | school)", data).estimates["estimate"],
    lambda data: mlstats.fit("read ~ group_mean(pre, school)", data).estimates["estimate"],
    lambda data: mlstats.survey_model("read ~ size + (1 | school)", data).estimates["std_error"],
]


@pytest.mark.parametrize("estimate", [*ESTIMATES, survey_mean])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_number_and_its_text_are_one_unit(star, estimate, dtype):
    spelt = [(int, str, float)[row % 3](school) for row, school in enumerate(star["school"])]
    mixed = star.assign(school=pd.Series(spelt, dtype=object).astype(dtype))
    assert_allclose(estimate(mixed).astype(float), estimate(star).astype(float))


@pytest.mark.parametrize("estimate", ESTIMATES)
@pytest.mark.parametrize("dtype", [object, "str", "category"])
def test_a_blank_id_is_a_missing_one(star, estimate, dtype):
    blank = star.assign(school=star["school"].astype(str).mask(star.index % 50 == 0, " ").astype(dtype))
    assert_allclose(estimate(blank), estimate(star[star.index % 50 > 0]))


def test_a_design_refuses_a_blank_psu_as_it_does_a_missing_one(star):
    school = star["school"].astype(str)
    messages = {
        refusal(survey_mean, star.assign(school=school.mask(star.index == 3, gap))) for gap in ("", None)
    }
    assert len(messages) == 1 and "missing in row 3" in messages.pop()
