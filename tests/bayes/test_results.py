"""What is returned and stored, and what it must not depend on."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats

import mlstats
from mlstats.bayes.mcmc import read_arguments
from mlstats.bayes.sensitivity import plan_sensitivity
from tests.bayes.simulated import FORMULA, RATES, SCENARIOS, paper_data
from tests.command import only_run, run_directly, stored
from tests.support import by_term, codes, dataset

DATA = paper_data(pupils=600, classes=30)
SHORT = {"draws": 40, "burn_in": 30, "chains": 2, "seed": 1}
ERRORS = SCENARIOS["Model 4"]


def test_draws_depend_on_the_seed_and_not_on_workers_or_on_other_chains():
    post = mlstats.mcmc(FORMULA, DATA, **ERRORS, **SHORT | {"seed": None})
    again = mlstats.mcmc(FORMULA, DATA, **ERRORS, **SHORT | {"seed": post.seed, "chains": 3}, workers=2)
    pd.testing.assert_frame_equal(post.draws, again.draws.loc[:1], check_exact=True, check_index_type=False)
    assert not post.draws.loc[0].equals(post.draws.loc[1])
    specification, assumed, sampling = read_arguments(FORMULA, ERRORS | {"draws": 40, "burn_in": 30})
    job = pickle.loads(
        pickle.dumps(plan_sensitivity(specification, {"a": assumed}, DATA, sampling, post.seed))
    )
    np.testing.assert_array_equal(job.run(range(1, 2))["draws"], post.draws.loc[1])


def test_units_of_measurement_change_only_the_units_of_the_result():
    moved = DATA.assign(
        post=1e9 + 1e4 * DATA["post"], maths=2e6 + DATA["maths"] / 100, size=DATA["size"] + 2019
    )
    plain, scaled = (
        by_term(mlstats.mcmc(FORMULA, data, **ERRORS, **SHORT).estimates) for data in (DATA, moved)
    )
    factors = {"size": 1e4, "maths": 1e6, "fsm": 1e4, "var(Residual)": 1e8, "icc(class)": 1}
    for term, factor in factors.items():
        assert scaled[term] / factor == pytest.approx(plain[term], rel=0.01, abs=1e-3)


def test_a_shifted_and_scaled_term_and_labelled_categories_are_the_same_model():
    plain = by_term(mlstats.mcmc(FORMULA, DATA, **ERRORS, **SHORT).estimates)
    rates = {"fsm": {"yes": {"no": 0.6, "yes": 0.4}, "no": {"no": 0.98, "yes": 0.02}}}
    formula = FORMULA.replace("maths", "I(centre(maths) / 2)")
    labelled = DATA.assign(fsm=DATA["fsm"].map({0: "no", 1: "yes"}))
    other = by_term(
        mlstats.mcmc(formula, labelled, **ERRORS | {"misclassification": rates}, **SHORT).estimates
    )
    assert other["I(centre(maths) / 2)"] == pytest.approx(2 * plain["maths"], rel=0.01)
    assert other["fsm[yes]"] == pytest.approx(plain["fsm"], abs=1e-3)


def test_a_prior_that_is_set_is_used_and_reported():
    priors = {"size": {"mean": 1, "sd": 1e-4}, "Intercept": {"mean": -5, "sd": 1e-4}}
    post = mlstats.mcmc(FORMULA, DATA, priors=priors, **SHORT)
    np.testing.assert_allclose(post.estimates["estimate"][:2], [-5, 1], atol=1e-3)
    assert list(by_term(post.priors, "scale")[["size", "var(Residual)"]]) == [
        1e-4,
        pytest.approx(DATA["post"].std()),
    ]


def test_diagnostics_are_those_of_arviz_and_short_chains_are_flagged():
    post = mlstats.mcmc(FORMULA, DATA, **ERRORS, **SHORT)
    draws = post.to_arviz().posterior["maths"].transpose("chain", "draw").to_numpy()
    row = post.estimates.set_index("term").loc["maths"]
    expected = [draws.mean(), array_stats.ess(draws), array_stats.rhat(draws), array_stats.mcse(draws)]
    np.testing.assert_allclose(row[["estimate", "ess", "r_hat", "mcse"]].astype(float), expected, rtol=0.02)
    assert not post.converged and codes(post) == ["not_mixed"] and "have not mixed" in repr(post)


def test_errors_beyond_the_variance_within_classes_are_noted():
    data = DATA.assign(maths=DATA["maths"] + 2 * np.random.default_rng(1).normal(size=30)[DATA["class"]])
    assert "errors_too_large" in codes(mlstats.mcmc(FORMULA, data, error_variance={"maths": 0.7}, **SHORT))


def test_categories_that_fit_skew_instead_of_the_records_are_noted():
    errors = {"reliability": {"pre": 0.8}, "misclassification": {"free_lunch": [[0.98, 0.02], [0.5, 0.5]]}}
    post = mlstats.mcmc("read ~ pre + free_lunch + (1 | school)", dataset("star"), **errors, **SHORT)
    assert "categories_misfit" in codes(post)


def test_a_cluster_mean_of_a_predictor_with_error_is_noted():
    means = {"context": {"of": "maths", "by": "class"}}
    post = mlstats.mcmc(
        f"{FORMULA} + context", DATA, reliability={"maths": 0.9}, cluster_means=means, **SHORT
    )
    assert "shared_error" in codes(post)


def test_a_responses_error_variance_may_be_missing_with_it():
    data = DATA.assign(post=DATA["post"].where(DATA.index > 9), error=np.where(DATA.index > 9, 0.1, np.nan))
    by_row, by_number = (
        mlstats.mcmc(FORMULA, data, error_variance={"post": each}, **SHORT) for each in ("error", 0.1)
    )
    assert by_row.draws.equals(by_number.draws)


def test_true_values_are_kept_only_if_asked():
    data = paper_data()
    peaks = []
    for draws in (10, 10, 210):
        tracemalloc.start()
        post = mlstats.mcmc(FORMULA, data, **ERRORS, draws=draws, burn_in=0, chains=1, seed=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert post.true_values is None and peaks[2] - peaks[1] < 200 * len(data) / 2  # under a byte each
    kept = mlstats.mcmc(FORMULA, DATA, **ERRORS, **SHORT, keep_true_values="draws")
    assert kept.true_draws["fsm[1]"].shape == (2, 40, 600)
    own = kept.true_values[kept.true_values["variable"] == "maths"]
    np.testing.assert_allclose(own["estimate"], kept.true_draws["maths"].mean(axis=(0, 1)), atol=1e-10)
    np.testing.assert_allclose(own["std_error"], kept.true_draws["maths"].std(axis=(0, 1)), atol=1e-10)


def test_a_grid_reports_an_inadmissible_cell_and_runs_the_rest():
    grid = {"reliability": [1, 0.65], "error_correlation": [0, 0.6]}
    result = mlstats.sensitivity(FORMULA, DATA, grid=grid, **ERRORS, **SHORT)
    assert list(result.scenarios["admissible"]) == [True, True, False, True]
    assert "error correlation must lie between" in result.scenarios["reason"][2]
    assert "inadmissible" in codes(result) and "Scenario 4" in repr(result)
    errors = ERRORS | {"reliability": {"maths": 0.65, "literacy": 0.65}, "error_correlation": 0.6}
    assert result.posteriors["Scenario 4"].draws.equals(mlstats.mcmc(FORMULA, DATA, **errors, **SHORT).draws)


ANALYSIS = f"""
seed: 1
data:
  pupils: {{path: pupils.csv, hierarchy: [class], columns: {{maths: {{label: "<b>Maths</b> $a_b$"}}}}}}
