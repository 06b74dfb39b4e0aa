"""A run from file to store."""

import hashlib
import io
import json

import duckdb
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlstats
from flows.cli import main
from tests.command import only_run, run_directly, stored
from tests.support import dataset

FORMULA = "read ~ size + pre + (size | school) + (1 | class)"
ANALYSIS = f"""
name: class-size
seed: 1
data:
  pupils:
    path: star.csv
    hierarchy: [school, class]
analyses:
  NO:
    kind: model
    data: pupils
    formula: {FORMULA}
    bootstrap: {{method: residual, replicates: 99, intervals: [percentile]}}
"""


@pytest.fixture
def folder(tmp_path):
    dataset("star").to_csv(tmp_path / "star.csv", index=False)
    return tmp_path


def test_run_stores_the_librarys_numbers_and_its_provenance(folder, capsys):
    assert run_directly(folder, ANALYSIS) == 0
    fit = mlstats.fit(FORMULA, dataset("star"))
    run = only_run(folder / "store")
    limits = mlstats.bootstrap(fit, replicates=99, seed=1).intervals("percentile")
    assert_allclose(stored(folder, "intervals")[["lower", "upper"]], limits[["lower", "upper"]], rtol=1e-9)
    assert duckdb.sql(f"select distinct analysis from '{run}/estimates.parquet'").fetchall() == [("NO",)]
    record = json.loads((run / "run.json").read_text())
    assert (record["format_version"], record["seed"], record["versions"]["mlstats"]) == (
        1,
        1,
        mlstats.__version__,
    )
    assert record["data"]["pupils"]["hashes"] == {
        "star.csv": hashlib.sha256((folder / "star.csv").read_bytes()).hexdigest()
    }
    assert (run / "analysis.yaml").read_text() == ANALYSIS
    capsys.readouterr()
    assert main(["results", "--store", str(folder / "store"), "--format", "csv"]) == 0
    assert_allclose(
        pd.read_csv(io.StringIO(capsys.readouterr().out))["estimate"], fit.estimates["estimate"], rtol=1e-9
    )
    assert main(["results", "--store", str(folder / "store"), "--table", "estimate"]) == 2
    assert "Did you mean 'estimates'" in capsys.readouterr().err


def test_parquet_with_reused_class_labels_gives_the_same_results(folder):
    star = dataset("star")
    star.assign(**{"class": star.groupby("school")["class"].rank(method="dense")}).to_parquet(
        folder / "other.parquet"
    )
    assert run_directly(folder, ANALYSIS, "--data", f"pupils={folder / 'other.parquet'}") == 0
    assert_allclose(
        stored(folder, "estimates")["estimate"], mlstats.fit(FORMULA, star).estimates["estimate"], rtol=1e-9
    )


def test_a_second_run_leaves_the_first(folder):
    assert run_directly(folder, ANALYSIS) == 0
    before = {path: path.read_bytes() for path in only_run(folder / "store").iterdir()}
    assert run_directly(folder, ANALYSIS.replace("seed: 1", "seed: 2")) == 0
    assert len(list((folder / "store" / "runs").iterdir())) == 2
    assert before == {path: path.read_bytes() for path in before}


def test_results_survive_a_report_that_cannot_be_drawn(folder, monkeypatch, capsys):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: 1 / 0)
    assert run_directly(folder, ANALYSIS + "    curves: {size: {x: size}}\n") == 1
    said = capsys.readouterr().err
    assert "drawing the report failed: ZeroDivisionError" in said and "Traceback" not in said
    assert not (only_run(folder / "store") / "report.html").exists()
    assert len(stored(folder, "intervals")) > 0
    assert main(["results", "--store", str(folder / "store")]) == 0
