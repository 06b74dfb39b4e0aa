"""Code pages, read-only installations, network homes, and those of Windows' rules that can be simulated."""

import io
import json
import re
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from flows.cli import main
from flows.server import home, local
from mlstats import system
from tasks.faults import StoreError
from tasks.store.files import Files
from tests.support import ROOT
from tests.tasks.support import ANALYSIS, finished


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(system, "WINDOWS", True)


def test_a_letter_that_the_code_page_lacks(folder, no_report, monkeypatch):
    def printed(*arguments):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
        monkeypatch.setattr(sys, "argv", ["mlstats", *arguments])
        assert main() == 0
        sys.stdout.flush()
        return sys.stdout.buffer.getvalue()

    monkeypatch.chdir(folder)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    (folder / "analysis.yaml").write_text(ANALYSIS.replace("slopes", "Māori"), encoding="utf-8")
    assert rb"M\u0101ori" in printed("run", "analysis.yaml", "--direct")
    assert rb"M\u0101ori" in printed("results")
    assert "Māori" in printed("results", "--format", "csv").decode()
    assert json.loads(printed("results", "--format", "json"))[-1]["analysis"] == "Māori"


def test_a_rename_over_an_open_file_is_tried_again(tmp_path, monkeypatch):
    replace = Path.replace
    codes = [32, 5]

    def refusing(source, target):
        if codes:
            error = PermissionError(13, "Access is denied")
            error.winerror = codes.pop()
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    files = Files(tmp_path)
    files.write("report.html", b"new")
    assert files.read("report.html") == b"new" and not codes
    codes += [32, None]  # any other refusal is final
    with pytest.raises(StoreError, match="Access is denied"):
        files.write("report.html", b"newer")
    assert codes == [32]


@pytest.mark.parametrize(
    ("url", "path"),
    [
        ("file:///C:/My%20Data/a.csv", "C:/My Data/a.csv"),
        ("file://C:/a.csv", "C:/a.csv"),
        ("file://localhost/C:/a.csv", "C:/a.csv"),
        ("file://office/share/a.csv", "//office/share/a.csv"),
        ("s3://office/a%20b.csv", "s3://office/a%20b.csv"),
    ],
)
def test_file_urls_on_windows(windows, url, path):
    assert system.local_path(url) == path


def test_a_store_at_a_file_url_or_under_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    Files((tmp_path / "my results").as_uri()).write("a", b"1")
    assert Files("~/my results").read("a") == b"1"


def test_home_long_paths_and_quoting_on_windows(windows, monkeypatch):
    monkeypatch.setenv("USERPROFILE", r"C:\Users\Ana")
    assert system.expand_home(r"~\data.sav") == r"C:\Users\Ana\data.sav"
    assert system.long_path("C:/a/../results") == system.long_path(r"\\?\C:\results") == r"\\?\C:\results"
    assert system.long_path(r"\\office\share\results") == r"\\?\UNC\office\share\results"
    assert system.quoted(r"data\year-3.yaml") == r"data\year-3.yaml"
    assert system.quoted("R&D's pupils.yaml") == '"R&D\'s pupils.yaml"'


def test_the_server_gets_a_process_group_on_windows(windows, tmp_path, monkeypatch):
    started = {}
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    monkeypatch.setattr(local.subprocess, "Popen", lambda _, **options: started.update(options))
    local.LocalServer()
    assert started["creationflags"] == 0x200 and "start_new_session" not in started


def test_the_server_waits_on_a_copy_of_its_input_and_frees_the_standard_one(tmp_path):
    script = """
import os
from flows.server.process import take_input
reading, writing = os.pipe()
os.dup2(reading, 0)
os.write(writing, b"stop")
moved = take_input()
print(os.read(0, 9), os.read(moved, 9))
"""
    assert finished(tmp_path, "python", "-c", script) == "b'' b'stop'\n"


@pytest.mark.parametrize(
    ("disk", "name"), [("ext4", "local"), ("nfs4", "on-login2"), ("lustre", "on-login2")]
)
def test_each_machine_has_its_own_database_on_a_network_home(tmp_path, monkeypatch, disk, name):
    mounts = [("/", "xfs"), (str(tmp_path.resolve()), disk)]
    partitions = [SimpleNamespace(mountpoint=point, fstype=kind, opts="rw") for point, kind in mounts]
    monkeypatch.setattr(home.psutil, "disk_partitions", lambda all: partitions)
    monkeypatch.setattr(home.socket, "gethostname", lambda: "login2")
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path))
    assert home.own_folder() == tmp_path / "mlstats" / name


def test_a_read_only_installation_with_a_read_only_home(tmp_path):
    """A file where a folder is wanted stops even root from writing."""
    shutil.copytree(ROOT / "mlstats", tmp_path / "mlstats", ignore=shutil.ignore_patterns("__pycache__"))
    for package in list((tmp_path / "mlstats").rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "scratch").mkdir()
    script = """
import mlstats
from flows.server.home import own_folder
from mlstats.compiled.compiler import cache
from mlstats.compiled.streams import draw_uniforms
draw_uniforms(1, range(1), 1)
(kernels,) = [folder for folder in cache._folders() if list(folder.glob("*.kernel"))]
print(mlstats.__file__, kernels, own_folder(), sep="\\n")
"""
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "PREFECT_HOME"), str(tmp_path / "home"))
    said = finished(
        tmp_path,
        "python",
        "-c",
        script,
        **homes,
        MLSTATS_CACHE_DIR="",
        NUMBA_CACHE_DIR="",
        TMPDIR=str(tmp_path / "scratch"),
    )
    source, kernels, database = map(Path, said.splitlines())
    assert source.is_relative_to(tmp_path) and kernels.parent == database.parent
    assert kernels.is_relative_to(tmp_path / "scratch") and kernels.parent.stat().st_mode & 0o077 == 0


def test_a_scratch_folder_that_others_could_write_to_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    first = system.private_scratch("kernels")
    assert system.private_scratch("kernels") == first
    first.parent.chmod(0o777)
    assert system.private_scratch("kernels") != first


def test_only_public_parts_of_prefect_are_used():
    private = re.compile(
        r"PREFECT__|prefect[\w.]*\._|prefect\.server\.(?!api\.server )|APILogWorker|EventsWorker"
    )
    files = [file for package in ("flows", "tasks") for file in (ROOT / package).rglob("*.py")]
    assert files and not [file.name for file in files if private.search(file.read_text(encoding="utf-8"))]
