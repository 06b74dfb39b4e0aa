"""Crossed, multiple-membership and structured models against lme4, lmerTest and nlme."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlstats
from tests.support import by_term, codes, reference, shared

CROSSED = "math ~ grade + small + (1 | pupil) + (1 | teacher) + (1 | school)"


@pytest.fixture(scope="module")
def star():
    return mlstats.example("star_teachers").query("school <= 10")


def agrees(fit, expected, order=slice(None)):
    fixed = fit.estimates.query("kind == 'fixed'")
    estimate, std_error = (np.array(expected[name])[order] for name in ("estimate", "std_error"))
    assert fit.deviance == pytest.approx(expected["deviance"], abs=1e-5)
    assert_allclose((fixed["estimate"] - estimate) / std_error, 0, atol=1e-3)
    assert_allclose(fixed["std_error"], std_error, rtol=1e-3)
    return by_term(fit.estimates)


def test_pupils_by_teachers_by_schools(star):
    fit, expected = mlstats.fit(CROSSED, star), reference("crossed")["crossed"]
    agrees(fit, expected)
    variances = [f"var(Intercept | {level})" for level in ("pupil", "teacher", "school")] + ["var(Residual)"]
    assert_allclose(by_term(fit.estimates)[variances], expected["variances"], rtol=1e-4)
    assert_allclose(fit.estimates["df"][:3], expected["df"], rtol=1e-3)
    teachers = fit.residuals("teacher").set_index("unit").loc[expected["teachers"]]
    assert_allclose(teachers["estimate"], expected["effects"], atol=1e-3)
    assert_allclose(teachers["std_error"], expected["effect_sds"], rtol=1e-4)
    limits = mlstats.profile(fit, "sd(Intercept | teacher)").intervals
    assert_allclose(limits[["lower", "upper"]].iloc[0], expected["teacher_sd_limits"], rtol=1e-4)
    assert codes(fit) == []


def test_multiple_membership(star):
    teachers = star.pivot(index="pupil", columns="grade", values="teacher").add_prefix("t")
    fit = mlstats.fit(
        "math ~ small + (1 | mm(t0, t1, t2, t3))", star.query("grade == 3").join(teachers, on="pupil")
    )
    expected = reference("crossed")["membership"]
    values = agrees(fit, expected)
    assert_allclose(
        values[["var(Intercept | mm(t0, t1, t2, t3))", "var(Residual)"]], expected["variances"], rtol=1e-4
    )


def test_a_series_with_gaps_precisions_and_a_variance_model(star):
    fit = mlstats.fit(
        "math ~ grade + small + (1 | school)",
        star.assign(precision=1 + star["pupil"] % 3),
        precision="precision",
        variance_model="~ grade",
        correlation="ar1(grade | school/pupil)",
    )
    expected = reference("crossed")["series"]
    found = agrees(fit, expected)[["ar1(grade | school:pupil)", "log_variance(grade)", "var(Residual)"]]
    assert_allclose(found, [expected[name] for name in ("phi", "slope", "variance")], rtol=1e-3)


def test_two_responses_of_which_one_may_be_missing(star):
    first = star.query("grade == 1")
    fit = mlstats.fit("cbind(math, read) ~ small + (1 | teacher)", first, "ml")
    expected = reference("crossed")["responses"]
    values = agrees(fit, expected, [0, 2, 1, 3]).to_numpy()
    assert first["read"].isna().any()
    assert (fit.n_obs, fit.n_dropped) == (len(first) + first["read"].count(), 0)
    assert_allclose(values[[4, 5, 5, 6]], expected["teacher"], rtol=1e-3)
    assert values[9] / np.sqrt(values[7] * values[8]) == pytest.approx(expected["correlation"], abs=1e-4)


WAGES = "mm(company1, company2, company3, company4, weights=[weight1, weight2, weight3, weight4])"
STAR = "math ~ gr + sx + black + cltype"
FITS = {
    ("Penicillin", "crossed"): ("diameter ~ 1 + (1 | plate) + (1 | sample)", {}),
    ("ScotsSec", "crossed"): ("attain ~ verbal * sex + (1 | primary) + (1 | second)", {}),
    ("ScotsSec", "crossed_slope_singular"): ("attain ~ verbal + sex + (verbal | primary) + (1 | second)", {}),
    ("star", "crossed"): (f"{STAR} + (1 | id) + (1 | tch) + (1 | sch)", {}),
    ("star", "crossed_slope"): (f"{STAR} + (yrs | id) + (1 | tch) + (yrs | sch)", {}),
    ("InstEval", "crossed"): (
        "y ~ service + factor(lectage) + factor(studage) + (1|s) + (1|d) + (1|dept)",
        {},
    ),
    ("wage1", "membership"): (f"logearn ~ age_40 + sex + parttime + (1 | {WAGES})", {}),
    ("starMM", "membership"): ("math ~ cltype + sx + (1 | mm(tch1, tch2, tch3, tch4)) + (1 | sch)", {}),
    ("ExamCells", "precision_weights"): ("normexam ~ standLRT + sex + (1 | school)", {"precision": "n"}),
    ("sleepstudy", "precision_weights"): ("Reaction ~ Days + (Days | Subject)", {"precision": "w"}),
    ("Gcsemv", "multivariate"): ("cbind(written, course) ~ gender + (1 | school)", {}),
    ("Ovary", "ar1"): ("follicles ~ s + c + (1 | Mare)", {"correlation": "ar1(visit | Mare)"}),
    ("egsingle", "ar1"): (
        "math ~ year + (year | schoolid) + (1 | childid)",
        {"correlation": "ar1(wave | childid)"},
    ),
    ("Exam", "log_variance"): (
        "normexam ~ standLRT + sex + (standLRT | school)",
        {"variance_model": "~ standLRT + sex"},
    ),
}


def plain(term):
    """A term of R's or of ours, in a spelling that both share."""
    for pattern, spelling in [
        (r"mm\([^)]*\)", "member"),
        (r"ar1.*", "phi"),
        (r"log var\(Residual\): \(Intercept\)", "var(Residual)"),
        (r"log var\(Residual\): ", "log_variance"),
        (r"part(?=written|course)|:Intercept|factor|\W", ""),
    ]:
        term = re.sub(pattern, spelling, term)
    return term


