"""A store's files, wherever they are. Paths are relative to its root, with forward slashes."""

import errno
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Protocol, TypeVar

from tasks.faults import StoreError, retrying
from tasks.redaction import redact
from tasks.store.disk import Disk
from tasks.store.objects import Objects

Result = TypeVar("Result")


class Medium(Protocol):
    """A disk or an object store. What is absent raises `FileNotFoundError`."""

    def location(self, path: str) -> str:
        """A path or URL to show."""

    def read(self, path: str) -> bytes:
        """A file's content."""

    def names(self, folder: str) -> list[str]:
        """What a folder holds."""

    def modified(self, path: str) -> float:
        """When anything at or under a path last changed, in seconds since 1970."""

    def write(self, path: str, content: bytes) -> None:
        """Add or replace a file, which appears whole or not at all."""

    def publish(self, folder: str, contents: Mapping[str, bytes]) -> None:
        """Add a folder, whose last file is never there without the others."""

    def remove(self, path: str) -> None:
        """Delete a file or a folder."""


class Files:
    """A medium's operations, retried after passing faults, and explained when they fail."""

    def __init__(self, root: str | Path) -> None:
        text = str(root).removeprefix("file://")
        self._medium: Medium = Objects(text) if "://" in text else Disk(Path(text).expanduser())
        self.root = redact(text)

    def location(self, path: str) -> str:
        """A path or URL to show, without credentials."""
        return redact(self._medium.location(path))

    def read(self, path: str) -> bytes | None:
        """A file's content, or None if it is not there."""
        return self._if_there("read", lambda: self._medium.read(path))

    def names(self, folder: str) -> list[str]:
        """What a folder holds, in order."""
        return sorted(self._if_there("read", lambda: self._medium.names(folder)) or [])

    def modified(self, path: str) -> float:
        """When anything at or under a path last changed; 0 if nothing is there."""
        return self._if_there("read", lambda: self._medium.modified(path)) or 0.0

    def write(self, path: str, content: bytes) -> None:
        """Add or replace a file."""
        self._attempt("write to", lambda: self._medium.write(path, content))

    def publish(self, folder: str, contents: Mapping[str, bytes]) -> None:
        """Add a folder of files, the last of which marks it as whole."""
        self._attempt("write to", lambda: self._medium.publish(folder, contents))

    def remove(self, path: str) -> None:
        """Delete a file or folder, if it is there."""
        self._if_there("delete from", lambda: self._medium.remove(path))

    def _if_there(self, verb: str, work: Callable[[], Result]) -> Result | None:
        try:
            return self._attempt(verb, work)
        except StoreError as error:
            if isinstance(error.__cause__, FileNotFoundError | NotADirectoryError):
                return None
            raise

    def _attempt(self, verb: str, work: Callable[[], Result]) -> Result:
        try:
            return retrying(work)
        except Exception as error:  # each fsspec backend has errors of its own
            full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            advice = " Make room, then run the same command: saved work is not done again." if full else ""
            reason = str(getattr(error, "strerror", None) or error).rstrip(".")
            raise StoreError(redact(f"Cannot {verb} the store {self.root}: {reason}.{advice}")) from error
