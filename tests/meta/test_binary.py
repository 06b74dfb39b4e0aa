"""Binary outcomes by the binomial likelihood, against lme4."""

import numpy as np
import pytest
from pytest import approx

import mlstats
from tests.meta.studies import metadat
from tests.support import by_term, codes, dataset, reference

FORMULA = "events ~ arm + (arm | study)"


def assert_as_glmer(fit, theirs):
    fixed = fit.estimates.query("kind == 'fixed'")
    assert list(fixed["estimate"]) == approx(theirs["estimate"], rel=1e-3)
    assert list(fixed["std_error"]) == approx(theirs["std_error"], rel=5e-3)
    variances = fit.estimates.query("kind in ('variance', 'covariance')")["estimate"]
    assert sorted(variances) == approx(sorted(theirs["variances"]), rel=5e-3)


def star():
    data = dataset("star")[["school", "read", "pre", "size"]].dropna()
    return data.assign(
        arm=np.where(data["size"] < 19, "vaccine", "control"), passed=data["read"] > data["read"].median()
    )


def test_counts():
    fit = mlstats.binary_meta_analysis(FORMULA, metadat("bcg_arms"), quadrature=1)
    theirs = reference("review")
    assert_as_glmer(fit, theirs["binary"])
    assert list(fit.study_effects()["estimate"]) == approx(theirs["odds"]["yi"])
    assert list(fit.study_effects()["std_error"] ** 2) == approx(theirs["odds"]["vi"])
    ratio = fit.odds_ratios.iloc[0]
    assert (
        ratio["prediction_lower"] < ratio["lower"] < np.exp(theirs["binary"]["estimate"][1]) < ratio["upper"]
    )


def test_counts_with_pupils_who_keep_their_schools_and_covariates():
    study = mlstats.pupil_study("passed ~ arm + pre + (1 | school)", star(), family="binomial")
    fit = mlstats.binary_meta_analysis(FORMULA, metadat("bcg_arms"), pupils={"STAR": study}, quadrature=1)
    assert_as_glmer(fit, reference("review")["binary_pupils"])
    assert fit.n_studies == 14 and "conditional_odds" in codes(fit)
    without = by_term(fit._without("STAR").estimates)["arm[vaccine]"]
    assert without == approx(reference("review")["binary"]["estimate"][1], rel=1e-3)
    with pytest.raises(mlstats.InputError, match="was prepared as binomial"):
        mlstats.meta_analysis("yi ~ 1", metadat("bcg"), "vi", pupils={"STAR": study})


@pytest.mark.parametrize(
    ("formula", "changes", "message"),
    [
        ("events ~ arm", {}, "own baseline risks"),
        ("cbind(events, n) ~ arm + (1 | study)", {}, "column of events"),
        (FORMULA, {"n": 200}, r"Study 4 \(row 6\): events is more than n"),
        (FORMULA, {"events": 0.5}, "must be a count"),
    ],
)
def test_refusals(formula, changes, message):
    with pytest.raises(mlstats.InputError, match=message):
        mlstats.binary_meta_analysis(formula, metadat("bcg_arms").assign(**changes))
