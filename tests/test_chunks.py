"""Long work shows its progress, and stops when it is interrupted."""

import _thread
import io
import re
import signal
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from IPython.core import display_functions
from IPython.core.interactiveshell import InteractiveShell

import mlstats
from mlstats import progress
from mlstats.chunks import report_progress, run_job, split
from mlstats.model import solvers


class WaitingJob:
    """Two chunks, each of which calls `step` at its middle."""

    def __init__(self, step):
        self.step = step

    def chunks(self):
        return split(2, 1)

    def run(self, chunk):
        report_progress(0.5)
        self.step(chunk.start)
        return {"start": np.array(chunk.start)}

    def combine(self, parts):
        return [int(part["start"]) for part in parts]


class Terminal(io.StringIO):
    def isatty(self):
        return True


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_terminal_shows_the_share_within_a_chunk_and_is_then_cleared(monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr("sys.stderr", screen := Terminal())
    job = WaitingJob(lambda at: until(lambda: ("25%", "75%")[at] in screen.getvalue()))
    assert run_job(job) == [0, 1]
    *_, last, blank, end = screen.getvalue().split("\r")
    assert last.startswith("Waiting [####")
    assert (blank.strip(), end) == ("", "")
    assert len(blank) >= len(last)


def test_a_terminal_is_cleared_if_interrupted_just_as_the_bar_appears(monkeypatch):
    class InterruptedTerminal(Terminal):
        def flush(self):
            if self.getvalue().endswith("to go"):
                raise KeyboardInterrupt

    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr("sys.stderr", screen := InterruptedTerminal())
    with pytest.raises(KeyboardInterrupt), progress.Progress("Waiting") as bar:
        bar.show(0.5)
    _, shown, *rest = screen.getvalue().split("\r")
    assert rest == [" " * len(shown), ""]


def test_a_notebook_is_cleared_if_interrupted_just_as_the_bar_appears(monkeypatch):
    shown = {}

    def publish(data, transient, update=False, **_):
        shown[transient["display_id"]] = data["text/html"]
        if not update:
            raise KeyboardInterrupt

    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress, "_in_notebook", lambda: True)
    monkeypatch.setattr(InteractiveShell, "initialized", lambda: True)
    monkeypatch.setattr(display_functions, "publish_display_data", publish)
    with pytest.raises(KeyboardInterrupt), progress.Progress("Waiting") as bar:
        bar.show(0.5)
    assert [*shown.values()] == [""]


@pytest.mark.parametrize(
    ("patience", "switch", "said"), [(60, "1", ""), (0, "0", ""), (0, "1", "mlstats: waiting under way\n")]
)
def test_a_log_gets_one_line_at_most(patience, switch, said, monkeypatch, capsys):
    monkeypatch.setattr(progress, "PATIENCE", patience)
    monkeypatch.setenv("MLSTATS_PROGRESS", switch)
    run_job(WaitingJob(lambda at: None))
    assert capsys.readouterr() == ("", said)


def test_an_interruption_ends_the_running_chunk_and_starts_no_other(request):
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores Ctrl-C
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    started = []

    def endless(at):
        started.append((at, threading.current_thread()))
        _thread.interrupt_main()
        until(lambda: report_progress(0.5))

    with pytest.raises(KeyboardInterrupt):
        run_job(WaitingJob(endless))
    started[0][1].join(10)
    assert not started[0][1].is_alive()
    assert [at for at, _ in started] == [0]


def test_a_chunk_s_error_reaches_the_caller():
    with pytest.raises(IndexError):
        run_job(WaitingJob(lambda at: [0][at]), workers=2)


@pytest.fixture
def slow_fit(monkeypatch):
    """Runs a fit whose solver calls `step` once the terminal shows the wait, and returns the terminal."""
    monkeypatch.setattr(progress, "_TICK", 0.01)
    exam = mlstats.example("exam")
    screen = Terminal()

    def run(step):
        def solver_for(design):
            until(lambda: "so far" in screen.getvalue())
            step()

        monkeypatch.setattr(progress, "PATIENCE", 0)
        monkeypatch.setattr("sys.stderr", screen)
        monkeypatch.setattr(solvers, "solver_for", solver_for)
        mlstats.fit("exam ~ 1 + (1 | school)", exam)

    run.screen = screen
    return run


def test_a_long_fit_shows_its_time_and_keeps_its_thread_its_warnings_and_its_interruption(slow_fit):
    def step():
        assert threading.current_thread() is threading.main_thread()
        warnings.warn("from the solver", stacklevel=1)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), pytest.warns(UserWarning, match="from the solver"):
        slow_fit(step)
    *shown, blank, end = filter(None, f"{slow_fit.screen.getvalue()}end".split("\r"))
    assert all(re.fullmatch(r"Fitting: \d+:\d\d so far", line) for line in shown) and shown
    assert (blank, end) == (" " * len(shown[-1]), "end")
    assert progress._WATCHER._watched is None and not progress._silent.get()


def test_only_the_outermost_wait_of_the_main_thread_is_shown():
    def watched_within(name):
        with progress.Wait(name):
            return progress._WATCHER._watched and progress._WATCHER._watched[0]._name

    with progress.Wait("Outer"):
        assert watched_within("Inner") == "Outer"
    with progress.without_progress():
        assert watched_within("In a run") is None
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(watched_within, "On a worker").result() is None


def test_the_watcher_wakes_again_after_it_has_gone_to_sleep(monkeypatch):
    monkeypatch.setattr(progress, "_TICK", 0.001)
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr("sys.stderr", screen := Terminal())
    for name in ("First", "Second"):
        with progress.Wait(name):
            until(lambda name=name: name in screen.getvalue())
        until(lambda: progress._WATCHER._idle_ticks == progress._IDLE_TICKS)
