"""A store that a release wrote opens, whole, in every later one. A newer one is refused."""

import json
import shutil

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from flows.cli import main
from tasks.reading.analysis import parse_plan
from tasks.store import FORMAT_VERSION, Store
from tests.command import run_directly
from tests.support import ROOT, by_term
from tests.tasks.support import ANALYSIS

KEPT = sorted((ROOT / "tests/stores").glob("version-*"))


@pytest.fixture(params=KEPT, ids=lambda path: path.name)
def store(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "store")


def test_a_store_of_each_format_version_is_kept():
    records = [json.loads(record.read_text()) for path in KEPT for record in path.glob("runs/*/run.json")]
    assert {record["format_version"] for record in records} == set(range(1, FORMAT_VERSION + 1))


def test_every_table_of_a_kept_store_opens(store):
    whole, partial = Store(store).runs()
    for run in (whole, partial):
        files = {path.stem: path for path in (store / run.folder).glob("*.parquet")}
        assert set(files) == set(run.record["tables"])
        for name, path in files.items():
            plain = pd.read_parquet(path)
            assert run.table(name)[plain.columns].equals(plain)
        parse_plan(str(store / "analysis.yaml"), run.read("analysis.yaml").decode())
    assert_allclose(by_term(whole.rows("estimates", "model"))["Days"], 10.467286, rtol=1e-6)  # as in lme4
    assert [entry["status"] for entry in partial.record["analyses"].values()] == ["reused", "failed"]
    assert partial.rows("summary", "table").equals(whole.rows("summary", "table"))


def test_every_command_reads_a_kept_store(store, tmp_path, capsys):
    whole, partial = Store(store).runs()
    for command in (
        ["runs"],
        ["results", "--all-runs", "--table", "summary"],
        ["compare"],
        ["report", "--run", whole.record["id"]],
        ["report"],
        ["export", "--run", whole.record["id"], "--format", "csv", "--output", str(tmp_path / "csv")],
    ):
        assert main([*command, "--store", str(store)]) == 0, command
    assert "same" in capsys.readouterr().err
    assert all(name.encode() in whole.read("report.html") for name in whole.record["analyses"])
    assert b"made to fail" in partial.read("report.html")


def test_a_newer_store_is_refused_and_left_alone(store, folder, capsys):
    record = next(store.glob("runs/*/run.json"))
    record.write_text(json.dumps({"format_version": FORMAT_VERSION + 1}))
    before = sorted(store.rglob("*"))
    assert run_directly(folder, ANALYSIS) == 2
    for command in (["runs"], ["results"], ["report"], ["prune", "--keep", "1"]):
        assert main([*command, "--store", str(store)]) == 2
    assert capsys.readouterr().err.count("written by a newer mlstats") == 5
    assert sorted(store.rglob("*")) == before
