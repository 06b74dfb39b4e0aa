"""List, stack, compare and prune runs."""

import io
import json
import os
import shutil

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlstats
from flows.cli import main
from tasks.store import Store
from tests.command import run_directly
from tests.support import by_term, dataset

FORMULA = "Reaction ~ Days + (1 | Subject)"
FILE = """
name: {}
data: {{sleep: {{path: sleep.csv}}}}
analyses: {{"=growth": {{kind: model, data: sleep, formula: "{}"}}}}
"""


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Three runs of `weekly`, the last with a steeper slope and a further term, after one of `other`."""
    folder = tmp_path_factory.mktemp("history")
    sleep = dataset("sleepstudy")
    sleep.to_csv(folder / "sleep.csv", index=False)
    for name in ("other", "weekly", "weekly"):
        assert run_directly(folder, FILE.format(name, FORMULA)) == 0
    sleep.assign(Reaction=sleep["Reaction"] + 2 * sleep["Days"]).to_csv(folder / "sleep.csv", index=False)
    assert (
        run_directly(folder, FILE.format("weekly", "Reaction ~ Days + (1 | Subject) + (0 + Days | Subject)"))
        == 0
    )
    return folder / "store"


@pytest.fixture
def store(made, tmp_path):
    return shutil.copytree(made, tmp_path / "store")


@pytest.fixture
def table(store, capsys):
    def printed(*command):
        capsys.readouterr()
        assert main([*command, "--store", str(store), "--format", "csv"]) == 0
        return pd.read_csv(io.StringIO(capsys.readouterr().out))

    return printed


def ids(store):
    return [run.record["id"] for run in Store(store).runs()]


def test_runs_are_listed_in_order(store, table):
    listed = table("runs")
    assert list(listed["name"]) == ["other", "weekly", "weekly", "weekly"]
    assert list(listed["analyses"])[2:] == ["1 reused", "1 computed"]
    assert list(table("runs", "--name", "weekly")["run"]) == ids(store)[1:]
    assert main(["runs", "--store", str(store), "--name", "monthly"]) == 2


def test_a_table_is_read_across_runs_as_csv_that_is_safe_to_open(store, table):
    slopes = table("results", "--all-runs", "--name", "weekly").query("term == 'Days'")
    assert list(slopes["run"]) == ids(store)[1:] and set(slopes["analysis"]) == {"'=growth"}
    assert_allclose(slopes["estimate"], [10.467286, 10.467286, 12.467286], rtol=1e-6)


def test_a_run_is_found_by_part_of_its_id(store):
    first = ids(store)[0]
    assert Store(store).run(first[-6:]).record["id"] == first
    with pytest.raises(mlstats.InputError, match="could be any of"):
        Store(store).run(first[:2])


def test_compare_gives_moves_in_the_old_standard_errors(store, table):
    moves = table("compare").set_index("what")
    old = mlstats.fit(FORMULA, dataset("sleepstudy"))
    assert_allclose(moves.loc["Days", "moved"], 2 / by_term(old.estimates, "std_error")["Days"], rtol=1e-6)
    assert moves.loc["var(Days | Subject)", "change"] == "added"
    assert moves["moved"].dropna().abs().is_monotonic_decreasing
    large = table("compare", "--threshold", "1")
    assert "Days" in set(large["what"]) and "Intercept" not in set(large["what"])
    assert table("compare", *ids(store)[1:3]).empty
    assert "removed" in set(table("compare", ids(store)[3], ids(store)[1])["change"])
    assert main(["compare", ids(store)[0], "--store", str(store)]) == 2


def test_prune_deletes_only_what_it_is_asked_to(store):
    before = ids(store)
    prune = ["prune", "--store", str(store)]
    assert main(prune) == 2
    assert main([*prune, "--keep", "1", "--dry-run"]) == main([*prune, "--older-than", "1"]) == 0
    assert ids(store) == before
    assert main([*prune, "--keep", "2"]) == 0
    assert ids(store) == [before[0], *before[2:]]
    assert len(Store(store).run(before[2]).table("estimates"))  # though the run that it reused is gone
    assert main([*prune, "--older-than", "0"]) == 0
    assert (
        ids(store) == [before[0], before[3]] == [each for each in before if (store / "runs" / each).exists()]
    )


def test_prune_keeps_the_last_whole_run_and_fresh_checkpoints(store):
    before = ids(store)
    record = store / "runs" / before[3] / "run.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | {"status": "partly failed"}))
    for path in ("checkpoints/fresh", "checkpoints/stale", "drafts/stale", "runs/notes"):
        (store / path).mkdir(parents=True)
        if "fresh" not in path:
            os.utime(store / path, (1e9, 1e9))
    assert main(["prune", "--store", str(store), "--keep", "1"]) == 0
    assert ids(store) == [before[0], *before[2:]]
    assert (store / "checkpoints/fresh").exists() and (store / "runs/notes").exists()
    assert not list(store.glob("*/stale"))


def test_damage_is_reported(store, capsys):
    before = ids(store)
    (store / "runs" / before[3] / "run.json").write_text("{")
    (store / "runs" / before[2] / "estimates.parquet").write_bytes(b"PAR1")
    assert main(["results", "--store", str(store)]) == 1
    said = capsys.readouterr().err
    assert "run.json is damaged" in said and "estimates.parquet is missing, or has changed" in said
