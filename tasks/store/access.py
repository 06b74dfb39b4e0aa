"""Who may read what a run writes: nobody who cannot read its data, unless the user says so."""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from mlstats import system
from mlstats.errors import InputError
from mlstats.io.locations import find_files, is_url
from schemas.privacy import Readers

_OWNER, _GROUP, _EVERYONE = 0o600, 0o660, 0o666


def _umask() -> int:
    before = os.umask(0o077)  # it cannot be read without being set, and this value is safe meanwhile
    os.umask(before)
    return before


@dataclass(frozen=True)
class Access:
    """The permissions of a file. With a `group`, the group's bits are for that group alone."""

    mode: int = _OWNER
    group: int | None = None

    def grant(self, path: Path) -> None:
        """Set the permissions of a file or folder that was made private."""
        with suppress(OSError):  # some disks have no permissions
            found = path.stat()
            mode = self.mode
            if self.group not in (None, found.st_gid):
                try:
                    os.chown(path, -1, self.group)
                except OSError:
                    mode &= _OWNER
            if stat.S_ISDIR(found.st_mode):
                path.chmod(mode | (mode & 0o444) >> 2 | found.st_mode & stat.S_ISGID)
            elif stat.S_ISREG(found.st_mode):
                path.chmod(mode)

    def make_folder(self, folder: Path) -> None:
        """Make a folder and any parents that it lacks. Those that exist are left as they are."""
        if folder.is_dir():
            return
        self.make_folder(folder.parent)
        try:
            folder.mkdir(0o700 if self.mode == _OWNER or not system.WINDOWS else 0o777)
        except FileExistsError:
            if not folder.is_dir():  # or else another run has just made it
                raise
        else:
            self.grant(folder)

    @contextmanager
    def writing(self, path: Path) -> Iterator[None]:
        """Cover a file, or the content of a folder, that other code writes within the block."""
        if path.is_file():
            self.grant(path)
        before = os.umask(0o077)
        try:
            yield
        finally:
            os.umask(before)
            for each in path.rglob("*") if path.is_dir() else [path]:
                self.grant(each)


def _has_acl(path: Path) -> bool:
    """Whether the group's bits are only the mask of an access list, which may also shut people out."""
    with suppress(OSError, AttributeError):
        return any("acl" in name and "default" not in name for name in os.listxattr(path))
    return False


def _gates(file: Path) -> Iterator[int | None]:
    """For the file and each folder above it that keeps others out, the group that it lets in, if any."""
    file = file.resolve()
    for path, bit in [(file, 0o4), *((folder, 0o1) for folder in file.parents)]:
        found = path.stat()
        lets_group = found.st_mode & bit << 3
        lets_others = found.st_mode & bit
        if _has_acl(path) or not lets_group:
            yield None
        elif not lets_others:
            yield found.st_gid


def access_like(locations: Iterable[str]) -> Access:
    """The widest access that the umask and every one of the files allow. If in doubt, the owner's alone."""
    paths = [system.local_path(each) for each in locations]
    if system.WINDOWS or any(map(is_url, paths)):
        return Access()
    try:
        groups = {group for each in paths for file in find_files(each) for group in _gates(Path(file.path))}
    except (InputError, OSError):
        return Access()
    if not groups:
        return Access(_EVERYONE & ~_umask())
    if len(groups) > 1 or None in groups:
        return Access()
    return Access(_GROUP & ~_umask(), groups.pop())


def access_for(readers: Readers, locations: Iterable[str]) -> Access:
    """The access that an analysis file asks for, given where its data is."""
    if readers == "data":
        return access_like(locations)
    most = {"owner": _OWNER, "group": _GROUP, "everyone": _EVERYONE}[readers]
    return Access(most & (0o644 | ~_umask()))
