"""The private folder in which mlstats keeps its own Prefect database, apart from the user's."""

import os
import socket
from functools import cache
from pathlib import Path

import psutil

from mlstats.system import private_scratch

_LOCAL_DISKS = {
    *("ext2", "ext3", "ext4", "xfs", "btrfs", "zfs", "f2fs", "overlay", "tmpfs"),
    *("apfs", "hfs", "ntfs", "refs"),
}


def is_local(folder: Path) -> bool:
    """Whether a folder is known to be on a disk of this machine."""
    mounts = [each for each in psutil.disk_partitions(all=True) if folder.is_relative_to(each.mountpoint)]
    if not mounts:
        return False
    nearest = max(reversed(mounts), key=lambda each: len(each.mountpoint))
    return nearest.fstype.lower() in _LOCAL_DISKS and "remote" not in nearest.opts.split(",")


@cache
def _prepared(home: Path) -> Path:
    ours = home / "mlstats"
    try:
        ours.mkdir(0o700, parents=True, exist_ok=True)
        ours.chmod(0o700)
    except OSError:  # a read-only home
        return private_scratch("prefect")
    # Prefect puts SQLite in WAL mode, whose shared memory does not reach from one machine to another.
    folder = ours / ("local" if is_local(ours.resolve()) else f"on-{socket.gethostname()}")
    folder.mkdir(0o700, exist_ok=True)
    return folder


def own_folder() -> Path:
    """The folder, which no other account may enter and no other machine uses."""
    return _prepared(Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser().absolute())
