"""The rotated rows give the density and the cross-products that the rows themselves do."""

import numpy as np
import pandas as pd
import pytest

import mlstats
from mlstats.bayes.mcmc import read_arguments
from mlstats.bayes.measurement.model import build_model
from mlstats.bayes.sampler.chain import Chain
from mlstats.bayes.sampler.completion import row_completion
from mlstats.bayes.sampler.density import row_density
from mlstats.bayes.sampler.rotated.passes import rotated_completion
from tests.bayes.missing.simulated import pupils, with_gaps

DATA = pupils(schools=14, size=9).iloc[np.random.default_rng(1).permutation(126)[:100]]
DATA = DATA.assign(gapped=with_gaps(DATA, ["y"], share=0.1)["y"], certain=DATA["y"] + 60 * DATA["poor"])
POOR = {"poor": [[0.9, 0.1], [0.2, 0.8]]}
TRACK = {"track": 0.05 + 0.85 * np.eye(3)}
X = {"x": 0.8}
COMPLETE = {
    "one level": ("y ~ x + z", {"reliability": X}),
    "three levels and a slope": (
        "y ~ x + z + poor + funding + (1 | school) + (days | class)",
        {"reliability": X | {"z": 0.9, "y": 0.9}, "error_correlation": 0.3, "misclassification": POOR},
    ),
    "six states": ("y ~ z + poor + track + (1 | class)", {"misclassification": POOR | TRACK}),
    "an unknown error, and no intercept": (
        "y ~ 0 + x + z + poor + (0 + days | school)",
        {"reliability": X | {"z": 0.9}, "error_prior": {"df": 20}, "misclassification": POOR},
    ),
    "errors that are the same": (
        "y ~ x + z + (1 | school)",
        {"reliability": {"x": 0.9, "z": 0.9}, "error_correlation": 1.0, "true_values": "marginal"},
    ),
    "only the response's error": ("y ~ x + (x | school)", {"reliability": {"y": 0.8}}),
}
CASES = COMPLETE | {
    "missing responses": (
        "gapped ~ x + track + (z | school)",
        {"reliability": X, "misclassification": TRACK},
    ),
    "missing responses and no score": ("gapped ~ poor + (1 | school)", {"misclassification": POOR}),
    "categories that the response gives away": (
        "certain ~ poor + (1 | school)",
        {"misclassification": {"poor": [[1, 0], [0.01, 0.99]]}},
    ),
}


def chain_of(formula, arguments, data=DATA):
    return Chain(build_model(*read_arguments(formula, arguments)[:2], data), 1, 0)


@pytest.mark.parametrize("name", CASES)
def test_the_density_and_its_gradient_are_the_same(name):
    chain = chain_of(*CASES[name])
    assert chain.rotated
    chain.burn_in(30)
    chain.rows.logit_offsets[:, 1:] += np.random.default_rng(1).normal(size=(chain.rows.outcome.units, 1))
    rotated = chain.move.density()
    gradient = chain.rows.gradient.copy()
    assert rotated == pytest.approx(row_density(chain.rows)(), abs=1e-7)
    assert gradient == pytest.approx(chain.rows.gradient, rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("name", COMPLETE)
def test_the_cross_products_have_the_same_means_and_spreads(name):
    chain = chain_of(*CASES[name])
    chain.burn_in(30)
    rows = chain.rows
    count = 3000
    for for_exposure in [False, True][: 1 + bool(rows.exposure.random)]:
        regression = rows.exposure if for_exposure else rows.outcome
        steps = [
            row_completion(rows, chain.streams, True, for_exposure),
            rotated_completion(chain.rotated[0], chain.streams, True, for_exposure),
        ]
        draws = np.zeros((2, count, regression.products.size + regression.pooled.size))
        for step, own in zip(steps, draws, strict=True):
            for draw in own:
                step()
                draw[:] = np.concatenate([regression.products, regression.pooled], axis=None)
        for values in (draws, (draws - draws.mean(axis=(0, 1))) ** 2):
            error = np.sqrt(values.var(axis=1).sum(axis=0) / count)
            assert (np.abs(np.diff(values.mean(axis=1), axis=0)) <= 4.5 * error + 1e-8).all()


@pytest.mark.parametrize(
    ("formula", "arguments"),
    [
        ("y ~ x * z + (1 | school)", {"reliability": X}),
        ("y ~ x + (x | school)", {"reliability": X}),
        ("y ~ x * poor + (1 | school)", {"reliability": X, "misclassification": POOR}),
        ("y ~ z * poor + (1 | school)", {"misclassification": POOR}),
        ("y ~ poor + (poor | school)", {"misclassification": POOR}),
        ("y ~ x + (1 | school)", {"reliability": X, "error_by": "sector"}),
        ("y ~ x + (1 | school) + (1 | area)", {"reliability": X}),
        ("y ~ x + experience + (1 | class)", {"reliability": X | {"experience": 0.8}}),
        ("y ~ x + (1 | school)", {"reliability": X, "residuals": "mixture"}),
        ("passed ~ x + (1 | school)", {"reliability": X, "link": "probit"}),
        ("y ~ x + gapped + (1 | school)", {"reliability": X, "missing": "impute"}),
        ("y ~ gapped + (1 | school)", {"reliability": {"gapped": 0.99}, "missing": "impute"}),
        ("y ~ x + (1 | school)", {"error_variance": {"y": "error"}}),
    ],
)
def test_rows_that_differ_or_change_are_not_rotated(formula, arguments):
    data = DATA.assign(gapped=DATA["gapped"] * 0 + DATA["z"], error=np.linspace(0, 0.1, len(DATA)))
    assert not chain_of(formula, arguments, data).rotated


def test_pairs_with_a_slope_leave_too_few_rows_to_spare_and_are_drawn_one_by_one():
    pairs = DATA.assign(pair=np.arange(len(DATA)) // 2).iloc[:-1]
    chain = chain_of("y ~ x + z + (0 + z | pair)", {"reliability": X}, pairs)
    assert chain.rotated
    assert chain.completes_rows


def test_keeping_the_true_values_changes_no_draw():
    formula, arguments = CASES["three levels and a slope"]
    plain, kept = (
        mlstats.mcmc(
            formula, DATA, **arguments, draws=30, burn_in=10, chains=1, seed=1, keep_true_values=keep
        )
        for keep in (False, True)
    )
    pd.testing.assert_frame_equal(plain.draws, kept.draws, check_exact=True)
    pd.testing.assert_frame_equal(plain.effects, kept.effects)
    pd.testing.assert_frame_equal(plain.checks, kept.checks, check_exact=True)
