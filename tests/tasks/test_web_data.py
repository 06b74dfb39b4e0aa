"""Data at a web address: what may pass is tried again, and what will not is named."""

import pytest

from mlstats.io.locations import resolve
from tests.command import run_directly
from tests.receivers import web_server
from tests.tasks.support import ANALYSIS, assert_same_tables, closed_port, latest

pytestmark = pytest.mark.usefixtures("no_report")


def run_from(folder, port):
    return run_directly(folder, ANALYSIS, "--data", f"sleep=http://127.0.0.1:{port}/sleep.csv?sig=hush")


def test_a_server_that_is_briefly_unavailable(folder, expected):
    statuses = [503, 503, 429, 429]
    content = (folder / "sleep.csv").read_bytes()
    with web_server(lambda *_: (statuses.pop(), b"") if statuses else (200, content)) as port:
        assert run_from(folder, port) == 0
    assert_same_tables(expected, latest(folder / "store"))


@pytest.mark.parametrize(
    ("answer", "words", "tries", "status"),
    [
        (503, "answered 503 Service Unavailable", 4, 1),
        (403, "answered 403 Forbidden. Check the credentials", 1, 2),
        (404, "there is no such file", 1, 2),
    ],
)
def test_a_refusal_is_named(folder, capsys, answer, words, tries, status):
    methods = []
    with web_server(lambda method, _: methods.append(method) or (answer, b"")) as port:
        assert run_from(folder, port) == status
    said = capsys.readouterr().err
    assert words in said and "hush" not in said and methods.count("GET") == tries


def test_a_server_that_is_down_is_not_a_missing_file(folder, capsys):
    assert run_from(folder, closed_port()) == 1
    assert "the connection failed" in capsys.readouterr().err


def test_a_data_path_by_windows_rules(monkeypatch):
    monkeypatch.setattr("mlstats.system.WINDOWS", True)
    monkeypatch.setenv("USERPROFILE", r"C:\Users\Ana")
    assert resolve(r"~\data\a.sav", "plan.yaml") == "C:/Users/Ana/data/a.sav"
    assert resolve("file:///C:/My%20Data/a.sav", "plan.yaml") == "C:/My Data/a.sav"
