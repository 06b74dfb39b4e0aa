"""Simulated pupils in classes in schools, with a response of each family."""

import numpy as np
import pandas as pd
from scipy import special

OPTIONS = {
    "passed": {"family": "binomial"},
    "cbind(right, wrong)": {"family": "binomial"},
    "absences": {"family": "poisson"},
    "incidents": {"family": "negative_binomial"},
    "grade": {"family": "ordinal"},
    "track": {"family": "multinomial"},
}


def pupils(schools=12, classes=3, size=6, sd=0.8, seed=1):
    """Classes differ in size, and the rows are shuffled. `area` is crossed with the schools."""
    generator = np.random.default_rng(seed)
    room = np.repeat(np.arange(schools * classes), generator.integers(size - 1, size + 2, schools * classes))
    room = generator.permutation(room)
    rows = len(room)
    data = pd.DataFrame({"school": room // classes, "room": room, "area": generator.integers(9, size=rows)})
    data["x"] = generator.normal(size=rows)
    data["sex"] = generator.choice(["F", "M"], rows)
    data["days"] = generator.integers(1, 4, rows)

    def effects():
        at_school = generator.normal(0, sd, (schools, 2))[data.school]
        others = generator.normal(0, sd, schools * classes)[room] + generator.normal(0, sd / 2, 9)[data.area]
        return at_school[:, 0] + at_school[:, 1] * data.x / 2 + others

    eta = (0.6 * data.x - 0.4 * (data.sex == "M") + effects()).to_numpy()
    data["passed"] = generator.binomial(1, special.expit(eta))
    data["right"] = generator.binomial(4, special.expit(eta))
    data["wrong"] = 4 - data.right
    data["absences"] = generator.poisson(np.exp(eta / 2) * data.days)
    data["incidents"] = generator.poisson(generator.gamma(2, np.exp(eta / 2 + 1) / 2))
    data["grade"] = 1 + np.digitize(eta + generator.logistic(size=rows), [-1.2, 0, 1.3])
    utilities = np.array([np.zeros(rows), eta, effects() - 0.3 * data.x]) + generator.gumbel(size=(3, rows))
    data["track"] = np.array(["academic", "general", "vocational"])[utilities.argmax(axis=0)]
    return data
