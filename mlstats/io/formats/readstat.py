"""Run ReadStat in a process of its own, because a damaged file can crash it.

This file is also that process's script, so it imports nothing of the project. The process is started on
first use, serves every file, and ends when its input closes.
"""

import atexit
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from io import BytesIO
from typing import Any

_ONE_AT_A_TIME = threading.Lock()


@cache
def _process() -> "subprocess.Popen[bytes]":
    pipe = subprocess.PIPE
    return subprocess.Popen(
        [sys.executable, "-P", __file__], stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
    )


@atexit.register
def _stop() -> None:
    if _process.cache_info().currsize:
        process = _process()
        _process.cache_clear()
        process.kill()
        with suppress(OSError, ValueError):
            process.communicate()


def _ask(message: object) -> Any:
    process = _process()
    assert process.stdin is not None and process.stdout is not None
    try:
        pickle.dump(message, process.stdin, pickle.HIGHEST_PROTOCOL)
        process.stdin.flush()
        failure, answer = pickle.load(process.stdout)
    except BaseException as error:  # also an interruption, which leaves an answer unread
        _stop()
        if isinstance(error, EOFError | OSError | pickle.UnpicklingError):
            raise ValueError("the reader crashed on it, or ran out of memory") from None
        raise
    if failure is not None:
        raise ValueError(failure)
    return answer


@contextmanager
def opened(content: bytes, function: str, **shared: Any) -> Iterator[Callable[..., Any]]:
    """A function of pyreadstat, such as read_sav, bound to a file's content."""
    with _ONE_AT_A_TIME:
        _ask(content)
        try:
            yield lambda **options: _ask((function, shared | options))
        finally:
            if _process.cache_info().currsize:
                _ask(b"")  # frees the content


def _read(content: bytes, function: str, options: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    import numpy as np
    import pyreadstat

    columns, about = getattr(pyreadstat, function)(BytesIO(content), output_format="dict", **options)
    for name, values in columns.items():
        if about.readstat_variable_types.get(name) != "string":
            columns[name] = np.array(values, dtype=float)
    return columns, about


def _serve() -> None:
    warnings.simplefilter("ignore")
    content = b""
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        message = pickle.load(sys.stdin.buffer)
        failure = None
        answer = None
        try:
            if isinstance(message, bytes):
                content = message
            else:
                answer = _read(content, *message)
        except Exception as error:
            failure = str(error) or type(error).__name__
        pickle.dump((failure, answer), sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
