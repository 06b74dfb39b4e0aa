"""Faults that are not the input's: which are worth another try, and how to word them."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

from mlstats.errors import InputError
from mlstats.io.redaction import redact
from mlstats.io.refusals import passing_fault
from mlstats.text import printable

Result = TypeVar("Result")

RETRY_DELAYS = [1.0, 2.0, 5.0]  # seconds before each further try
_PASSING_CODES = {errno.EIO, errno.EAGAIN, errno.EBUSY, errno.ESTALE, errno.EHOSTUNREACH, errno.ENETUNREACH}
# Dask's, botocore's and aiohttp's classes, by name, so that none of them need be imported.
_PASSING_CLASSES = {
    "ConnectionError",
    "TimeoutError",
    "CommClosedError",
    "KilledWorker",
    "CancelledError",
    "ClosedClientError",
    "HTTPClientError",
    "ClientConnectionError",
    "ClientPayloadError",
}


class RunError(RuntimeError):
    """A server, cluster or store cannot be used; the message says what to do."""


class Unreachable(RunError, ConnectionError):
    """A scheduler does not answer; within a job, it may yet come back."""


class StoreError(RunError):
    """The store cannot be read or written, so the whole run stops."""


class AnalysesFailed(RuntimeError):
    """An unforeseen error stopped an analysis or the report. The message may quote data."""


def is_passing(error: BaseException) -> bool:
    """Whether a later try may succeed, as after a lost connection or worker."""
    if isinstance(error, InputError):  # unless it only reports a connection that broke
        return error.__context__ is not None and is_passing(error.__context__)
    if isinstance(error, OSError) and error.errno in _PASSING_CODES:
        return True
    if passing_fault(error):
        return True
    return any(each.__name__ in _PASSING_CLASSES for each in type(error).__mro__)


def retrying(work: Callable[[], Result]) -> Result:
    """Do the work, trying again after a passing fault."""
    for delay in RETRY_DELAYS:
        try:
            return work()
        except Exception as error:
            if not is_passing(error):
                raise
        time.sleep(delay)
    return work()


def describe(error: BaseException) -> str:
    """An error as users read it, without credentials."""
    foreseen = isinstance(error, InputError | RunError | AnalysesFailed)
    return printable(redact(str(error) if foreseen else f"{type(error).__name__}: {error}"))
