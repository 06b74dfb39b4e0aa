"""Work saved on the way to a run, so that a crash loses only the chunks being computed.

Checkpoints are NumPy archives, read without pickle. One that is damaged fails its CRC, and its work is
done again. Two runs may share them, since both would write the same numbers.
"""

import hashlib
import io
import json
import secrets
import zlib
from collections.abc import Callable, Mapping, Sequence
from zipfile import BadZipFile

import numpy as np

from mlstats.chunks import Part
from tasks.store.files import Files
from tasks.store.run import Tables, from_parquet, to_parquet

CHECKPOINTS = "checkpoints"
_TABLES, _FORCED = "tables.npz", "forced"


def digest(*values: object) -> str:
    """A name for values whose `repr` says all about them."""
    return hashlib.sha256(repr(values).encode()).hexdigest()[:32]


class Checkpoint:
    """What is saved of one analysis, under its fingerprint. A forced run trusts only a forced run's."""

    def __init__(self, files: Files, fingerprint: str, force: bool, on_write: Callable[[], None]) -> None:
        self._files = files
        self._folder = f"{CHECKPOINTS}/{fingerprint}"
        self._on_write = on_write
        self._unmarked = force and _FORCED not in files.names(self._folder)
        self._job: SavedParts | None = None
        self.chunks = {"computed": 0, "resumed": 0}
        if self._unmarked:
            self.clear()

    def job(self, name: str, chunks: Sequence[range]) -> "SavedParts":
        """The place for one of the analysis's jobs. A further try of the last job gets the same one."""
        key = digest(name, list(chunks))
        if self._job is None or self._job.key != key:
            self._job = SavedParts(self, key)
        return self._job

    def tables(self) -> Tables | None:
        """The analysis's results, if it finished in a run that did not."""
        saved = self.load(_TABLES)
        return {name: from_parquet(array.tobytes()) for name, array in saved.items()} or None

    def save_tables(self, tables: Tables) -> None:
        """Keep the analysis's results."""
        self._job = None
        self.save(_TABLES, {name: np.frombuffer(to_parquet(each), np.uint8) for name, each in tables.items()})

    def clear(self) -> None:
        """Delete everything saved."""
        self._files.remove(self._folder)

    def names(self) -> list[str]:
        """The archives saved."""
        return self._files.names(self._folder)

    def load(self, name: str) -> Part:
        """An archive's arrays; none if it is missing or damaged."""
        try:
            with np.load(io.BytesIO(self._files.read(f"{self._folder}/{name}") or b"")) as archive:
                return {key: archive[key] for key in archive.files}
        except (BadZipFile, EOFError, OSError, ValueError, NotImplementedError, zlib.error):
            return {}

    def save(self, name: str, arrays: Part) -> None:
        """Write an archive."""
        self._on_write()
        if self._unmarked:
            self._files.write(f"{self._folder}/{_FORCED}", b"")
            self._unmarked = False
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **arrays)
        self._files.write(f"{self._folder}/{name}", buffer.getvalue())


class SavedParts:
    """One job's finished chunks, by their position in its plan."""

    def __init__(self, checkpoint: Checkpoint, key: str) -> None:
        self.checkpoint = checkpoint
        self.key = key
        self.parts = dict[int, Part]()
        for file in (name for name in checkpoint.names() if name.startswith(key)):
            for path, array in checkpoint.load(file).items():
                position, _, name = path.partition("/")
                self.parts.setdefault(int(position), {})[name] = array
        checkpoint.chunks["resumed"] += len(self.parts)

    def save(self, parts: Mapping[int, Part]) -> None:
        """Keep parts that arrived together in one file, so that a slow store does not hold up a cluster."""
        arrays = {f"{at}/{name}": array for at, part in parts.items() for name, array in part.items()}
        self.checkpoint.save(f"{self.key}-{secrets.token_hex(4)}.npz", arrays)
        self.parts.update(parts)
        self.checkpoint.chunks["computed"] += len(parts)


class PendingSeed:
    """The seed drawn for a run that has not finished, without which its checkpoints would be useless."""

    def __init__(self, files: Files, run_name: str) -> None:
        self._files = files
        self._path = f"{CHECKPOINTS}/seed-{digest(run_name)}.json"

    def load(self, force: bool) -> int | None:
        """The seed, if one is saved that this run may use."""
        try:
            saved = json.loads(self._files.read(self._path) or b"")
            return saved["seed"] if saved["forced"] or not force else None
        except (ValueError, KeyError):
            return None

    def save(self, seed: int, force: bool) -> None:
        """Keep the seed."""
        self._files.write(self._path, json.dumps({"seed": seed, "forced": force}).encode())

    def clear(self) -> None:
        """Forget it, once a run's record has it."""
        self._files.remove(self._path)
