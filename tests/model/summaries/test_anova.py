"""Type II and III tests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlstats
from tests.model.summaries.support import FORMULA, fitted, numbers, trial
from tests.support import ROOT, by_term, reference

TEST = ("statistic", "df", "denominator_df")


@pytest.mark.parametrize("type", [2, 3])
@pytest.mark.parametrize("df, suffix", [("satterthwaite", ""), ("kenward-roger", "_kr")])
def test_against_lmertest(type, df, suffix):
    wanted = pd.DataFrame(reference("paper")[f"type{type}{suffix}"])
    assert_allclose(numbers(fitted(df=df).anova(type), *TEST), wanted, rtol=1e-4)


@pytest.mark.parametrize("type", [2, 3])
@pytest.mark.parametrize(
    "coded", ['factor(arm, ref="small")', "C(arm, contr.sum)", "C(arm, contr.helmert)", "0 + arm"]
)
def test_the_coding_of_factors_does_not_matter(type, coded):
    plain = fitted("read ~ arm * sex + (1 | school)").anova(type)
    recoded = fitted(f"read ~ {coded} * sex + (1 | school)").anova(type)
    assert_allclose(numbers(recoded, *TEST), numbers(plain, *TEST), rtol=1e-6)


def test_a_covariate_that_interacts_is_named():
    notes = by_term(fitted().anova(), "note")
    assert notes["arm"] == "tested where pre is 0" and not notes.drop("arm").any()


@pytest.mark.parametrize("empty", [("large", "F"), ("small", "M")])
def test_an_empty_cell(empty):
    data = trial()
    data = data[(data["arm"] != empty[0]) | (data["sex"] != empty[1])]
    fit = mlstats.fit("read ~ arm * sex + pre + (1 | school)", data)
    third, second = (fit.anova(type).set_index("term") for type in (3, 2))
    assert third.loc[["arm", "sex"], "statistic"].isna().all()
    assert third.loc[["arm", "sex"], "note"].str.startswith("not estimable").all()
    assert third.loc["arm:sex", "note"] == second.loc["arm:sex", "note"] == "only 1 of its 2 df are estimable"
    left = fit.wald_test(fit.covariance.columns[-1])
    assert third.loc["arm:sex", "p_value"] == pytest.approx(left.p_value)
    assert second["df"].tolist() == [2, 1, 1, 1] and third.loc["pre", "note"] == ""


def test_a_regression_gives_the_classical_sums_of_squares():
    def squares(formula):
        return (fitted(formula).residuals()["estimate"] ** 2).sum()

    error = squares("read ~ arm * sex") / (len(trial()) - 6)
    wanted = (squares("read ~ sex") - squares("read ~ arm + sex")) / 2 / error
    assert by_term(fitted("read ~ arm * sex").anova(2), "statistic")["arm"] == pytest.approx(wanted)


@pytest.mark.parametrize("type", [2, 3])
@pytest.mark.parametrize(
    "formula, term, options",
    [
        ("read ~ sex + poly(pre, 3) + (1 | school)", "poly(pre, 3)", {}),
        ("read ~ sex / arm + (1 | school)", "sex:arm", {}),
        ("read ~ arm + arm:pre + (1 | school)", "arm:pre", {}),
        ("read ~ arm + sex + (1 | school)", "arm", {"robust": "CR2"}),
        ("passed ~ arm + sex + (1 | school)", "arm", {"family": "binomial", "quadrature": 1}),
        ("cut(read, [500, 550]) ~ arm + sex + (1 | school)", "arm", {"family": "ordinal", "quadrature": 1}),
        ("cut(read, [500, 550]) ~ arm + sex", "arm", {"family": "multinomial"}),
        ("cut(read, [500, 550]) ~ arm + sex", "arm", {"family": "ordinal", "non_proportional": ("arm",)}),
    ],
)
def test_a_term_in_no_interaction_has_its_wald_test(formula, term, options, type):
    fit = fitted(formula, **options)
    row, wanted = fit.anova(type).set_index("term").loc[term], fit.wald_test(term)
    assert (row["statistic"], row["df"]) == (pytest.approx(wanted.statistic), wanted.df)


def test_weights_count_rows():
    data = trial().assign(count=lambda rows: 1 + rows["pupil"] % 3)
    weighted = mlstats.fit("read ~ arm * sex + (1 | school)", data, weights={"Residual": "count"})
    repeated = mlstats.fit("read ~ arm * sex + (1 | school)", data.loc[data.index.repeat(data["count"])])
    assert_allclose(numbers(weighted.anova(2), *TEST), numbers(repeated.anova(2), *TEST), rtol=1e-5)


def test_survey_and_meta_analytic_fits_use_their_own_errors():
    survey = mlstats.survey_model("read ~ arm + pre + (1 | school)", trial())
    studies = pd.read_csv(ROOT / "tests/data/metadat/bcg.csv")
    pooled = mlstats.meta_analysis("yi ~ alloc + (1 | trial)", studies, "vi", knapp_hartung=True)
    for fit, term in ((survey, "arm"), (pooled, "alloc")):
        assert by_term(fit.anova(), "statistic")[term] == pytest.approx(fit.wald_test(term).statistic)
        difference = fit.pairwise(term).iloc[0]
        assert difference["std_error"] == pytest.approx(np.sqrt(fit.covariance.iloc[1, 1]))


def test_a_meta_analysis_of_differences_has_slopes():
    studies = pd.DataFrame({"study": range(6), "size": [15, 18, 20, 16, 22, 13], "against": 25, "v": 0.01})
    studies["y"] = [0.3, 0.1, 0.2, 0.25, 0.0, 0.4]
    fit = mlstats.meta_analysis("y ~ size + (0 + size | study)", studies, "v", versus={"size": "against"})
    wanted = fit.estimates.set_index("term").loc["size"]
    assert fit.anova()["p_value"][0] == pytest.approx(wanted["p_value"])
    assert fit.slopes("size")["estimate"][0] == pytest.approx(wanted["estimate"])


def test_no_terms_and_no_such_type():
    assert fitted("read ~ 1 + (1 | school)").anova().empty
    with pytest.raises(mlstats.InputError, match="type must be 2 or 3"):
        fitted(FORMULA).anova(1)
