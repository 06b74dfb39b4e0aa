"""Notes are shown with the names in the tables, apart from what the user must type."""

import re
from pathlib import Path

import numpy as np
import pytest

import mlstats
from mlstats import rewording
from mlstats.naming import Names
from mlstats.notes import Note
from mlstats.report.writing import document_of

NAMES = Names(
    {"size": "Class size", "sex": "Sex"},
    ["Intercept", "size", "sex[M]", "sex[M]:size", "cut(size)[(10,20]]", "var(Intercept | school)"],
)


@pytest.mark.parametrize(
    ("code", "stored", "shown"),
    [
        (
            "not_mixed",
            "Not mixed for sex[M], size, var(Intercept | school): the sample size is 9.",
            "Not mixed for “Sex: M”, “Class size”, “Variance between schools”: the sample size is 9.",
        ),
        (
            "collinear",
            "Dropped factor(x)[b], sex[M]:size, cut(size)[(10,20]] and 2 more: constant.",
            "Dropped “x: b”, “Sex: M × Class size”, “Class size: (10,20]” and 2 more: constant.",
        ),
        (
            "non_proportional_odds",
            "Most of all that of size. Add non_proportional: [size].",
            "Most of all that of “Class size”. Add non_proportional: [size].",
        ),
        (
            "prior_variance",
            "The limit of var(Intercept | school) depend on it: priors={'var(Intercept | school)': 1}.",
            "The limit of “Variance between schools” depend on it: priors={'var(Intercept | school)': 1}.",
        ),
        (
            "singular",
            "The variance of Intercept between school units is zero.",
            "The variance of Intercept between schools is zero.",
        ),
        ("singular", "It is zero between study units.", "It is zero between studies."),
        ("not_in_imputation_model", "It lacks the term of size.", "It lacks the term of size."),
    ],
)
def test_a_term_is_renamed_only_where_it_is_a_name(code, stored, shown):
    assert rewording.reworded(Note(code, stored), NAMES) == Note(code, shown)


def test_a_report_and_a_notebook_rename_terms_and_the_result_keeps_them():
    exam = mlstats.example("exam")
    exam["top"] = np.where(exam["school_type"] == "Boys", 0, exam["exam"] > 1)
    fit = mlstats.fit("top ~ school_type", exam, family="binomial")
    assert "by school_type[Boys]." in fit.notes[0].message
    report = document_of({"": fit}, "").analyses[0].notes[0]
    for shown in (report, repr(fit), fit._repr_html_()):
        assert "by “School type: Boys”." in shown
    exam.attrs.clear()  # the tables then show only the terms
    assert "by school_type[Boys]." in repr(mlstats.fit("top ~ school_type", exam, family="binomial"))


def test_the_notes_that_list_terms_exist():
    listed = (Path(__file__).parents[1] / "docs" / "reference" / "notes.md").read_text(encoding="utf-8")
    assert set(re.findall(r"`(\w+)`", listed)) >= rewording._LISTING_TERMS