@pytest.mark.parametrize(("data", "model"), FITS)
def test_the_shared_references(data, model):
    formula, options = FITS[data, model]
    frame = pd.read_csv(shared(f"references/{data}.csv"))
    frame = frame.assign(w=1 / (1 + frame["Days"])) if data == "sleepstudy" else frame
    answers = pd.read_csv(shared("references/references.csv")).query("data == @data and model == @model")
    assert len(answers)
    for method, rows in answers.groupby("method"):
        fit = mlstats.fit(formula, frame, method.split()[-1], **options)
        ours = fit.estimates.set_index(fit.estimates["term"].map(plain))
        assert codes(fit) == ["singular"] * model.endswith("singular")
        for term, quantity, value in rows[["term", "quantity", "value"]].itertuples(index=False):
            if quantity in ("minus2loglik", "n_obs"):
                assert (fit.n_obs if quantity == "n_obs" else fit.deviance) == pytest.approx(value, abs=1e-4)
            elif quantity in ("estimate", "std_error"):
                own = ours.loc[plain(term)]
                value = np.exp(value) if term == "log var(Residual): (Intercept)" else value
                assert own[quantity] == pytest.approx(value, abs=1e-3 * own["std_error"]), (method, term)
            else:
                effect, level, unit = re.fullmatch(r"(.*) \| (\w+)\[(.*)\]", term).groups()
                level = next(name for name in fit.n_units if plain(name) == level)
                own = fit.residuals(level).set_index(["unit", "effect"]).loc[unit, plain(effect)]
                column = {"conditional_mode": "estimate", "conditional_sd": "std_error"}[quantity]
                assert own[column] == pytest.approx(value, abs=1e-3 * own["std_error"]), (method, term)


def test_satterthwaite_on_a_small_crossed_design():
    frame = pd.read_csv(shared("references/ScotsSec10th.csv"))
    answers = pd.read_csv(shared("references/references.csv"))
    expected = answers.query(
        "data == 'ScotsSec10th' and method == 'lmerTest REML Satterthwaite' and quantity == 'df'"
    )
    fit = mlstats.fit("attain ~ social * sex + (1 | primary) + (1 | second)", frame)
    assert_allclose(fit.estimates["df"][:4], expected["value"][:4], rtol=1e-3)
