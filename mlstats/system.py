"""Where operating systems differ: paths, quoting, open files and text streams."""

import ntpath
import os
import re
import shlex
import stat
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import unquote

WINDOWS = sys.platform == "win32"
_IN_USE = (5, 32, 33)  # Windows' codes: access denied, sharing violation, lock violation
_RENAME_DELAYS = (0.05, 0.1, 0.2, 0.5, 1.0, 2.0)


def expand_home(path: str) -> str:
    """Replace a leading `~`, which Windows' shells leave to the program."""
    return (ntpath if WINDOWS else os.path).expanduser(path)


def local_path(location: str) -> str:
    """The path that a `file://` URL names. Any other location is returned as it is."""
    if not location.startswith("file://"):
        return location
    path = re.sub("^localhost/", "/", location.removeprefix("file://"))
    if WINDOWS and re.match("/?[A-Za-z]:", path):
        path = path.removeprefix("/")
    elif WINDOWS and not path.startswith(("/", "~")):
        path = f"//{path}"  # a network share
    return path if Path(path).exists() else unquote(path)


def long_path(path: str) -> str:
    """A path in the form that frees it from Windows' limit of 260 characters."""
    if not WINDOWS or path.startswith("\\\\?\\"):
        return path
    whole = ntpath.abspath(path)
    return f"\\\\?\\UNC{whole[1:]}" if whole.startswith("\\\\") else f"\\\\?\\{whole}"


def quoted(argument: str) -> str:
    """An argument as the user must type it. Windows' cmd does not know single quotes."""
    if not WINDOWS:
        return shlex.quote(argument)
    return argument if re.fullmatch(r"[\w.:/\\-]+", argument) else f'"{argument}"'


def move(source: Path, target: Path) -> None:
    """Rename over whatever file is there. Windows refuses while a reader or a virus scanner has it open."""
    for delay in _RENAME_DELAYS:
        try:
            source.replace(target)
            return
        except PermissionError as error:
            if getattr(error, "winerror", None) not in _IN_USE:
                raise
        time.sleep(delay)
    source.replace(target)


def reconfigure_output(**options: str) -> None:
    """Change the encoding or the `errors` of standard output, unless a notebook has replaced it."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(**options)


def cache_home() -> Path:
    """The folder in which this account's programs keep what they can make again."""
    if WINDOWS:
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / usual)


def private_scratch(name: str) -> Path:
    """A lasting folder in the temporary one, for an account whose home cannot be written to."""
    if sys.platform == "win32":  # each account has a temporary folder of its own
        ours = Path(tempfile.gettempdir(), "mlstats")
    else:
        ours = Path(tempfile.gettempdir(), f"mlstats-{os.getuid()}")
        ours.mkdir(0o700, exist_ok=True)
        found = ours.lstat()
        if found.st_uid != os.getuid() or found.st_mode & 0o077 or not stat.S_ISDIR(found.st_mode):
            ours = Path(tempfile.mkdtemp(prefix="mlstats-"))  # another account got there first
    (ours / name).mkdir(0o700, parents=True, exist_ok=True)
    return ours / name
