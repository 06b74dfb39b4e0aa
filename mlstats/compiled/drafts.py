"""When a kernel may run as a draft: compiled without optimising, in a tenth of the time.

A small fit takes milliseconds even so, and optimising its kernels takes seconds. So the first few such fits
of a process make do with drafts, unless the optimised code is on disk. Both give the same numbers to the bit.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count

MOST_ROWS = 50_000
MOST_FITS = 10  # a process that asks for more is probably in a loop

DRAFTS_SERVE = ContextVar("drafts_serve", default=False)
_fits = count()


@contextmanager
def drafts_if_small(rows: int) -> Iterator[None]:
    """Let drafts serve for one fit to this many rows, if it is small and among the first."""
    before = DRAFTS_SERVE.set(rows <= MOST_ROWS and next(_fits) < MOST_FITS)
    try:
        yield
    finally:
        DRAFTS_SERVE.reset(before)
