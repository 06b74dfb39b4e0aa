"""Bad input is refused before sampling, by name and with the range that would do."""

import numpy as np
import pandas as pd
import pytest

import mlstats
from mlstats.bayes.mcmc import SamplingJob
from tests.bayes.simulated import FORMULA, paper_data

BOTH = {"maths": 0.8, "literacy": 0.8}
MATHS = {"reliability": {"maths": 0.8}}
DATA = paper_data(pupils=600, classes=30).assign(gaps=lambda data: np.where(data.index == 7, np.nan, 0.1))
DATA = DATA.assign(
    sex=np.where(DATA.index % 2, "F", "M"), even=DATA["class"] % 2, varied=0.1 + DATA.index / 1e4
)


@pytest.fixture(autouse=True)
def no_sampling(monkeypatch):
    monkeypatch.setattr(SamplingJob, "run", lambda *_: pytest.fail("sampling began"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"reliability": {"maths": 0}}, r"'maths' is 0, but must lie in \(0, 1\]"),
        ({"reliability": {"maths": 1.2}}, r"\(0, 1\]"),
        ({"reliability": {"maths": float("nan")}}, "must be a number"),
        ({"reliability": 0.8}, "must be a mapping"),
        ({"reliability": {"math": 0.8}}, "not a column among.*Did you mean 'maths'"),
        ({"reliability": {"class": 0.8}}, "defines the units"),
        (
            {"error_variance": {"maths": 2}},
            rf"from 0 to below its observed variance, {DATA['maths'].var():.4g}",
        ),
        ({"error_variance": {"maths": -0.1}}, "from 0 to below"),
        ({"error_variance": {"maths": "gaps"}}, "'gaps'.*missing in rows 7"),
        ({"error_variance": {"maths": {"F": 0.1, "M": 1.5}}, "error_by": "sex"}, "for sex M is 1.5"),
        ({"error_variance": {"maths": {"F": 0.1}}, "error_by": "sex"}, "lacks sex M"),
        ({"error_variance": {"maths": {"F": 0.1}}}, "error_by must name"),
        ({"error_variance": {"size": "varied"}}, "constant within class, so its error variance must be too"),
        ({**MATHS, "error_variance": {"maths": 0.1}}, "more than one of"),
        ({"reliability": {"maths": 0.3}}, r"No true covariance.*at least 0\.6\d\d for 'maths'"),
        ({"reliability": {"post": 0.3}}, r"at least 0\.\d+ for 'post'"),
        ({"reliability": BOTH, "error_correlation": 1.5}, "from -1 to 1"),
        ({**MATHS, "error_correlation": 0.5}, "needs two"),
        ({"reliability": BOTH, "error_correlation": {"maths": {"fsm": 0.1}}}, "names 'fsm'"),
        ({"reliability": BOTH, "error_prior": {"df": 1}}, "df must be a number above 1"),
        ({"error_variance": {"maths": "varied"}, "error_prior": {"df": 5}}, "not one for each row"),
        ({"misclassification": {"fsm": [[0.98, 0.6], [0.02, 0.4]]}}, "sums to 1.58.*transpose"),
        ({"misclassification": {"fsm": [[1.1, -0.1], [0.6, 0.4]]}}, "from 0 to 1"),
        (
            {"misclassification": {"fsm": [[0.7, 0.3], [0.1, 0.9]]}},
            r"is -0\.\d+.*P\(1\|0\) must be below 0\.1",
        ),
        ({"misclassification": {"fsm": [[0.5, 0.5], [0.5, 0.5]]}}, "singular"),
        ({"misclassification": {"fsm": np.eye(3)}}, "2 by 2.*order 0, 1"),
        ({"misclassification": {"post": np.eye(2)}}, "cannot be misclassified"),
        ({"link": "probit"}, "two values"),
        ({"link": "logit"}, "identity, probit"),
        ({"priors": {"sise": {"sd": 1}}}, "Did you mean 'size'"),
        ({"priors": {"size": {"sd": 0}}}, "above 0"),
        ({"draws": 1}, "draws must be"),
        ({**MATHS, "keep_true_values": "draws", "draws": 10**6}, "the limit is"),
        ({"cluster_means": {"size": {"of": "maths", "by": "class"}}}, "name of a column"),
    ],
)
def test_settings(arguments, message):
    with pytest.raises(mlstats.InputError, match=message):
        mlstats.mcmc(FORMULA, DATA, **arguments)


