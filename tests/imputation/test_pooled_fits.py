"""What a pooled fit gives, what it refuses, and the ways to a wrong number."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mlstats
from mlstats import InputError
from tests.imputation.frames import FORMULA, completed, imputations, pupils
from tests.support import by_term, codes


@cache
def pooled():
    return mlstats.fit(FORMULA, imputations())


def rubin(tables):
    estimates = np.array([table["estimate"] for table in tables])
    within = np.mean([table["std_error"] ** 2 for table in tables], axis=0)
    return estimates.mean(axis=0), np.sqrt(within + (1 + 1 / len(tables)) * estimates.var(axis=0, ddof=1))


def assert_pooled(fit, table_of):
    table = table_of(fit)
    assert_allclose(table[["estimate", "std_error"]].T, rubin([table_of(own) for own in fit.fits]), rtol=1e-7)


@pytest.mark.parametrize(
    "table_of",
    [
        lambda fit: fit.estimates,
        lambda fit: fit.contrast({"size[b]": 1, "size[c]": -1}),
        lambda fit: fit.pairwise("size"),
        lambda fit: fit.slopes("pre"),
        lambda fit: fit.effect_size("size"),
        lambda fit: fit.predict(pupils().head()),
        lambda fit: fit.residuals("school"),
    ],
)
def test_tables_follow_rubins_rules(table_of):
    assert_pooled(pooled(), table_of)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("read ~ pre + (pre | school) + (1 | size)", {}),
        ("cbind(read, pre) ~ sex + (1 | school)", {}),
        ("read ~ pre", {"variance_by": "sex"}),
        ("cut(read, [0, 490, 540, 999]) ~ pre + (1 | school)", {"family": "ordinal", "quadrature": 1}),
    ],
)
def test_other_models_follow_them_too(formula, options):
    fit = mlstats.fit(formula, completed(3), **options)
    assert_pooled(fit, lambda own: own.estimates.query("kind == 'fixed'"))
    assert "Pooled over 3 imputations" in repr(fit)
    if "family" in options:
        assert_pooled(fit, lambda own: own.marginal_effects())
        assert by_term(fit.ratios())["pre"] == pytest.approx(np.exp(by_term(fit.estimates)["pre"]))
        with pytest.raises(InputError, match="pooled over 3"):
            fit.proportional_odds_test()


def test_shares_of_variance_and_predictions_are_means():
    fit = pooled()
    assert fit.r_squared["marginal"] == pytest.approx(
        np.mean([own.r_squared["marginal"] for own in fit.fits])
    )
    each = [own.variance_explained()["empty"] for own in fit.fits]
    assert_allclose(fit.variance_explained()["empty"], np.mean(each, axis=0))
    each = [own.predict(pupils(), effects=True)["estimate"] for own in fit.fits]
    assert_allclose(fit.predict(pupils(), effects=True)["estimate"], np.mean(each, axis=0))
    assert_allclose(fit.curve("size")["pre"], pd.concat(completed())["pre"].mean())
    assert fit.collinearity()["vif"].between(1, 1.1).all()


def test_a_test_of_one_term_is_its_t_test():
    row = pooled().estimates.set_index("term").loc["pre"]
    test = pooled().wald_test("pre")
    assert (test.statistic, test.denominator_df) == pytest.approx((row["statistic"] ** 2, row["df"]))


def test_d1_does_not_depend_on_how_the_hypothesis_is_written():
    rows = {"b": {"size[b]": 1e-4}, "c": {"size[c]": 1e3}, "again": {"size[b]": 1, "size[c]": -1}}
    assert pooled().wald_test(rows).statistic == pytest.approx(pooled().wald_test("size").statistic)


def test_frames_may_be_of_any_library_and_in_any_order():
    frames = [frame.sample(frac=1, random_state=m) for m, frame in enumerate(completed()[::-1])]
    fit = pickle.loads(pickle.dumps(mlstats.fit(FORMULA, tuple(map(pl.from_pandas, frames)))))
    assert_allclose(fit.estimates["std_error"], pooled().estimates["std_error"], rtol=1e-4)
    ours, theirs = (own.residuals("class").set_index("unit")["estimate"] for own in (fit, pooled()))
    assert_allclose(ours[theirs.index], theirs, atol=1e-3)


@pytest.mark.parametrize(
    ("learning", "plain"),
    [("scale(pre)", "pre"), ("poly(pre, 2)", "pre + I(pre^2)"), ("bs(pre, degree=2)", "pre + I(pre^2)")],
)
def test_learnt_transforms_are_the_same_in_every_frame(learning, plain):
    frames = [frame.assign(pre=frame["pre"] * (1 + m / 5) + m) for m, frame in enumerate(completed(3))]
    fits = [mlstats.fit(f"read ~ {terms} + (1 | school)", frames) for terms in (learning, plain)]
    new = pd.DataFrame({"pre": [-1.0, 0.5, 3.0]})
    assert_allclose(fits[0].predict(new), fits[1].predict(new), rtol=1e-5)


def test_equal_intervals_are_cut_at_the_same_breaks():
    frames = [frame.assign(pre=frame["pre"] + m / 10) for m, frame in enumerate(completed(3))]
    fit = mlstats.fit("read ~ cut(pre, 3) + (1 | school)", frames)
    assert fit.n_obs == 900


def test_group_means_are_each_frames_own():
    frames = [own.assign(mean=own.groupby("school")["pre"].transform("mean")) for own in completed(3)]
    made = mlstats.fit("read ~ scale(pre) + group_mean(pre, school) + (1 | school)", frames)
    given = mlstats.fit("read ~ scale(pre) + mean + (1 | school)", frames)
    assert_allclose(made.estimates["estimate"], given.estimates["estimate"], rtol=1e-6)


def test_a_reference_category_is_the_same_in_every_frame():
    frames = completed()
    frames[2]["size"] = frames[2]["size"].cat.reorder_categories(["c", "a", "b"])
    assert_allclose(mlstats.fit(FORMULA, frames).estimates["estimate"], pooled().estimates["estimate"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.iloc[1:], "900 rows of frame 1, but 899 of frame 2"),
        (lambda frame: frame.assign(pre=frame["pre"].shift()), "leave out the frame that still has its gaps"),
        (lambda frame: frame.assign(school=frame["school"] + 100), "different rows in school"),
        (lambda frame: frame.assign(sex=frame["sex"].mask(frame.index == 3, "X")), "only one has X"),
        (lambda frame: frame.assign(sex=1.0 * (frame["sex"] == "F")), "holds numbers in one of frames"),
        (lambda frame: frame.assign(pre=1.0), "only one can estimate pre"),
        (lambda frame: frame.drop(columns="pre"), "In frame 2 of 2: The data has no column 'pre'"),
        (lambda frame: None, "In frame 2 of 2: data must be a data frame"),
    ],
)
def test_frames_that_differ_in_more_than_their_imputations_are_refused(change, message):
    first, second = completed(2)
    with pytest.raises(InputError, match=message):
        mlstats.fit(FORMULA, [first, change(second)])


@pytest.mark.parametrize("count", [0, 1])
def test_one_frame_cannot_be_pooled(count):
    with pytest.raises(InputError, match="at least two imputations"):
        mlstats.fit(FORMULA, completed(count))


@pytest.mark.parametrize(
    "use",
    [
        lambda fit: fit.aic,
        lambda fit: fit.bic,
        lambda fit: fit.standardised_residuals(),
        lambda fit: mlstats.likelihood_ratio_test(fit.fits[0], fit),
        mlstats.profile,
        mlstats.jackknife,
        lambda fit: mlstats.bootstrap_test(fit, "pre"),
        mlstats.coverage_study,
    ],
)
def test_what_needs_one_likelihood_is_refused(use):
    with pytest.raises(InputError, match=r"pooled over 6 imputations\. Test terms with wald_test"):
        use(pooled())


def test_copies_of_a_frame_are_noted():
    first, second = completed(2)
    fit = mlstats.fit(FORMULA, [first.assign(number=1), first.iloc[::-1].assign(number=2)])
    assert codes(fit) == ["identical_frames"]
    assert_allclose(fit.estimates["std_error"], fit.fits[0].estimates["std_error"], rtol=1e-4)
    assert "Only 2 of the 6 frames differ" in repr(mlstats.fit(FORMULA, [first, second] * 3))
    assert "identical_frames" not in codes(mlstats.fit(FORMULA, completed()))
    assert not mlstats.fit("I(2 * free_lunch) ~ size", [first, second]).notes


def test_imputations_stacked_in_one_frame_are_noted():
    stacked = pd.concat(frame.assign(Imputation_=m) for m, frame in enumerate(completed(2), 1))
    assert codes(mlstats.fit(FORMULA, stacked)) == ["stacked_imputations"]
    assert not mlstats.fit(FORMULA, stacked.query("Imputation_ == 1")).notes


def test_too_few_imputations_are_noted():
    assert "few_imputations" in codes(mlstats.fit(FORMULA, completed(3)))
    generator = np.random.default_rng(1)
    star = pupils()
    frames = [star.assign(pre=star["pre"] + 0.05 * generator.normal(size=900)) for _ in range(5)]
    assert not mlstats.fit(FORMULA, frames).notes


def test_variables_that_are_still_missing_are_noted():
    frames = [frame.assign(lunch=frame["free_lunch"].mask(frame.index < 50)) for frame in completed(2)]
    fit = mlstats.fit("read ~ lunch + (1 | school)", frames)
    assert fit.n_dropped == 50
    assert "still have missing values after imputation (lunch 50)" in str(fit.notes[0])


@pytest.mark.parametrize(
    ("formula", "lacking"),
    [
        ("read ~ pre + free_lunch + (1 | school)", "lacks the variable free_lunch."),
        ("read ~ pre * size + (1 | school)", "lacks the interaction pre:size."),
        ("read ~ pre + I(pre^2) + (1 | school)", "lacks the term I(pre^2)."),
        ("read ~ sex + (sex | school)", "lacks the random slope of sex by school."),
        ("read ~ pre + (1 | class)", "lacks the level class."),
        ("pre ~ read * sex + (1 | school)", "lacks the interaction read:sex."),
        ("read ~ factor(sex) * scale(pre) + (centre(pre) | school)", None),
        ("I(read / 10) ~ I((pre - 1) / 2) + relevel(size, ref='b')", None),
        ("read ~ centre(pre, by=school) + group_mean(pre, school) + (1 | school)", None),
        ("free_lunch ~ size + (1 | class)", None),  # which uses no imputed value
    ],
)
def test_what_the_imputation_model_lacked_is_noted(formula, lacking):
    fit = mlstats.fit(formula, imputations("read ~ pre * sex + size + (pre | school)"))
    notes = [note.message for note in fit.notes if note.code == "not_in_imputation_model"]
    assert [lacking in note for note in notes] == ([True] if lacking else [])


@pytest.mark.parametrize(
    ("imputed_with", "name"), [("I(read > 520) ~ pre", "read"), ("read ~ cut(pre, [-9, 0, 9])", "pre")]
)
def test_a_variable_that_was_imputed_only_in_bands_is_noted(imputed_with, name):
    imputed = imputations(imputed_with)
    assert f"lacks the values of {name} within its bands" in repr(mlstats.fit("read ~ pre", imputed))
    assert "not_in_imputation_model" not in codes(mlstats.fit(imputed_with, imputed))


def test_the_note_on_dropped_rows_points_to_impute_if_they_are_many():
    star = pupils()
    for lost, pointed in ((20, False), (200, True)):
        [note] = mlstats.fit(FORMULA, star.assign(pre=star["pre"].mask(star.index < lost))).notes
        assert (note.code, "mlstats.impute" in note.message) == ("missing_rows", pointed)


def test_a_table_of_models_has_no_criteria_for_a_pooled_one():
    text = mlstats.model_table({"Pooled": pooled()}).to_text()
    assert "Marginal R²" in text
    assert "AIC" not in text
    assert "Imputations 6" in " ".join(text.split())


def test_a_table_of_models_knows_that_a_shift_keeps_the_rows():
    shifted = mlstats.fit(FORMULA, imputations().shifted({"read": -10}))
    assert not mlstats.model_table([pooled(), shifted]).notes
    complete = mlstats.fit(FORMULA, imputations().data)
    assert codes(mlstats.model_table([pooled(), complete])) == ["different_rows"]
