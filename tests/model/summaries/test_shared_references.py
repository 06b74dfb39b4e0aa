"""Every test, marginal mean, CR2 error and R² among the shared answers from R."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

import mlstats
from tests.support import shared

CLOSE = {"rel": 1e-4, "abs": 1e-12}
DF = {"Satterthwaite": "satterthwaite", "Kenward-Roger": "kenward-roger"}


def answers(data, model, method, **options):
    table = pd.read_csv(shared("references/references.csv"))
    rows = table[(table["data"] == data) & (table["model"] == model) & table["method"].str.endswith(method)]
    fit = fitted(data, rows["formula"].iloc[0], **options)
    return fit, rows.fillna("").pivot(index="term", columns="quantity", values="value")


@cache
def fitted(data, formula, **options):
    return mlstats.fit(formula, pd.read_csv(shared(f"references/{data}.csv")), **options)


def r_name(term):
    return (
        "(Intercept)" if term == "Intercept" else re.sub(r"[\[\]]", "", term).replace("temp", "factor(temp)")
    )


def agree(ours, theirs, **columns):
    for own, other in columns.items():
        got, wanted = ours[own].to_numpy(float), theirs[other].to_numpy()
        if own == "p_value":  # a far tail magnifies the error of its statistic
            assert np.log(got + 1e-9) == pytest.approx(np.log(wanted + 1e-9), rel=1e-4, abs=1e-4)
        else:
            assert got == pytest.approx(wanted, **CLOSE), own


def joint(fit):
    return pd.DataFrame([vars(fit.wald_test(list(fit.covariance.columns[1:])))])


BOTH = [(data, method) for data in ("cake", "Exam15", "ScotsSec10th") for method in DF]


@pytest.mark.parametrize("data, method", [*BOTH, ("Exam", "Satterthwaite"), ("sleepstudy", "Kenward-Roger")])
def test_coefficients_and_type_three(data, method):
    fit, r = answers(data, "tests", method, df=DF[method])
    fixed, terms = fit.estimates.query("kind == 'fixed'"), fit.anova()
    agree(fixed, r.loc[fixed["term"].map(r_name)], std_error="std_error", df="df", p_value="p_value")
    columns = {"statistic": "F", "df": "num_df", "denominator_df": "den_df", "p_value": "p_value"}
    agree(terms, r.loc[terms["term"]], **{own: f"type3_{other}" for own, other in columns.items()})
    if method == "Kenward-Roger":
        agree(joint(fit), r.loc[["all but the intercept"]], **columns)


@pytest.mark.parametrize("data, method", [*BOTH, ("Exam", "Satterthwaite")])
def test_marginal_means_and_pairs(data, method):
    fit, r = answers(data, "marginal_means", method, df=DF[method])
    factor = r["marginal_mean"].dropna().index[0].partition("[")[0]
    means, pairs = fit.marginal_means(factor), fit.pairwise(factor)
    named = r.loc[factor + "[" + means[factor] + "]"]
    agree(means, named, estimate="marginal_mean", std_error="std_error", df="df")
    agree(pairs, r.loc[pairs["term"]], estimate="difference", std_error="std_error", df="df")
    agree(pairs, r.loc[pairs["term"]], p_value="p_value_tukey", lower="lower_tukey", upper="upper_tukey")
    agree(fit.pairwise(factor, adjust="none"), r.loc[pairs["term"]], p_value="p_value")


@pytest.mark.parametrize("data", ["sleepstudy", "Exam15", "Exam", "Chem97sub"])
def test_cr2(data):
    fit, r = answers(data, "cr2", "CR2", robust="CR2")
    fixed = fit.estimates.query("kind == 'fixed'")
    agree(fixed, r.loc[fixed["term"].map(r_name)], std_error="std_error", df="df", p_value="p_value")
    agree(joint(fit), r.loc[["all but the intercept"]], statistic="HTZ_F", denominator_df="den_df")


@pytest.mark.parametrize("data", ["sleepstudy", "Exam15", "Exam", "Chem97sub", "ScotsSec", "Contraception"])
def test_r_squared(data):
    fit, r = answers(
        data, "r2", "", **({"family": "binomial", "quadrature": 1} if data == "Contraception" else {})
    )
    wanted = {name: r[f"r2_{name}"].iloc[0] for name in ("marginal", "conditional")}
    assert fit.r_squared == pytest.approx(wanted, **CLOSE)
