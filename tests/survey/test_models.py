"""Weighted multilevel models: replicates against lme4, the sandwich, scaling and pooling."""

import numpy as np
import pandas as pd
import pytest

import mlstats
from tests.support import codes, dataset, reference
from tests.survey.support import PAIRED, TAYLOR, assessment, figures

FORMULA = "read1 ~ girl + (1 | school)"
WEIGHTS = {"school": "w2", "Residual": "w1"}


def weighted():
    data = assessment()
    school = data.groupby("school")["weight"].transform("min") / 100
    return data.assign(w2=school, w1=data["weight"] / school)


def test_replicates_match_lme4_on_repeated_schools():
    fit = mlstats.survey_model(FORMULA, assessment(), weights={}, design=PAIRED)
    theirs = reference("survey")["model"]
    np.testing.assert_allclose(
        figures(fit.estimates)[:4].T, [theirs["estimate"], theirs["std_error"]], rtol=1e-5
    )


def test_without_school_variance_the_sandwich_is_that_of_a_regression():
    data = weighted()
    for name, column in (("flat", "read1"), ("girl", "girl")):
        totals = (
            pd.concat([data[column] * data["w1"], data["w1"]], axis=1)
            .groupby(data["school"])
            .transform("sum")
        )
        data[name] = data[column] - totals.iloc[:, 0] / totals.iloc[:, 1]
    fit = mlstats.survey_model(
        "flat ~ girl + (1 | school)", data, weights=WEIGHTS, scaling="none", design=TAYLOR
    )
    regression = mlstats.summary_table(data, "flat", TAYLOR, statistics="regression(girl)")
    assert fit.singular and np.isnan(fit.estimates["std_error"][2])
    np.testing.assert_allclose(figures(fit.estimates)[1], figures(regression)[1], rtol=1e-7)


