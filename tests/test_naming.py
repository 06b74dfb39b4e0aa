"""Readers' names for terms and levels."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mlstats
from mlstats.display import read_unit_counts, unit_counts
from mlstats.naming import Names

LABELS = {"size": "Class size", "sex": "Sex", "pv1": "Reading", "pv2": "Reading", "u": "Primary school ID"}


@pytest.mark.parametrize(
    ("term", "name"),
    [
        ("factor(x)[b]", "x: b"),
        ("size:sex[M]", "Class size × Sex: M"),
        ("sex[a:b]", "Sex: a:b"),
        ("cut(size)[(10,20]]:sex[M]", "Class size: (10,20] × Sex: M"),
        ("centre(size, by=school)", "Class size (centred on its school mean)"),
        ("spline(size)[>20]", "Class size (spline, above 20)"),
        ("I(size^2)", "Class size squared"),
        ("log(size, 2)", "log(size, 2)"),
        ("log(size) + log(x)", "log(size) + log(x)"),
        ("pv2", "Reading (pv2)"),
        ("low|high", "Threshold low|high"),
        ("var(Intercept | school:class)", "Variance between classes"),
        ("var(Intercept | class:school)", "Variance between classes"),
        ("sd(size | u)", "SD between primary schools: slope of Class size"),
        ("icc(mm(teacher1, teacher2))", "Share between teachers (ICC)"),
        ("icc(g)", "Share between groups by g (ICC)"),
        ("size: 15 against 24", "size: 15 against 24"),
    ],
)
def test_a_term_is_put_in_words(term, name):
    assert Names(LABELS, chosen=["size: 15 against 24"]).term(term) == name


def test_units_are_counted_in_words_where_a_name_says_what_they_are():
    counts = {"CNT": 1, "IDSCHOOL": 1200, "study": 9, "child_id": 4, "second": 19}
    words = ["1 country", "1,200 schools", "9 studies", "4 children", "19 groups by second"]
    assert Names().counts(counts) == words
    assert read_unit_counts(unit_counts(counts | {"mm(a, b)": 7})) == counts | {"mm(a, b)": 7}


def test_two_terms_never_share_a_name_in_one_table():
    terms = ["icc(school)", "icc(school_id)", "size"]
    assert list(Names(LABELS).each(terms).values()) == ["icc(school)", "icc(school_id)", "Class size"]


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.lists(st.sampled_from([*"()[]:|, ^", " | ", "var(", "icc(", "mm(", "centre(", "size", "Intercept"]))
)
def test_any_text_has_a_name(pieces):
    term = "".join(pieces)
    assert bool(Names(LABELS, [term]).term(term)) == bool(term)


def test_labels_reach_a_fit_s_tables_and_its_terms_stay_as_typed():
    star = mlstats.example("star")
    fit = mlstats.fit("read ~ size + (1 | school)", star)
    assert list(fit.estimates["term"][:2]) == ["Intercept", "size"]
    for shown in (repr(fit), fit._repr_html_(), repr(mlstats.profile(fit, ["size"]))):
        assert "Class size" in shown
    assert "4,011 rows, 75 schools" in repr(fit)
    assert "Class size" in mlstats.model_table([fit]).to_text()
    star.attrs = {}
    plain = mlstats.fit("read ~ size + (1 | school)", star)
    assert "label" not in repr(plain)
    assert "var(Intercept | school)" in mlstats.model_table([plain]).to_text()
