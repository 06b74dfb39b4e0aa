"""Kenward-Roger and CR2: against R, closed forms, and their definitions on whole matrices."""

import tracemalloc
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import mlstats
from mlstats.model.corrections.robust import cluster_robust
from tests.model.summaries.support import fitted, numbers, trial
from tests.support import ROOT, codes, reference

KR, CR2 = {"df": "kenward-roger"}, {"robust": "CR2"}


def errors(fit):
    return numbers(fit.estimates.query("kind == 'fixed'"), "std_error", "df")


def test_three_levels_against_pbkrtest_and_clubsandwich():
    answers = reference("paper")
    assert_allclose(errors(fitted(**KR)), answers["kr"], rtol=1e-4)
    assert_allclose(errors(fitted(**CR2)), answers["cr2"], rtol=1e-4)
    test = fitted(**CR2).wald_test(["arm[regular]", "arm[small]", "pre"])
    assert_allclose([test.statistic, test.denominator_df], answers["htz"], rtol=1e-4)


def test_known_variances_against_clubsandwich():
    studies = pd.read_csv(ROOT / "tests/data/metadat/konstantopoulos2011.csv")
    pooled = mlstats.meta_analysis("yi ~ I(year - 1990) + (1 | district/school)", studies, "vi")
    inference, _ = cluster_robust(pooled._estimate, pooled._design.levels[-1].grouping.codes)
    found = inference.linear_combinations(np.eye(2), 0.95)
    assert_allclose(
        np.column_stack([found["std_error"], found["df"]]), reference("paper")["meta_cr2"], rtol=1e-4
    )


def balanced(schools, arms, seed=0):
    generator = np.random.default_rng(seed)
    data = mlstats.nested_design(
        {"school": schools, "Residual": 6}, {"arm": {"level": "school", "values": list(arms)}}
    )
    return data.assign(y=3 * np.sqrt(data["school"]) + generator.normal(size=len(data)))


@pytest.mark.parametrize("schools", [4, 5, 7, 12])
def test_kenward_roger_is_the_exact_test_of_a_balanced_design(schools):
    data = balanced(schools, "abc")
    exact = mlstats.fit("y ~ arm", data.groupby(["school", "arm"], as_index=False).mean()).wald_test("arm")
    test = mlstats.fit("y ~ arm + (1 | school)", data, **KR).wald_test("arm")
    assert (test.statistic, test.denominator_df) == pytest.approx((exact.statistic, schools - 3), rel=1e-5)


def small_study():
    generator = np.random.default_rng(4)
    data = mlstats.nested_design(
        {"school": 8, "pupil": [4, 9, 6], "Residual": 3}, {"x": {}, "wave": {"values": [1, 2, 4]}}
    )
    rows = len(data)
    data["sex"] = generator.choice(["F", "M"], rows)
    data["n"] = generator.choice([1.0, 2.0, 5.0], rows)
    data["teacher"] = 10 * data["school"] + generator.integers(3, size=rows)
    data["other"] = (10 * data["school"] + generator.integers(3, size=rows)).where(
        generator.random(rows) < 0.6
    )
    data["town"] = generator.integers(6, size=rows)
    for name in ("y", "z"):
        effects = [
            generator.normal(size=200)[data[level]] for level in ("school", "pupil", "teacher", "town")
        ]
        data[name] = data["x"] * effects[0][::-1] * 0.2 + sum(effects) + generator.normal(size=rows)
    data["z"] = (data["z"] + data["y"]).where(generator.random(rows) < 0.8)
    return data


def dense_covariance(fit, values):
    """V, written out from the model's definition."""
    design, parameters = fit._design, fit._estimate.parameters
    level_one, named = design.level_one, dict(zip(parameters.terms, values, strict=True))
    matrix = np.diag(parameters.row_variances(values, design))
    if series := level_one.series:
        sds, same = np.sqrt(matrix.diagonal()), np.equal.outer(*[series.grouping.codes] * 2)
        matrix = (
            np.outer(sds, sds)
            * same
            * named[series.term] ** np.abs(np.subtract.outer(series.times, series.times))
        )
    if responses := level_one.responses:
        matrix += named["cov(y, z | Residual)"] * (
            np.equal.outer(*[responses.source] * 2) - np.eye(len(matrix))
        )
    for level in design.levels:
        shared = (level.incidence @ level.incidence.T).toarray()
        matrix += shared * (level.columns @ parameters.level_covariance(values, level) @ level.columns.T)
    return matrix


def dense_kenward_roger(fit):
    values, x = fit._estimate.values, fit._design.fixed.values
    v = dense_covariance(fit, values)
    free = np.isin(fit._estimate.parameters.kinds, ["variance", "covariance"])
    slopes = [dense_covariance(fit, values + step) - v for step in np.eye(len(values))[free]]
    inverse = np.linalg.inv(v)
    phi = np.linalg.inv(x.T @ inverse @ x)
    projection = inverse - inverse @ x @ phi @ x.T @ inverse
    weights = np.linalg.inv([[np.sum(projection @ a * (b @ projection)) / 2 for a in slopes] for b in slopes])
    moved = [own @ inverse @ x @ phi for own in slopes]
    bias = sum(
        weights[i, j] * moved[i].T @ projection @ moved[j] for i, j in product(range(len(slopes)), repeat=2)
    )
    gradients = np.array([np.diag(phi @ x.T @ inverse @ own) for own in moved])
    df = 2 * phi.diagonal() ** 2 / np.diag(gradients.T @ weights @ gradients)
    return np.column_stack([np.sqrt(np.diag(phi + 2 * bias)), df])