def test_the_sandwich_of_three_levels_agrees_with_the_jackknife():
    generator = np.random.default_rng(1)
    pupil = np.arange(6000)
    data = pd.DataFrame({"school": pupil // 20, "room": pupil // 5, "x": generator.normal(size=6000)})
    for name, unit in (("w3", data["school"]), ("w2", data["room"]), ("w1", pupil)):
        data[name] = generator.uniform(1, 2, unit.max() + 1)[unit]
    effects = generator.normal(size=(3, 1200))
    data["y"] = (
        effects[0, data["school"]] + (1 + effects[1, data["school"]]) * data["x"] + effects[2, data["room"]]
    )
    data["y"] += generator.normal(size=6000)
    formula = "y ~ x + (x | school) + (1 | room)"
    weights = {"school": "w3", "room": "w2", "Residual": "w1"}
    sandwich = mlstats.survey_model(formula, data, weights=weights, scaling="none")
    jackknife = mlstats.survey_model(formula, data, weights=weights, scaling="none", design={"method": "jk1"})
    np.testing.assert_allclose(figures(sandwich.estimates), figures(jackknife.estimates), rtol=0.02)
    plain = mlstats.fit(formula, data, "ml", weights=weights)
    np.testing.assert_allclose(sandwich.estimates["estimate"], plain.estimates["estimate"], rtol=1e-6)
    assert sandwich.deviance == pytest.approx(plain.deviance)


def test_scalings_follow_their_definitions():
    data = weighted()
    within = data.assign(squared=data["w1"] ** 2).groupby("school")
    factors = {
        "size": 1 / within["w1"].transform("mean"),
        "effective": within["w1"].transform("sum") / within["squared"].transform("sum"),
    }
    for scaling, factor in factors.items():
        by_hand = mlstats.survey_model(
            FORMULA, data.assign(w1=data["w1"] * factor), weights=WEIGHTS, scaling="none"
        )
        ours = mlstats.survey_model(FORMULA, data, weights=WEIGHTS, scaling=scaling)
        np.testing.assert_allclose(figures(ours.estimates), figures(by_hand.estimates), rtol=1e-6)
    overall = mlstats.survey_model(
        FORMULA, data, weights=WEIGHTS | {"Residual": "weight"}, scaling="none", conditional=False
    )
    given = mlstats.survey_model(FORMULA, data, weights=WEIGHTS, scaling="none")
    np.testing.assert_allclose(figures(overall.estimates), figures(given.estimates), rtol=1e-6)


def test_schools_of_zero_weight_count_for_nothing():
    data = weighted()
    zeroed = mlstats.survey_model(FORMULA, data.assign(w2=data["w2"] * (data["school"] > 9)), weights=WEIGHTS)
    dropped = mlstats.survey_model(FORMULA, data[data["school"] > 9], weights=WEIGHTS)
    np.testing.assert_allclose(figures(zeroed.estimates), figures(dropped.estimates), rtol=1e-6)


def test_plausible_values_follow_rubin():
    data = weighted()
    fits = [
        mlstats.survey_model(FORMULA.replace("1 ~", f"{m} ~"), data, weights=WEIGHTS) for m in range(1, 6)
    ]
    estimates, errors = np.array([figures(fit.estimates) for fit in fits]).T
    within = (errors**2).mean(axis=1)
    between = 1.2 * estimates.var(axis=1, ddof=1)
    df = (within + between) ** 2 / (within**2 / (data["school"].nunique() - 1) + between**2 / 4)
    pooled = mlstats.survey_model("read* ~ girl + (1 | school)", data, weights=WEIGHTS, workers=2)
    np.testing.assert_allclose(
        pooled.estimates[["estimate", "std_error", "df"]].T,
        [estimates.mean(axis=1), np.sqrt(within + between), df],
    )
    np.testing.assert_allclose(np.diag(pooled.covariance), (within + between)[:2])
    named = mlstats.survey_model(
        "score ~ girl + (1 | school)", data, weights=WEIGHTS, plausible_values={"score": "read?"}
    )
    pd.testing.assert_frame_equal(named.estimates, pooled.estimates, check_exact=True)
    assert "5 plausible values" in repr(pooled)


def test_trouble_with_replicates_is_noted():
    data = weighted().assign(rare=lambda frame: 1.0 * (frame["unit"] == 3))
    fit = mlstats.survey_model("read1 ~ rare + girl + (1 | school)", data, weights=WEIGHTS, design=PAIRED)
    assert fit.estimates["std_error"].isna().tolist() == [False, True, False, False, False, False]
    assert codes(fit) == ["no_standard_error"]
    halves = data.assign(psu=data.index % 2)
    assert codes(mlstats.survey_model(FORMULA, halves, weights=WEIGHTS, design=PAIRED)) == ["split_units"]
    with pytest.raises(mlstats.InputError, match="lies in more than one PSU"):
        mlstats.survey_model(FORMULA, halves, weights=WEIGHTS, design=TAYLOR)


@pytest.mark.parametrize(
    ("message", "formula", "arguments"),
    [
        ("no random term", "read1 ~ girl", {}),
        ("needs a weight for each level", FORMULA, {"design": PAIRED}),
        ("must be constant within school", FORMULA, {"weights": {"school": "weight"}}),
        ("'gaps' is missing in row 0", FORMULA, {"weights": {"Residual": "gaps"}}),
        ("which the formula does not use", FORMULA, {"plausible_values": {"score": "read*"}}),
        ("scaling must be one of", FORMULA, {"scaling": "cluster"}),
    ],
)
def test_bad_input_is_named(message, formula, arguments):
    data = weighted().assign(gaps=lambda frame: frame["w1"].shift())
    with pytest.raises(mlstats.InputError, match=message):
        mlstats.survey_model(formula, data, **arguments)


def test_a_subset_keeps_the_whole_design():
    data = weighted()
    arguments = {"weights": WEIGHTS, "design": TAYLOR}
    kept = mlstats.survey_model(FORMULA, data, subset={"unit": range(4, 67)}, **arguments)
    blanked = mlstats.survey_model(
        FORMULA, data.assign(read1=data["read1"].where(data["unit"] > 3)), **arguments
    )
    np.testing.assert_allclose(figures(kept.estimates), figures(blanked.estimates))
    assert (kept.n_obs, kept.n_dropped) == (blanked.n_obs, 0)


def test_contrasts_and_tests_are_those_of_the_model_written_another_way():
    star = dataset("star").dropna().assign(again=lambda rows: rows["read"] + 9 * np.sin(rows["pupil"]))
    given = {"design": {"method": "jk1", "psu": "school"}, "plausible_values": {"read": ["read", "again"]}}
    fit = mlstats.survey_model("read ~ size + (1 | school)", star, **given)
    moved = mlstats.survey_model("read ~ I(size - 20) + (1 | school)", star, **given).estimates
    columns = ["estimate", "std_error", "lower", "upper", "df"]
    expected = moved[columns][:1]
    np.testing.assert_allclose(fit.contrast({"Intercept": 1, "size": 20})[columns], expected, rtol=1e-5)
    np.testing.assert_allclose(fit.curve("size", {"size": 20})[columns[:4]], expected[columns[:4]], rtol=1e-5)
    test = fit.wald_test("size")
    assert (test.p_value, test.denominator_df) == pytest.approx(
        (moved["p_value"][1], moved["df"][1]), rel=1e-4
    )
