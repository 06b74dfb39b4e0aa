"""Stated designs, their distributions, and small versions of the papers' coverage studies."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mlstats
from mlstats.simulation.population import as_stated, draw_response, read_distribution
from mlstats.simulation.verdicts import verdict
from tests import dense
from tests.command import run_directly, stored
from tests.support import ROOT, by_term, codes, dataset

TRUTH = {
    "Intercept": 1,
    "x": 2,
    "sd(Intercept | g)": 2,
    "var(x | g)": 1,
    "cor(Intercept, x | g)": -0.4,
    "var(Residual)": 3,
}


def small_model(**changes):
    design = mlstats.nested_design({"g": 12, "Residual": [3, 5]}, {"x": {}})
    return mlstats.stated_model(
        "y ~ x + (x | g)", design, {k: v for k, v in (TRUTH | changes).items() if v is not None}
    )


def test_design_nests_units_and_gives_out_values():
    design = mlstats.nested_design(
        {"school": 2, "class": [1, 2], "Residual": [2, 3]},
        {
            "arm": {"level": "school", "values": ["a", "b"]},
            "time": {"values": [0, 5], "counts": [2, 1]},
            "z": {"level": "class"},
        },
    )
    assert design["school"].tolist() == [1, 1, 2, 2, 2, 2, 2] and design["class"].tolist() == [
        1,
        1,
        2,
        2,
        2,
        3,
        3,
    ]
    assert "".join(design["arm"]) == "aabbbbb" and design["time"].tolist() == [0, 0, 0, 0, 5, 0, 0]
    assert design.groupby("class")["z"].nunique().tolist() == [1, 1, 1] and design["z"].nunique() == 3


@pytest.mark.parametrize("correlation", [0.25, -0.8])
@pytest.mark.parametrize(
    ("given", "margin"),
    [
        ("normal", stats.norm()),
        ("chi-square", stats.chi2(1)),
        ({"distribution": "chi-square", "df": 4}, stats.chi2(4)),
        ({"distribution": "t", "df": 7}, stats.t(7)),
        ({"distribution": "log-normal", "shape": 0.6}, stats.lognorm(0.6)),
    ],
)
def test_distributions_have_their_margins_and_the_stated_covariance(given, margin, correlation):
    matrix = np.array([[1, correlation], [correlation, 1]])
    sds = np.tile([2.0, 0.5], (100_000, 1))
    drawn = read_distribution("effects", given).draw(np.random.default_rng(1), matrix, sds) / sds
    assert_allclose(drawn.mean(axis=0), 0, atol=0.015)
    assert_allclose(np.cov(drawn.T), matrix, atol=0.05)
    if correlation > 0:
        assert stats.kstest(drawn[:, 1] * margin.std() + margin.mean(), margin.cdf).pvalue > 0.001


def test_uncentred_log_normal_has_the_stated_sd_on_the_log_scale():
    family = read_distribution("errors", {"distribution": "log-normal", "centred": False})
    drawn = family.draw(np.random.default_rng(1), np.eye(1), np.full((20_000, 1), 1.4))
    assert stats.kstest(drawn[:, 0], stats.lognorm(1.4).cdf).pvalue > 0.001


def test_simulated_responses_have_the_models_mean_and_covariance():
    design = mlstats.nested_design(
        {"s": 2, "g": 2, "Residual": 3}, {"x": {}, "v": {"values": [1, 2, 3]}, "b": {"values": [0, 1]}}
    )
    truth = TRUTH | {"var(Intercept | s)": 2, "var(Residual | b[0])": 1, "var(Residual | b[1])": 3}
    del truth["var(Residual)"]
    model = mlstats.stated_model("y ~ x + (x | g) + (1 | s)", design, truth, variance="v", variance_by="b")
    generator = np.random.default_rng(1)
    normal = read_distribution("effects", "normal")
    drawn = np.array([draw_response(model, generator, normal, normal) for _ in range(3000)])
    z = np.column_stack([np.ones(12), design["x"]])
    terms = [(design["g"].to_numpy(), z), (design["s"].to_numpy(), z[:, :1])]
    v = dense.covariance(
        terms, [np.array([[4, -0.8], [-0.8, 1]]), 2 * np.eye(1)], design["v"] * (1.0 + 2 * design["b"])
    )
    white = np.linalg.solve(np.linalg.cholesky(v), (drawn - z @ [1, 2]).T)
    assert_allclose(white @ white.T / 3000, np.eye(12), atol=0.09)


def test_exact_intervals_hold_and_percentile_ones_fall_short_by_the_known_amount():
    model = mlstats.stated_model(
        "y ~ 1", mlstats.nested_design({"Residual": 5}), {"Intercept": 1, "sd(Residual)": 2}
    )
    study = mlstats.coverage_study(
        model, "parametric", ["percentile", "studentised"], data_sets=600, replicates=399, level=0.9, seed=1
    )
    table = study.table.set_index(["interval", "term"])
    z = stats.norm.ppf(0.95)
    short = table.loc["percentile", "Intercept"]
    assert short["coverage"] == pytest.approx(2 * stats.t(4).cdf(z) - 1, abs=3 * short["mcse"])
    assert short["width"] == pytest.approx(2 * z * 2 * (stats.chi2(4).median() / 4 / 5) ** 0.5, rel=0.06)
    assert short["verdict"] == "too low" and table.loc[("normal theory", "Intercept"), "verdict"] == "holds"
    assert table.query("interval == 'studentised'")["verdict"].tolist() == ["holds", "holds"]
    variance = table.loc["percentile", "var(Residual)"]
    assert variance["below"] == pytest.approx(stats.chi2(4).cdf(16 / stats.chi2(4).ppf(0.95)), abs=0.05)
    assert variance["truth"] == 4 and abs(variance["bias"]) < 0.4


def test_verdicts():
    cases = {(475, 500, 500): "holds", (455, 500, 500): "too low", (490, 500, 500): "too high"}
    cases |= {(380, 400, 500): "often missing", (0, 0, 500): "often missing", (19, 20, 20): "unclear"}
    assert {case: verdict(*case, 0.95) for case in cases} == cases


def test_a_fit_is_a_truth_and_results_do_not_depend_on_workers():
    fit = mlstats.fit("Reaction ~ Days + (Days | Subject)", dataset("sleepstudy"))
    options = {"data_sets": 5, "replicates": 59, "effects": "t", "seed": 1}
    methods = {"wild": {}, "rows": {"method": "cluster", "level": "Residual", "strata": "Subject"}}
    intervals = ["bc"]
    study = mlstats.coverage_study(fit, methods, intervals, **options)
    pd.testing.assert_frame_equal(
        mlstats.coverage_study(fit, methods, intervals, workers=2, **options).table,
        study.table,
        check_exact=True,
    )
    assert_allclose(by_term(as_stated(fit).parameters, "value"), by_term(fit.estimates))
    assert "few_data_sets" in codes(study) and "rows, bc" in repr(study)


def shrunk(name, first_only_before, replacements):
    text = (ROOT / "examples" / name).read_text(encoding="utf-8").partition(first_only_before)[0]
    for old, new in replacements.items():
        text = text.replace(old, new)
    return text


def test_carpenters_first_column(tmp_path):
    text = shrunk(
        "carpenter-coverage.yaml",
        "  medium:",
        {"data_sets: 500": "data_sets: 150", "replicates: 999": "replicates: 199"},
    )
    assert run_directly(tmp_path, text) == 0
    table = stored(tmp_path, "coverage").query("interval == 'percentile'")
    paper = np.array([84, 83, 53, 46, 61, 53, 85, 84, 66, 64, 67, 78]) / 100
    assert (np.abs(table["coverage"] - paper) < 3 * np.sqrt(paper * (1 - paper) * (1 / 150 + 1 / 500))).all()


def test_wangs_failures(tmp_path):
    changes = {
        "data_sets: 500": "data_sets: 20",
        "replicates: 1000": "replicates: 79",
        "percentile, bca, studentised": "percentile",
    }
    assert run_directly(tmp_path, shrunk("wang-coverage.yaml", "  log-normal:", changes)) == 0
    table = stored(tmp_path, "coverage").set_index(["method", "term"])
    low = set(table.index[table["verdict"] == "too low"])
    assert {
        ("conditional", "Intercept"),
        ("conditional", "sd(time | pupil)"),
        ("pupils", "sd(Intercept | class)"),
    } <= low
    assert not {method for method, _ in low} & {"parametric", "classes"}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: small_model(x=None), "needs a true value for x"),
        (lambda: small_model(**{"var(Intercept | g)": 4}), "are one parameter"),
        (lambda: small_model(**{"var(x | g)": -1}), "cannot be -1"),
        (
            lambda: small_model(**{"cor(Intercept, x | g)": None, "cov(Intercept, x | g)": 3}),
            "No effects can",
        ),
        (lambda: mlstats.nested_design({"g": 3}), "down to 'Residual'"),
        (
            lambda: mlstats.nested_design({"g": 3, "Residual": 2}, {"x": {"values": [1, 2, 3]}}),
            "Is its level right",
        ),
        (lambda: mlstats.coverage_study(small_model(), effects={"distribution": "t", "df": 2}), "above 2"),
        (lambda: mlstats.coverage_study(small_model(), errors="lognormal"), "Did you mean 'log-normal'"),
        (
            lambda: mlstats.coverage_study(small_model(), {"cluster": {"level": "h"}}),
            "level must be one of g",
        ),
    ],
)
def test_bad_statements_are_refused(call, message):
    with pytest.raises(mlstats.InputError, match=message):
        call()


def test_profile_intervals_of_a_normal_mean_have_their_closed_form_width():
    model = mlstats.stated_model(
        "y ~ 1", mlstats.nested_design({"Residual": 6}), {"Intercept": 0, "sd(Residual)": 1}
    )
    study = mlstats.coverage_study(model, [], "profile", data_sets=5, terms="Intercept", seed=1)
    theory, profiled = study.table["width"]
    assert profiled / theory == pytest.approx(
        (5 * np.expm1(stats.chi2(1).ppf(0.95) / 6)) ** 0.5 / stats.t(5).ppf(0.975), rel=1e-4
    )
