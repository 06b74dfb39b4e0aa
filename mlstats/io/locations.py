"""Find and fetch files, on disk or at a URL, and keep a URL's credentials out of what is shown."""

import posixpath
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from glob import escape, has_magic
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import fsspec

from mlstats.errors import InputError, suggestion
from mlstats.io.examples import example_at
from mlstats.io.raw import MOST_BYTES, MOST_FILES
from mlstats.io.redaction import HIDDEN, without_credentials
from mlstats.io.refusals import lasting_fault, missing_bucket, passing_fault
from mlstats.system import expand_home, local_path

# fsspec has others that write caches, expand templates or start programs.
_WEB = ("http", "https")
_PROTOCOLS = (*_WEB, "file", "memory", "s3", "s3a", "gs", "gcs", "az", "abfs", "abfss", "ftp", "sftp", "smb")
_URL = re.compile(r"([A-Za-z][\w+.:-]+)://")
_DRIVE = re.compile(r"[A-Za-z]:/")


def is_url(location: str) -> bool:
    """Whether a location names a protocol."""
    return bool(_URL.match(location))


def _bare(location: str) -> str:
    """A location without its credentials, or any query of a web address."""
    shown = without_credentials(location)
    return shown.partition("?")[0] if shown.startswith(_WEB) and is_url(shown) else shown


def file_name(location: str) -> str:
    """The last part of a location."""
    return posixpath.basename(_bare(location).replace("\\", "/").rstrip("/"))


def resolve(path: str, beside: str | None = None) -> str:
    """Place a path, perhaps in Windows form, relative to the file `beside` or to the working folder."""
    if example_at(path) or (is_url(path) and not path.startswith("file://")):
        return path
    if is_url(path):
        path = local_path(path)
        beside = None
    path = expand_home(path.replace("\\", "/")).replace("\\", "/")
    if beside is None or path.startswith("/") or _DRIVE.match(path):
        return path
    if not is_url(beside):
        return str(Path(beside).parent / path)
    protocol, _, rest = beside.partition("?")[0].partition("://")
    return f"{protocol}://{posixpath.normpath(posixpath.join(posixpath.dirname(rest), path))}"


def _scrubbed(message: str, location: str) -> str:
    """A library's message, which may quote any part of the URL."""
    shown = _bare(location)
    message = without_credentials(message)
    secrets = {part for part in re.split("[:@/?&=]", location) if len(part) > 2 and part not in shown}
    for secret in sorted({*secrets, *map(unquote, secrets)}, key=len, reverse=True):
        message = message.replace(secret, HIDDEN)
    return message


def _not_found(location: str) -> str:
    if is_url(location):
        return "there is no such file."
    if _DRIVE.match(location) and not Path(location).is_absolute():
        return "this computer has no such drive. Write the path relative to the analysis file."
    folder = Path(location).parent
    names = [each.name for each in folder.iterdir()] if folder.is_dir() else []
    return f"there is no such file.{suggestion(Path(location).name, names)}"


@contextmanager
def _fetching(location: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ConnectionError, TimeoutError) as error:  # may pass, so it is not bad input
        reason = _scrubbed(str(error), location)
        raise ConnectionError(f"Cannot reach {_bare(location)}: {reason}") from None
    except Exception as error:  # each file system has errors of its own
        if is_url(location) and (passing := passing_fault(error)):
            raise ConnectionError(f"Cannot reach {_bare(location)}: {passing}. Try again later.") from None
        reason = _scrubbed(str(getattr(error, "strerror", None) or error), location).rstrip(".") + "."
        if isinstance(error, FileNotFoundError):
            reason = missing_bucket(location) or _not_found(location)
        raise InputError(
            f"Cannot read {_bare(location)}: {lasting_fault(location, error) or reason}"
        ) from None


def _file_system(location: str) -> tuple[Any, str]:
    protocol = _URL.match(location)
    if protocol is None:
        return fsspec.filesystem("file"), str(Path(location).absolute())
    if protocol[1] not in _PROTOCOLS or "::" in location.rpartition("]")[2]:
        raise InputError(f"Cannot read {_bare(location)}: a URL must start with {', '.join(_PROTOCOLS)}.")
    return fsspec.core.url_to_fs(location, use_listings_cache=False)


@dataclass(frozen=True)
class File:
    """A file that was found. `name` is safe to show and to store."""

    name: str
    location: str = field(repr=False)
    system: Any = field(repr=False)
    path: str = field(repr=False)

    def read(self, most: int = MOST_BYTES) -> bytes:
        """Fetch the whole file."""
        with _fetching(self.location):
            details = self.system.info(self.path)
            if details["type"] == "directory":
                raise InputError(
                    f"{_bare(self.location)} is a folder. Name a file, or a pattern such as *.csv."
                )
            if details["type"] == "other":
                raise InputError(f"{_bare(self.location)} is a pipe or a device. Save the data as a file.")
            if (details.get("size") or 0) > most:
                raise InputError(
                    f"{self.name} has {details['size'] / 2**20:,.1f} MB; the limit is {most // 2**20:,} MB."
                )
            return self.system.cat_file(self.path)


def one_file(location: str) -> File:
    """The file at a location that is not a pattern."""
    if example := example_at(location):
        return File(example.file, location, *_file_system(str(example.path)))
    with _fetching(location):
        return File(file_name(location), location, *_file_system(location))


def _matches(location: str) -> list[File]:
    file = one_file(location)
    with _fetching(location):
        if (
            not has_magic(location)
            or (location.startswith(_WEB) and is_url(location))
            or file.system.isfile(file.path)
        ):
            return [file]
        pattern = file.path
        if not is_url(location):  # a folder that exists, such as "Study [2019]", is no pattern
            folder = next(each for each in Path(pattern).parents if each.is_dir())
            pattern = posixpath.join(escape(folder.as_posix()), Path(pattern).relative_to(folder).as_posix())
        found = file.system.glob(pattern, detail=True)
    paths = [path for path in sorted(found) if found[path]["type"] != "directory"]
    # Office keeps lock files, and macOS hidden copies, beside the real ones.
    paths = [path for path in paths if not posixpath.basename(path).startswith(("~$", "."))]
    if not paths:
        raise InputError(f"No file matches {_bare(location)}.")
    return [File(posixpath.basename(path), location, file.system, path) for path in paths]


def find_files(locations: str | Sequence[str]) -> list[File]:
    """Expand patterns. Files of one name are told apart by their folders."""
    files = [
        file for each in ([locations] if isinstance(locations, str) else locations) for file in _matches(each)
    ]
    if len(files) > MOST_FILES:
        raise InputError(f"The path matches {len(files):,} files; the limit is {MOST_FILES:,}.")
    if len({file.name for file in files}) == len(files):
        return files
    paths = [_bare(file.path).lstrip("/") for file in files]
    common = posixpath.commonpath([posixpath.dirname(path) for path in paths])
    return [
        File(path.removeprefix(common).lstrip("/"), file.location, file.system, file.path)
        for path, file in zip(paths, files, strict=True)
    ]