@pytest.mark.parametrize(
    "term",
    [
        "I(maths^2)",
        "I(maths * maths)",
        "poly(maths, 2)",
        "spline(maths, knots=[0])",
        "exp(maths)",
        "I(1 / maths)",
        "I(maths > 0)",
        "quantile_groups(maths, 3)",
        "maths:literacy",
        "group_mean(maths, class)",
        "centre(maths, by=class)",
        "(0 + abs(maths) | class)",
    ],
)
def test_a_term_that_is_not_linear_in_the_true_value(term):
    with pytest.raises(mlstats.InputError, match="'maths'") as refusal:
        mlstats.mcmc(f"post ~ maths + literacy + {term} + (1 | class)", DATA, reliability=BOTH)
    assert term.removeprefix("(0 + ").removesuffix(" | class)") in str(refusal.value)


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("I(post - maths) ~ maths", MATHS, "part of the response"),
        ("post ~ sex", {"reliability": {"sex": 0.9}}, "takes a misclassification matrix"),
        (
            "post ~ group_mean(fsm, class)",
            {"misclassification": {"fsm": [[1, 0], [0.2, 0.8]]}},
            "not be exact",
        ),
        (
            "post ~ even + (1 | class)",
            {"misclassification": {"even": [[1, 0], [0.2, 0.8]]}},
            "constant within",
        ),
        ("post ~ size * maths + (1 | class)", {"reliability": {"size": 0.9}}, "main effect"),
        ("post ~ size", {"reliability": {"size": 0.9}, "hierarchy": ["class"]}, r"needs \(1 \| class\)"),
        (
            "post ~ size + even + (1 | class)",
            {"reliability": {"size": 0.9, "even": 0.9}},
            "one of the clusters",
        ),
        ("post ~ m", {"cluster_means": {"m": {"of": "maths", "by": "class"}}}, r"add \(1 \| class\)"),
        ("fsm ~ maths", {"link": "probit", "reliability": {"fsm": 0.9}}, "cannot have error"),
    ],
)
def test_models(formula, arguments, message):
    with pytest.raises(mlstats.InputError, match=message):
        mlstats.mcmc(formula, DATA, **arguments)


def test_the_papers_bound_on_the_error_correlation():
    """Equation 2.4: with R = 0.7 and an observed correlation of 0.8, it must exceed 1/3."""
    raw = np.random.default_rng(1).normal(size=(500, 3))
    white = np.linalg.qr(raw - raw.mean(axis=0))[0]
    data = pd.DataFrame({"a": white[:, 0], "b": 0.8 * white[:, 0] + 0.6 * white[:, 1], "y": white[:, 2]})
    with pytest.raises(mlstats.InputError, match=r"at least 0\.80[01] for 'a'.*between 0\.33[34] and 1\.000"):
        mlstats.mcmc("y ~ a + b", data, reliability={"a": 0.7, "b": 0.7}, error_correlation=0)
    with pytest.raises(pytest.fail.Exception, match="sampling began"):
        mlstats.mcmc("y ~ a + b", data, reliability={"a": 0.7, "b": 0.7}, error_correlation=0.34)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give a grid or scenarios"),
        ({"grid": {"reliabilty": [1]}}, "Did you mean 'reliability'"),
        ({"grid": {"reliability": [0.9]}}, "which variable"),
        ({"grid": {"reliability": {"maths": 0.9}}}, "needs a list"),
        ({"grid": {"reliability": {"math": [1, 0.9]}}}, "Did you mean 'maths'"),
        ({"grid": {"reliability": {"maths": [0.1, 0.2]}}}, "None of the 2 scenarios"),
        ({"scenarios": {"a": {}}, "drawz": 10}, "Did you mean 'draws'"),
    ],
)
def test_grids(arguments, message):
    with pytest.raises(mlstats.InputError, match=message):
        mlstats.sensitivity(FORMULA, DATA, **arguments)
