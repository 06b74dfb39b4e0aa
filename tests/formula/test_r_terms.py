"""Terms as R's users write them: against R's own matrices, and where a spelling means something else here."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlstats
from mlstats.formula.evaluation import Evaluator, compute, parse_expression
from mlstats.formula.matrix import build_matrix
from mlstats.formula.terms import parse_formula
from tests.support import codes, reference

R = reference("formulas")


def pupils():
    rng, row = np.random.default_rng(0), np.arange(240)
    data = pd.DataFrame({"s": row // 12, "x": rng.uniform(1, 5, 240), "age": rng.integers(8, 15, 240)})
    data = data.assign(grade=row % 4, f=rng.choice(list("abc"), 240), sex=rng.choice(["F", "M"], 240))
    return data.assign(y=data.x + data.grade + rng.normal(size=20)[data.s] + rng.normal(size=240))


DATA = pupils()


def fit(right, data=DATA):
    return mlstats.fit(f"y ~ {right} + (1 | s)", data)


@pytest.mark.parametrize("term", R["matrices"])
def test_the_columns_are_rs_and_new_data_gets_the_same(term):
    data, terms, memory = pd.DataFrame(R["data"]), parse_formula(f"y ~ {term}").fixed, {}
    on = Evaluator(data, memory)
    assert_allclose(build_matrix(terms, on).values[:, 1:], R["matrices"][term], atol=1e-8)
    assert not on.notes
    assert_allclose(
        build_matrix(terms, Evaluator(data[5:7], memory)).values[:, 1:], R["matrices"][term][5:7], atol=1e-8
    )


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("1 | s", "1 + (1 | s)"),
        ("x | s", "1 + (x | s)"),
        ("x + (1 | factor(s))", "x + (1 | s)"),
        ("x + (1 | interaction(s, sex))", "x + (1 | s:sex)"),
    ],
)
def test_other_spellings_of_a_random_term(written, meant):
    ours, theirs = (mlstats.fit(f"y ~ {right}", DATA).estimates for right in (written, meant))
    pd.testing.assert_frame_equal(ours, theirs)


def test_contrasts_are_named_for_what_they_estimate():
    means = DATA.groupby("f").y.mean()
    estimates = mlstats.fit("y ~ C(f, contr.sum)", DATA).estimates.set_index("term").estimate
    assert estimates["f[b - mean]"] == pytest.approx(means["b"] - means.mean())
    estimates = mlstats.fit("y ~ C(f, contr.sdif)", DATA).estimates.set_index("term").estimate
    assert estimates["f[c - b]"] == pytest.approx(means["c"] - means["b"])


@pytest.mark.parametrize("term", ["cut(x, 3)", "cut(age, c(7, 10, 12, 14))", "relevel(factor(grade), ref=2)"])
def test_a_spelling_that_means_something_else_in_r_is_noted(term):
    assert codes(fit(term)) == ["differs_from_r"]


@pytest.mark.parametrize(
    "term", ["cut(x, [3])", "cut(age, [10, 12])", "cut(x, c(0, 2.5, 6))", "relevel(factor(grade + 1), ref=2)"]
)
def test_one_that_is_ours_or_comes_to_the_same_is_not(term):
    assert not codes(fit(term))


def test_bands_keep_their_meaning_and_an_expression_has_the_note_too():
    notes = []
    bands = compute(parse_expression("cut(age, c(10, 12))"), pd.DataFrame({"age": [9, 10, 12]}), notes=notes)
    assert bands.tolist() == ["under 10", "10 to under 12", "12 or more"]
    assert [note.code for note in notes] == ["differs_from_r"]


@pytest.mark.parametrize("column, level", [("grade", "2"), ("f", "b")])
@pytest.mark.parametrize(
    "term", ["relevel(factor({0}), ref='{1}')", "C(relevel(as.factor({0}), '{1}'), contr.sum)"]
)
def test_curves_and_tests_see_the_factor_inside(term, column, level):
    ours, plain = fit("x + " + term.format(column, level)), fit(f"x + factor({column}, ref='{level}')")
    pd.testing.assert_frame_equal(ours.curve("x"), plain.curve("x"), rtol=1e-5)
    pd.testing.assert_frame_equal(ours.curve(column), plain.curve(column), rtol=1e-5)
    assert ours.wald_test(column).statistic == pytest.approx(plain.wald_test(column).statistic, rel=1e-5)


def test_a_curve_holds_a_dummys_column_at_a_level():
    assert set(fit("x + dummy(grade, 2)").curve("x")["grade"]) == {0}


@pytest.mark.parametrize("name", ["true", "TRUE", "False"])
@pytest.mark.parametrize(
    "right", ["{0}", "sex * {0}", "log({0})", "I({0} - 1)", "I({0} > 2)", "(0 + {0} | s)"]
)
def test_a_column_named_like_a_truth_value_is_a_column(name, right):
    ours = fit(right.format(name), DATA.rename(columns={"x": name}))
    assert_allclose(ours.estimates.estimate, fit(right.format("x")).estimates.estimate)


def test_where_it_could_be_either_the_user_is_asked():
    assert fit("I((x > 2) == TRUE)").estimates.term[1] == "I((x > 2) == 1)[True]"
    with pytest.raises(mlstats.InputError, match="Write `true` for the column"):
        fit("I(grade == true)", DATA.assign(true=DATA.age % 4))


def test_a_term_tested_beside_its_interaction_says_where():
    model = fit("f * sex")
    [note] = model.wald_test("f").notes
    assert "only where sex is F" in note.message
    assert "only where x is 0" in fit("f * x").wald_test("f").notes[0].message
    for plain in [model.wald_test(terms) for terms in ("f:sex", ["f", "f:sex"], "f[b]")]:
        assert not plain.notes
    assert note in mlstats.bootstrap_test(model, "f", replicates=19, seed=1).notes
    assert not fit("f * centre(x)").wald_test("f").notes
    averaged = fit("f * C(sex, contr.sum)").wald_test("f")
    assert not averaged.notes
    assert averaged.statistic == pytest.approx(model.anova().set_index("term").statistic["f"], rel=1e-5)


@pytest.mark.parametrize(
    ("term", "advice"),
    [
        ("s(x)", r"ns\(x, 4\)"),
        ("offset(x)", r"I\(y - x\)"),
        ("ave(x, s)", "group_mean"),
        ("cut(x, quantile(x))", "quantile_groups"),
        (".", "list the columns"),
        ("d$x", "name a column alone"),
        ("2019", "write `2019`"),
        ("C(f, contr.summ)", "Did you mean 'contr.sum'"),
        ("factor(f, levels=c('a', 'b'))", "levels lacks c"),
        ("as.numeric(factor(grade))", r"number\(factor\(grade\)\)"),
    ],
)
def test_what_is_not_supported_names_our_way(term, advice):
    with pytest.raises(mlstats.InputError, match=advice):
        fit(term)
