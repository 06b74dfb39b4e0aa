"""The imputation sampler against JAGS, maximum likelihood and closed forms."""

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import mlstats
from mlstats.arrays import Floats
from mlstats.bayes.gibbs.distributions import chain_stream, normal_between, poisson, polya_gamma
from mlstats.bayes.sampler.imputer import Imputer
from mlstats.compiled.jit import kernel
from mlstats.compiled.steps import in_turn
from mlstats.compiled.streams import State
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.matrix import build_matrix
from mlstats.formula.terms import parse_formula
from mlstats.imputation.impute import plan_imputation
from tests.bayes.missing.simulated import pupils, with_gaps
from tests.support import ROOT, by_term, reference


@kernel
def deviates(stream: State, which: int, first: float, second: float, out: Floats) -> None:
    for i in range(len(out)):
        if which == 0:
            out[i] = polya_gamma(stream, first, second)
        elif which == 1:
            out[i] = normal_between(stream, first, second)
        else:
            out[i] = poisson(stream, first)


def drawn(which, first, second=0.0):
    deviates(chain_stream(1, 0)[0], which, first, second, out := np.zeros(100_000))
    return out


@pytest.mark.parametrize(("shape", "tilt"), [(1.0, 0.0), (1.0, 4.0), (2.0, -30.0), (37.5, 1.0)])
def test_polya_gamma_deviates_have_the_laplace_transform_of_polson_scott_and_windle(shape, tilt):
    values = drawn(0, shape, tilt)
    for t in np.array([0.3, 1, 4]) / values.mean():
        exact = (np.cosh(tilt / 2) / np.cosh(np.sqrt(tilt**2 / 4 + t / 2))) ** shape
        assert abs(np.exp(-t * values).mean() - exact) < 4 * stats.sem(np.exp(-t * values))


@pytest.mark.parametrize("limits", [(-1e3, -2.0), (-0.3, 0.4), (-1.0, 2.0), (5.0, 5.1), (3.0, 4.0)])
def test_truncated_normal_deviates(limits):
    assert stats.kstest(drawn(1, *limits), stats.truncnorm(*limits).cdf).pvalue > 0.001


@pytest.mark.parametrize("mean", [0.3, 12.0, 5000.0])
def test_poisson_deviates(mean):
    values = drawn(2, mean)
    points = stats.poisson.ppf([0.01, 0.5, 0.99], mean)
    np.testing.assert_allclose(
        (values[:, None] <= points).mean(0), stats.poisson.cdf(points, mean), atol=0.005
    )


def test_a_random_slope_an_interaction_and_a_school_variable_agree_with_jags():
    data = pd.read_csv(ROOT / "tests/data/simulated_gaps.csv")
    traces = mlstats.impute("y ~ x * w + (x | school)", data, imputations=200, thin=50, seed=1).traces
    jags = pd.DataFrame(reference("jags_imputation")).set_index("term")
    draws = traces[jags.index].to_numpy().T.reshape(len(jags), 2, -1)
    for ours, theirs, error in [("mean", "mean", "mcse"), ("sd", "sd", "mcse_sd")]:
        found = draws.mean(axis=(1, 2)) if ours == "mean" else draws.std(axis=(1, 2))
        allowed = 3.5 * np.hypot(array_stats.mcse(draws, method=ours), jags[error])
        assert (np.abs(found - jags[theirs]) < allowed).all()


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + poor + (x | area) + (1 | school)", {}),
        ("passed ~ x + poor", {"family": "binomial"}),
        ("passed ~ x + poor", {"family": "binomial", "link": "probit"}),
        ("cbind(absences, days) ~ x + poor", {"family": "binomial"}),
        ("grade ~ x + poor", {"family": "ordinal"}),
        ("grade ~ x + poor", {"family": "ordinal", "link": "probit"}),
        ("choice ~ x + poor", {"family": "multinomial"}),
        ("absences ~ x + poor + offset(log(days))", {"family": "negative_binomial"}),
    ],
)
def test_each_family_has_the_posterior_that_its_likelihood_gives(formula, options):
    data = pupils(schools=8, size=50)
    data.loc[0, "x"] = np.nan
    traces = mlstats.impute(
        formula, data, **options, imputations=2, chains=1, burn_in=100, thin=350, seed=1
    ).traces
    fit = mlstats.fit(formula, data, **options).estimates
    checked = 0
    estimates, errors = by_term(fit), by_term(fit, "std_error")
    for term in traces:
        response, _, name = term.partition(": ")
        if name in ("x", "poor[True]"):
            name = f"{response[-2]}:{name}" if response.startswith("choice") else name
            assert abs(traces[term].mean() - estimates[name]) < 0.4 * errors[name]
            assert traces[term].std() == pytest.approx(errors[name], rel=0.2)
            checked += 1
    assert checked >= 2


@pytest.mark.parametrize(
    "terms",
    [
        "x * z * poor + books + track + funding * sector + experience",
        "centre(x, school) + group_mean(x, `class`) + I((x - z) / (days + 1)) + scale(x * z) + log(income)",
        "poly(x, 2) + spline(z, knots=[0]) + I(income > 20) + factor(books, contrasts=sum):funding",
    ],
)
def test_the_sheet_keeps_the_columns_that_the_formula_gives(terms):
    formula = f"y ~ {terms} + (1 | school/class)"
    full = pupils(schools=24)
    columns = [name for name in parse_formula(formula).predictors if name not in ("school", "class")]
    model = plan_imputation(formula, with_gaps(full, columns, full["y"])).model
    imputer = Imputer(model, *chain_stream(1, 0))
    for _ in range(5):
        in_turn(*imputer.parameter_steps(), *imputer.gap_steps())()
    cells = imputer.sheet.cells
    completed = model.on.data.copy()
    for name in columns:
        variable = model.variables[name]
        own = cells[:, variable.slot]
        start = model.slots.values[variable.slot]
        assert (own == start)[~variable.gaps.missing].all() and (own != start).any()
        if variable.categories:
            completed[name] = completed[name].array.take(
                np.unique(start, return_index=True)[1][own.astype(int)]
            )
        else:
            completed[name] = (np.asarray if variable.direct else np.exp)(
                variable.centre + variable.spread * own
            )
    memory = {key: value for key, value in model.on.memory.items() if key[0] != "group means"}
    matrix = build_matrix(parse_formula(formula).fixed, Evaluator(completed, memory))
    fixed = model.conditionals[-1].fixed
    for name, column in list(zip(matrix.names, matrix.values.T, strict=True))[1:]:
        assert np.corrcoef(column, cells[:, fixed[name]])[0, 1] > 1 - 1e-8, name
    for name in (name for name in fixed if name.startswith("mean(x |")):
        assert (
            np.corrcoef(
                completed.groupby(name[9:-1].split(":"))["x"].transform("mean"), cells[:, fixed[name]]
            )[0, 1]
            > 1 - 1e-12
        )
