import shutil

import pytest

from tests.command import run_directly
from tests.support import ROOT
from tests.tasks.support import ANALYSIS, LONG, latest


def _with_data(folder):
    shutil.copy(ROOT / "tests/data/sleepstudy.csv", folder / "sleep.csv")
    shutil.copy(ROOT / "flows/demo/star.csv", folder / "star.csv")
    (folder / "analysis.yaml").write_text(ANALYSIS)
    (folder / "long.yaml").write_text(LONG)
    return folder


def _undisturbed(factory, analysis):
    folder = _with_data(factory.mktemp("undisturbed"))
    assert run_directly(folder, analysis) == 0
    return latest(folder / "store")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A folder with analysis.yaml, long.yaml and their data. Retries in this process do not wait."""
    monkeypatch.delenv("MLSTATS_DEBUG", raising=False)
    monkeypatch.setattr("tasks.faults.RETRY_DELAYS", [0, 0, 0])
    return _with_data(tmp_path)


@pytest.fixture(scope="session")
def expected(tmp_path_factory):
    """The run of analysis.yaml that met no fault."""
    return _undisturbed(tmp_path_factory, ANALYSIS)


@pytest.fixture(scope="session")
def expected_long(tmp_path_factory):
    """The same for long.yaml."""
    return _undisturbed(tmp_path_factory, LONG)


@pytest.fixture
def no_report(monkeypatch):
    """Skip drawing the page, which takes most of a small run's time."""
    monkeypatch.setattr("tasks.draw.render_page", lambda document: "")


@pytest.fixture
def chunks(monkeypatch):
    """Lists the bootstrap chunks begun in this process; `faults` maps a call's number to its error."""
    from mlstats.resampling.bootstrap import BootstrapJob

    class Calls(list):
        faults = None

    calls = Calls()
    run = BootstrapJob.run
    calls.faults = {}

    def counted(job, chunk):
        calls.append(chunk)
        if len(calls) in calls.faults:
            raise calls.faults[len(calls)]
        return run(job, chunk)

    monkeypatch.setattr(BootstrapJob, "run", counted)
    return calls
