"""Simulated pupils in classes and schools, with variables of every kind."""

import numpy as np
import pandas as pd
from scipy.special import expit


def pupils(seed=1, schools=40, classes=2, size=10):
    random = np.random.default_rng(seed)
    n = schools * classes * size
    own = np.arange(n) // size
    school = np.arange(n) // (classes * size)

    def by(codes):
        return random.normal(size=codes.max() + 1)[codes]

    funding = by(school)
    x = 0.4 * by(school) + random.normal(size=n)
    grades = np.digitize(0.6 * x + random.normal(size=n), [-1, 0, 0.8])
    data = pd.DataFrame(
        {
            "school": school,
            "class": own,
            "area": random.integers(25, size=n),
            "x": x,
            "z": 0.5 * x + random.normal(size=n),
            "income": np.exp(3 + 0.3 * x + 0.5 * random.normal(size=n)),
            "poor": random.random(n) < expit(-0.5 - 0.7 * x),
            "books": pd.Categorical.from_codes(grades, ["none", "few", "some", "many"], ordered=True),
            "track": np.array(list("abc"))[
                (np.outer(x, [0, 0.6, -0.6]) + random.gumbel(size=(n, 3))).argmax(1)
            ],
            "funding": funding,
            "sector": np.where(0.5 * funding + by(school) > 0, "private", "state"),
            "experience": 10 + 3 * by(own),
            "days": random.integers(20, 60, n),
        }
    )
    signal = 0.6 * x + 0.3 * funding - 0.4 * data["poor"] + 0.4 * by(school)
    return data.assign(
        y=signal + 0.3 * x * data["z"] + 0.2 * grades + 0.5 * (data["track"] == "b") + random.normal(size=n),
        passed=1 * (signal + random.logistic(size=n) > 0),
        grade=np.digitize(signal + random.logistic(size=n), [-1.5, 0, 1]),
        choice=np.array(list("pqr"))[(np.outer(signal, [0, 1, -1]) + random.gumbel(size=(n, 3))).argmax(1)],
        absences=random.poisson(np.exp(0.5 * signal - 2.5) * data["days"] * random.gamma(4, 1 / 4, n)),
    )


def with_gaps(data, columns, by=None, share=0.2, seed=1):
    """Blank each column, the more often the higher `by` is. `funding` and the like go by whole units."""
    random = np.random.default_rng(seed)
    holes = data.copy()
    push = 0 if by is None else 1.2 * (by - by.mean()) / by.std()
    for name in columns:
        chance = pd.Series(expit(np.log(share / (1 - share)) + push), data.index)
        unit = {"funding": "school", "sector": "school", "experience": "class"}.get(name)
        codes = data[unit].to_numpy() if unit else np.arange(len(data))
        blank = random.random(codes.max() + 1)[codes] < chance.groupby(codes).transform("mean")
        holes[name] = (data[name].astype("boolean") if data[name].dtype == bool else data[name]).mask(blank)
    return holes
