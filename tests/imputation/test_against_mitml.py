"""Pooled fits against R's mitml."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlstats
from mlstats.imputation.rubin import barnard_rubin_df, d1_df
from tests.imputation.frames import FORMULA, completed
from tests.support import by_term, reference, shared


@cache
def pooled():
    return mlstats.fit(FORMULA, completed())


def assert_fixed_part(fit, expected, rtol):
    fixed = fit.estimates[fit.estimates["kind"] == "fixed"]
    for column, values in expected.items():
        assert_allclose(fixed[column], values, rtol=rtol, atol=1e-6, err_msg=column)


def assert_test(test, expected, rtol):
    for name, value in expected.items():
        assert getattr(test, name) == pytest.approx(value, rel=rtol), name


@pytest.mark.parametrize(
    ("name", "options"),
    [("satterthwaite", {}), ("kenward_roger", {"df": "kenward-roger"}), ("cr2", {"robust": "CR2"})],
)
def test_each_kind_of_standard_error(name, options):
    assert_fixed_part(mlstats.fit(FORMULA, completed(), **options), reference("pooling")[name], 1e-4)


def test_variances_tests_and_means():
    expected = reference("pooling")
    variances = pooled().estimates.query("kind == 'variance'")["estimate"]
    assert_allclose(sorted(variances), sorted(expected["variances"]), rtol=1e-5)
    assert_test(pooled().wald_test("size"), expected["d1"], 1e-3)
    assert_test(pooled().anova().set_index("term").loc["size"], expected["d1"], 1e-3)
    for column, values in expected["means"].items():
        assert_allclose(pooled().marginal_means("size")[column], values, rtol=1e-5)


def test_a_logistic_model():
    formula = "I(read > 520) ~ pre + size + (1 | school)"
    fit = mlstats.fit(formula, completed(), family="binomial", quadrature=7)
    assert_fixed_part(fit, reference("pooling")["logistic"], 2e-3)
    assert_test(fit.wald_test("size"), reference("pooling")["logistic_d1"], 2e-3)


def test_the_df_of_d1():
    for case in reference("pooling")["d1_df"]:
        found = d1_df(case["increase"], case["tested"], case["imputations"], float(case["complete_df"]))
        assert found == pytest.approx(case["df"], rel=1e-8)


@pytest.mark.parametrize("imputations", [2, 3, 20])
def test_the_df_of_d1_stay_below_the_complete_datas_where_reiters_do_not_exist(imputations):
    for complete_df in (1.5, 3, 5, 8, 12):
        for increase in (0, 0.1, 1, 5):
            assert 0 < d1_df(increase, 2, imputations, complete_df) < complete_df


def test_ten_given_imputations_of_brandsma():
    data = pd.read_csv(shared("pooling/brandsma.csv"), index_col="pup")
    cells = pd.read_csv(shared("pooling/brandsma_imputed_cells.csv"))
    frames = [
        data.fillna(own.pivot(index="pup", columns="variable", values="value"))
        for _, own in cells.groupby("imputation")
    ]
    given = pd.read_csv(shared("pooling/references.csv")).query(
        "analysis == 'pan model: ten given imputations'"
    )
    given = given.pivot(index="term", columns="quantity", values="value").rename({"(Intercept)": "Intercept"})
    fit = mlstats.fit("lpo ~ lpr + iqv + ses + min + (1 | sch)", frames)
    assert not fit.notes
    for column in ("estimate", "std_error", "fmi"):
        expected = given[column].dropna()
        assert_allclose(by_term(fit.estimates, column)[expected.index], expected, rtol=1e-4)
    test = given.loc["D1: ses = min = 0"]
    assert fit.wald_test(["ses", "min"]).statistic == pytest.approx(test["F"], rel=1e-4)

    # These take the complete data's df from counts, where ours are Satterthwaite's.
    terms = given.dropna(subset="df_barnard_rubin")
    df = barnard_rubin_df(terms["riv"] / (1 + terms["riv"]), 10, terms["df_complete"])
    assert_allclose(df, terms["df_barnard_rubin"], rtol=1e-8)
    assert d1_df(test["riv"], 2, 10, test["df_complete"]) == pytest.approx(test["df2_reiter"])
    assert d1_df(test["riv"], 2, 10, np.inf) == pytest.approx(test["df2"])
