"""Cases that trip other packages: each gets a right answer or names its cause."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlstats
from tests.support import by_term, codes, dataset

SLEEP = "Reaction ~ Days + (Days | Subject)"


@pytest.fixture
def pupils():
    rng = np.random.default_rng(1)
    unique = np.repeat(np.arange(36), 5)
    data = pd.DataFrame(
        {"school": unique // 3, "class": unique % 3 + 1, "unique": unique, "x": rng.normal(size=180)}
    )
    return data.assign(
        y=rng.normal(size=36)[unique] + rng.normal(size=12)[unique // 3] + rng.normal(size=180)
    )


def test_pure_noise_in_three_groups():
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(3, 20))
    data = pd.DataFrame({"g": np.repeat([0, 1, 2], 20), "w": np.repeat([0.0, 1, 3], 20)})
    data["y"] = 2 * data["w"] + (noise - 0.9 * noise.mean(axis=1, keepdims=True)).ravel()
    fit, regression = mlstats.fit("y ~ w + (1 | g)", data), mlstats.fit("y ~ w", data)
    assert fit.singular and fit.converged and codes(fit) == ["singular"]
    assert by_term(fit.estimates)["var(Intercept | g)"] == 0
    assert_allclose(
        fit.estimates[["estimate", "std_error", "df"]][:2],
        regression.estimates[["estimate", "std_error", "df"]][:2],
    )


def test_missing_rows_are_dropped_and_counted(pupils):
    pupils.loc[[3, 9], "y"], pupils.loc[[9, 20], "x"], pupils["unused"] = np.nan, np.nan, np.nan
    fit = mlstats.fit("y ~ x + (1 | school)", pupils)
    assert (fit.n_obs, fit.n_dropped) == (177, 3)
    assert "3 of 180 rows" in fit.notes[0].message and "y 2, x 2" in fit.notes[0].message
    clean = mlstats.fit("y ~ x + (1 | school)", pupils.drop(index=[3, 9, 20]))
    pd.testing.assert_frame_equal(
        *(mlstats.bootstrap(each, replicates=20, seed=1).replicates for each in (fit, clean))
    )


def test_collinear_columns_are_dropped_and_named(pupils):
    data = pupils.assign(twice=2 * pupils["x"] + 1, same=0.1, all="a")
    fit = mlstats.fit("y ~ x + twice + same + all + (1 | school)", data)
    assert "twice, same, all[a]" in fit.notes[0].message
    assert fit.deviance == pytest.approx(mlstats.fit("y ~ x + (1 | school)", data).deviance)
    predicted = fit.predict(pd.DataFrame({"x": [1, 1], "twice": [3, 4], "same": 0.1, "all": "a"}))
    assert predicted["estimate"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("I(0 * y + 3) ~ x + (1 | school)", "is constant"),
        ("I(2 * x) ~ x + (1 | school)", "exactly"),
        ("school ~ x + (1 | unique)", "constant within groups"),
        ("y ~ x + (1 | one)", "only one group"),
        ("y ~ x + (1 | row)", "one row per group"),
        ("y ~ x + (1 | school:class) + (1 | unique)", "cannot be told apart"),
        ("y ~ x + (1 | school) + (x | school)", "twice"),
        ("y ~ factor(school) + (1 | school)", "not both"),
        ("y ~ x + (one | school)", "constant or collinear"),
        ("y ~ log(x) + (1 | school)", "undefined in rows"),
        ("y ~ xx + (1 | school)", "Did you mean 'x'"),
    ],
)
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_refusal_names_the_cause(pupils, formula, message, method):
    with pytest.raises(mlstats.InputError, match=message):
        mlstats.fit(formula, pupils.assign(one=1, row=range(180), rater=np.arange(180) % 7), method)


def test_reused_class_labels_are_different_classes(pupils):
    expected = mlstats.fit("y ~ x + (1 | school) + (1 | unique)", pupils)
    declared = mlstats.fit("y ~ x + (1 | school) + (1 | class)", pupils, hierarchy=["school", "class"])
    for fit in (declared, mlstats.fit("y ~ x + (1 | school/class)", pupils)):
        assert list(fit.n_units.values()) == [12, 36]
        assert_allclose(fit.estimates["estimate"], expected.estimates["estimate"])
    assert declared.residuals("class")["unit"][:4].tolist() == ["0:1", "0:2", "0:3", "1:1"]
    assert mlstats.fit("y ~ (1 | class)", pupils, hierarchy=["school", "class"]).n_units == {"class": 36}


@pytest.mark.parametrize("seed", range(10))
def test_a_slope_that_the_data_cannot_determine_is_flagged(seed):
    # Each school is in one arm, so there are two variances to find three parameters from.
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"school": np.repeat(range(60), 8)}).assign(arm=lambda rows: rows["school"] % 2)
    data["y"] = rng.normal(size=60)[data["school"]] * (1 + data["arm"]) + rng.normal(size=480)
    fit = mlstats.fit("y ~ arm + (arm | school)", data)
    assert "not_identified" in codes(fit)
    assert fit.estimates.set_index("term")["std_error"][["var(arm | school)"]].isna().all()
    assert "not_identified" not in codes(mlstats.fit("y ~ arm + (arm || school)", data))


@pytest.mark.parametrize(
    ("offset", "scale", "origin"), [(1e9, 1, 0), (0, 1e4, 0), (0, 1e-6, 0), (1e9, 1e4, 0), (0, 1, 1e6)]
)
def test_offsets_and_scales_give_the_same_fit(offset, scale, origin):
    data = dataset("sleepstudy")
    plain = mlstats.fit(SLEEP, data, "ml")
    moved = mlstats.fit(
        SLEEP, data.assign(Reaction=data["Reaction"] + offset, Days=data["Days"] * scale + origin), "ml"
    )
    assert moved.deviance == pytest.approx(plain.deviance, abs=1e-6)
    for column in ("estimate", "std_error"):
        for term, power in (("Days", 1), ("var(Days | Subject)", 2), ("var(Residual)", 0)):
            expected = by_term(plain.estimates, column)[term]
            assert by_term(moved.estimates, column)[term] * scale**power == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("ratio", [1e2, 1e5, 1e8])
def test_balanced_design_has_the_anova_estimates(ratio):
    rng = np.random.default_rng(2)
    y = rng.normal(size=(10, 1)) * np.sqrt(ratio) + rng.normal(size=(10, 6))
    fit = mlstats.fit("y ~ 1 + (1 | g)", pd.DataFrame({"y": y.ravel(), "g": np.repeat(range(10), 6)}))
    within = y.var(axis=1, ddof=1).mean()
    assert fit.converged and not fit.notes
    assert_allclose(
        fit.estimates["estimate"][1:3], [y.mean(axis=1).var(ddof=1) - within / 6, within], rtol=1e-4
    )
    assert fit.estimates["df"][0] == pytest.approx(9, rel=1e-2)


def test_likelihood_ratio_refuses_what_it_cannot_compare(pupils):
    base = mlstats.fit("y ~ x + (1 | school)", pupils)
    with pytest.raises(mlstats.InputError, match="same response, rows"):
        mlstats.likelihood_ratio_test(base, mlstats.fit("y ~ (1 | school)", pupils[1:]))
    for other in ("y ~ I(x^2) + class + (1 | school)", "y ~ x + class + (1 | unique)"):
        with pytest.raises(mlstats.InputError, match="not a restriction"):
            mlstats.likelihood_ratio_test(base, mlstats.fit(other, pupils))
    assert codes(mlstats.likelihood_ratio_test(base, mlstats.fit("y ~ x + (1 | school/class)", pupils))) == [
        "boundary_test"
    ]


def test_prints_as_text_and_html(pupils):
    fit = mlstats.fit("y ~ `<b>` + (1 | school)", pupils.rename(columns={"x": "<b>"}))
    assert "180 rows, 12 school" in repr(fit) and "icc(school)" in repr(fit)
    assert "&lt;b&gt;" in fit._repr_html_() and "<b>" not in fit._repr_html_()


def test_no_icc_leaves_out_a_hidden_intercept(pupils):
    data = pupils.assign(sex=np.tile(["F", "M"], 90))
    assert "icc" not in set(mlstats.fit("y ~ x + (0 + sex | school) + (1 | unique)", data).estimates["kind"])
    assert "icc" in set(mlstats.fit("y ~ x + (0 + x | school) + (1 | unique)", data).estimates["kind"])


def test_a_level_one_multiple_of_zero_is_singular():
    data = pd.DataFrame(
        {"y": [3, -2, 0.1, -0.1, 2.5, 0], "v": [0.1, 0.1, 2, 2, 0.1, 2], "g": range(6), "all": 1}
    )
    fit = mlstats.fit("y ~ (1 | g)", data, variance="v", variance_by="all")
    assert fit.singular and "singular" in codes(fit)
    assert by_term(fit.estimates)["var(Intercept | g)"] == pytest.approx(data["y"].var(), rel=1e-4)


def test_numbers_held_as_objects_draw_the_same_curve(pupils):
    plain, boxed = (mlstats.fit("y ~ x + class", data) for data in (pupils, pupils.astype(object)))
    assert_allclose(boxed.curve("x"), plain.curve("x"))


def test_a_fit_keeps_its_own_copy_of_the_data(pupils):
    values = pupils[["y", "x"]].to_numpy(copy=True)
    fit = mlstats.fit("y ~ x", pd.DataFrame(values, columns=["y", "x"], copy=False))
    values[:] = 0
    assert_allclose(fit.residuals().eval("estimate + fitted"), pupils["y"])


def test_wald_test_takes_an_interaction_in_any_spelling(pupils):
    fit = mlstats.fit("y ~ poly(x, 2) * factor(class)", pupils)
    tests = {fit.wald_test(name) for name in ("poly(x):class", "class:poly(x)", "poly(x,2):factor(class)")}
    assert [test.df for test in tests] == [4]


def test_group_means_follow_the_formulas_nesting(pupils):
    nested, unique = (
        mlstats.fit(f"y ~ group_mean(x, {by}) + (1 | school/class)", pupils) for by in ("class", "unique")
    )
    assert_allclose(nested.estimates["estimate"], unique.estimates["estimate"])
