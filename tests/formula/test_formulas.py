"""Terms and transforms, against columns made by hand."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mlstats
from tests.support import dataset

STAR = dataset("star").dropna()
SIZE, PRE = STAR["size"], STAR["pre"]
SCHOOL_MEAN = PRE.groupby(STAR["school"]).transform("mean")
LOW, HIGH = PRE.quantile([0.25, 0.75])


@pytest.mark.parametrize(
    ("terms", "columns"),
    [
        ("I(size^2)", {"I(size^2)": SIZE**2}),
        ("I(-size**2 / 2)", {"I(-size^2 / 2)": -(SIZE**2) / 2}),
        ("centre(size)", {"centre(size)": SIZE - SIZE.mean()}),
        ("centre(size, 30)", {"centre(size, 30)": SIZE - 30}),
        ("center(pre, by=school)", {"center(pre, by=school)": PRE - SCHOOL_MEAN}),
        ("group_mean(pre, school)", {"group_mean(pre, school)": SCHOOL_MEAN}),
        ("scale(size)", {"scale(size)": (SIZE - SIZE.mean()) / SIZE.std()}),
        ("factor(sex, ref='M')", {"sex[F]": STAR["sex"] == "F"}),
        (
            "I(sex == 'M' and not size > 20)",
            {'I(sex == "M" and not size > 20)[True]': (STAR["sex"] == "M") & (SIZE <= 20)},
        ),
        ("poly(size, 2, raw=TRUE)", {"poly(size)[1]": SIZE, "poly(size)[2]": SIZE**2}),
        (
            "quantile_groups(pre, [0.25, 0.75], ref=2)",
            {"quantile_groups(pre)[1]": PRE <= LOW, "quantile_groups(pre)[3]": PRE > HIGH},
        ),
        (
            "spline(size, knots=[20], centre=30)",
            {
                "spline(size)[1]": SIZE - 30,
                "spline(size)[2]": (SIZE - 30) ** 2,
                "spline(size)[>20]": (SIZE - 20).clip(0) ** 2,
            },
        ),
        ("pre * sex - sex", {"pre": PRE, "pre:sex[M]": PRE * (STAR["sex"] == "M")}),
    ],
)
def test_term_is_the_columns_made_by_hand_and_predicts_with_them(terms, columns):
    fit = mlstats.fit(f"read ~ {terms}", STAR)
    x = np.column_stack([np.ones(len(STAR)), *columns.values()])
    expected = np.linalg.lstsq(x, STAR["read"])[0]
    assert fit.estimates["term"].tolist()[1:-1] == list(columns)
    assert_allclose(fit.estimates["estimate"][:-1], expected, rtol=1e-8)
    assert_allclose(fit.predict(STAR[5:8])["estimate"], x[5:8] @ expected)


def test_orthogonal_polynomials_predict_as_raw_ones():
    new = pd.DataFrame({"size": [10, 40]})
    raw, orthogonal = (mlstats.fit(f"read ~ poly(size, 3{raw})", STAR) for raw in (", raw=TRUE", ""))
    assert_allclose(orthogonal.predict(new), raw.predict(new), rtol=1e-7)


def test_quoted_names_and_category_order():
    data = STAR.rename(columns={"read": "reading score", "school": "school id"})
    data["sex"] = pd.Categorical(data["sex"], ["unused", "M", "F"])
    fit = mlstats.fit("`reading score` ~ sex + (1 | `school id`)", data)
    assert fit.estimates["term"].tolist()[:3] == ["Intercept", "sex[F]", "var(Intercept | school id)"]


def test_curve_holds_other_columns_at_their_mean_or_reference():
    fit = mlstats.fit(
        "read ~ size + pre + centre(pre, by=school) + factor(sex, ref='M') + (1 | school)", STAR
    )
    curve, b = fit.curve("size", points=3), fit.estimates["estimate"]
    assert curve["size"].tolist() == [SIZE.min(), (SIZE.min() + SIZE.max()) / 2, SIZE.max()]
    assert_allclose(curve["estimate"], b[0] + b[1] * curve["size"] + b[2] * PRE.mean())
    assert_allclose(fit.curve("size", {"sex": "F"}, 3)["estimate"], curve["estimate"] + b[4])
    with pytest.raises(mlstats.InputError, match="not fitted to: X"):
        fit.curve("size", {"sex": "X"})


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("read ~ size^2", r"Write I\(size\^2\)"),
        ("read ~ __import__('os')", "no function __import__"),
        ("read ~ spline(size, knots=[99])", "inside the data's range"),
        ("read ~ factor(pupil)", "belongs after a bar"),
        ("read ~ factor(sex, ref='X')", "no row has the level 'X'"),
        ("read ~ size + 1 | school", "brackets of its own"),
        ("read + size", "needs a response"),
        ("sex ~ size", "must hold numbers"),
        ("read ~ typed", "numbers as text, because of 'absent' in row 2"),
    ],
)
def test_bad_formula_is_explained(formula, message):
    typed = STAR["read"].astype(str).mask(STAR.index == 2, "absent")
    with pytest.raises(mlstats.InputError, match=message):
        mlstats.fit(formula, STAR.assign(typed=typed))


PIECES = st.recursive(
    st.sampled_from(
        ["size", "pre", "sex", "school", "1", "0", "2", "0.5", "'F'", "[1, 2]", "by=school", "ref='M'"]
    ),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([*"+-*/:^|<", "||", "==", "and", "in"]), inner).map(" ".join),
        st.tuples(
            st.sampled_from(
                ["", "I", "log", "centre", "factor", "poly", "spline", "quantile_groups", "scale", "not "]
            ),
            st.lists(inner, max_size=3),
        ).map(lambda call: f"{call[0]}({', '.join(call[1])})"),
    ),
    max_leaves=7,
)


@settings(max_examples=600)
@given(st.one_of(PIECES, st.text(max_size=20)))
def test_any_formula_gives_a_fit_or_our_own_error(right):
    with contextlib.suppress(mlstats.InputError):
        assert np.isfinite(mlstats.fit(f"read ~ {right}", STAR[:200]).deviance)
