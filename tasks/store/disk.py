"""A store on a disk, where renaming is atomic."""

import errno
import os
import secrets
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from mlstats.errors import InputError

DRAFTS = "drafts"


def _write_through(path: Path, content: bytes) -> None:
    with path.open("xb") as file:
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

    def __init__(self, root: Path) -> None:
        if root.is_file():
            raise InputError(f"The store {root} is a file. Give --store a folder.")
        self._root = root

    def location(self, path: str) -> str:
        return str(self._root / path)

    def read(self, path: str) -> bytes:
        return (self._root / path).read_bytes()

    def names(self, folder: str) -> list[str]:
        return [each.name for each in (self._root / folder).iterdir()]

    def modified(self, path: str) -> float:
        return (self._root / path).stat().st_mtime

    def write(self, path: str, content: bytes) -> None:
        draft, target = self._draft(), self._root / path
        try:
            _write_through(draft, content)
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.replace(target)
            except FileNotFoundError:
                raise OSError(errno.EAGAIN, "another run removed the folder") from None
        finally:
            _discard(draft)

    def publish(self, folder: str, contents: Mapping[str, bytes]) -> None:
        draft, target = self._draft(), self._root / folder
        try:
            draft.mkdir()
            for name, content in contents.items():
                _write_through(draft / name, content)
            _sync(draft)
            target.parent.mkdir(exist_ok=True)
            draft.rename(target)  # fails rather than replace a run
            _sync(target.parent)
        finally:
            _discard(draft)

    def remove(self, path: str) -> None:
        (self._root / path).lstat()  # for what is absent, not even `drafts` is made
        draft = self._draft()
        (self._root / path).rename(draft)
        _discard(draft)

    def _draft(self) -> Path:
        (self._root / DRAFTS).mkdir(parents=True, exist_ok=True)
        return self._root / DRAFTS / secrets.token_hex(8)
