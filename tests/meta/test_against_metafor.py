"""Agreement with metafor on metadat's data sets; `tests/references/metafor.R` made the values."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mlstats
from tests.meta.studies import metadat
from tests.support import by_term, reference

THEIRS = reference("metafor")
DIGITS = 5e-5  # four significant digits, even of 9.999
RANDOM = "yi ~ 1 + (1 | trial)"
CASES = {
    "common": ("bcg", "yi ~ 1", {"method": "ml"}),
    "random": ("bcg", RANDOM, {}),
    "knapp_hartung": ("bcg", RANDOM, {"knapp_hartung": True}),
    "ml": ("bcg", RANDOM, {"method": "ml"}),
    "moderators": ("bcg", "yi ~ ablat + alloc + (1 | trial)", {"knapp_hartung": True}),
    "teachers": ("raudenbush1985", "yi ~ I(weeks > 2) + (1 | study)", {}),
    "writing": ("bangertdrowns2004", "yi ~ length + factor(grade) + (1 | id)", {}),
    "three_levels": ("konstantopoulos2011", "yi ~ 1 + (1 | district/school)", {}),
    "three_levels_ml": (
        "konstantopoulos2011",
        "yi ~ centre(year, 1990) + (1 | district/school)",
        {"method": "ml"},
    ),
    "two_outcomes": ("berkey1998", "yi ~ 0 + outcome + (0 + outcome | trial)", {"outcome_correlation": "r"}),
    "missing_outcomes": (
        "kalaian1996",
        "yi ~ 0 + outcome + (0 + outcome || study)",
        {"outcome_correlation": 0.66},
    ),
    "outcomes_with_intercept": (
        "berkey1998",
        "yi ~ outcome + centre(year, 1983) + (1 | trial)",
        {"outcome_correlation": "r", "method": "ml"},
    ),
}
LATITUDE = ("bcg", "yi ~ ablat + (1 | trial)", {})


def fitted(case, **more):
    name, formula, options = CASES.get(case, case) if isinstance(case, str) else case
    return mlstats.meta_analysis(formula, metadat(name), "vi", **options, **more)


def same(ours, theirs):
    assert np.ravel(ours).tolist() == approx(np.ravel(theirs).tolist(), rel=DIGITS, abs=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_estimates_deviance_and_heterogeneity(case):
    fit = fitted(case)
    theirs = THEIRS["fits"][case]
    fixed = fit.estimates["kind"] == "fixed"
    for column in ("estimate", "std_error", "lower"):
        same(fit.estimates[column][fixed], theirs[column])
    assert list(fit.estimates["p_value"][fixed]) == approx(theirs["p_value"], rel=1e-3, abs=0)
    same(fit.estimates["estimate"][~fixed], theirs["variances"])
    assert fit.deviance == approx(theirs["deviance"], abs=1e-6)
    same([fit.q_test.statistic, fit.q_test.p_value], [theirs["q"], theirs["q_p"]])
    if "i_squared" in theirs:
        same(fit.i_squared, theirs["i_squared"])


@pytest.mark.parametrize("case", THEIRS["profile"])
def test_profile_intervals(case):
    table = fitted(case).heterogeneity
    same(table.loc[table["term"].str.startswith("var"), ["lower", "upper"]], THEIRS["profile"][case])


def test_i_squared_by_level_and_outcome_and_its_interval():
    levels, outcomes = (by_term(fitted(case).heterogeneity) for case in ("three_levels", "two_outcomes"))
    same(levels[["I²(district)", "I²(district:school)"]], THEIRS["i_squared"]["three_levels"])
    same(outcomes[["I²[AL]", "I²[PD]"]], THEIRS["i_squared"]["two_outcomes"])
    theirs = THEIRS["fits"]["random"]
    limits = np.array(THEIRS["profile"]["random"])
    typical = theirs["variances"][0] * (1 / theirs["i_squared"] - 1)
    same(fitted("random").heterogeneity[["lower", "upper"]].iloc[-1], limits / (limits + typical))


def test_prediction_intervals():
    for case in ("random", "knapp_hartung", "three_levels"):
        same(fitted(case).prediction_intervals[["lower", "upper"]], THEIRS["prediction"][case])
    at = fitted(LATITUDE).predict(pd.DataFrame({"ablat": [40]}))
    same(at[["prediction_lower", "prediction_upper"]], THEIRS["prediction"]["latitude_40"])


def test_shrunken_effects():
    for case, name in (("random", "random"), (LATITUDE, "latitude")):
        ours = fitted(case).study_effects()
        theirs = THEIRS["shrunken"][name]
        same(ours[["estimate", "std_error"]] ** [1, 2], metadat("bcg")[["yi", "vi"]])
        same(ours["shrunken"], theirs["pred"])
        same(ours["shrunken_std_error"], theirs["se"])
    same(fitted("three_levels").study_effects()["shrunken"], THEIRS["shrunken"]["district"])


def test_wald_and_likelihood_ratio_tests():
    wald = fitted("moderators").wald_test(["ablat", "alloc"])
    ratio = mlstats.likelihood_ratio_test(fitted("random"), fitted(LATITUDE))
    same([wald.statistic, wald.p_value], THEIRS["moderators_test"])
    same([ratio.statistic, ratio.p_value], THEIRS["ratio_test"])


def test_leave_one_out():
    ours = fitted("knapp_hartung").leave_one_out().set_index("term")
    theirs = THEIRS["leave_one_out"]
    for column in ("estimate", "std_error", "lower"):
        same(ours.loc["Intercept", column], theirs[column])
    for term, name in (("var(Intercept | trial)", "tau2"), ("Q", "q"), ("I²", "i2")):
        same(ours.loc[term, "estimate"], theirs[name])


def test_eggers_test():
    tests = {name: fitted(name).egger_test() for name in ("random", "knapp_hartung")}
    tests |= {
        "latitude": fitted(LATITUDE).egger_test(),
        "classical": fitted("random").egger_test(classical=True),
    }
    for name, test in tests.items():
        same([test.statistic, test.p_value], THEIRS["egger"][name])


def test_the_homogeneity_test_of_one_row_a_study_is_q():
    same(fitted("random").homogeneity_test().statistic, THEIRS["fits"]["random"]["q"])


def test_hedges_g():
    wide = metadat("normand1999")
    arms = [
        wide[["study", f"n{i}i", f"m{i}i", f"sd{i}i"]]
        .set_axis(["study", "n", "mean", "sd"], axis=1)
        .assign(arm=arm)
        for i, arm in ((1, "specialist"), (2, "routine"))
    ]
    effects = mlstats.standardise(pd.concat(arms), measure="effects", reference="routine").data
    same(effects["y"], THEIRS["hedges"]["effect"])
    same(effects["v"], THEIRS["hedges"]["variance"])
