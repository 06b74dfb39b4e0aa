"""Show how far long work has got, in a notebook or a terminal. Quick work shows nothing."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from html import escape
from typing import Any, Self

PATIENCE = 1.5  # seconds before anything is shown
_WIDTH = 24  # characters in a terminal's bar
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

    def show(self, share: float) -> None:
        """Say that a share of the work, from 0 to 1, is done."""
        now = time.monotonic()
        if now < self._due or _silent.get() or os.environ.get("MLSTATS_PROGRESS") == "0":
            return
        self._due = now + 0.2
        spent = now - self._started
        state = f"{share:.0%} in {_clock(spent)}"
        if share >= 0.05:
            state += f", about {_clock(spent * (1 - share) / share)} to go"
        if _in_notebook():
            self._show_in_notebook(share, state)
        elif sys.stderr is not None and sys.stderr.isatty():
            line = f"{self._name} [{'#' * int(_WIDTH * share):.<{_WIDTH}}] {state}"
            self._written = max(self._written, len(line))
            self._write(f"\r{line:<{self._written}}")
        else:
            self._write(f"mlstats: {self._name.lower()} under way\n")
            self._due = float("inf")

    def _show_in_notebook(self, share: float, state: str) -> None:
        content = {
            "text/html": f'{escape(self._name)} <progress value="{share:.3f}"></progress> {state}',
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
