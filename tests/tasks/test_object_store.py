"""Inputs and the store on S3, against moto's server on loopback; and credentials kept out of the store."""

import json
import logging

import pytest

from flows.cli import main
from mlstats.io.redaction import redact
from tasks.store import Store
from tasks.store.files import Objects
from tests.command import only_run, run_directly
from tests.tasks.support import ANALYSIS, assert_same_tables, closed_port, latest, statuses, use_local_s3

SECRET = "dummy/secret+key"
pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(scope="module")
def endpoint():
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def s3(endpoint, folder, monkeypatch):
    import s3fs

    use_local_s3(monkeypatch, endpoint, "dummy-id", SECRET, folder)
    s3fs.S3FileSystem.clear_instance_cache()
    system = s3fs.S3FileSystem(use_listings_cache=False)
    system.mkdir("office")
    yield system
    system.rm("office", recursive=True)
    s3fs.S3FileSystem.clear_instance_cache()


STORE = "s3://office/results"


def run(folder, *options, store=STORE):
    return main(["run", str(folder / "analysis.yaml"), "--direct", "--store", store, *options])


def test_a_run_from_and_to_s3_is_resumed_reused_read_and_pruned(folder, s3, chunks, expected, capsys):
    s3.put_file(str(folder / "sleep.csv"), "office/data/sleep.csv")
    (folder / "sleep.csv").unlink()
    (folder / "analysis.yaml").write_text(ANALYSIS.replace("sleep.csv", "s3://office/data/sleep.csv"))
    chunks.faults = {3: KeyboardInterrupt()}
    assert (run(folder), run(folder)) == (1, 0)
    assert latest(STORE).record["analyses"]["intercepts"]["chunks"]["resumed"] == 2
    assert f"Report: {STORE}/runs/" in capsys.readouterr().out
    assert run(folder) == 0
    assert set(statuses(STORE).values()) == {"reused"}
    assert main(["prune", "--store", STORE, "--keep", "1"]) == 0
    [kept] = Store(STORE).runs()
    assert_same_tables(expected, kept)
    assert {path.rpartition("/")[0] for path in s3.find(STORE)} == {
        f"office/results/runs/{kept.record['id']}"
    }
    assert not any(b"dummy" in s3.cat_file(path) for path in s3.find(STORE))
    kept.write_text("report.html", "redrawn")
    assert s3.cat_file(kept.location("report.html")) == b"redrawn"


def test_an_upload_that_stops_part_way_is_no_run(folder, s3, expected, monkeypatch):
    write = Objects.write

    def refuse_the_report(medium, path, content):
        if path.endswith("report.html"):
            raise PermissionError("Access Denied")
        write(medium, path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Objects, "write", refuse_the_report)
        assert run(folder) == 1
    assert s3.glob(f"{STORE}/runs/*/estimates.parquet") and not Store(STORE).runs()
    assert run(folder) == 0
    assert_same_tables(expected, latest(STORE))
    monkeypatch.setattr("tasks.store.history._ABANDONED_DAYS", -1)
    assert main(["prune", "--store", STORE, "--keep", "1"]) == 0
    assert len(s3.ls(f"{STORE}/runs")) == 1


def test_a_store_that_cannot_be_used_is_explained(folder, s3, monkeypatch, capsys):
    assert run(folder, store="s3://mistyped/results") == 2
    assert "there is no bucket 'mistyped'" in capsys.readouterr().err
    assert not s3.exists("mistyped")
    assert run(folder, store="nonsense://results") == 2
    monkeypatch.setattr("s3fs.S3FileSystem.retries", 1)
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{closed_port()}")
    type(s3).clear_instance_cache()
    assert run(folder) == 1
    assert f"Cannot read the store {STORE}" in capsys.readouterr().err


def test_prune_does_not_claim_what_the_bucket_refused_to_delete(folder, s3, monkeypatch, capsys):
    assert (run(folder), run(folder)) == (0, 0)

    async def none_deleted(*_, **__):  # all that s3fs makes of a refusal
        return []

    with monkeypatch.context() as patch:
        patch.setattr("s3fs.S3FileSystem._bulk_delete", none_deleted)
        assert main(["prune", "--store", STORE, "--keep", "1"]) == 1
    said = capsys.readouterr()
    assert "Deleted" not in said.out and "Check that these credentials may delete" in said.err


def test_a_signed_url_reaches_neither_the_store_nor_the_terminal(folder, s3, capsys):
    s3.put_file(str(folder / "sleep.csv"), "office/sleep.csv")
    url = s3.url("office/sleep.csv")
    signature = url.partition("Signature=")[2].partition("&")[0]
    assert run_directly(folder, ANALYSIS.replace("sleep.csv", json.dumps(url))) == 0
    stored = "".join(path.read_text("latin-1") for path in only_run(folder / "store").iterdir())
    assert len(signature) > 10 and signature not in stored + "".join(capsys.readouterr())
    assert "/office/sleep.csv" in stored


@pytest.mark.parametrize(
    ("text", "hidden"),
    [
        ("s3://id:/se/cr+et@bucket/a.csv", "s3://***@bucket/a.csv"),
        ("path: sftp://me:p@ss@host/a.csv  # new", "path: sftp://***@host/a.csv  # new"),
        ("{path: https://token@host/a.csv, id: x}", "{path: https://***@host/a.csv, id: x}"),
        ("{path: https://host/a.csv?sv=1&sig=a%2F, id: x}", "{path: https://host/a.csv?***, id: x}"),
        ("Cannot read 'https://host:80/a?token=t@x'.", "Cannot read 'https://host:80/a?***'."),
        ("s3://bucket/wave?.csv and me@example.org", "s3://bucket/wave?.csv and me@example.org"),
        ("http://127.0.0.1:9000/a@2.csv", "http://127.0.0.1:9000/a@2.csv"),
    ],
)
def test_redaction(text, hidden):
    assert redact(text) == hidden == redact(hidden)
