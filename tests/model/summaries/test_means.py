"""Marginal means, their comparisons, and simple slopes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mlstats
from mlstats.model.summaries.multiplicity import StudentisedRange
from tests.model.summaries.support import fitted, numbers, trial
from tests.support import reference

COLUMNS = ("estimate", "std_error", "df", "lower", "upper", "statistic", "p_value")
ASKED = {
    "equal": lambda fit: fit.marginal_means("arm", by="sex"),
    "proportional": lambda fit: fit.marginal_means("arm", weights="proportional", at={"pre": 1}),
    "tukey": lambda fit: fit.pairwise("arm", by="sex"),
    "holm": lambda fit: fit.pairwise("arm", adjust="holm", control="regular"),
    "bh": lambda fit: fit.pairwise(["arm", "sex"], adjust="benjamini-hochberg"),
    "slopes": lambda fit: fit.slopes("pre", by="arm"),
    "slope_pairs": lambda fit: fit.pairwise("arm", slope="pre"),
}


@pytest.mark.parametrize("name", ASKED)
def test_against_emmeans(name):
    table = ASKED[name](fitted(df="kenward-roger"))
    ours = numbers(table, *(column for column in COLUMNS if column in table))
    assert_allclose(ours, np.transpose(reference("paper")[name][: ours.shape[1]]), rtol=1e-4, atol=1e-6)


def test_a_logistic_model_on_each_scale_against_emmeans():
    fit = fitted("passed ~ arm + sex + pre + (1 | school)", family="binomial", quadrature=1)
    for name, table in {
        "probabilities": fit.marginal_means("arm", scale="response"),
        "odds_ratios": fit.pairwise("arm", scale="ratio"),
        "differences": fit.pairwise("arm", scale="response"),
    }.items():
        wanted = np.transpose([reference("paper")[name][column] for column in (0, 1, 3, 4)])
        assert_allclose(
            numbers(table, "estimate", "std_error", "lower", "upper"), wanted, rtol=1e-4, atol=1e-5
        )
    slope = fit.slopes("pre", scale="response", at={"arm": "small", "sex": "F", "pre": 0})["estimate"][0]
    ends = fit.predict(pd.DataFrame({"arm": "small", "sex": "F", "pre": [-1e-3, 1e-3]}))["estimate"]
    assert slope == pytest.approx(ends.diff()[1] / 2e-3, rel=1e-5)


@pytest.mark.parametrize("family", ["ordinal", "multinomial"])
def test_two_categories_are_a_logistic_model(family):
    formula = "passed ~ arm + sex + (1 | school)"
    logistic = fitted(formula, family="binomial", quadrature=1).marginal_means("arm", scale="response")
    table = fitted(formula, family=family, quadrature=1).marginal_means("arm", scale="response")
    columns = ("estimate", "std_error", "lower", "upper")
    assert_allclose(
        numbers(table[table["category"] == "1"], *columns), numbers(logistic, *columns), rtol=1e-4
    )


def test_a_multinomial_model_of_one_factor_gives_the_observed_shares():
    data = trial().assign(band=lambda rows: np.digitize(rows["read"], [490, 540]))
    table = mlstats.fit("band ~ arm", data, family="multinomial").marginal_means("arm", scale="response")
    counts = pd.crosstab(data["band"], data["arm"])
    shares = counts / counts.sum()
    assert_allclose(table["estimate"], shares.to_numpy().ravel(), rtol=1e-5)
    assert_allclose(
        table["std_error"], np.sqrt(shares * (1 - shares) / counts.sum()).to_numpy().ravel(), rtol=1e-4
    )


@pytest.mark.parametrize("means", [2, 3, 12, 80])
def test_the_studentised_range_against_scipy(means):
    df, ranges = np.array([1.5, 4.0, 30.0, 2000.0]), np.array([9.0, 1.0, 6.5, 4.0])
    ours = StudentisedRange(means, df)
    assert_allclose(ours.tail(ranges), stats.studentized_range.sf(ranges, means, df), rtol=1e-5)
    assert_allclose(stats.studentized_range.cdf(ours.quantile(0.95), means, df), 0.95, rtol=1e-6)


def test_the_coding_of_factors_does_not_matter():
    plain = fitted("read ~ arm * lunch + (1 | school)").marginal_means("arm").set_index("arm")
    for formula in (
        'factor(arm, ref="small") * lunch',
        "arm * free_lunch",
        "0 + arm:lunch",
        "C(arm, contr.sum) * lunch",
    ):
        table = (
            fitted(f"read ~ {formula} + (1 | school)").marginal_means("arm").set_index("arm").loc[plain.index]
        )
        assert_allclose(numbers(table, *COLUMNS[:5]), numbers(plain, *COLUMNS[:5]), rtol=1e-5)


def test_several_responses_each_have_their_means():
    both = fitted("cbind(read, pre) ~ arm").marginal_means("arm")
    assert both["response"].tolist() == ["read"] * 3 + ["pre"] * 3
    assert_allclose(both["estimate"], trial().groupby("arm")[["read", "pre"]].mean().T.to_numpy().ravel())


def test_a_factor_may_be_named_as_it_is_written():
    fit = fitted("read ~ factor(free_lunch) + (1 | school)")
    assert_allclose(fit.pairwise("factor(free_lunch)")["estimate"], -fit.estimates["estimate"][1])


def test_a_factor_made_from_a_covariate_is_averaged_as_a_factor():
    made = fitted("read ~ arm + quantile_groups(pre, 3) + (1 | school)")
    data = trial().assign(third=lambda rows: pd.qcut(rows["pre"], 3, labels=["1", "2", "3"]))
    given = mlstats.fit("read ~ arm + third + (1 | school)", data)
    assert_allclose(made.marginal_means("arm")["estimate"], given.marginal_means("arm")["estimate"])
    assert_allclose(made.marginal_means("pre")["estimate"], given.marginal_means("third")["estimate"])


def test_many_factors_need_no_full_grid():
    generator = np.random.default_rng(1)
    factors = {f"f{number}": generator.choice(list("abcd"), len(trial())) for number in range(20)}
    data = trial().assign(**factors)
    fit = mlstats.fit(f"read ~ arm + {' + '.join(factors)} + (1 | school)", data)
    wanted = fit.predict(data.assign(arm="large"))["estimate"].mean()
    assert fit.marginal_means("arm", weights="proportional")["estimate"][0] == pytest.approx(wanted)


def test_slopes_of_curves_and_of_group_centred_covariates():
    fit = fitted("read ~ pre + I(pre^2) + (1 | school)")
    wanted = fit.contrast({"pre": 1, "I(pre^2)": 3})
    found = fit.slopes("pre", by="pre", at={"pre": [0, 1.5]})[1:]
    assert_allclose(numbers(found, *COLUMNS[:3]), numbers(wanted, *COLUMNS[:3]), rtol=1e-7)
    within = fitted("read ~ centre(pre, by=school) + group_mean(pre, school) + (1 | school)")
    assert within.slopes("pre")["estimate"][0] == pytest.approx(within.estimates["estimate"][1])


def test_a_date_has_no_slope():
    data = trial().assign(born=lambda rows: pd.Timestamp("2000") + pd.to_timedelta(rows["pupil"] % 300, "D"))
    with pytest.raises(mlstats.InputError, match="column of numbers"):
        mlstats.fit("read ~ born", data).slopes("born")


def test_an_empty_cell_spoils_only_what_needs_it():
    data = trial().query("arm != 'large' or sex != 'F'")
    fit = mlstats.fit("read ~ arm * sex + (1 | school)", data)
    means, pairs = fit.marginal_means("arm"), fit.pairwise("arm")
    assert means["estimate"].isna().tolist() == [True, False, False] and "not estimable" in means["note"][0]
    assert pairs["estimate"].isna().tolist() == [True, True, False]
    assert pairs["p_value"][2] == fit.pairwise("arm", adjust="none")["p_value"][2]


@pytest.mark.parametrize(
    "ask, message",
    [
        (lambda fit: fit.marginal_means("Arm"), "Did you mean 'arm'"),
        (lambda fit: fit.marginal_means("pre"), "is a covariate"),
        (lambda fit: fit.marginal_means("arm", by="arm"), "named twice"),
        (lambda fit: fit.marginal_means([]), "at least one"),
        (lambda fit: fit.marginal_means("arm", at={"sex": "X"}), "Its values are F, M"),
        (lambda fit: fit.marginal_means("arm", at={"pre": "high"}), "must be a number"),
        (lambda fit: fit.marginal_means("arm", at={"age": 7}), "not a column"),
        (lambda fit: fit.marginal_means("arm", weights="cells"), "equal, proportional"),
        (lambda fit: fit.pairwise("arm", control="tiny"), "large, regular, small"),
        (lambda fit: fit.pairwise("arm", scale="ratio"), "logit or log link"),
        (lambda fit: fit.pairwise("arm", at={"arm": "small"}), "nothing to compare"),
        (lambda fit: fit.slopes("arm"), "has no slope"),
    ],
)
def test_refusals(ask, message):
    with pytest.raises(mlstats.InputError, match=message):
        ask(fitted())
