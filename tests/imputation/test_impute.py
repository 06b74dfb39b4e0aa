"""`impute` as a user meets it: against pan and jomo, on every kind of variable, and on bad input."""

import numpy as np
import pandas as pd
import pytest

import mlstats
from mlstats import InputError
from tests.bayes.missing.simulated import pupils, with_gaps
from tests.support import by_term, codes, shared

QUICK = {"imputations": 2, "burn_in": 10, "thin": 2, "seed": 1}


@pytest.mark.parametrize(
    ("analysis", "formula"),
    [
        ("pan model: imputed", "lpo ~ lpr + iqv + ses + min + (1 | sch)"),
        ("jomo model: imputed", "lpo ~ lpr + ses + min + ssi + (1 | sch)"),
    ],
)
def test_pooled_estimates_agree_with_pan_and_jomo_within_monte_carlo_error(analysis, formula):
    data = pd.read_csv(shared("pooling/brandsma.csv"))
    table = pd.read_csv(shared("pooling/references.csv")).query("analysis == @analysis")
    theirs = table.pivot(index="term", columns="quantity", values="value").dropna(subset="estimate_mcse")
    theirs = theirs.rename(index={"(Intercept)": "Intercept"})
    count = 100
    imputed = mlstats.impute(formula, data, imputations=count, thin=5, burn_in=100, seed=1)
    ours = mlstats.fit(formula, imputed).estimates.set_index("term").loc[theirs.index]
    allowed = 3.5 * np.sqrt(1 + (200 if "pan" in analysis else 100) / count)  # for both programs' errors
    assert codes(imputed) == []
    assert (np.abs(ours["estimate"] - theirs["estimate"]) < allowed * theirs["estimate_mcse"]).all()
    fixed = theirs["std_error"].notna()
    assert (np.abs(ours["std_error"] - theirs["std_error"]) < allowed * theirs["std_error_mcse"])[fixed].all()


