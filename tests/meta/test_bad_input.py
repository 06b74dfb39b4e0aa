"""Errors name the study and say what would be enough; thin evidence gets an answer with a caution."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mlstats
from tests.meta.studies import MODEL_A, metadat, paper_arms, star, star_pupils
from tests.support import codes

RANDOM = "y ~ 1 + (1 | study)"
GAP = np.nan


def table(**changes):
    """Two sound studies; `changes` are the second's two arms."""
    sound = pd.DataFrame({"study": ["Ames"] * 2, "n": [20, 30], "mean": [5.0, 4.0], "sd": [2.0, 2.5]})
    return pd.concat([sound, sound.assign(study="Birch").assign(**changes)], ignore_index=True)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sd": ["N/A", ""]}, "no route to an SD.*pooled_sd, f_value, or t_value"),
        ({"sd": [2, GAP]}, "no route to an SD"),
        ({"comparison": [1, 2]}, "only one arm. Add the arm"),
        ({"n": [1, 30]}, "n is 1, but must be a number of pupils, 2 or more"),
        ({"n": [GAP, 30]}, "n is missing"),
        ({"sd": [0, 2]}, "sd is 0, but must be a number above zero"),
        ({"mean": ["about 5", 4]}, "mean is about 5, but must be a number"),
        ({"mean": [np.inf, 4]}, "mean is inf"),
        ({"mean": [GAP, 4]}, "an arm has no mean"),
        ({"correlation": 1.2}, "correlation is 1.2, but must be a number between -1 and 1"),
        ({"pre_mean": [1, 2], "pre_sd": 1}, "correlation.*pretest_correlation"),
        ({"pre_mean": [1, 2], "correlation": 0.5}, "needs pre_sd"),
        ({"pre_mean": [1, GAP]}, "some arms only"),
        ({"pooled_sd": [1, 2]}, "differs between the arms"),
        ({"sd": GAP, "f_value": 0}, "give no SD"),
        ({"effect": [0.2, GAP]}, "mixes figures for arms and effects"),
        ({"arm": "small"}, "two rows have the same arm"),
        (
            {"mean": GAP, "effect": 0.2, "variance": [-1, 1]},
            "variance is -1, but must be a number above zero",
        ),
        ({"mean": GAP, "effect": 0.2}, "variance, std_error, or both n and n_reference"),
        ({"mean": GAP, "effect": 0.2, "variance": 0.2, "std_error": 0.2}, "std_error squared is 0.04"),
        ({"mean": GAP, "difference": 1, "n_reference": 9}, "no route to an SD for the difference"),
        ({"mean": GAP, "difference": 1, "pooled_sd": 2}, "n and n_reference"),
    ],
)
def test_a_faulty_study_is_named(changes, message):
    with pytest.raises(mlstats.InputError, match=rf"Study Birch \(rows? 2.*{message}") as raised:
        mlstats.standardise(table(**changes))
    assert "Ames" not in str(raised.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pretest_correlation": -1.5}, "between -1 and 1"),
        ({"reference": "control"}, "Study Ames .* no arm is the reference 'control'"),
        ({"columns": {"means": "x"}}, "Did you mean 'mean'"),
        ({"columns": {"sd": "SD"}}, "no column 'SD'"),
        ({"columns": {"mean": None}}, "No row of the study table holds a result"),
        ({"measure": "effect"}, "Did you mean 'effects'"),
    ],
)
def test_bad_settings_of_standardise(options, message):
    with pytest.raises(mlstats.InputError, match=message):
        mlstats.standardise(table(), **options)


def effects(**changes):
    rows = {
        "study": list("aabbcc"),
        "outcome": ["maths", "reading"] * 3,
        "y": [0.1, 0.3, 0.5, 0.2, -0.2, 0.6],
        "v": 0.02,
    }
    return pd.DataFrame(rows).assign(**changes)


@pytest.mark.parametrize(
    ("formula", "changes", "options", "message"),
    [
        (
            RANDOM,
            {"v": [1, 1, 0, 1, 1, 1]},
            {},
            r"Study b \(row 2\): v is 0, but must be a number above zero",
        ),
        (RANDOM, {}, {"variance": None}, "variance, or of standard errors"),
        (RANDOM, {}, {"std_error": "v"}, "not both"),
        (RANDOM, {}, {"outcome_correlation": 1.5}, "between -1 and 1"),
        (RANDOM, {"r": [0, 0, 0, 0, 2, 2]}, {"outcome_correlation": "r"}, "Study c .* between -1 and 1"),
        (RANDOM, {"r": [0, 0.5, 0, 0, 0, 0]}, {"outcome_correlation": "r"}, "Study a .* one correlation"),
        (RANDOM, {"study": list("aaaacc")}, {"outcome_correlation": 0.5}, "Study a .* appears twice"),
        (
            RANDOM,
            {"study": list("aaabbb"), "outcome": list("xyz") * 2},
            {"outcome_correlation": -0.6},
            "Study a .* nearer zero",
        ),
        ("y ~ 1 + (1 | id)", {"id": range(6)}, {"outcome_correlation": 0.5}, "different units of 'id'"),
        (
            RANDOM,
            {"w": [1, 2, 1, 1, 1, 1]},
            {"study_weights": "w"},
            "Study a: the weight 'w' must be one number",
        ),
        ("y ~ 1", {"w": 1}, {"study_weights": "w"}, "this model has none"),
        (RANDOM, {}, {"study": "outcome"}, "spans several values of 'outcome'"),
        (RANDOM, {}, {"external": {"var(study)": {"estimate": 1}}}, r"one of var\(Intercept \| study\)"),
        (RANDOM, {}, {"external": {"var(Intercept | study)": {"estimate": 0}}}, "above zero"),
        ("y ~ x + (1 | study)", {"x": range(6), "z": 0}, {"versus": {"x": "z"}}, "intercept alone cancels"),
        ("y ~ study", {}, {"knapp_hartung": True}, "more studies than study-level coefficients"),
        (RANDOM, {}, {"pupils": {"STAR": pd.DataFrame()}}, "mlstats.pupil_study"),
    ],
)
def test_bad_models(formula, changes, options, message):
    with pytest.raises(mlstats.InputError, match=message):
        mlstats.meta_analysis(formula, effects(**changes), **{"variance": "v", **options})


