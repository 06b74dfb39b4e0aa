"""What users read of a discrete fit, and what they are refused or warned of."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import mlstats
from tests.model.families.simulated import OPTIONS, pupils
from tests.support import ROOT, by_term, codes

DATA = pupils(schools=30)
NEW = pd.DataFrame({"x": [-1.0, 2.0], "sex": ["F", "M"], "days": [1, 3]})


def fitted(formula, data=DATA, **options):
    return mlstats.fit(formula, data, **OPTIONS.get(formula.split(" ~")[0], {}) | options)


def test_ratios_the_median_odds_ratio_and_the_latent_icc():
    fit = fitted("passed ~ x + (1 | school)")
    values = by_term(fit.estimates)
    variance = values["var(Intercept | school)"]
    ratios = fit.ratios().set_index("term")
    limits = ["estimate", "lower", "upper"]
    assert_allclose(ratios.loc[["x"], limits], np.exp(fit.estimates.set_index("term").loc[["x"], limits]))
    schools = np.random.default_rng(0).normal(0, variance**0.5, (2, 400_000))
    assert ratios.estimate["median(school)"] == pytest.approx(
        np.median(np.exp(np.ptp(schools, axis=0))), rel=0.005
    )
    assert values["icc(school)"] == pytest.approx(variance / (variance + stats.logistic.var()))
    assert fitted("absences ~ x + (1 | school)").ratios().kind.tolist() == ["rate ratio", "median rate ratio"]


def test_probabilities_in_a_typical_school_and_averaged_over_schools():
    fit = fitted("passed ~ x + (x | school) + (1 | room)", quadrature=1)
    v = by_term(fit.estimates)
    for x, typical, averaged in zip(
        NEW.x, fit.predict(NEW).estimate, fit.predict_averaged(NEW).estimate, strict=True
    ):
        eta = v["Intercept"] + v["x"] * x
        variance = v["var(Intercept | school)"] + 2 * x * v["cov(Intercept, x | school)"]
        effect = stats.norm(eta, np.sqrt(variance + x**2 * v["var(x | school)"] + v["var(Intercept | room)"]))
        assert typical == pytest.approx(special.expit(eta))
        assert averaged == pytest.approx(
            integrate.quad(lambda u, f=effect.pdf: special.expit(u) * f(u), -30, 30)[0], abs=1e-6
        )
    band = special.expit(fit.contrast({"Intercept": 1, "x": 2})[["lower", "upper"]])
    assert_allclose(fit.predict(NEW[1:])[["lower", "upper"]], band, atol=1e-6)


def test_an_averaged_probit_and_its_standard_error_have_a_closed_form():
    fit = fitted("passed ~ x + (1 | school)", link="probit")
    a, b, variance, _ = fit.estimates.estimate
    z = (a + 2 * b) / np.sqrt(1 + variance)
    found = fit.predict_averaged(NEW).iloc[1]
    gradient = stats.norm.pdf(z) * np.array([1, 2, -z / 2 / np.sqrt(1 + variance), 0]) / np.sqrt(1 + variance)
    assert found.estimate == pytest.approx(stats.norm.cdf(z), abs=1e-7)
    assert found.std_error == pytest.approx(
        fit._inference.covariance.of_function(gradient[None])[0], rel=1e-4
    )


def test_expected_counts_use_the_offset_of_new_data():
    fit = fitted("absences ~ x + offset(log(days)) + (1 | school)")
    a, b, variance = fit.estimates.estimate
    assert_allclose(fit.predict(NEW).estimate, NEW.days * np.exp(a + b * NEW.x))
    assert_allclose(fit.predict_averaged(NEW).estimate, NEW.days * np.exp(a + b * NEW.x + variance / 2))
    assert fit.curve("x", at={"days": 2, "x": [0]}).estimate.item() == pytest.approx(2 * np.exp(a))
    assert fit.predict_averaged(NEW.assign(x=[np.nan, 1])).estimate.isna().tolist() == [True, False]


def test_averaged_multinomial_probabilities_are_those_of_simulated_schools():
    fit = fitted("track ~ x + (1 | school)")
    a1, b1, a2, b2, first, shared, second = fit.estimates.estimate
    etas = np.random.default_rng(0).multivariate_normal(
        [a1 + 2 * b1, a2 + 2 * b2], [[first, shared], [shared, second]], 200_000
    )
    chances = special.softmax(np.column_stack([np.zeros(len(etas)), etas]), axis=1).mean(axis=0)
    assert_allclose(fit.predict_averaged(NEW[1:]).estimate, chances, atol=2e-3)


@pytest.mark.parametrize("response", ["passed", "incidents", "grade", "track"])
def test_marginal_effects_are_mean_changes_in_predictions(response):
    fit = fitted(f"{response} ~ x * sex + I(x^2) + (1 | school)", quadrature=1)

    def mean(**changes):
        return (
            fit.predict_averaged(DATA.assign(**changes))
            .estimate.to_numpy()
            .reshape(len(DATA), -1)
            .mean(axis=0)
        )

    effects = fit.marginal_effects()
    slopes = (mean(x=DATA.x + 1e-4) - mean(x=DATA.x - 1e-4)) / 2e-4
    assert_allclose(effects.estimate, [*slopes, *mean(sex="M") - mean(sex="F")], atol=1e-5)
    assert (effects.std_error > 0).all()


def test_the_marginal_effect_of_a_lone_category_is_a_difference_of_two_shares():
    shares = DATA.groupby("sex").passed.agg(["mean", "size"])
    effect = fitted("passed ~ sex").marginal_effects().iloc[0]
    assert effect.estimate == pytest.approx(shares["mean"].diff().iloc[1], abs=1e-6)
    assert effect.std_error == pytest.approx(
        np.sqrt((shares["mean"] * (1 - shares["mean"]) / shares["size"]).sum()), rel=1e-4
    )


def test_the_result_says_which_label_is_a_success():
    data = DATA.assign(truth=DATA.passed == 1, word=np.where(DATA.passed, "pass", "resit"))
    slope = by_term(fitted("passed ~ x").estimates)["x"]
    for response, options, labels, sign in [
        ("truth", {}, ("False", "True"), 1),
        ("I(word == 'pass')", {}, ("False", "True"), 1),
        ("word", {}, ("pass", "resit"), -1),
        ("word", {"categories": ["resit", "pass"]}, ("resit", "pass"), 1),
        ("I(passed + 1)", {"categories": [2, 1]}, ("2", "1"), -1),
    ]:
        fit = mlstats.fit(f"{response} ~ x", data, family="binomial", **options)
        assert fit.categories == labels
        assert f"A success is {labels[1]}" in repr(fit)
        assert by_term(fit.estimates)["x"] == pytest.approx(sign * slope)


def test_the_order_of_grades_is_said_and_a_guess_is_noted():
    words = ["low", "fair", "good", "top"]
    data = DATA.assign(word=np.array(words)[DATA.grade - 1], digits=(DATA.grade + 7).astype(str))
    data["ordered"] = pd.Categorical(data.word, words, ordered=True)
    deviance = fitted("grade ~ x").deviance
    for response, options in [("ordered", {}), ("word", {"categories": words}), ("digits", {})]:
        fit = mlstats.fit(f"{response} ~ x", data, family="ordinal", **options)
        assert fit.deviance == pytest.approx(deviance)
        assert not fit.notes
    guessed = mlstats.fit("word ~ x", data, family="ordinal")
    assert codes(guessed) == ["grade_order"]
    assert "fair < good < low < top" in repr(guessed)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("odd ~ x", {"family": "binomial"}, "is 2 in row 17"),
        ("I(0.5 * odd) ~ x", {"family": "poisson"}, "is 0.5 in row"),
        ("I(1 - odd) ~ x", {"family": "negative_binomial"}, "is -1 in row 17"),
        ("cbind(odd, 1 - odd) ~ x", {"family": "binomial"}, "is -1 in row 17"),
        ("track ~ x", {"family": "binomial"}, "has 3 labels"),
        ("track ~ x", {"family": "poisson"}, "is text"),
        ("x ~ sex", {"family": "ordinal"}, "different values"),
        ("I(x > 99) ~ sex", {"family": "binomial"}, "False in every row"),
        ("track ~ x", {"categories": ["general", "academic"]}, "'vocational', which categories does not"),
        ("passed ~ x", {"link": "log"}, "logit or probit or cloglog"),
        ("x ~ sex", {"link": "logit"}, "Say which family"),
        ("x ~ sex + offset(days)", {}, "subtract it"),
        ("absences ~ x * offset(days)", {}, "a term of its own"),
        ("absences ~ x + offset(log(days - 1))", {}, "infinite or undefined in rows"),
        ("absences ~ x + offset(90 * days)", {}, "Give the logarithm"),
        ("passed ~ x", {"quadrature": 0}, "whole number from 1"),
        ("passed ~ x + (1 | school) + (1 | area)", {"quadrature": 5}, "needs nested levels"),
        ("passed ~ x + (1 | pupil)", {}, "one row per group"),
        ("I(school < 9) ~ x + (1 | school)", {"family": "binomial"}, "never varies within"),
        ("passed ~ x", {"variance_by": "sex"}, "Gaussian level-1 errors"),
        ("passed ~ x", {"non_proportional": ["x"]}, "for the ordinal family"),
        ("grade ~ 0 + x", {}, "thresholds are its intercepts"),
    ],
)
def test_refusals(formula, options, words):
    data = DATA.assign(odd=DATA.passed.mask(DATA.index == 17, 2), pupil=DATA.index)
    with pytest.raises(mlstats.InputError, match=words):
        fitted(formula, data, **options)


@pytest.mark.parametrize("response", ["passed", "absences", "grade", "track"])
def test_separation_names_the_term_and_spares_the_others(response):
    extreme = DATA[response] == DATA[response].min() if response != "track" else DATA.track == "general"
    data = DATA.assign(rare=extreme & (DATA.index % 20 == 0))
    fit = fitted(f"{response} ~ x + rare + (1 | school)", data)
    assert codes(fit)[0] == "separation"
    assert "rare[True]" in str(fit.notes[0]) and "x," not in str(fit.notes[0])
    errors = by_term(fit.estimates, "std_error")
    assert (errors.isna() == errors.index.str.contains("rare")).all()
    without = fitted(f"{response} ~ x + (1 | school)", data[~data.rare])
    assert_allclose(errors.dropna(), without.estimates.std_error, rtol=2e-3)


def test_complete_separation():
    fit = mlstats.fit("I(x > 0) ~ x + (1 | school)", DATA, family="binomial")
    assert "separation" in codes(fit)
    assert np.isnan(by_term(fit.estimates, "std_error")["x"])


def test_notes_on_counts():
    generator = np.random.default_rng(0)
    data = DATA.assign(inflated=generator.poisson(4, len(DATA)) * (generator.random(len(DATA)) > 0.2))
    assert "overdispersion" in codes(fitted("incidents ~ x + (1 | room)", family="poisson"))
    assert not fitted("incidents ~ x + (1 | room)").notes
    assert "excess_zeros" in codes(
        mlstats.fit("inflated ~ x + (1 | school)", data, family="negative_binomial")
    )
    assert "overdispersion" in codes(fitted("cbind(right, wrong) ~ 1"))
    even = mlstats.fit("I(2 + passed) ~ x", DATA, family="negative_binomial")
    assert codes(even) == ["no_overdispersion"]
    assert even.deviance == pytest.approx(
        mlstats.fit("I(2 + passed) ~ x", DATA, family="poisson").deviance, abs=1e-4
    )


@pytest.mark.parametrize(("size", "intercept"), [(2, -1.0), (5, 1.0), (40, -2.0), (10, 5.0)])
def test_sound_counts_get_no_note(size, intercept):
    generator = np.random.default_rng(size)
    school = np.arange(1200) // size
    for _ in range(5):
        mean = np.exp(intercept + generator.normal(0, 0.9, school.max() + 1)[school])
        data = pd.DataFrame({"school": school, "y": generator.poisson(mean)})
        assert not mlstats.fit("y ~ 1 + (1 | school)", data, family="poisson").notes


def test_a_variance_on_the_boundary_is_zero_and_noted():
    data = DATA.assign(group=DATA.sort_values("passed").assign(n=np.arange(len(DATA)) % 10).n)
    fit = fitted("passed ~ 1 + (1 | group)", data)
    assert fit.singular and codes(fit) == ["singular"]
    assert by_term(fit.estimates)["var(Intercept | group)"] == 0
    assert fit.deviance == pytest.approx(fitted("passed ~ 1").deviance)
    assert mlstats.profile(fit, "sd(Intercept | group)").intervals.lower.item() == 0


def test_small_crossed_units_are_noted():
    fit = fitted("passed ~ x + (1 | room) + (1 | area)", pupils(schools=60, size=3, sd=1.2))
    assert codes(fit) == ["laplace_biased"]
    assert "'room'" in str(fit.notes[0]) and "area" not in str(fit.notes[0])


def test_a_likelihood_ratio_compares_like_approximations():
    small, large = "passed ~ x + (1 | room)", "passed ~ x + (1 | room) + (1 | area)"
    laplace = fitted(small, quadrature=1).deviance - fitted(large).deviance
    test = mlstats.likelihood_ratio_test(fitted(small), fitted(large))
    assert test.statistic == pytest.approx(laplace, abs=1e-6)
    assert "refitted" in codes(test)
    assert mlstats.bootstrap_test(fitted(large), fitted(small), replicates=2).statistic == pytest.approx(
        laplace, abs=1e-6
    )


def test_a_gaussian_fit_of_zeros_and_ones_points_to_the_binomial():
    assert "family='binomial'" in str(mlstats.fit("passed ~ x + (1 | school)", DATA).notes[0])
    assert not mlstats.fit("grade ~ passed + (1 | school)", DATA).notes


def test_gaussian_fits_do_not_load_the_kernels():
    code = (
        "import sys, mlstats; from tests.support import dataset\n"
        "mlstats.bootstrap(mlstats.fit('Reaction ~ Days + (1 | Subject)', dataset('sleepstudy')), "
        "replicates=9)\nsys.exit(any('generalised' in name for name in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


@pytest.mark.parametrize("response", ["passed", "grade", "track"])
def test_a_slope_that_is_constant_within_units_is_noted_once(response):
    fit = fitted(f"{response} ~ x + (private | school)", DATA.assign(private=DATA.school % 2), quadrature=1)
    assert codes(fit).count("not_identified") == 1
    errors = by_term(fit.estimates, "std_error")
    assert (
        errors.filter(like="private").isna().all()
        and errors[fit.estimates.kind.to_numpy() == "fixed"].notna().all()
    )


def test_a_variance_that_runs_away_is_noted():
    data = pupils(schools=3, classes=2, size=3, sd=0.3, seed=16)
    assert "runaway_variance" in codes(fitted("track ~ x + sex + (x | room) + (sex | area)", data))
