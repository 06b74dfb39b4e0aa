"""Several effects from one study, and crossed effects, against metafor with clubSandwich."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import sparse

import mlstats
from tests.meta.studies import assert_agrees, metadat
from tests.support import codes, reference

NESTED = "yi ~ outcome + (1 | study/effect)"


def coaching():
    return metadat("kalaian1996")


def schools():
    data = metadat("konstantopoulos2011")
    row = np.arange(1, len(data) + 1)
    measure = (data["yi"] + np.sin(row)).rank() // 12
    return data.assign(row=row, pair=(data["school"] + 1) // 2, measure=measure)


def covariance(data, rho):
    sd = np.sqrt(data["vi"].to_numpy())
    study = data["study"].to_numpy()
    return np.outer(sd, sd) * (rho * (study[:, None] == study) + (1 - rho) * np.eye(len(sd)))


def test_correlated_and_hierarchical_effects():
    theirs = reference("review")["dependent"]
    fit = mlstats.meta_analysis(NESTED, coaching(), "vi", sampling_correlation=0.66)
    assert_agrees(fit.estimates, theirs)
    assert list(fit.residuals("study:effect")["estimate"]) == approx(theirs["effects"], abs=1e-5)
    robust = mlstats.meta_analysis(NESTED, coaching(), "vi", sampling_correlation=0.66, robust="CR2")
    assert list(robust.estimates["std_error"][:2]) == approx(theirs["robust_std_error"], rel=1e-4)
    assert list(robust.estimates["df"][:2]) == approx(theirs["df"], rel=1e-4)
    for table in (robust.prediction_intervals, robust.study_effects(), robust.predict(coaching())):
        assert table.notna().all(axis=None)


def test_every_form_of_the_covariance_gives_one_fit_whatever_the_order_of_rows():
    data = coaching().sample(frac=1, random_state=1)
    data.loc[data.index[0], "yi"] = np.nan
    matrix = covariance(data, 0.66)
    blocks = {name: covariance(rows, 0.66) for name, rows in data.groupby("study")}
    for name, rows in data.groupby("study"):
        data.loc[rows.index, ["v1", "v2"][: len(rows)]] = blocks[name]
    labelled = pd.DataFrame(matrix, data.index, data.index).sort_index().sort_index(axis=1)
    right = mlstats.meta_analysis(NESTED, data.sort_index(), "vi", outcome_correlation=0.66)
    for given in (matrix, sparse.csr_array(matrix), blocks, ["v1", "v2"], labelled):
        fit = mlstats.meta_analysis(NESTED, data, sampling_covariance=given)
        assert fit.deviance == approx(right.deviance, abs=1e-8)


def test_a_level_that_splits_correlated_rows():
    theirs = reference("review")["split_level"]
    formula = "yi ~ 1 + (1 | district/pair)"
    assert_agrees(mlstats.meta_analysis(formula, schools(), "vi", sampling_correlation=0.4).estimates, theirs)
    robust = mlstats.meta_analysis(formula, schools(), "vi", sampling_correlation=0.4, robust="CR2")
    assert robust.estimates["std_error"][0] == approx(theirs["robust_std_error"], rel=1e-4)
    assert robust.estimates["df"][0] == approx(theirs["df"], rel=1e-4)


@pytest.mark.parametrize(("name", "rho"), [("crossed", 0), ("crossed_correlated", 0.4)])
def test_crossed_effects(name, rho):
    formula = "yi ~ 1 + (1 | district) + (1 | measure) + (1 | row)"
    theirs = reference("review")[name]
    fit = mlstats.meta_analysis(formula, schools(), "vi", study="district", sampling_correlation=rho)
    assert_agrees(fit.estimates, theirs | {"variances": np.array(theirs["variances"])[[1, 0, 2]]})
    if not rho:
        own = fit.study_effects()
        assert list(own["shrunken"] - own["fitted"]) == approx(theirs["districts"], abs=1e-4)
        assert fit.leave_one_out().query("term == 'Intercept'")["estimate"].count() == 11
        assert fit.heterogeneity["upper"][:3].notna().all()
    with pytest.raises(mlstats.InputError, match="independent studies"):
        mlstats.meta_analysis(formula, schools(), "vi", study="district", robust="CR2")


def test_effects_numbered_within_studies_are_not_taken_as_crossed():
    data = coaching().assign(effect=lambda rows: rows.groupby("study").cumcount())
    with pytest.raises(mlstats.InputError, match=r"\(1 \| study/effect\)"):
        mlstats.meta_analysis("yi ~ 1 + (1 | study) + (1 | effect)", data, "vi")


def test_eggers_test_allows_for_dependence():
    theirs = reference("review")["egger"]
    fit = mlstats.meta_analysis("yi ~ 1 + (1 | study/effect)", coaching(), "vi", sampling_correlation=0.66)
    test = fit.egger_test(robust=True)
    assert test.statistic == approx((theirs["estimate"][1] / theirs["robust_std_error"][1]) ** 2, rel=1e-3)
    assert test.denominator_df == approx(theirs["df"][1], rel=1e-4)


def test_leaving_a_study_out_is_a_fit_without_it():
    data = coaching()
    options = {"sampling_correlation": 0.66, "robust": "CR2"}
    name = data["study"][data["study"].duplicated()].iloc[0]
    left = mlstats.meta_analysis(NESTED, data, "vi", **options).leave_one_out().query("study == @name")
    right = mlstats.meta_analysis(NESTED, data[data["study"] != name], "vi", **options).estimates
    assert list(left["lower"][:2]) == approx(list(right["lower"][:2]))


def test_dependence_is_noted_only_when_it_is_ignored():
    data = coaching().drop(columns="outcome").assign(row=lambda rows: rows.index)

    def noted(levels, rows=data, **options):
        return "dependent_effects" in codes(
            mlstats.meta_analysis(f"yi ~ 1 + (1 | {levels})", rows, "vi", **options)
        )

    assert noted("study") and noted("study/effect") and noted("row")
    assert not noted("study/effect", sampling_correlation=0) and not noted("study", robust="CR2")
    assert not noted("study/effect", data.assign(sample=data.index))
    assert not noted("study", data.drop_duplicates("study")) and not noted("district/school", schools())
    assert mlstats.meta_analysis("yi ~ 1 + (1 | row)", data, "vi", robust="CR2").n_studies == 47


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sampling_correlation": 1}, "between -1 and 1"),
        ({"sampling_correlation": 0.5, "outcome_correlation": 0.5}, "Give one of them"),
        ({"robust": "CR2", "knapp_hartung": True}, "Give one of them"),
        ({"robust": "HC3"}, "one of CR2, CR0"),
        ({"sample": "study"}, "Give that too"),
        ({"sampling_covariance": np.eye(3)}, "each of the 67 rows"),
        ({"sampling_covariance": np.eye(67)}, "covariances, not correlations"),
        ({"sampling_covariance": np.tril(covariance(coaching(), 0.5))}, "not symmetric"),
        ({"sampling_covariance": covariance(coaching(), 1.2)}, "no sampling errors can be correlated"),
        ({"sampling_covariance": covariance(coaching().assign(study=1), 0.1)}, "must be independent"),
        ({"sampling_covariance": {"Nobody": [[1]]}}, "not a study"),
        ({"method": "dl"}, "one independent effect from each study"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(mlstats.InputError, match=message):
        mlstats.meta_analysis(NESTED, coaching(), "vi", **options)
