"""Geweke's joint test of every step of the sampler. GEWEKE_ITERATIONS makes it longer."""

import os

import numpy as np
import pandas as pd
import pytest

import mlstats
from tests.bayes.joint import Joint
from tests.support import by_term

ITERATIONS = int(os.environ.get("GEWEKE_ITERATIONS", 2000))
CASES = {
    "plain, three levels": ("y ~ w + (w | school) + (1 | class)", {}),
    "correlated errors by row, a random slope, an interaction and a noisy response": (
        "y ~ a * flag + b + w + (a | class)",
        {
            "error_variance": {"a": "a_error", "b": 0.4, "y": "y_error"},
            "error_correlation": 0.4,
            "misclassification": {"flag": [[0.9, 0.1], [0.4, 0.6]]},
        },
    ),
    "probit with three categories and missing responses": (
        "passed ~ a + band + (1 | school) + (1 | class)",
        {"link": "probit", "reliability": {"a": 0.7}, "misclassification": {"band": 0.1 + 0.7 * np.eye(3)}},
    ),
    "unknown errors by group": (
        "y ~ a + b + (1 | class)",
        {
            "error_variance": {"a": {0: 0.2, 1: 0.4}, "b": 0.3},
            "error_by": "flag",
            "error_correlation": 0.3,
            "error_prior": {"distribution": "scaled-inverse-wishart", "df": 8},
        },
    ),
    "one unknown error, and misclassification": (
        "y ~ a + w + flag + (1 | class)",
        {
            "reliability": {"a": 0.7},
            "error_prior": {"df": 3},
            "misclassification": {"flag": [[0.9, 0.1], [0.3, 0.7]]},
        },
    ),
    "a flag that clusters, beside one that does not": (
        "y ~ a + rating + local + flag + (1 | class)",
        {
            "reliability": {"a": 0.7},
            "misclassification": {"local": [[0.9, 0.1], [0.2, 0.8]], "flag": [[0.9, 0.1], [0.3, 0.7]]},
        },
    ),
    "main effects, from the rotated rows": (
        "y ~ a + b + band + w + (w | class)",
        {
            "error_variance": {"a": 0.3, "b": 0.4, "y": 0.1},
            "error_correlation": 0.4,
            "misclassification": {"band": 0.1 + 0.7 * np.eye(3)},
        },
    ),
    "a cluster-level predictor": (
        "y ~ w + rating + (1 | school) + (w | class)",
        {"reliability": {"rating": 0.6}},
    ),
}


def template():
    """Only the design matters: the test redraws all that is measured."""
    random = np.random.default_rng(3)
    own = np.repeat(np.arange(8), [2, 3, 1, 9, 2, 2, 3, 2])
    data = pd.DataFrame(random.normal(size=(24, 4)), columns=["a", "b", "w", "y"])
    return data.assign(
        school=own // 3,
        rating=random.normal(size=8)[own],
        flag=np.arange(24) % 2,
        local=1 * (np.isin(own, [0, 3, 6]) & (np.arange(24) != 6)),
        band=np.array(list("xyz"))[np.arange(24) % 3],
        passed=np.where(np.arange(24) % 5 == 0, np.nan, random.random(24) < 0.5),
        a_error=random.uniform(0.1, 0.5, 24),
        y_error=random.uniform(0.0, 0.3, 24),
        **{"class": own},
    )


def joint(name):
    """Tight priors, so that the chain crosses them often."""
    formula, arguments = CASES[name]
    data = template()
    priors = {"true_values": {"sd": 0.3, "scale": 0.6, "df": 6, "logit_sd": 0.6}}
    for term, kind in by_term(mlstats.fit(formula, data).estimates, "kind").items():
        if kind == "fixed":
            priors[term] = {"mean": 0.3, "sd": 0.4}
        elif kind == "variance" and not ("Residual" in term and "link" in arguments):
            priors[term] = {"scale": 1.0 if "Residual" in term else 0.5, "df": 5}
    made = Joint(formula, data, priors=priors, **arguments)
    assert made.model.clustered == (("local",) if "local" in formula else ())
    assert "rotated" not in name or not made.chain.completes_rows
    return made


@pytest.mark.parametrize("name", CASES)
def test_the_parameters_follow_their_priors(name):
    """A short chain can miss a prior's tail, and is then run twice as long. A fault would only grow."""
    made = joint(name)
    scores = made.scores(ITERATIONS)
    if max(map(abs, scores.values())) >= 4:
        scores = made.scores(2 * ITERATIONS)
    print(len(scores), "scores, the largest", max(scores.items(), key=lambda each: abs(each[1])))
    assert {name: z for name, z in scores.items() if not abs(z) < 4} == {}


def test_the_test_notices_a_sampler_with_the_wrong_error_variance():
    wrong = joint("probit with three categories and missing responses")
    wrong.rows.errors[:] *= 0.5
    assert max(map(abs, wrong.scores(1500).values())) > 6
