"""Kernels are compiled once for each processor, and a long wait is explained."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from mlstats.compiled.compiler import cache, layout, machine, notice
from mlstats.compiled.compiler.entry import translate
from mlstats.compiled.jit import kernel

FACTOR = 2.0


@kernel
def scaled(values):
    return FACTOR * values[0]


@pytest.fixture
def as_a_new_process(tmp_path, monkeypatch):
    """Call the kernel with nothing in memory; return its answer and whether it had to be compiled."""
    compiled = []
    compile_text = machine._compile
    monkeypatch.setenv("MLSTATS_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(machine, "_compile", lambda *given: compiled.append(given) or compile_text(*given))

    def call():
        compiled.clear()
        return kernel(scaled.function)(np.array([3.0])), bool(compiled)

    return call


def test_a_kernel_is_compiled_again_only_if_it_or_the_processor_changes(as_a_new_process, monkeypatch):
    assert [as_a_new_process(), as_a_new_process()] == [(6.0, True), (6.0, False)]
    monkeypatch.setitem(globals(), "FACTOR", 5.0)
    assert as_a_new_process() == (15.0, True)
    plain = machine._processor()._replace(name="generic", features="")
    monkeypatch.setattr(machine, "_processor", lambda: plain)
    assert [as_a_new_process(), as_a_new_process()] == [(15.0, True), (15.0, False)]


def test_machines_and_releases_that_share_a_folder_keep_their_code_apart(monkeypatch):
    def key():
        return machine._key(str(translate(scaled, [np.ones(1)]).program), machine.OPTIMISED)

    keys = [key()]
    here = machine._processor()
    for field in here._fields:
        monkeypatch.setattr(machine, "_processor", partial(here._replace, **{field: "another"}))
        keys.append(key())
    monkeypatch.setattr(machine.llvmlite, "__version__", "another")
    keys.append(key())
    monkeypatch.setattr(layout, "require_known_layout", lambda: None)
    monkeypatch.setattr(layout, "FIRST_MEMBER", layout.FIRST_MEMBER + 8)  # as from Python 3.13 to 3.14
    keys.append(key())
    assert len(set(keys)) == 6


@pytest.mark.parametrize(
    "damage", [lambda whole: whole[:-40], lambda whole: b"", lambda whole: whole[:99] + b"?!" + whole[101:]]
)
def test_a_damaged_file_is_replaced(as_a_new_process, tmp_path, damage):
    as_a_new_process()
    (file,) = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [as_a_new_process(), as_a_new_process()] == [(6.0, True), (6.0, False)]


def test_a_file_under_the_name_of_another_is_not_run(tmp_path, monkeypatch):
    monkeypatch.setenv("MLSTATS_CACHE_DIR", str(tmp_path))
    cache.write("one", b"code")
    (tmp_path / "one.kernel").rename(tmp_path / "other.kernel")
    assert cache.read("other") is None


def test_writers_at_once_leave_one_whole_file(tmp_path, monkeypatch):
    monkeypatch.setenv("MLSTATS_CACHE_DIR", str(tmp_path))
    versions = [bytes([number]) * 100_000 for number in range(40)]
    with ThreadPoolExecutor(4) as pool:
        seen = set(pool.map(lambda code: cache.write("key", code) or cache.read("key"), versions))
    assert seen <= {*versions, None} and cache.read("key") in versions
    assert [file.name for file in tmp_path.iterdir()] == ["key.kernel"]


def test_a_kernel_runs_where_nothing_can_be_written(as_a_new_process, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("MLSTATS_CACHE_DIR", str(tmp_path / "file" / "kernels"))
    assert [as_a_new_process(), as_a_new_process()] == [(6.0, True), (6.0, True)]


def test_the_released_name_for_the_folder_still_holds(tmp_path, monkeypatch):
    monkeypatch.delenv("MLSTATS_CACHE_DIR", raising=False)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    cache.write("key", b"code")
    assert cache.read("key") == b"code" and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(("patience", "parent", "times"), [(60, None, 0), (0.05, None, 1), (0, "parent", 0)])
def test_a_long_wait_is_explained_once_and_not_by_workers(patience, parent, times, capsys, monkeypatch):
    monkeypatch.setattr(notice.multiprocessing, "parent_process", lambda: parent)
    compiling = notice.Notice(patience)
    for _ in range(8):  # each alone is too short
        with compiling():
            time.sleep(0.03)
    said = capsys.readouterr()
    assert (said.out, said.err) == ("", times * f"{notice.MESSAGE}\n")


def test_a_later_wait_is_explained_too(capsys):
    compiling = notice.Notice(patience=0, pause=0.01)
    for _ in range(2):
        with compiling():
            time.sleep(0.2)
        time.sleep(0.02)
    assert capsys.readouterr().err == 2 * f"{notice.MESSAGE}\n"
