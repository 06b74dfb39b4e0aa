"""A finding that is quoted by itself still says what it is of, against what, and where it holds."""

import numpy as np
import pandas as pd
import pytest

import mlstats
from mlstats.data.origin import origin_of
from mlstats.report.document import chapter_of
from mlstats.report.results import analysis_of, with_defaults
from mlstats.report.sections.fitted.pooling import _largest_move

STAR = mlstats.example("star").query("school <= 20").dropna()
STAR["arm"] = np.where(STAR["size"] < 18, "small", "control")
STAR["result"] = np.where(STAR["read"] > 520, "achieved", "not yet")
STAR["grade"] = pd.cut(STAR["read"], [0, 490, 540, 900], labels=["low", "middle", "high"])
COUNTS = pd.DataFrame(
    {
        "study": np.repeat(list("ABCDEFGHIJKL"), 2),
        "arm": ["new", "old"] * 12,
        "n": 100,
        "events": np.random.default_rng(1).binomial(100, [0.6, 0.35] * 12),
        "phase": np.repeat(["primary", "secondary"], 12),
    }
)
SHORT = {"draws": 60, "burn_in": 30, "chains": 1, "seed": 1}


def findings(result, **asked):
    return chapter_of(analysis_of(result, asked).view("", origin_of(result).labels, ())).section.findings


def gap(rows, column="read"):
    means = rows.groupby("arm")[column].mean()
    return means["small"] - means["control"]


def test_an_arm_called_control_is_not_taken_for_contrasts():
    first = findings(mlstats.fit('read ~ factor(arm, ref="control")', STAR))[0]
    assert f"is {gap(STAR):.1f} higher" in first
    assert first.endswith("where arm is small than where it is control.")


@pytest.mark.parametrize("sex", ["F", "M"])
def test_a_main_effect_says_where_it_holds(sex):
    first = findings(mlstats.fit(f'read ~ factor(arm, ref="control") * factor(sex, ref="{sex}")', STAR))[0]
    assert f"“arm: small”, against control, is {gap(STAR[STAR['sex'] == sex]):.1f} (" in first
    assert first.endswith(f", but only where Sex is {sex}.")


@pytest.mark.parametrize(
    ("terms", "ending"),
    [
        ("arm * C(sex, contr.sum)", ", on average over Sex."),
        ("arm * sex * size", ", but only where Sex is F and Class size is 0."),
        ("arm * centre(size, 20)", ", but only where Class size (centred on 20) is 0."),
        ("arm * poly(size, 2)", ", but only where the terms of Class size (polynomial) are 0."),
        ("size + size:sex", ", but only where Sex is in its reference category."),
        ("size + I(size^2)", "; it cannot be read apart from the other terms in Class size."),
        ("ns(size, 2)", "; it cannot be read apart from the other terms in Class size."),
    ],
)
def test_each_kind_of_partner_has_its_condition(terms, ending):
    first = findings(mlstats.fit(f"log(read) ~ {terms}", STAR))[0]
    assert first.startswith("For log(Grade 1 reading score), the coefficient of")
    assert first.endswith(ending)


def test_an_effect_size_and_a_comparison_say_how_they_treat_an_interaction():
    fit = mlstats.fit("read ~ arm * sex", STAR)
    size, averaged, boys = findings(
        fit,
        effect_sizes={"Small": with_defaults(fit.effect_size, {"term": "arm[small]"})},
        pairwise={
            "All": with_defaults(fit.pairwise, {"factor": "arm"}),
            "Boys": with_defaults(fit.pairwise, {"factor": "arm", "at": {"sex": "M"}}),
        },
    )[:3]
    by_sex = {sex: gap(rows) for sex, rows in STAR.groupby("sex")}
    assert size.endswith(", but only where Sex is F.")
    assert f"“arm: control - small” is {-(by_sex['F'] + by_sex['M']) / 2:.1f} (" in averaged
    assert averaged.endswith(", on average over Sex.")
    assert f"is {-by_sex['M']:.1f} (" in boys and boys.endswith(", where Sex is M.")


def test_the_effect_size_of_a_number_is_of_one_unit():
    fit = mlstats.fit("read ~ free_lunch", STAR)
    first = findings(fit, effect_sizes={"Lunch": with_defaults(fit.effect_size, {"term": "free_lunch"})})[0]
    assert first.startswith("Lunch: the effect size of one unit more of “Free lunch” is -0.")


def test_a_long_factor_does_not_crowd_out_a_treatment():
    assert "where arm is small" in findings(mlstats.fit("read ~ factor(school) + arm", STAR))[0]


def test_a_column_of_0_and_1_changes_a_probability_by_the_difference_in_rates():
    rates = (STAR["read"] < 500).groupby(STAR["free_lunch"]).mean()
    second = findings(mlstats.fit("I(read < 500) ~ free_lunch", STAR, family="binomial"))[1]
    assert (
        f"probability of “read < 500” is {100 * (rates[1] - rates[0]):.1f} percentage points higher" in second
    )
    assert second.endswith("where Free lunch is 1 than where it is 0.")


