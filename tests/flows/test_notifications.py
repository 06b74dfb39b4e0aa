"""Word of a failed run, by email and by webhook. Scheduled runs are in test_prefect.py."""

import pytest

from flows.cli import main
from tests.command import run_directly
from tests.receivers import mailbox, webhook
from tests.tasks.support import ANALYSIS, closed_port

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(autouse=True)
def nobody_else(monkeypatch):
    monkeypatch.setenv("MLSTATS_NOTIFY", "")
    monkeypatch.setenv("no_proxy", "127.0.0.1")


def test_a_failure_is_sent_by_email_and_webhook_without_data(folder, chunks, capsys):
    with mailbox() as mail, webhook() as hook:
        (folder / "who").write_text(f"# the office\n{mail.url}\n\n{hook.url}\n")
        options = ("--notify", str(folder / "who"))
        chunks.faults = {1: ValueError("pupil ZX-4471 scored 512")}
        assert run_directly(folder, ANALYSIS, *options) == 1
        assert run_directly(folder, ANALYSIS, *options) == 0
    [email], [posted] = mail.messages, hook.messages
    assert email["Subject"] == posted["title"] == "mlstats: analysis.yaml failed"
    assert "me@example.org" in email["To"] and "results are missing" in email.get_body().get_content()
    assert "ZX-4471" in capsys.readouterr().err
    assert "ZX-4471" not in f"{email.get_body().get_content()}{posted}"


def test_an_address_can_be_tried(monkeypatch):
    assert main(["notify"]) == 2
    with webhook() as hook:
        monkeypatch.setenv("MLSTATS_NOTIFY", hook.url)
        assert main(["notify"]) == 0
    assert len(hook.messages) == 1
    assert main(["notify"]) == 1


def test_a_receiver_that_is_away_does_not_hide_the_failure(folder, monkeypatch, capsys):
    monkeypatch.setenv("MLSTATS_NOTIFY", f"json://me:hush@127.0.0.1:{closed_port()}")
    assert run_directly(folder, ANALYSIS.replace("sleep.csv", "absent.csv")) == 2
    said = capsys.readouterr().err
    assert "could not be sent" in said and "absent.csv" in said and "hush" not in said


def test_a_bad_address_is_refused_before_the_run_and_never_quoted(folder, monkeypatch, capsys):
    assert run_directly(folder, ANALYSIS, "--notify", "json://me:hush@127.0.0.1") == 2
    monkeypatch.setenv("MLSTATS_NOTIFY", "nonsense://me:hush@127.0.0.1")
    assert run_directly(folder, ANALYSIS) == 2
    said = capsys.readouterr().err
    assert "a text file of URLs" in said and "Address 1" in said and "hush" not in said
    assert not (folder / "store").exists()
