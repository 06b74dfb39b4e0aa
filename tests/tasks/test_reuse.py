"""An analysis is reused exactly when nothing that decides its numbers has changed."""

import os

import pytest

from mlstats.remote import source_digest
from tasks.store import Store
from tests.command import only_run, run_directly
from tests.tasks.support import ANALYSIS, UNSEEDED, assert_same_tables, latest, statuses

pytestmark = pytest.mark.usefixtures("no_report")
COMPUTED = {"intercepts": "computed", "slopes": "computed"}
REUSED = {"intercepts": "reused", "slopes": "reused"}


def test_an_unchanged_file_is_reused_and_says_so_unless_forced(folder, chunks, capsys):
    assert run_directly(folder, ANALYSIS) == 0
    first = latest(folder / "store")
    work = len(chunks)
    for _ in range(2):
        assert run_directly(folder, ANALYSIS) == 0
        again = latest(folder / "store")
        assert statuses(folder / "store") == REUSED and len(chunks) == work
        assert again.record["analyses"]["slopes"]["reused_from"] == first.record["id"] != again.record["id"]
        assert_same_tables(first, again)
    assert f"slopes: unchanged, so reused from run {first.record['id']}" in capsys.readouterr().err
    assert run_directly(folder, ANALYSIS, "--force") == 0
    assert statuses(folder / "store") == COMPUTED and len(chunks) == 2 * work
    assert not list((folder / "store").glob("checkpoints/*"))


@pytest.mark.parametrize(
    ("old", "new", "wanted"),
    [
        ("replicates: 200", "replicates: 201", {"intercepts": "reused", "slopes": "computed"}),
        ("seed: 1", "seed: 2", COMPUTED),
        ("[Subject]}", "[Subject], columns: {Days: {max: 20}}}", COMPUTED),
        ("  slopes:\n", "  slopes:\n    title: Slopes  # a comment\n", REUSED),
    ],
)
def test_only_what_a_setting_affects_is_recomputed(folder, old, new, wanted):
    assert run_directly(folder, ANALYSIS) == 0
    assert run_directly(folder, ANALYSIS.replace(old, new)) == 0
    assert statuses(folder / "store") == wanted
    mixed = latest(folder / "store")
    assert run_directly(folder, ANALYSIS.replace(old, new), "--force") == 0
    assert_same_tables(mixed, latest(folder / "store"))


def test_a_changed_file_of_the_same_size_and_time_is_recomputed(folder):
    assert run_directly(folder, ANALYSIS) == 0
    first = latest(folder / "store")
    data = folder / "sleep.csv"
    before = data.stat()
    data.write_bytes(data.read_bytes().replace(b"249.56", b"349.56"))
    os.utime(data, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (data.stat().st_size, data.stat().st_mtime_ns) == (before.st_size, before.st_mtime_ns)
    assert run_directly(folder, ANALYSIS) == 0
    assert statuses(folder / "store") == COMPUTED
    assert not first.table("estimates").equals(latest(folder / "store").table("estimates"))


def test_other_code_recomputes(folder, monkeypatch):
    assert run_directly(folder, ANALYSIS) == 0
    monkeypatch.setattr("tasks.run.code_version", lambda: "another")
    assert run_directly(folder, ANALYSIS) == 0
    assert statuses(folder / "store") == COMPUTED


def test_the_source_digest_sees_edits_but_not_line_endings(tmp_path):
    digests = []
    for text in (b"a = 1\n", b"a = 1\r\n", b"a = 2\n"):
        (tmp_path / "module.py").write_bytes(text)
        digests.append(source_digest(tmp_path))
    assert digests[0] == digests[1] != digests[2]


def test_a_damaged_table_is_not_reused(folder, expected):
    assert run_directly(folder, ANALYSIS) == 0
    path = only_run(folder / "store") / "estimates.parquet"
    expected.table("estimates").assign(estimate=0.0).to_parquet(path)
    assert run_directly(folder, ANALYSIS) == 0
    assert statuses(folder / "store") == COMPUTED
    assert_same_tables(expected, latest(folder / "store"))


def test_a_drawn_seed_is_kept_until_a_run_is_forced(folder):
    for options in ([], [], ["--force"]):
        assert run_directly(folder, UNSEEDED, *options) == 0
    first, second, forced = (run.record for run in Store(folder / "store").runs())
    assert first["seed_drawn"] and first["seed"] == second["seed"] != forced["seed"]
    assert second["analyses"]["slopes"]["status"] == "reused"