def test_every_kind_of_variable_at_every_level_is_filled_and_undoes_the_bias():
    formula = "y ~ x * z + poor + books + track + funding + sector + experience + (1 | school) + (1 | class)"
    full = pupils(schools=80, size=8)
    gapped = ["x", "z", "poor", "books", "track", "funding", "sector", "experience"]
    data = with_gaps(full, gapped, full["y"], share=0.15)
    before = data.copy()
    imputed = mlstats.impute(formula, data, imputations=6, burn_in=40, thin=10, chains=1, seed=1)
    variables = imputed.variables.set_index("variable").loc[gapped]
    assert " ".join(variables["kind"].str[0]) == "c c b o u c b c"
    assert list(variables["level"]) == ["row"] * 5 + ["school", "school", "class"]
    pd.testing.assert_frame_equal(data, before)
    for frame in imputed:
        assert frame.notna().all(axis=None) and frame.dtypes.equals(data.dtypes)
        pd.testing.assert_frame_equal(frame.where(data.notna()), data)
        assert frame.groupby("school")[["funding", "sector"]].nunique().eq(1).all(axis=None)
        assert frame.groupby("class")["experience"].nunique().eq(1).all()
    complete, pooled, dropped = (mlstats.fit(formula, each).estimates for each in (full, imputed, data))
    fixed = complete["kind"] == "fixed"
    gaps = [
        ((each["estimate"] - complete["estimate"]) / complete["std_error"])[fixed]
        for each in (pooled, dropped)
    ]
    assert gaps[0].abs().max() < 2 < 3 < gaps[1].abs().max()


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("passed", {"family": "binomial"}),
        ("grade", {"family": "ordinal"}),
        ("choice", {"family": "multinomial"}),
        ("absences", {"family": "poisson"}),
        ("log(income)", {}),
    ],
)
def test_missing_responses_take_valid_values_with_the_right_distribution(response, options):
    full = pupils(schools=75)
    column = response.removeprefix("log(").removesuffix(")")
    data = with_gaps(full, [column], full["x"], share=0.4)
    imputed = mlstats.impute(f"{response} ~ x + (1 | school)", data, **options, **QUICK | {"burn_in": 40})
    lacking = data[column].isna()
    values = pd.concat([frame[column][lacking] for frame in imputed])
    assert values.notna().all() and (values.isin(full[column]).all() or (values % 1 == 0).all())
    middle = full[column].sort_values().iloc[len(full) // 3]
    true, ours, seen = (
        (each <= middle).mean() for each in (full[column][lacking], values, data[column].dropna())
    )
    assert abs(ours - true) < 0.06 < abs(seen - true)


def test_an_auxiliary_variable_corrects_what_the_formula_cannot():
    full = pupils(schools=100)
    data = with_gaps(full, ["y"], full["x"], share=0.4)
    means = [
        by_term(mlstats.fit("y ~ 1", mlstats.impute("y ~ 1 + (1 | school)", data, **QUICK | more)).estimates)
        for more in ({}, {"auxiliary": ["x", "sector"], "burn_in": 60})
    ]
    assert (
        abs(means[1]["Intercept"] - full["y"].mean()) < 0.08 < 0.2 < full["y"].mean() - means[0]["Intercept"]
    )


def test_a_school_value_that_some_of_its_rows_have_is_copied():
    full = pupils()
    data = full.assign(funding=full["funding"].mask(full.index % 3 == 0))
    imputed = mlstats.impute("y ~ funding + (1 | school)", data, **QUICK)
    assert imputed[0]["funding"].equals(full["funding"]) and codes(imputed) == ["nothing_missing"]


def test_a_value_recorded_once_in_each_unit_is_the_units():
    full = pupils()
    imputed = mlstats.impute(
        "y ~ funding + (1 | school)", full.assign(funding=full["funding"][::20]), **QUICK
    )
    assert (imputed[0]["funding"] == full["funding"]).all() and "recorded_once" in codes(imputed)


def test_a_variable_never_observed_in_a_category_is_noted():
    full = pupils()
    for lacking, noted in [(full["track"] == "c", True), (full.index % 3 == 0, False)]:
        imputed = mlstats.impute("y ~ x + track", full.assign(x=full["x"].mask(lacking)), **QUICK)
        assert ("never_observed" in codes(imputed)) == noted


def test_a_forgotten_family_is_noted_and_then_refused():
    imputed = mlstats.impute("passed ~ x", with_gaps(pupils(), ["passed"]), **QUICK)
    assert "binary_as_continuous" in codes(imputed)
    with pytest.raises(InputError, match="Give impute family='binomial' too"):
        mlstats.fit("passed ~ x", imputed, family="binomial")


def test_a_level_one_structure_that_the_imputations_lack_is_noted_even_for_some_of_them():
    formula = "y ~ x + (1 | school)"
    imputed = mlstats.impute(formula, with_gaps(pupils(), ["y"]), **QUICK | {"imputations": 3})[1:]
    assert len(imputed) == 2 and "not_in_imputation_model" not in codes(mlstats.fit(formula, imputed))
    assert "not_in_imputation_model" in codes(mlstats.fit(formula, imputed, variance_model="~ x"))


def test_a_complete_factor_may_have_many_categories():
    imputed = mlstats.impute("y ~ x + factor(school)", with_gaps(pupils(), ["x"]), **QUICK)
    assert imputed[0]["x"].notna().all()


def test_a_hierarchy_names_levels_that_the_formula_lacks():
    data = with_gaps(pupils(), ["experience"])
    frame = mlstats.impute("y ~ experience + (1 | school)", data, hierarchy=["school", "class"], **QUICK)[0]
    assert frame.groupby("class")["experience"].nunique().eq(1).all()


def test_the_seed_fixes_the_result_whatever_the_workers_and_the_index():
    data = with_gaps(pupils(), ["x", "track"])
    first = mlstats.impute("y ~ x + track + (1 | school)", data, **QUICK)
    second = mlstats.impute(
        "y ~ x + track + (1 | school)", data.set_axis([7] * len(data)), **QUICK, workers=2
    )
    assert first[1].equals(second[1].set_axis(data.index)) and not first[0].equals(first[1])


def test_imputations_from_neighbouring_iterations_are_noted():
    data = with_gaps(pupils(), ["x"], share=0.9)
    assert codes(mlstats.impute("y ~ x + (1 | school)", data, thin=1, burn_in=100, seed=1)) == ["not_mixed"]


@pytest.mark.parametrize(
    ("formula", "change", "options", "message"),
    [
        ("y ~ z", lambda d: d.assign(z=np.nan), {}, "'z' is missing in every row"),
        (
            "y ~ x + (1 | school)",
            lambda d: d.assign(school=d.school.mask(d.index == 4)),
            {},
            "id 'school' .* rows 4",
        ),
        ("y ~ x + (1 | school)", None, {"auxiliary": ["school"]}, "'school' is an id"),
        ("y ~ x", None, {"auxiliary": ["zz"]}, "zz"),
        (
            "y ~ x",
            lambda d: d.assign(name=[f"p{i}" for i in d.index]),
            {"auxiliary": "name"},
            "'name' has 800 categ",
        ),
        (
            "y ~ x + z",
            lambda d: d.assign(total=d.x + d.z),
            {"auxiliary": ["total"]},
            "'total' is computed from",
        ),
        ("y ~ x", None, {"kinds": {"xx": "ordered"}}, "kinds names 'xx'"),
        ("y ~ x", None, {"kinds": {"x": "binary"}}, "'x' has .* values, so it is not binary"),
        ("y ~ x + track", None, {"kinds": {"track": "continuous"}}, "'track' holds categories"),
        ("y ~ x + track", None, {"kinds": {"track": "ordered"}}, "'track' has no order but the alphabet's"),
        ("y ~ exp(x * z)", None, {}, "joins several columns, and 'x' has gaps"),
        ("I(x / days) ~ z", None, {}, "computed from 'x', which has gaps"),
        ("y ~ x + z", lambda d: d.assign(z=d.z.where(d.index < 3)), {}, "'z' is observed in 3 rows"),
        (
            "cbind(k, 1 - k) ~ z",
            lambda d: d.assign(k=d.passed.where(d.x > 0)),
            {"family": "binomial"},
            "from 'k'",
        ),
        ("y ~ x", None, {"imputations": 1}, "imputations must be"),
    ],
)
def test_bad_input_is_refused_by_name(formula, change, options, message):
    data = with_gaps(pupils(), ["x"])
    with pytest.raises(InputError, match=message):
        mlstats.impute(formula, change(data) if change else data, **QUICK | options)
