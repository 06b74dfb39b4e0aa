"""A store's files, on a disk or at an fsspec URL. Paths are relative to its root, with forward slashes."""

import errno
import os
import secrets
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Protocol, TypeVar

from mlstats.errors import InputError
from mlstats.io.redaction import redact
from mlstats.io.refusals import absent_bucket
from mlstats.system import expand_home, local_path, long_path, move
from tasks.faults import StoreError, retrying
from tasks.store.access import Access

DRAFTS = "drafts"


def _write_through(path: Path, content: bytes, access: Access) -> None:
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        access.grant(path)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # or a power cut could keep the rename and lose the content


def _sync(folder: Path) -> None:
    with suppress(OSError):  # not every system can sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _discard(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


class Disk:
    """The `Medium` of a folder. Everything comes and goes by way of `drafts`."""

    def __init__(self, root: str) -> None:
        self._shown = Path(root)
        self._root = Path(long_path(root))
        if self._root.is_file():
            raise InputError(f"The store {root} is a file. Give --store a folder.")
        self.access = Access()

    def location(self, path: str) -> str:
        return str(self._shown / path)

    def read(self, path: str) -> bytes:
        return (self._root / path).read_bytes()

    def names(self, folder: str) -> list[str]:
        return [each.name for each in (self._root / folder).iterdir()]

    def modified(self, path: str) -> float:
        return (self._root / path).stat().st_mtime

    def write(self, path: str, content: bytes) -> None:
        draft = self._draft()
        target = self._root / path
        try:
            _write_through(draft, content, self.access)
            self.access.make_folder(target.parent)
            try:
                move(draft, target)
            except FileNotFoundError:
                raise OSError(errno.EAGAIN, "another run removed the folder") from None
        finally:
            _discard(draft)

    def publish(self, folder: str, contents: Mapping[str, bytes]) -> None:
        draft = self._draft()
        target = self._root / folder
        try:
            self.access.make_folder(draft)
            for name, content in contents.items():
                _write_through(draft / name, content, self.access)
            _sync(draft)
            self.access.make_folder(target.parent)
            move(draft, target)  # fails rather than replace a run, since that is a folder with files
            _sync(target.parent)
        finally:
            _discard(draft)

    def remove(self, path: str) -> None:
        (self._root / path).lstat()  # for what is absent, not even `drafts` is made
        draft = self._draft()
        move(self._root / path, draft)
        _discard(draft)

    def _draft(self) -> Path:
        self.access.make_folder(self._root / DRAFTS)
        return self._root / DRAFTS / secrets.token_hex(8)


class Objects:
    """The `Medium` of a URL. Credentials come from the environment, by the backend's own rules."""

    def __init__(self, url: str) -> None:
        from fsspec.core import url_to_fs

        try:
            self._system, root = url_to_fs(url, use_listings_cache=False)  # other runs write here too
        except (ImportError, ValueError) as error:
            advice = " Install mlstats[s3]." if url.startswith("s3") else ""
            raise InputError(redact(f"Cannot open the store {url}: {error}.{advice}")) from None
        self._url = url.rstrip("/")
        self._root = root.rstrip("/")

    def location(self, path: str) -> str:
        return f"{self._url}/{path}"

    def read(self, path: str) -> bytes:
        return self._system.cat_file(f"{self._root}/{path}")

    def names(self, folder: str) -> list[str]:
        try:
            found = self._system.ls(f"{self._root}/{folder}", detail=False)
        except FileNotFoundError as error:
            if problem := absent_bucket(self._url, error):
                raise InputError(redact(f"Cannot use the store {self._url}: {problem}")) from None
            raise
        return [each.rstrip("/").rpartition("/")[2] for each in found]

    def modified(self, path: str) -> float:
        return max((self._system.modified(each).timestamp() for each in self._files(path)), default=0.0)

    def write(self, path: str, content: bytes) -> None:
        target = f"{self._root}/{path}"
        if "s3" not in self._system.protocol:  # S3 has no folders, and would make a mistyped bucket
            self._system.makedirs(target.rpartition("/")[0], exist_ok=True)
        self._system.pipe_file(target, content)

    def publish(self, folder: str, contents: Mapping[str, bytes]) -> None:
        for name, content in contents.items():
            self.write(f"{folder}/{name}", content)

    def remove(self, path: str) -> None:
        self._system.rm(f"{self._root}/{path}", recursive=True)
        if self._files(path):  # s3fs passes over the keys that S3 refuses to delete
            raise PermissionError(f"{path} is still there. Check that these credentials may delete")

    def _files(self, path: str) -> list[str]:
        """The files at or under a path. Some servers also list a folder that has been emptied."""
        found = self._system.find(f"{self._root}/{path}", detail=True)
        return [name for name, details in found.items() if details["type"] == "file"]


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
        text = local_path(str(root))
        self._medium: Medium = Objects(text) if "://" in text else Disk(expand_home(text))
        self.root = redact(text)

    def share(self, access: Access) -> None:
        """Say who besides the owner may read what is written from now on. A bucket has its own rules."""
        if isinstance(self._medium, Disk):
            self._medium.access = access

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

    def is_closed(self, path: str) -> bool:
        """Whether a folder on a disk is another account's private one."""
        folder = self._medium.location(path)
        return isinstance(self._medium, Disk) and Path(folder).is_dir() and not os.access(folder, os.X_OK)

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
        except InputError:
            raise
        except Exception as error:  # each fsspec backend has errors of its own
            full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            advice = " Make room, then run the same command: saved work is not done again." if full else ""
            reason = str(getattr(error, "strerror", None) or error).rstrip(".")
            raise StoreError(redact(f"Cannot {verb} the store {self.root}: {reason}.{advice}")) from error
