"""Profile intervals against lme4 (references/profile.R) and a dense likelihood."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import mlstats
from tests import dense
from tests.support import dataset, reference

R = reference("profile")
DYESTUFF = pd.DataFrame({"Yield": R["dyestuff2_yield"], "Batch": np.repeat(range(6), 5)})


def our_name(name):
    if name in ("sigma", "(Intercept)"):
        return {"sigma": "sd(Residual)", "(Intercept)": "Intercept"}[name]
    kind, _, rest = name.replace("(Intercept)", "Intercept").partition("_")
    effects, _, level = rest.partition("|")
    return f"{kind}({', '.join(effects.split('.')[::-1])} | {level})" if rest else name


@pytest.mark.parametrize(
    ("key", "formula", "data"),
    [
        ("sleepstudy", "Reaction ~ Days + (Days | Subject)", dataset("sleepstudy")),
        ("covariance", "Reaction ~ Days + (Days | Subject)", dataset("sleepstudy")),
        ("star", "read ~ size + (1 | school) + (1 | class)", dataset("star")[:500]),
        ("dyestuff2", "Yield ~ (1 | Batch)", DYESTUFF),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_intervals_agree_with_lme4(key, formula, data):
    profile = mlstats.profile(mlstats.fit(formula, data), [our_name(name) for name in R[key]])
    expected = np.array(list(R[key].values()))
    assert_allclose(
        (profile.intervals[["lower", "upper"]] - expected) / np.ptp(expected, axis=1)[:, None], 0, atol=2e-4
    )
    assert profile.zeta.groupby("term")["zeta"].is_monotonic_increasing.all()


def test_reml_limits_of_an_icc_raise_the_dense_criterion_by_the_cutoff():
    data = dataset("sleepstudy")
    fit = mlstats.fit("Reaction ~ Days + (1 | Subject)", data)
    x, same = (
        np.column_stack([np.ones(180), data["Days"]]),
        data["Subject"].to_numpy() == data[["Subject"]].to_numpy(),
    )
    for icc in mlstats.profile(fit, "icc(Subject)", method="reml").intervals.loc[0, ["lower", "upper"]]:
        shape = icc * same + (1 - icc) * np.eye(180)
        least = minimize_scalar(
            lambda s, v: dense.deviance(data["Reaction"], x, np.exp(s) * v, True), (7, 8), args=(shape,)
        )
        assert least.fun - fit.deviance == pytest.approx(3.841459, abs=1e-4)


def test_known_variances_and_an_estimate_of_zero():
    data = pd.DataFrame({"y": [0.1, 0.12, 0.08, 0.11], "v": [0.01, 0.02, 0.03, 0.04], "study": range(4)})
    fit = mlstats.fit("y ~ (1 | study)", data, variance="v")
    row = mlstats.profile(fit, "var(Intercept | study)", method="reml").intervals.iloc[0]
    assert row["estimate"] == row["lower"] == 0
    at_limit = dense.deviance(data["y"], np.ones((4, 1)), np.diag(data["v"] + row["upper"]), True)
    assert at_limit - fit.deviance == pytest.approx(3.841459, abs=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_limits_enclose_the_estimate_on_singular_designs(seed):
    formula, data, _ = dense.random_design(seed)
    table = mlstats.profile(mlstats.fit(formula, data)).intervals
    assert not table["reason"].any()
    assert not ((table["lower"] > table["estimate"]) | (table["upper"] < table["estimate"])).any()


@pytest.mark.parametrize("offset", [1e5, 2e7])
def test_covariance_tends_to_the_slope_variance_far_from_the_origin(offset):
    data = dataset("sleepstudy")
    fit = mlstats.fit("Reaction ~ Days + (Days | Subject)", data.assign(Days=data["Days"] + offset))
    limits = mlstats.profile(fit, "cov(Intercept, Days | Subject)").intervals.loc[0, ["upper", "lower"]]
    assert_allclose(limits.astype(float) / -offset, np.square(R["sleepstudy"]["sd_Days|Subject"]), rtol=1e-3)
