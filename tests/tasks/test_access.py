"""What a run writes is never more readable than its data, unless the analysis file says so."""

import os
import shutil
import stat
import tempfile
from pathlib import Path

import pytest

from flows.cli import main
from tasks.store import Store
from tasks.store.access import Access, access_like
from tests.command import run_directly
from tests.support import ROOT
from tests.tasks.support import ANALYSIS, saved_chunks

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def office():
    """A folder that every account can reach, unlike pytest's, under the usual umask."""
    before = os.umask(0o022)
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        folder = Path(name)
        folder.chmod(0o755)
        shutil.copyfile(ROOT / "tests/data/sleepstudy.csv", folder / "sleep.csv")
        yield folder
    os.umask(before)


def modes(*tops):
    """The modes of the files, and those of the folders."""
    paths = [path for top in tops for path in (top, *top.rglob("*"))]
    return tuple(
        {stat.S_IMODE(path.stat().st_mode) for path in paths if path.is_dir() == is_folder}
        for is_folder in (False, True)
    )


@pytest.mark.parametrize(
    ("data", "readers", "file", "folder"),
    [
        (0o600, "data", 0o600, 0o700),
        (0o640, "data", 0o640, 0o750),
        (0o644, "data", 0o644, 0o755),
        (0o644, "owner", 0o600, 0o700),
        (0o600, "group", 0o640, 0o750),
        (0o600, "everyone", 0o644, 0o755),
    ],
)
def test_checkpoints_runs_and_exports_follow_the_data(
    office, chunks, monkeypatch, data, readers, file, folder
):
    monkeypatch.setattr("mlstats.report.page.render_page", lambda document: "")
    (office / "sleep.csv").chmod(data)
    analysis = f"privacy: {{readers: {readers}}}{ANALYSIS}"
    store = office / "store"
    chunks.faults = {3: KeyboardInterrupt()}
    assert run_directly(office, analysis) == 1
    assert saved_chunks(store) and modes(store) == ({file}, {folder})
    assert run_directly(office, analysis) == 0
    (office / "old.html").touch(0o644)
    for command in (
        ["report"],
        ["report", "--output", office / "old.html"],
        ["export", "--format", "csv", "--output", office / "export"],
    ):
        assert main([*map(str, command), "--store", str(store)]) == 0
    assert modes(store, office / "export", office / "old.html") == ({file}, {folder})


def test_the_least_readable_file_or_folder_decides(office):
    (office / "closed").mkdir(0o700)
    hidden = shutil.copy(office / "sleep.csv", office / "closed")
    plain = str(office / "sleep.csv")
    (office / "link.csv").symlink_to(hidden)
    assert access_like([plain]).mode == 0o644
    for other in (hidden, str(office / "link.csv"), str(office / "*/*.csv"), "s3://office/sleep.csv"):
        assert access_like([plain, other]) == Access(0o600)
    os.umask(0o077)
    assert access_like([plain]).mode == 0o600


@pytest.mark.skipif(os.getuid() != 0, reason="only root can give a file to any group")
def test_only_the_datas_own_group_may_read(office, monkeypatch):
    data = office / "sleep.csv"
    result = office / "result"
    os.chown(data, -1, 4321)
    data.chmod(0o640)
    access = access_like([str(data)])
    access.make_folder(result)
    assert result.stat().st_gid == 4321 and modes(result)[1] == {0o750}

    def not_a_member(*_):
        raise PermissionError

    monkeypatch.setattr(os, "chown", not_a_member)
    access.make_folder(office / "other")
    assert modes(office / "other")[1] == {0o700}


def test_another_accounts_private_run_does_not_close_the_store(office, monkeypatch, capsys):
    assert (run_directly(office, ANALYSIS), run_directly(office, ANALYSIS)) == (0, 0)
    theirs, ours = (run.record["id"] for run in Store(office / "store").runs())
    monkeypatch.setattr(os, "access", lambda path, mode: theirs not in str(path))
    assert [run.record["id"] for run in Store(office / "store").runs()] == [ours]
    assert "private to another account" in capsys.readouterr().err
