"""Tell the user that a wait is for compiling."""

import math
import multiprocessing
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

MESSAGE = "mlstats: compiling for this computer. That takes a few seconds, and is kept for next time."


class Notice:
    """Speaks once in a spell of compiling, when that has taken `patience` seconds over however many kernels.

    A spell ends after `pause` seconds without any, as between the cells of a notebook.
    """

    def __init__(self, patience: float = 0.7, pause: float = 20.0) -> None:
        self.patience = patience
        self.pause = pause
        self._spent = 0.0
        self._given = False
        self._last = -math.inf

    def _give(self) -> None:
        self._given = True
        if sys.stderr is not None:
            print(MESSAGE, file=sys.stderr, flush=True)

    @contextmanager
    def __call__(self) -> Iterator[None]:
        """Count the time within as compiling. LLVM frees the interpreter's lock, so a timer can speak."""
        start = time.monotonic()
        if start - self._last > self.pause:
            self._spent = 0.0
            self._given = False
        timer = threading.Timer(max(self.patience - self._spent, 0.0), self._give)
        if not self._given and multiprocessing.parent_process() is None:  # workers say nothing
            timer.start()
        try:
            yield
        finally:
            timer.cancel()
            self._last = time.monotonic()
            self._spent += self._last - start


compiling = Notice()
