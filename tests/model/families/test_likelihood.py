"""The solver against plain numerical integration and dense algebra."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlstats
from tests.model.families.plain import (
    assert_is_optimum,
    dense_laplace,
    three_level_deviance,
    two_effect_deviance,
)
from tests.model.families.simulated import OPTIONS, pupils
from tests.support import by_term

DATA = pupils()
THREE_LEVELS = "(1 | school) + (1 | room)"


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("passed ~ x", {}),
        ("passed ~ x", {"link": "probit"}),
        ("cbind(right, wrong) ~ x", {"link": "probit"}),
        ("cbind(right, wrong) ~ x", {"link": "cloglog"}),
        ("absences ~ x + offset(log(days))", {}),
        ("incidents ~ x", {}),
        ("grade ~ x", {"link": "probit"}),
        ("grade ~ x", {"non_proportional": ["x"]}),
    ],
)
def test_nested_quadrature_is_the_integral(formula, options):
    family = OPTIONS[formula.split(" ~")[0]]
    fit = mlstats.fit(f"{formula} + {THREE_LEVELS}", DATA, quadrature=21, **family, **options)
    assert_is_optimum(fit, partial(three_level_deviance, fit, DATA))


@pytest.mark.parametrize(
    ("formula", "effects"),
    [
        ("cbind(right, wrong) ~ x + (x | school)", ("Intercept", "x")),
        ("grade ~ x + (x | school)", ("Intercept", "x")),
        ("track ~ x + (1 | school)", ("general:Intercept", "vocational:Intercept")),
    ],
)
def test_quadrature_in_two_dimensions_is_the_integral(formula, effects):
    data = pupils(schools=25, seed=3)
    fit = mlstats.fit(formula, data, quadrature=15, **OPTIONS[formula.split(" ~")[0]])
    assert_is_optimum(fit, lambda values: two_effect_deviance(fit, data, values, effects, step=0.25), 1e-4)


def dummies(column):
    return pd.get_dummies(column).to_numpy(float)


def test_a_crossed_multinomial_is_the_dense_laplace_approximation():
    data = pupils(schools=20, seed=4)
    fit = mlstats.fit("track ~ x + (1 | school) + (1 || area)", data, family="multinomial")
    names = ("general:Intercept", "vocational:Intercept")

    def deviance(values):
        parts = []
        for level in ("school", "area"):
            shared = values.get(f"cov({names[0]}, {names[1]} | {level})", 0.0)
            matrix = np.diag([values[f"var({name} | {level})"] - shared for name in names]) + shared
            parts.append([np.kron(row, dummies(data[level])) for row in np.linalg.cholesky(matrix)])
        return dense_laplace(fit, data, values, np.concatenate(parts, axis=2))

    assert fit.quadrature == {"area": 1, "school": 1}
    assert_is_optimum(fit, deviance, 1e-4)


def test_multiple_membership_with_a_slope_is_the_dense_laplace_approximation():
    data = pupils(schools=20, seed=5)
    generator = np.random.default_rng(0)
    data["before"] = np.where(generator.random(len(data)) < 0.3, (data.room + 7 * (data.x > 0)) % 60, np.nan)
    data["late"] = np.where(data.before.isna(), 1.0, 0.7)
    data["early"] = 1 - data.late
    formula = "cbind(right, wrong) ~ x + (1 | mm(room, before, weights=[late, early])) + (x | school)"
    fit = mlstats.fit(formula, data, family="binomial")
    rooms = sum(
        (data[[unit]].to_numpy() == np.arange(60)) * data[[share]].to_numpy()
        for unit, share in [("room", "late"), ("before", "early")]
    )
    schools = dummies(data.school)

    def deviance(values):
        shared = values["cov(Intercept, x | school)"]
        matrix = [[values["var(Intercept | school)"], shared], [shared, values["var(x | school)"]]]
        loadings = np.column_stack([np.ones(len(data)), data.x]) @ np.linalg.cholesky(matrix)
        parts = [schools * own[:, None] for own in loadings.T]
        parts.append(rooms * np.sqrt(values["var(Intercept | mm(room, before))"]))
        return dense_laplace(fit, data, values, np.hstack(parts)[None])

    assert_is_optimum(fit, deviance, 1e-4)


@pytest.mark.parametrize("quadrature", [1, 7])
@pytest.mark.parametrize("family", ["multinomial", "ordinal"])
def test_two_categories_are_the_binomial(family, quadrature):
    formula = f"passed ~ x + sex + {THREE_LEVELS}"
    binomial = mlstats.fit(formula, DATA, family="binomial", quadrature=quadrature)
    other = mlstats.fit(formula, DATA, family=family, quadrature=quadrature)
    signs = [-1 if family == "ordinal" else 1, 1, 1, 1, 1]
    assert other.deviance == pytest.approx(binomial.deviance, abs=1e-8)
    assert_allclose(other.estimates.estimate[:5] * signs, binomial.estimates.estimate[:5], atol=1e-5)
    assert_allclose(other.estimates.std_error[:5], binomial.estimates.std_error[:5], rtol=1e-4)


@pytest.mark.parametrize("quadrature", [1, 5])
@pytest.mark.parametrize("response", ["passed", "incidents", "grade", "track"])
def test_a_weight_is_so_many_copies(response, quadrature):
    data = DATA.assign(of_school=DATA.school % 3, of_room=1 + DATA.room % 2, of_row=DATA.days)
    copies = data
    for column in ("of_school", "of_room", "of_row"):
        copies = copies.reset_index(drop=True)
        copies = copies.loc[copies.index.repeat(copies[column])]
        copy = copies.groupby(level=0).cumcount().astype(str)
        for level in {"of_school": ["school", "room"], "of_room": ["room"], "of_row": []}[column]:
            copies[level] = copies[level].astype(str) + "." + copy
    formula = f"{response} ~ x + {THREE_LEVELS}"
    weights = {"school": "of_school", "room": "of_room", "Residual": "of_row"}
    weighted = mlstats.fit(formula, data, weights=weights, quadrature=quadrature, **OPTIONS[response])
    copied = mlstats.fit(formula, copies, quadrature=quadrature, **OPTIONS[response])
    assert weighted.deviance == pytest.approx(copied.deviance, abs=1e-6)
    assert_allclose(weighted.estimates.estimate, copied.estimates.estimate, atol=1e-4)
    assert_allclose(weighted.estimates.std_error, copied.estimates.std_error, rtol=1e-3)


@pytest.mark.parametrize("response", OPTIONS)
def test_the_scale_of_a_column_and_the_order_of_rows_change_nothing(response):
    formula = f"{response} ~ x + sex + (x | school)"
    first = mlstats.fit(formula, DATA, quadrature=1, **OPTIONS[response])
    second = mlstats.fit(formula, DATA.assign(x=1e3 * DATA.x + 1e6)[::-1], quadrature=1, **OPTIONS[response])
    assert first.converged and second.converged
    assert second.deviance == pytest.approx(first.deviance, abs=1e-6)
    slopes = [term for term in first.estimates.term if term.split(":")[-1] == "x"]
    for column in ("estimate", "std_error"):
        assert_allclose(
            1e3 * by_term(second.estimates, column)[slopes],
            by_term(first.estimates, column)[slopes],
            rtol=1e-3,
        )


def test_auto_adds_points_where_they_are_needed_until_the_answer_stops_moving():
    data = pupils(schools=40, classes=8, size=2, sd=1.5)
    formula = f"passed ~ x + {THREE_LEVELS}"
    auto, laplace, many = (
        mlstats.fit(formula, data, family="binomial", quadrature=n) for n in ("auto", 1, 41)
    )

    def distance(fit):
        return ((fit.estimates.estimate - many.estimates.estimate) / many.estimates.std_error).abs().max()

    assert distance(auto) < 0.01 < 0.5 < distance(laplace)
    assert 1 < auto.quadrature["school"] <= auto.quadrature["room"] < 41
    assert not auto.notes
    assert [note.code for note in laplace.notes] == ["laplace_biased"]
