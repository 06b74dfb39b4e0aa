"""`kind: imputation`, and models that name one."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlstats
from mlstats.imputation.impute import ImputationJob
from tasks.store import REPORT
from tests.command import run_directly
from tests.imputation.frames import imputations
from tests.tasks.support import assert_same_tables, latest, statuses

FORMULA = "read ~ pre + sex + (1 | school)"
ANALYSIS = f"""
seed: 1
data:
  pupils: {{path: pupils.csv, hierarchy: [school]}}
analyses:
  reading:
    kind: model
    data: pupils
    imputation: filled
    formula: {FORMULA}
    diagnostics: false
    effect_sizes: {{Boys: {{term: sex}}}}
  filled:
    kind: imputation
    data: pupils
    formula: {FORMULA}
    imputations: 4
    burn_in: 20
    thin: 10
    shifts:
      Lower: {{by: {{read: -100}}, where: sex == "M"}}
"""


def with_data(folder):
    imputations().data.to_csv(folder / "pupils.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = with_data(tmp_path_factory.mktemp("imputation"))
    assert run_directly(folder, ANALYSIS) == 0
    return folder


@pytest.fixture
def chains(monkeypatch):
    """The chains that are drawn, with no time spent on plots."""
    drawn = []
    run = ImputationJob.run
    monkeypatch.setattr(ImputationJob, "run", lambda job, chunk: drawn.append(chunk.start) or run(job, chunk))
    monkeypatch.setattr("tasks.draw.render_page", lambda document: "")
    return drawn


def test_a_run_gives_what_the_library_does(first):
    data = pd.read_csv(first / "pupils.csv")
    imputed = mlstats.impute(FORMULA, data, imputations=4, burn_in=20, thin=10, seed=1)
    run = latest(first / "store")
    columns = ["estimate", "std_error", "df", "fmi"]
    assert_allclose(run.table("estimates")[columns], mlstats.fit(FORMULA, imputed).estimates[columns])
    shifted = mlstats.fit(FORMULA, imputed.shifted({"read": -100}, 'sex == "M"'))
    stored = run.rows("missing_data_estimates", "reading").query("basis == 'Lower'")
    assert_allclose(stored["estimate"], shifted.estimates["estimate"])


def test_the_report_has_summaries_but_no_imputed_value(first):
    run = latest(first / "store")
    page = (first / "store" / "runs" / run.record["id"] / REPORT).read_text(encoding="utf-8")
    for words in (
        "Schools that lack each variable",
        "Observed and imputed values",
        "Convergence of the chains",
    ):
        assert words in page
    assert "The interval of sex: M now lies below zero" in page
    values = run.table("imputed_values").query("variable == 'read'")["value"]
    assert len(values) == 4 * 129
    assert np.mean([f"{value:.2f}" in page for value in values]) < 0.05  # a few may be plots' coordinates


def test_a_changed_model_takes_the_imputations_from_the_store(first, tmp_path, chains):
    shutil.copytree(first, tmp_path, dirs_exist_ok=True)
    assert run_directly(tmp_path, ANALYSIS.replace("diagnostics: false", "diagnostics: true")) == 0
    assert (statuses(tmp_path / "store"), chains) == ({"reading": "computed", "filled": "reused"}, [])
    for table in ("estimates", "missing_data_estimates", "notes"):
        assert latest(tmp_path / "store").table(table).equals(latest(first / "store").table(table))

    assert run_directly(tmp_path, ANALYSIS.replace("thin: 10", "thin: 11")) == 0
    assert statuses(tmp_path / "store") == {"reading": "computed", "filled": "computed"}
    assert sorted(chains) == [0, 1]


def test_a_run_resumes_with_the_chains_that_are_left(first, tmp_path, chains, monkeypatch):
    run = ImputationJob.run

    def failing(job, chunk):
        if chunk.start == 1:
            raise ArithmeticError("the second chain")
        return run(job, chunk)

    with monkeypatch.context() as patch:
        patch.setattr(ImputationJob, "run", failing)
        assert run_directly(with_data(tmp_path), ANALYSIS, "--workers", "1") != 0
    assert run_directly(tmp_path, ANALYSIS) == 0
    assert chains == [0, 1]
    assert_same_tables(latest(tmp_path / "store"), latest(first / "store"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("imputation: filled", "imputation: filed", "Did you mean 'filled'?"),
        ("diagnostics: false", "jackknife: true", "jackknife needs one likelihood"),
        ("diagnostics: false", "bootstrap: {intervals: [bca]}", "must be normal or percentile"),
        ("read: -100", "size: -1", "'size', which is in neither the formula nor auxiliary"),
        ("thin: 10", "auxiliary: [lunch]", "there is no column 'lunch'"),
    ],
)
def test_bad_keys_are_refused(tmp_path, capsys, old, new, message):
    assert run_directly(with_data(tmp_path), ANALYSIS.replace(old, new)) == 2
    assert message in " ".join(capsys.readouterr().err.split())
