"""Discrete responses against lme4, glmmTMB, ordinal, nnet and MASS."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlstats
from tests.support import ROOT, by_term, codes, reference, shared

DATA = pd.read_csv(ROOT / "tests" / "data" / "simulated_families.csv")
R = reference("families")
NEW = pd.DataFrame({"x": [-1, 2], "sex": ["F", "M"]})
MODELS = {
    "crossed": ("passed ~ x + sex + (1 | school) + (1 | area)", "binomial", None, 1),
    "cloglog": ("cbind(right, wrong) ~ x + sex + (1 | school) + (1 | room)", "binomial", "cloglog", 1),
    "poisson": ("absences ~ x + sex + offset(log(days)) + (1 | school) + (1 | room)", "poisson", "log", 1),
    "negative_binomial": ("incidents ~ x + sex + (1 | school)", "negative_binomial", None, 1),
    "ordinal": ("grade ~ x + sex + (1 | school)", "ordinal", None, 11),
    "ordinal_probit": ("grade ~ x + sex + (1 | school)", "ordinal", "probit", 1),
    "quadrature": ("passed ~ x + sex + (1 | room)", "binomial", "logit", 15),
    "multinomial": ("track ~ x + sex", "multinomial", None, 1),
}
FAMILIES = {
    "binomial": {"family": "binomial"},
    "binomial(probit)": {"family": "binomial", "link": "probit"},
    "poisson": {"family": "poisson"},
    "negative binomial": {"family": "negative_binomial"},
    "cumulative logit": {"family": "ordinal"},
}


@pytest.mark.parametrize("name", MODELS)
def test_simulated_data(name):
    formula, family, link, points = MODELS[name]
    fit = mlstats.fit(formula, DATA, family=family, link=link, quadrature=points)
    fixed = fit.estimates.query("kind == 'fixed'")
    random = fit.estimates.query("kind in ['variance', 'dispersion']")
    assert fit.method == "ml"
    assert fit.deviance == pytest.approx(R[name]["deviance"], abs=1e-4)
    assert_allclose(fixed.estimate, R[name]["estimates"], atol=1e-4)
    assert_allclose(fixed.std_error, R[name]["errors"], rtol=1e-3)
    assert_allclose(sorted(random.estimate), sorted(R[name]["random"]), rtol=1e-3, atol=1e-6)


def test_proportional_odds_are_tested_and_relaxed_as_by_clm():
    test = mlstats.fit("grade ~ x + sex", DATA, family="ordinal").proportional_odds_test()
    assert test[["term", "df"]].to_numpy().tolist() == [["x", 2], ["sex", 2], ["all terms", 4]]
    assert_allclose(test.statistic[:2], R["relaxed"]["test"], atol=1e-5)
    relaxed = by_term(
        mlstats.fit("grade ~ x + sex", DATA, family="ordinal", non_proportional=["sex"]).estimates
    )
    cuts = ["1|2", "2|3", "3|4"]
    ours = [*relaxed[cuts], *-relaxed[[f"{cut}:sex[M]" for cut in cuts]], relaxed["x"]]  # clm's sign differs
    assert_allclose(ours, R["relaxed"]["estimates"], atol=1e-5)


def test_probabilities_of_categories():
    grades = mlstats.fit("grade ~ x + sex", DATA, family="ordinal").predict(NEW)
    assert grades.category.tolist() == ["1", "2", "3", "4"] * 2
    assert_allclose(grades.estimate, np.ravel(R["grades"]["fit"]), atol=1e-6)
    assert_allclose(grades.std_error, np.ravel(R["grades"]["se.fit"]), rtol=1e-4)
    tracks = mlstats.fit("track ~ x + sex", DATA, family="multinomial").predict(NEW)
    assert_allclose(tracks.estimate, np.ravel(R["tracks"]), atol=1e-5)


def test_profiles():
    fit = mlstats.fit("passed ~ x + sex + (1 | school)", DATA, family="binomial", quadrature=1)
    found = mlstats.profile(fit, ["sd(Intercept | school)", "Intercept", "x", "sex[M]", "icc(school)"])
    limits = found.intervals[["lower", "upper"]].to_numpy()
    assert_allclose(limits[:4], R["profile"], atol=5e-4)
    assert_allclose(limits[4], limits[0] ** 2 / (limits[0] ** 2 + np.pi**2 / 3), atol=1e-4)
    plain = mlstats.profile(mlstats.fit("passed ~ x + sex", DATA, family="binomial"))
    assert_allclose(plain.intervals[["lower", "upper"]], R["plain_profile"], atol=2e-4)


def test_theta_and_its_test_against_the_poisson():
    fit = mlstats.fit("incidents ~ x + sex", DATA, family="negative_binomial")
    assert_allclose(fit.estimates.iloc[-1][["estimate", "std_error"]].to_numpy(float), R["theta"], rtol=1e-3)
    test = mlstats.likelihood_ratio_test(mlstats.fit("incidents ~ x + sex", DATA, family="poisson"), fit)
    assert (test.statistic, test.df) == (pytest.approx(R["poisson_test"], abs=1e-5), 1)
    assert codes(test) == ["boundary_test"]


def spelt_alike(term):
    term = re.sub(r"factor\((\w+)\)", r"\1", term.replace("(Intercept)", "Intercept"))
    return re.sub(r"[\[\]]", "", term)


def test_every_shared_reference():
    """lme4's Laplace fits of the probit and the negative binomial use another curvature than ours."""
    table = pd.read_csv(shared("references/references.csv"))
    table = table[table.family.isin(FAMILIES) & (table.model != "r2")]
    expected = table.family.isin(["binomial(probit)", "negative binomial"]) & (table.method == "lme4 Laplace")
    fits = table[~expected].groupby(["data", "formula", "family", "method"])
    assert len(fits) == 36
    for (name, formula, family, method), rows in fits:
        data = pd.read_csv(shared(f"references/{name}.csv"))
        fit = mlstats.fit(formula, data, quadrature=int(method.partition("AGQ")[2] or 1), **FAMILIES[family])
        estimates = fit.estimates.set_index(fit.estimates.term.map(spelt_alike))
        ours = {"estimate": estimates.estimate, "std_error": estimates.std_error}
        effects = pd.concat(fit.residuals(level).assign(level=level) for level in fit.n_units)
        effects.index = (effects.effect + " | " + effects.level + effects.unit).map(spelt_alike)
        ours |= {"conditional_mode": effects.estimate, "conditional_sd": effects.std_error}
        if fit.link == "probit":  # lme4 takes these from the expected curvature too
            del ours["conditional_sd"]
        for quantity, own in rows[rows.quantity.isin(ours)].groupby("quantity"):
            tolerance = (
                {"rtol": 1e-3} if quantity == "std_error" else {"atol": 1e-4 if "clmm" in method else 1e-5}
            )
            assert_allclose(
                ours[quantity][own.term.map(spelt_alike)], own.value, **tolerance, err_msg=formula
            )
        deviance = rows.value[rows.quantity == "minus2loglik"].item()
        assert fit.deviance == pytest.approx(deviance, abs=2e-5 if "clmm" in method else 1e-6), formula
        assert set(codes(fit)) <= ({"laplace_biased"} if name == "guImmun" else set()), formula