def dense_cr2(fit):
    x, v = fit._design.fixed.values, dense_covariance(fit, fit._estimate.values)
    bread = np.linalg.solve(x.T @ np.linalg.solve(v, x), np.linalg.solve(v, x).T)
    maker, school, pulls = np.eye(len(x)) - x @ bread, fit._design.data["school"].to_numpy(), []
    for rows in (school == own for own in np.unique(school)):
        root = linalg.cholesky(v[np.ix_(rows, rows)])
        inner = root @ maker[rows] @ v @ maker[rows].T @ root.T
        pulls.append(bread[:, rows] @ root.T @ np.linalg.inv(linalg.sqrtm(inner)) @ root @ maker[rows])
    pairs = np.einsum("ipn,nm,jpm->pij", pulls, v, pulls, optimize=True)
    df = np.trace(pairs, axis1=1, axis2=2) ** 2 / (pairs**2).sum(axis=(1, 2))
    return np.column_stack([np.linalg.norm(pulls @ fit._design.response, axis=0), df])


LINEAR = [
    ("y ~ x + sex + (x || school)", {}),
    ("y ~ x + sex + (1 | school)", {"variance_by": "sex"}),
    ("y ~ x + (1 | school) + (1 | pupil)", {"variance": "n"}),
    ("y ~ x + (x | school)", {"precision": "n"}),
    ("y ~ x + (1 | school) + (1 | pupil) + (1 | teacher)", {}),
    ("y ~ x + (1 | school) + (1 | mm(teacher, other))", {}),
    ("cbind(y, z) ~ x + (1 | school)", {}),
]
NON_LINEAR = [
    ("y ~ x + (1 | school)", {"variance_model": "~ x"}),
    ("y ~ x + (1 | school)", {"correlation": "ar1(wave | pupil)"}),
]


@pytest.mark.parametrize(
    "formula, options",
    [*LINEAR, ("y ~ x + (x | school) + (1 | town)", {}), ("y ~ x", {"variance_by": "sex"})],
)
def test_kenward_roger_is_its_definition(formula, options):
    fit = mlstats.fit(formula, small_study(), **options, **KR)
    assert_allclose(errors(fit), dense_kenward_roger(fit), rtol=1e-7)


@pytest.mark.parametrize("formula, options", LINEAR + NON_LINEAR)
def test_cr2_is_its_definition(formula, options):
    fit = mlstats.fit(formula, small_study(), **options, **CR2)
    assert_allclose(errors(fit), dense_cr2(fit), rtol=1e-7)


@pytest.mark.parametrize("options", [KR, CR2])
def test_units_offsets_and_the_order_of_rows_change_nothing(options):
    data = trial()
    moved = data.assign(pre=1e3 * data["pre"] + 1e8, read=1e-5 * data["read"]).sample(frac=1, random_state=1)
    plain, other = (
        errors(mlstats.fit("read ~ pre + arm + (pre | school)", own, **options)) for own in (data, moved)
    )
    assert_allclose(other[1:] / [[1e-8, 1], [1e-5, 1], [1e-5, 1]], plain[1:], rtol=1e-4)


@pytest.mark.parametrize("options", [KR, CR2])
def test_no_matrix_of_rows_by_rows(options):
    data = mlstats.nested_design({"school": 5, "Residual": 20_000}, {"x": {}})
    data["y"] = data["school"] + np.random.default_rng(0).normal(size=len(data))
    mlstats.fit("y ~ x + (1 | school)", data[::100], **options)
    tracemalloc.start()
    mlstats.fit("y ~ x + (1 | school)", data, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * len(data)


def test_cautions_of_the_sandwich():
    one_treated = balanced(10, "abbbbbbbbb")
    fit = mlstats.fit("y ~ arm + (1 | school)", one_treated, **CR2)
    assert codes(fit) == ["single_cluster"] and np.isnan(errors(fit)[0]).all()
    assert codes(mlstats.fit("y ~ arm + (1 | school)", balanced(6, "ab"), **CR2)) == ["few_robust_df"]
    assert codes(mlstats.fit("y ~ arm + (1 | school)", balanced(12, "ab"), **CR2)) == []


def test_a_coverage_study_keeps_the_correction():
    def width(**options):
        fit = fitted("read ~ pre + (1 | school)", **options)
        study = mlstats.coverage_study(fit, intervals="normal theory", data_sets=4, terms="pre", seed=1)
        return study.table["width"].iloc[0]

    assert width(**CR2) != pytest.approx(width())


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("y ~ x + (1 | school)", {**KR, "method": "ml"}, "Use method='reml'"),
        ("y ~ x + (1 | school)", {**KR, **CR2}, "not both"),
        ("y ~ x + (1 | school)", {"df": "kenward"}, "Did you mean 'kenward-roger'"),
        ("y ~ x + (1 | school)", {"robust": True}, "must be one of CR2"),
        ("y ~ x + (1 | school)", {**CR2, "weights": {"Residual": "n"}}, "survey_model"),
        ("I(y > 0) ~ x + (1 | school)", {**KR, "family": "binomial"}, "bootstrap_test"),
        ("y ~ x", CR2, "has none"),
        ("y ~ x + (1 | school) + (1 | town)", CR2, "needs independent clusters"),
        *((formula, {**options, **KR}, "not linear") for formula, options in NON_LINEAR),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(mlstats.InputError, match=message):
        mlstats.fit(formula, small_study(), **options)
