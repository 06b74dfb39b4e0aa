"""Faults raised inside a run: what is retried, what is kept, and what the user is told."""

import errno
import os

import pytest

from flows.cli import main
from mlstats.errors import InputError
from tasks.store import Store
from tests.command import run_directly
from tests.tasks.support import (
    ANALYSIS,
    UNSEEDED,
    assert_same_tables,
    latest,
    saved_chunks,
    statuses,
)

pytestmark = pytest.mark.usefixtures("no_report")


def planned(run):
    return [entry["chunks"]["computed"] for entry in run.record["analyses"].values()]


def test_a_passing_fault_is_retried_without_redoing_finished_chunks(folder, chunks, expected):
    chunks.faults = {3: ConnectionResetError(), 4: OSError(errno.ESTALE, "Stale file handle")}
    assert run_directly(folder, ANALYSIS) == 0
    assert len(chunks) == sum(planned(expected)) + 2
    assert_same_tables(expected, latest(folder / "store"))


def test_a_fault_that_does_not_pass_is_given_up(folder, chunks):
    chunks.faults = dict.fromkeys(range(1, 5), TimeoutError("no answer"))
    assert run_directly(folder, ANALYSIS) == 1
    assert latest(folder / "store").record["analyses"]["intercepts"]["error"] == "TimeoutError: no answer"


@pytest.mark.parametrize(
    ("error", "status"), [(InputError("Too few schools."), 2), (ZeroDivisionError("x"), 1)]
)
def test_one_failed_analysis_leaves_the_others(folder, chunks, expected, capsys, error, status):
    chunks.faults = {2: error}
    assert run_directly(folder, ANALYSIS) == status
    assert len(chunks) == 2 + planned(expected)[1]  # it was not tried again
    run = latest(folder / "store")
    assert run.record["status"] == "partly failed"
    assert statuses(folder / "store") == {"intercepts": "failed", "slopes": "computed"}
    assert run.rows("intervals", "slopes").equals(expected.rows("intervals", "slopes"))
    assert str(error) in run.record["analyses"]["intercepts"]["error"]
    assert "Analysis 'intercepts'" in capsys.readouterr().err
    assert main(["results", "--store", str(folder / "store")]) == 0
    assert "partly failed, and lacks intercepts" in capsys.readouterr().err

    assert run_directly(folder, ANALYSIS) == 0
    assert statuses(folder / "store") == {"intercepts": "computed", "slopes": "reused"}
    assert latest(folder / "store").record["analyses"]["intercepts"]["chunks"]["resumed"] == 1
    assert_same_tables(expected, latest(folder / "store"))


def test_bad_input_to_every_analysis_writes_nothing(folder, chunks):
    chunks.faults = dict.fromkeys([1, 2], InputError("Too few schools."))
    assert run_directly(folder, UNSEEDED) == 2
    assert not (folder / "store").exists()


@pytest.mark.parametrize("options", [[], ["--force"]])
def test_the_same_command_resumes_with_the_seed_that_was_drawn(folder, chunks, expected, options):
    chunks.faults = {planned(expected)[0] + 3: KeyboardInterrupt()}
    assert run_directly(folder, UNSEEDED, *options) == 1
    assert not Store(folder / "store").runs()
    assert run_directly(folder, UNSEEDED, *options) == 0
    assert len(chunks) == sum(planned(expected)) + 1
    resumed = latest(folder / "store")
    assert not list((folder / "store").glob("checkpoints/*"))
    assert run_directly(folder, f"seed: {resumed.record['seed']}{UNSEEDED}", "--force") == 0
    assert_same_tables(resumed, latest(folder / "store"))


def test_force_ignores_the_checkpoints_of_an_ordinary_run(folder, chunks, expected):
    chunks.faults = {3: KeyboardInterrupt()}
    assert run_directly(folder, ANALYSIS) == 1
    assert run_directly(folder, ANALYSIS, "--force") == 0
    assert len(chunks) == 3 + sum(planned(expected))


@pytest.mark.parametrize("damage", [lambda old: old[:100], lambda old: old[:250] + b"\xff" * 8 + old[258:]])
def test_a_damaged_checkpoint_is_computed_again(folder, chunks, expected, damage):
    chunks.faults = {2: KeyboardInterrupt()}
    assert run_directly(folder, ANALYSIS) == 1
    [path] = saved_chunks(folder / "store")
    path.write_bytes(damage(path.read_bytes()))
    assert run_directly(folder, ANALYSIS) == 0
    assert planned(latest(folder / "store")) == planned(expected)
    assert_same_tables(expected, latest(folder / "store"))


@pytest.mark.parametrize("room", [0, 2, 13])
def test_a_disk_that_fills_at_any_point_loses_nothing(folder, expected, monkeypatch, capsys, room):
    assert run_directly(folder, ANALYSIS.replace("seed: 1", "seed: 2")) == 0
    earlier = latest(folder / "store")
    synced = []

    def fill_up(descriptor):
        synced.append(descriptor)
        if len(synced) > room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        assert run_directly(folder, ANALYSIS) == 1
    assert "No space left on device. Make room" in capsys.readouterr().err
    assert [path.name for path in (folder / "store/runs").iterdir()] == [earlier.record["id"]]
    assert not list((folder / "store/drafts").iterdir())
    assert run_directly(folder, ANALYSIS) == 0
    assert_same_tables(expected, latest(folder / "store"))


def test_a_store_that_is_a_file_is_refused(folder, capsys):
    (folder / "store").write_text("mine")
    assert run_directly(folder, ANALYSIS) == 2
    assert "is a file" in capsys.readouterr().err and (folder / "store").read_text() == "mine"