analyses:
  grid:
    kind: mcmc
    data: pupils
    formula: {FORMULA}
    reliability: {{maths: 0.9, literacy: 0.9}}
    misclassification: {{fsm: {RATES}}}
    grid: {{reliability: [1, 0.9, 0.5]}}
    keep_true_values: true
    draws: 40
    burn_in: 30
    chains: 2
  probit:
    kind: mcmc
    data: pupils
    formula: I(post > 0) ~ maths + context + (1 | class)
    link: probit
    reliability: {{maths: {{0: 0.9, 1: 0.8}}}}
    error_by: fsm
    error_prior: {{df: 20}}
    cluster_means: {{context: {{of: literacy, by: class}}}}
    draws: 20
    burn_in: 10
    chains: 1
"""


def test_an_analysis_file_stores_the_librarys_numbers_and_flags_trouble_everywhere(tmp_path, capsys):
    data = DATA.assign(post=DATA["post"].where(DATA.index != 3))
    data.to_csv(tmp_path / "pupils.csv", index=False)
    assert run_directly(tmp_path, ANALYSIS) == 0
    post = mlstats.mcmc(FORMULA, data, **ERRORS, **SHORT)
    estimates = stored(tmp_path, "estimates").query("analysis == 'grid'")
    np.testing.assert_allclose(
        estimates[["estimate", "r_hat"]], post.estimates[["estimate", "r_hat"]], rtol=1e-5
    )
    scenarios = stored(tmp_path, "scenarios").query("analysis == 'grid'")
    assert list(scenarios["main"]) == [False, True, False] and list(scenarios["admissible"]) == [
        True,
        True,
        False,
    ]
    draws = stored(tmp_path, "draws")
    tree = mlstats.draws_to_arviz(draws.query("scenario == 'Scenario 2'"))
    np.testing.assert_allclose(tree.posterior["fsm"].to_numpy().ravel(), post.draws["fsm"], atol=1e-6)
    with pytest.raises(mlstats.InputError, match="several"):
        mlstats.draws_to_arviz(draws)
    assert stored(tmp_path, "imputed")["row"].nunique() == 1
    assert set(stored(tmp_path, "true_values")["variable"]) == {"maths", "literacy", "fsm[0]", "fsm[1]"}
    page = (only_run(tmp_path / "store") / "report.html").read_text(encoding="utf-8")
    for medium in (page, capsys.readouterr().out):
        assert "have not mixed" in medium and "Scenario 3 was not run" in medium
    assert "by assumed reliability of &lt;b&gt;Maths" in page and "Traces and densities" in page