def test_a_pupil_level_study_must_fit_the_model():
    arms = paper_arms().assign(year=lambda rows: 1960 + 3 * rows["study"])
    with pytest.raises(mlstats.InputError, match=r"Study STAR has no column 'year'.*values"):
        mlstats.meta_analysis("y ~ size + year", arms, "v", pupils={"STAR": star()})
    with pytest.raises(mlstats.InputError, match=r"Study 8 .* count twice"):
        mlstats.meta_analysis(MODEL_A, arms, "v", pupils={"8": star()})
    dated = mlstats.pupil_study("read ~ size", star_pupils(), values={"year": 1990}, reference={"size": 7})
    assert dated.origin == approx(star_pupils().query("size == 7")["read"].mean())
    assert mlstats.meta_analysis("y ~ size + year", arms, "v", pupils={"STAR": dated}).n_studies == 9


@pytest.mark.parametrize("knapp_hartung", [False, True])
def test_two_studies_give_an_answer_with_a_caution(knapp_hartung):
    two = pd.DataFrame({"study": ["a", "b"], "y": [0.1, 0.7], "se": 0.1})
    fit = mlstats.meta_analysis(RANDOM, two, std_error="se", knapp_hartung=knapp_hartung)
    assert list(fit.estimates["estimate"]) == approx([0.4, 0.18 - 0.01])  # the closed form
    assert codes(fit) == ["few_studies"] and "only 2 studies" in str(fit)
    assert (fit.leave_one_out()["reason"] == "the other studies are too few for this model").all()
    with pytest.raises(mlstats.InputError, match="3 or more studies"):
        fit.egger_test()


@pytest.mark.parametrize("options", [{}, {"knapp_hartung": True}, {"estimate_multiple": True}])
@pytest.mark.parametrize("value", [0.0, 0.3])
def test_identical_effects_give_an_answer_with_a_caution(options, value):
    trials = metadat("bcg").assign(yi=value)
    fit = mlstats.meta_analysis("yi ~ 1 + (1 | trial)", trials, "vi", **options)
    assert list(fit.estimates["estimate"]) == approx([value, 0])
    assert fit.estimates["std_error"][0] == approx((1 / trials["vi"]).sum() ** -0.5)
    assert "identical_effects" in codes(fit) and fit.i_squared == 0
    assert fit.heterogeneity["upper"][0] > 0


def test_missing_cells_and_unstated_correlations_are_noted():
    fit = mlstats.meta_analysis(
        RANDOM, effects(y=[0.1, "N/A", 0.5, 0.2, -0.2, 0.6], v=[0.02] * 5 + [""]), "v"
    )
    assert (fit.n_obs, fit.n_dropped) == (4, 2) and "Their studies: a, c" in str(fit)
    assert {"missing_rows", "independent_outcomes"} <= set(codes(fit))


def test_arms_without_their_treatment_are_noted():
    assert "no_treatment" in codes(mlstats.meta_analysis(RANDOM, mlstats.standardise(table())))
    assert "no_treatment" not in codes(mlstats.meta_analysis("y ~ arm", mlstats.standardise(table())))


def test_outcomes_with_different_arms_need_labels():
    rows = pd.concat([table().assign(study="Ames", outcome="maths"), table()[:2].assign(outcome="reading")])
    with pytest.raises(mlstats.InputError, match=r"Study Ames .* column arm"):
        mlstats.standardise(rows)
    assert len(mlstats.standardise(rows.assign(arm=list("abcdad"))).data) == 6


def test_arms_that_change_places_need_a_named_reference():
    arms = pd.DataFrame({"study": [1, 1, 2, 2], "arm": list("cttc"), "n": 30, "mean": [0, 1, 1, 0], "sd": 2})
    with pytest.raises(mlstats.InputError, match="opposite signs"):
        mlstats.standardise(arms, measure="effects")
    named = mlstats.standardise(arms.set_index("study", drop=False), measure="effects", reference="c")
    assert named.data["y"].nunique() == 1


def test_a_missing_cell_does_not_turn_labels_into_numbers():
    rows = pd.DataFrame({"y": np.arange(7.0) % 4, "v": 1, "grade": pd.Categorical(["N/A", *"125125"])})
    rows["study"] = ["N/A", "1.1", "1.10", "2.1", "2.10", "3", "4"]
    assert (
        "grade[5]"
        in mlstats.meta_analysis("y ~ grade", rows.drop(columns="study"), "v").estimates["term"].tolist()
    )
    assert mlstats.meta_analysis("y ~ (1 | study)", rows[1:], "v").n_studies == 6
    assert (
        mlstats.meta_analysis(
            "y ~ (1 | study)", rows.assign(y=rows["y"].mask(rows.index == 0)), "v"
        ).n_studies
        == 6
    )
