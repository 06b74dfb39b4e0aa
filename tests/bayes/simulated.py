"""Simulated data of the shape of Goldstein, Kounali and Robinson's, and their five scenarios."""

import numpy as np
import pandas as pd

FORMULA = "post ~ size + maths + literacy + fsm + (1 | class)"
RATES = [[0.98, 0.02], [0.6, 0.4]]
_GOOD = {"maths": 0.9, "literacy": 0.9}
SCENARIOS = {
    "Model 1": {},
    "Model 2": {"reliability": _GOOD},
    "Model 3": {"reliability": {"maths": 0.6, "literacy": 0.6}, "error_correlation": 0.5},
    "Model 4": {"reliability": _GOOD, "misclassification": {"fsm": RATES}},
    "Model 5": {"reliability": _GOOD | {"post": 0.9}, "misclassification": {"fsm": RATES}},
}


def paper_data(seed=1, pupils=4625, classes=248):
    """Table 1's coefficients. The pre-tests have reliability 0.9, correlate at 0.75, and have 15% of
    their true variance between classes; 30% of pupils are eligible, and score lower on both."""
    random = np.random.default_rng(seed)
    own = np.sort(np.r_[np.arange(classes), random.integers(classes, size=pupils - classes)])
    size = np.round(random.normal(-3.5, 4, classes))[own]
    poor = random.random(pupils) < 0.3
    rest = np.linalg.cholesky(np.array([[0.9, 0.75], [0.75, 0.9]]) - 0.4**2 * 0.21)
    parts = 0.15**0.5 * random.normal(size=(classes, 2))[own] + 0.85**0.5 * random.normal(size=(pupils, 2))
    true = parts @ rest.T - 0.4 * (poor[:, None] - 0.3)
    post = -0.23 - 0.066 * size + true @ [0.32, 0.385] - 0.085 * poor
    post += random.normal(0, 0.246**0.5, classes)[own] + random.normal(0, 0.39**0.5, pupils)
    maths, literacy = (true + random.normal(0, 0.1**0.5, (pupils, 2))).T
    fsm = (random.random(pupils) < np.where(poor, RATES[1][1], RATES[0][1])).astype(int)
    return pd.DataFrame(
        {"class": own, "size": size, "maths": maths, "literacy": literacy, "fsm": fsm, "post": post}
    )


RESIDUALS = {  # each has the mean 0 and the SD 1
    "normal": lambda random, n: random.normal(size=n),
    "skewed": lambda random, n: (8 - random.gamma(8, size=n)) / 8**0.5,
    "very skewed": lambda random, n: random.exponential(size=n) - 1,
    "heavy-tailed": lambda random, n: random.standard_t(5, n) * 0.6**0.5,
}
FLAG_RATES = [[0.98, 0.02], [0.3, 0.7]]


def flagged(seed, residuals, effect=0.0, prevalence=0.03, classes=60, size=20):
    """A rare flag, recorded at `FLAG_RATES`."""
    random = np.random.default_rng(seed)
    own = np.arange(classes * size) // size
    true = random.random(len(own)) < prevalence
    y = effect * true + random.normal(0, 0.5, classes)[own] + RESIDUALS[residuals](random, len(own))
    recorded = random.random(len(own)) < np.where(true, FLAG_RATES[1][1], FLAG_RATES[0][1])
    return pd.DataFrame({"class": own, "flag": recorded.astype(int), "y": y})
