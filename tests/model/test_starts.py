"""Cutting short the searches from other starts loses no optimum."""

import numpy as np
import pandas as pd

from mlstats.model.building import build_design
from mlstats.model.nested.optimiser import Optimiser, _spread_starts
from mlstats.model.solvers import solver_for

FORMULAS = ["y ~ x + (1 | g)", "y ~ x + (x | g)", "y ~ x + (x + z | g)", "y ~ x + (x | g) + (1 | h)"]


def awkward_data(generator):
    """Very unequal units, and effects with heavy tails."""
    units = generator.choice([5, 10, 25, 60])
    g = np.repeat(np.arange(units), 2 + generator.lognormal(np.log(120 / units), 1.2, units).astype(int))
    x, z = generator.normal(size=(2, len(g)))
    x = x + generator.choice([0, 2]) * generator.normal(size=units)[g]
    intercepts, slopes = generator.choice([0, 0.3, 1, 8], (2, 1)) * generator.standard_t(2, (2, units))
    y = generator.standard_t(3, len(g)) + intercepts[g] + slopes[g] * x
    return pd.DataFrame({"y": y, "x": x, "z": z, "g": g, "h": 3 * g + generator.integers(3, size=len(g))})


def test_the_best_of_the_starts_is_as_good_as_if_each_were_followed_to_its_end():
    generator, several, evaluations = np.random.default_rng(1), 0, np.zeros(2)
    for formula in 60 * FORMULAS:
        problem = solver_for(build_design(formula, awkward_data(generator))).problem
        task = (problem.response, problem.weights, _spread_starts(problem.layout), 1e-13, 300)
        whole, short = (Optimiser(problem.layout, True)._run(*task, rivals) for rivals in (False, True))
        assert short.deviance[short.converged == 1].min() < whole.deviance[whole.converged == 1].min() + 1e-6
        several += np.ptp(whole.deviance[whole.converged == 1]) > 1e-3
        evaluations += whole.evaluations.sum(), short.evaluations.sum()
    assert several >= 3 and evaluations[1] < 0.8 * evaluations[0]
