"""Bootstrap tests against exact null distributions, and against fresh fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mlstats
from mlstats.chunks import split
from mlstats.resampling.bootstrap import plan_bootstrap
from mlstats.resampling.hypotheses import state_hypothesis
from mlstats.resampling.significance import plan_test
from tests.support import by_term, codes, dataset

FULL = "read ~ size + pre + (pre | school) + (1 | class)"


def star():
    return dataset("star").dropna().query("school <= 25")


def balanced(spread):
    rng = np.random.default_rng(6)
    y = spread * rng.normal(size=(8, 1)) + rng.normal(size=(8, 5))
    return pd.DataFrame({"y": y.ravel(), "g": np.repeat(range(8), 5), "arm": np.repeat([0, 1], 20)})


def test_t_test_of_a_balanced_trial_is_the_t_test_of_its_means():
    data = balanced(5)
    means = data.groupby("g")["y"].mean().to_numpy()
    test = mlstats.bootstrap_test(
        mlstats.fit("y ~ arm + (1 | g)", data), "arm", replicates=9999, seed=1, value=3
    )
    exact = stats.ttest_ind(means[4:] - 3, means[:4])
    assert test.statistic == pytest.approx(exact.statistic) and test.name == "parametric bootstrap t"
    assert test.p_value == pytest.approx(exact.pvalue, abs=3.5 * test.mcse)
    assert stats.kstest(test.replicates, stats.t(6).cdf).pvalue > 0.001


def test_ratio_test_of_a_variance_is_the_anova_f_test():
    data = balanced(0.5)
    test = mlstats.bootstrap_test(
        mlstats.fit("y ~ (1 | g)", data), "var(Intercept | g)", replicates=9999, seed=1
    )
    exact = stats.f_oneway(*data["y"].to_numpy().reshape(8, 5))
    assert exact.statistic > 1 and test.p_value == pytest.approx(exact.pvalue, abs=3.5 * test.mcse)
    assert np.mean(test.replicates < 1e-7) == pytest.approx(stats.f(7, 32).cdf(1), abs=0.02)


def test_a_variance_estimated_as_zero_has_p_of_one():
    data = balanced(0)
    data["y"] -= data.groupby("g")["y"].transform("mean")
    assert mlstats.bootstrap_test(mlstats.fit("y ~ (1 | g)", data), "sd(Intercept | g)", seed=1).p_value == 1


@pytest.mark.parametrize(
    ("terms", "null", "method"),
    [
        (["size", "pre"], "read ~ (pre | school) + (1 | class)", "wild"),
        ("var(pre | school)", "read ~ size + pre + (1 | school) + (1 | class)", "residual"),
        ("cov(Intercept, pre | school)", "read ~ size + pre + (pre || school) + (1 | class)", "parametric"),
        (["var(Intercept | class)", "size"], "read ~ pre + (pre | school)", "residual"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"variance_by": "sex"}, {"variance": "v"}])
def test_ratios_equal_those_of_fresh_fits(terms, null, method, options):
    data = star().assign(v=lambda frame: 1000.0 + 20 * frame["size"])

    def both(frame):
        return mlstats.fit(FULL, frame, **options), mlstats.fit(null, frame, **options)

    fit, smaller = both(data)
    expected, test = (
        mlstats.likelihood_ratio_test(fit, smaller),
        mlstats.bootstrap_test(fit, terms, method, 3, seed=1),
    )
    assert (test.statistic, test.df) == pytest.approx((expected.statistic, expected.df), abs=1e-6)
    assert ("refitted" in codes(test)) == ("refitted" in codes(expected))
    assert_allclose(
        mlstats.bootstrap_test(fit, smaller, method, 3, seed=1).replicates, test.replicates, atol=1e-5
    )
    job = plan_test(fit, state_hypothesis(fit._estimate.solver, terms, None, 0), method, 3, 1)
    [drawn] = job.scheme.responses(1, range(2, 3))
    fresh = mlstats.likelihood_ratio_test(*both(data.assign(read=drawn)))
    assert test.replicates[2] == pytest.approx(fresh.statistic, abs=1e-5)


def test_the_mean_of_studies_with_known_variances_can_be_tested():
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"y": rng.normal(0.3, 1, 40), "v": rng.uniform(0.05, 0.3, 40), "study": range(40)})
    fit = mlstats.fit("y ~ (1 | study)", data, variance="v")
    expected = stats.t(39).sf(abs(fit.estimates["statistic"][0])) * 2
    for method in ("parametric", "residual", "wild"):
        test = mlstats.bootstrap_test(fit, "Intercept", method, 1999, seed=1)
        assert test.p_value == pytest.approx(expected, abs=0.01 + 4 * test.mcse)
    weights = 1 / data["v"]
    homogeneity = (weights * (data["y"] - np.average(data["y"], weights=weights)) ** 2).sum()
    assert stats.chi2(39).sf(homogeneity) < 1e-6
    assert mlstats.bootstrap_test(fit, "var(Intercept | study)", seed=1).p_value == 0.001


@pytest.mark.parametrize("method", ["parametric", "residual", "conditional", "wild"])
def test_responses_by_row_are_those_that_the_bootstrap_fits(method):
    data = star()
    fit = mlstats.fit(FULL, data, variance_by="sex")
    job = plan_bootstrap(fit, method, 2, 4)
    [drawn] = job.scheme.responses(4, range(1, 2))
    fresh = mlstats.fit(FULL, data.assign(read=drawn), variance_by="sex").estimates
    gaps = mlstats.bootstrap(fit, method, 2, seed=4).replicates.iloc[1] - by_term(fresh)
    assert_allclose(gaps / by_term(fresh, "std_error"), 0, atol=2e-4)


def test_results_do_not_depend_on_workers_or_chunks():
    fit = mlstats.fit(FULL, star())
    for terms in ("size", ["size", "pre"]):
        job = plan_test(fit, state_hypothesis(fit._estimate.solver, terms, None, 0), "residual", 70, 1)
        expected = mlstats.bootstrap_test(fit, terms, "residual", 70, seed=1, workers=2).replicates
        for size in (1, 13):
            assert_array_equal(
                job.combine([job.run(chunk) for chunk in split(70, size)]).replicates, expected
            )


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("size", {"method": "cluster"}, "from the null model"),
        ("var(pre | school)", {"method": "wild"}, "cannot impose"),
        ("var(Residual)", {}, "cannot be tested against zero"),
        ("var(pre|school)", {}, "Did you mean"),
        (["size", "pre"], {"statistic": "t"}, "one fixed coefficient"),
        ("size", {"statistic": "likelihood ratio", "value": 1}, "one fixed coefficient"),
        ([], {}, "at least one"),
    ],
)
def test_bad_hypotheses_are_refused(terms, options, message):
    with pytest.raises(mlstats.InputError, match=message):
        mlstats.bootstrap_test(mlstats.fit(FULL, star()), terms, **options)
