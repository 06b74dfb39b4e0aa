"""Short chains through every step of the sampler, which are also run with all indices checked."""

import numpy as np
import pandas as pd
import pytest

import mlstats
from mlstats.bayes.mcmc import read_arguments
from mlstats.bayes.measurement.model import build_model
from mlstats.bayes.sampler import density
from mlstats.bayes.sampler.chain import Chain
from mlstats.bayes.sampler.starts import free_values
from tests.bayes.missing.simulated import pupils, with_gaps

FULL = pupils(schools=14, size=9)
FULL["again"] = FULL["x"] + np.random.default_rng(1).normal(0, 0.4, len(FULL))
DATA = with_gaps(FULL, ["y", "x", "again", "z", "poor", "track", "books", "funding", "experience"], share=0.1)
CASES = {
    "every extension": (
        "y ~ x * z + poor + books + funding + (x | school) + (1 | mm(area, days))",
        {
            "replicates": {"x": ["x", "again"]},
            "error_model": {"x": "~ sector"},
            "misclassification": {"poor": [[0.9, 0.1], [0.2, 0.8]]},
            "residuals": "mixture",
        },
    ),
    "unknown errors, in cells": (
        "passed ~ x * sector + z + track + experience + (1 | class) + (1 | area)",
        {
            "reliability": {"x": 0.8, "z": 0.9, "experience": 0.8},
            "error_by": "sector",
            "error_prior": {"df": 20},
            "misclassification": {"track": 0.05 + 0.85 * np.eye(3)},
            "link": "probit",
        },
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_gradient_is_that_of_the_density_in_either_kernel(name, monkeypatch):
    formula, arguments = CASES[name]
    model = build_model(*read_arguments(formula, arguments | {"missing": "impute"})[:2], DATA)
    chain = Chain(model, 1, 0)
    chain.burn_in(12)
    rows = chain.rows
    free = free_values(model, chain.rows)
    here = chain.move.density()
    gradient = rows.gradient.copy()
    monkeypatch.setattr(density, "is_small", lambda rows: False)
    log_density = density.row_density(rows)
    for at in [0, *free]:
        heights = []
        for step in (-1e-5, 2e-5, -1e-5):
            rows.values[at] += step
            heights.append(log_density())
        assert (heights[1] - heights[0]) / 2e-5 == pytest.approx(gradient[at], rel=1e-3, abs=2e-3)
        assert heights[2] == pytest.approx(here, abs=1e-6)


def test_chains_do_not_depend_on_the_workers():
    formula, arguments = CASES["every extension"]
    alone, shared = (
        mlstats.mcmc(
            formula,
            DATA,
            **arguments,
            missing="impute",
            draws=10,
            burn_in=10,
            chains=2,
            seed=1,
            workers=workers,
        )
        for workers in (1, 2)
    )
    pd.testing.assert_frame_equal(alone.draws, shared.draws, check_exact=True)
    assert np.isfinite(alone.draws).all(axis=None)


@pytest.mark.parametrize(
    ("response", "options"),
    [("y", {"residuals": "mixture"}), ("grade", {"family": "ordinal"}), ("absences", {"family": "poisson"})],
)
def test_imputation_fills_every_gap(response, options):
    data = with_gaps(DATA, ["grade", "absences"], share=0.1, seed=2)
    formula = f"{response} ~ centre(x, school) + I(z^2) + books + funding + (1 | school/class) + (x | area)"
    imputed = mlstats.impute(
        formula, data, auxiliary=["track", "poor"], **options, imputations=2, burn_in=3, thin=2, seed=1
    )
    assert imputed[1][imputed.variables["variable"]].notna().all(axis=None)
