"""Compiled kernels on disk. A file is named after the code that it was compiled from, so none goes stale."""

import hashlib
import os
import secrets
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mlstats.system import cache_home, private_scratch

_DIGEST_BYTES = 32


def _folders() -> Iterator[Path]:
    """Where to keep kernels, in order of preference."""
    if chosen := os.environ.get("MLSTATS_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    else:
        yield Path(__file__).with_name("__pycache__")
        with suppress(RuntimeError):  # an account may have no home
            yield cache_home() / "mlstats" / "kernels"
        with suppress(OSError):
            yield private_scratch("kernels")


def _digest(key: str, compiled: bytes) -> bytes:
    return hashlib.sha256(key.encode() + compiled).digest()


def read(key: str) -> bytes | None:
    """The code kept under a key, unless there is none or it is damaged."""
    for folder in _folders():
        with suppress(OSError):
            content = (folder / f"{key}.kernel").read_bytes()
            if _digest(key, content[_DIGEST_BYTES:]) == content[:_DIGEST_BYTES]:
                return content[_DIGEST_BYTES:]
    return None


def write(key: str, compiled: bytes) -> None:
    """Keep code in the first folder that takes it. If none does, the next process compiles it again."""
    for folder in _folders():
        unfinished = folder / f"{key}.{secrets.token_hex(4)}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            unfinished.write_bytes(_digest(key, compiled) + compiled)
            unfinished.replace(folder / f"{key}.kernel")
            return
        except OSError:
            with suppress(OSError):
                unfinished.unlink()
