"""Show how far long work has got, in a notebook or a terminal. Quick work shows nothing."""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import Context, ContextVar, Token, copy_context
from html import escape
from queue import SimpleQueue
from typing import Any, Self

PATIENCE = 1.5  # seconds before anything is shown
_WIDTH = 24  # characters in a terminal's bar
_TICK = 0.25  # seconds between the watcher's looks
_IDLE_TICKS = 20  # without work, after which it sleeps until it is woken
_silent = ContextVar("silent", default=False)


@contextmanager
def without_progress() -> Iterator[None]:
    """Show no bars within, as when a run has its own."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def _clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes}:{rest:02}"


def _state(share: float | None, spent: float) -> str:
    if share is None:
        return f"{_clock(spent)} so far"
    left = f", about {_clock(spent * (1 - share) / share)} to go" if share >= 0.05 else ""
    return f"{share:.0%} in {_clock(spent)}{left}"


class Progress:
    """A bar that is removed at the end. A log gets one line instead, and MLSTATS_PROGRESS=0 nothing.

    What must be removed is noted before it is shown, since an interruption may come in between.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._started = time.monotonic()
        self._due = self._started + PATIENCE
        self._output: Any = None  # the notebook's handle
        self._written = 0  # characters on the terminal's line

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._output is not None:
            self._output.update({"text/html": "", "text/plain": ""}, raw=True)
        if self._written:
            self._write(f"\r{' ' * self._written}\r")

    def show(self, share: float | None = None) -> None:
        """Say that a share of the work, from 0 to 1, is done; if that is unknown, how long it has taken."""
        now = time.monotonic()
        if now < self._due or _silent.get() or os.environ.get("MLSTATS_PROGRESS") == "0":
            return
        self._due = now + 0.2
        state = _state(share, now - self._started)
        if _in_notebook():
            self._show_in_notebook(share, state)
        elif sys.stderr is not None and sys.stderr.isatty():
            self._show_in_terminal(share, state)
        else:
            self._write(f"mlstats: {self._name.lower()} under way\n")
            self._due = float("inf")

    def _show_in_terminal(self, share: float | None, state: str) -> None:
        """Without a bar, the cursor goes back, so that a warning of the work's own starts its line."""
        bar = ":" if share is None else f" [{'#' * int(_WIDTH * share):.<{_WIDTH}}]"
        line = f"{self._name}{bar} {state}"
        self._written = max(self._written, len(line))
        self._write(f"\r{line:<{self._written}}" + "\r" * (share is None))

    def _show_in_notebook(self, share: float | None, state: str) -> None:
        value = "" if share is None else f' value="{share:.3f}"'
        content = {
            "text/html": f"{escape(self._name)} <progress{value}></progress> {state}",
            "text/plain": f"{self._name}: {state}",
        }
        if self._output is None:
            self._output = sys.modules["IPython"].display.DisplayHandle()
            self._output.display(content, raw=True)
        else:
            self._output.update(content, raw=True)

    @staticmethod
    def _write(text: str) -> None:
        if sys.stderr is not None:
            print(text, end="", file=sys.stderr, flush=True)


class _Watcher:
    """A thread that shows the time taken by work that cannot report on itself.

    One serves every wait, since to start a thread would cost a small fit a twentieth of its time.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Have no thread, as at first and in a forked process."""
        self._lock = threading.Lock()
        self._watched: tuple[Progress, Context] | None = None
        self._idle_ticks = _IDLE_TICKS
        self._calls: SimpleQueue[None] = SimpleQueue()
        self._thread: threading.Thread | None = None

    def watch(self, progress: Progress) -> None:
        """Show this until `release`. The caller's context tells a notebook which cell it is for."""
        with self._lock:
            self._watched = (progress, copy_context())
            if self._idle_ticks >= _IDLE_TICKS:
                self._wake()
            self._idle_ticks = 0

    def release(self) -> None:
        """Nothing more is shown once this has returned."""
        with self._lock:
            self._watched = None

    def _wake(self) -> None:
        self._calls.put(None)
        if self._thread is None:
            self._thread = threading.Thread(target=self._run, name="mlstats-progress", daemon=True)
            with suppress(RuntimeError):  # no more threads are allowed, and the work needs none
                self._thread.start()

    def _look(self) -> bool:
        """Show any work, and say whether to look again."""
        with self._lock:
            if self._watched is None:
                self._idle_ticks += 1
            else:
                progress, context = self._watched
                with suppress(OSError, ValueError):  # the stream is closed
                    context.run(progress.show)
            return self._idle_ticks < _IDLE_TICKS

    def _run(self) -> None:
        while True:
            self._calls.get()
            while self._look():
                time.sleep(_TICK)


_WATCHER = _Watcher()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_WATCHER.reset)


class Wait(Progress):
    """Says what the main thread is doing, if that takes long. No bar is shown within it.

    The work stays on its own thread, with its errors, its warnings and Ctrl-C.
    """

    _token: Token[bool] | None = None

    def __enter__(self) -> Self:
        if not _silent.get() and threading.get_ident() == threading.main_thread().ident:
            _WATCHER.watch(self)
            self._token = _silent.set(True)
        return self

    def __exit__(self, *error: object) -> None:
        if self._token is not None:
            _silent.reset(self._token)
            _WATCHER.release()
            super().__exit__(*error)
