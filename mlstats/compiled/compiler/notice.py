"""Tell the user, once, that a wait is for compiling."""

import multiprocessing
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

MESSAGE = (
    "mlstats is compiling its routines for this computer. That takes a few seconds, and is done only once."
)


class Notice:
    """Speaks when a process has spent `patience` seconds compiling, over however many kernels."""

    def __init__(self, patience: float = 1.0) -> None:
        self.patience = patience
        self.given = False

    def _give(self) -> None:
        self.given = True
        if sys.stderr is not None:
            print(MESSAGE, file=sys.stderr, flush=True)

    @contextmanager
    def __call__(self) -> Iterator[None]:
        """Count the time within as compiling. LLVM frees the interpreter's lock, so a timer can speak."""
        timer = threading.Timer(max(self.patience, 0.0), self._give)
        if not self.given and multiprocessing.parent_process() is None:  # a worker's parent speaks for it
            timer.start()
        start = time.monotonic()
        try:
            yield
        finally:
            timer.cancel()
            self.patience -= time.monotonic() - start


compiling = Notice()
