"""What a worker in another process runs. It needs nothing but this package."""

import hashlib
import pickle
import threading
import weakref
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import mlstats
from mlstats.chunks import Job, Part

Parcel = NDArray[np.uint8]  # a pickled job, which Dask moves between workers without opening it


def source_digest(package: Path) -> str:
    """Hash a package's source, wherever it is installed and whatever its line endings."""
    digest = hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


IDENTITY = f"{mlstats.__version__} (source {source_digest(Path(__file__).parent)})"
_opened: dict[int, Job[Any]] = {}
_opening = threading.Lock()


class WrongVersion(RuntimeError):
    """A worker's code is not the client's, so its numbers could differ."""


def pack(job: Job[Any]) -> Parcel:
    """Make a job ready to send."""
    return np.frombuffer(pickle.dumps(job, pickle.HIGHEST_PROTOCOL), np.uint8)


def run_parcel(chunks: list[range], parcel: Parcel, identity: str) -> list[Part]:
    """Run chunks. The job is unpickled once, and kept for as long as Dask keeps its parcel."""
    if identity != IDENTITY:  # a worker may join after the others were checked
        raise WrongVersion(f"a worker has mlstats {IDENTITY}, and this machine has {identity}")
    with _opening:
        if id(parcel) not in _opened:
            _opened[id(parcel)] = pickle.loads(parcel.data)
            weakref.finalize(parcel, _opened.pop, id(parcel))
            threadpool_limits(1, "blas")  # so that sums round alike everywhere
    return [_opened[id(parcel)].run(chunk) for chunk in chunks]