def test_every_sentence_on_a_binary_response_names_the_event():
    fit = mlstats.fit("result ~ arm * pre", STAR, family="binomial", link="probit")
    asked = {
        "contrasts": {"Small": {"arm[small]": 1}},
        "pairwise": {"Arms": with_defaults(fit.pairwise, {"factor": "arm"})},
    }
    sampled = mlstats.mcmc("result ~ arm + (1 | school)", STAR, link="probit", **SHORT)
    [bayesian] = [sentence for sentence in findings(sampled) if "coefficient" in sentence]
    for sentence in [*findings(fit)[:3], *findings(fit, **asked)[:2], bayesian]:
        assert sentence.startswith("For the probability that result is not yet, ")


def test_an_ordinal_response_gives_its_order():
    fit = mlstats.fit("grade ~ pre", STAR, family="ordinal", categories=["high", "middle", "low"])
    found = findings(fit)
    assert found[0].startswith("The odds of a higher category of grade are 0.")
    assert found[1].startswith("Grades in order: high < middle < low")


def test_a_posterior_names_references_and_conditions():
    found = " ".join(findings(mlstats.mcmc("read ~ arm + free_lunch + (1 | school)", STAR, **SHORT)))
    assert "where arm is small than where it is control" in found
    assert "where Free lunch is 1 than where it is 0" in found
    grid = {"reliability": {"pre": [1, 0.8]}}
    found = " ".join(
        findings(mlstats.sensitivity("read ~ sex * pre + (1 | school)", STAR, grid=grid, **SHORT))
    )
    assert "(reliability of pre 0.8), but only where Sex is F; its 95% interval" in found


def test_a_meta_analysis_names_its_scale_and_its_direction():
    effects = mlstats.standardise(COUNTS, measure="log_odds_ratio")
    fit = mlstats.meta_analysis("y ~ 1 + (1 | study)", effects)
    found = " ".join(findings(fit.subgroups("phase"), publication_bias={"steps": [0.025]}))
    assert found.startswith("The pooled odds ratio is 0.")  # the old arm has fewer events
    assert "Each arm is compared with its study's reference arm: new." in found
    assert "By phase, the pooled log odds ratio runs from -1." in found
    assert "put the mean log odds ratio between" in found
    first = findings(mlstats.meta_analysis("y ~ phase + (1 | study)", effects))[0]
    assert first.startswith("On average, the log odds ratio is")
    assert "where phase is secondary than where it is primary" in first


def test_a_moderated_odds_ratio_is_that_of_one_subgroup():
    fit = mlstats.binary_meta_analysis("events ~ arm * phase + (1 | study)", COUNTS, quadrature=1)
    main, product = findings(fit, plots_only=True)
    assert main.startswith("The pooled odds ratio for “arm: old”, against new, is 0.3")
    assert main.endswith(", but only where phase is primary.")
    assert product.startswith("The pooled ratio of odds ratios for")


def test_a_multisite_trial_has_both_arms_in_each_school():
    first = findings(mlstats.power(effect=0.2, icc=0.15, pupils=25, design="multisite"))[0]
    assert first.endswith(
        "each with both arms, give a power of 80% to detect an effect of 0.2 standard deviations."
    )


def test_a_survey_words_its_slopes_and_its_quarters():
    pupils = mlstats.example("assessment").query("CNT == 'Northland'")
    table = mlstats.summary_table(pupils, "PV*READ", "pisa-2018", statistics=["regression(ESCS)"])
    slope = table.set_index("term").loc["ESCS", "estimate"]
    assert findings(table)[0].startswith(
        f"The slope of Reading score on Socio-economic status is {slope:.1f} (SE"
    )
    table = mlstats.summary_table(pupils, "PV*READ", "pisa-2018", by="quantile_groups(ESCS, 4)")
    assert findings(table)[0].endswith("for Quarter 4 of Socio-economic status.")


@pytest.mark.parametrize(
    ("statistic", "words"),
    [
        ("regression(factor(sex) + ESCS)", "“Sex: Girl”"),
        ("logistic(below(420) ~ ESCS)", "“Socio-economic status”, in log odds,"),
        (
            "regression(ESCS * sex)",
            "“Socio-economic status”, which cannot be read apart from the other terms,",
        ),
    ],
)
def test_a_survey_quotes_any_other_regression_s_first_coefficient(statistic, words):
    pupils = mlstats.example("assessment").query("CNT == 'Northland'")
    table = mlstats.summary_table(pupils, "PV*READ", "pisa-2018", statistics=[statistic])
    quoted = findings(table)[0].partition(f"the coefficient {words} is ")[2].split()[0]
    assert float(quoted) == pytest.approx(table["estimate"].iloc[1], rel=0.02)


def test_a_shift_that_moves_only_the_intercept_does_not_deny_it():
    pooled = pd.DataFrame({"estimate": [1.0], "std_error": [1.0]}, ["pre"])
    assert _largest_move(None, pooled, pooled).startswith("no predictor's coefficient moves")


def test_a_comparison_of_grades_probabilities_is_of_each_and_not_of_a_higher_one():
    fit = mlstats.fit("grade ~ arm", STAR, family="ordinal")
    first = findings(
        fit, pairwise={"Arms": with_defaults(fit.pairwise, {"factor": "arm", "scale": "response"})}
    )[0]
    assert first.startswith("For the probability of one category of grade, the difference")
    assert "where category = low, is 0." in first
