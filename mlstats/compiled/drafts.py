"""When a kernel may run as a draft: compiled without optimising, in a tenth of the time.

A small fit takes milliseconds even so, and optimising its kernels takes seconds. So a process's first small
fits make do with drafts, unless the optimised code is on disk. Both give the same numbers to the bit.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

MOST_ROWS = 10_000  # since one call of a kernel cannot be cut short
MOST_FITS = 10
MOST_SECONDS = 0.5  # spent in drafts, which is less than optimising any model's kernels takes

_in_small_fit = ContextVar("in_small_fit", default=False)


class Drafting:
    """A process's use of drafts. It ends for good once fits come in a loop, or drafts have run too long."""

    def __init__(self) -> None:
        self.seconds_left = MOST_SECONDS
        self._formulas: set[str] = set()

    @property
    def is_allowed(self) -> bool:
        """Whether a kernel that is called here and now may be a draft."""
        return self.seconds_left > 0 and _in_small_fit.get()

    @contextmanager
    def for_fit(self, formula: str, rows: int) -> Iterator[None]:
        """Allow drafts during one fit, if it is small and among the first, and its formula is new."""
        if formula in self._formulas or len(self._formulas) >= MOST_FITS:
            self.seconds_left = 0.0
        before = _in_small_fit.set(rows <= MOST_ROWS)
        try:
            yield
        finally:
            _in_small_fit.reset(before)
        if self.seconds_left > 0:
            self._formulas.add(formula)

    def timed(self, draft: Callable[..., Any]) -> Callable[..., Any]:
        """The draft, with its time taken from what is left."""

        def call(*arguments: Any) -> Any:
            start = time.thread_time()
            result = draft(*arguments)
            self.seconds_left -= time.thread_time() - start
            return result

        return call


drafting = Drafting()
