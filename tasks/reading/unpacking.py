"""Unpack compressed files within limits."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable
from io import BytesIO
from typing import IO, Any

import pyarrow as pa

from mlstats.errors import InputError, listing
from tasks.reading.limits import require_unpacked

PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zip")
_STREAMS: dict[tuple[bytes, ...], Callable[[BytesIO], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\0",): lzma.open,
    (b"\x28\xb5\x2f\xfd",): lambda packed: pa.CompressedInputStream(packed, "zstd"),
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def _drain(file: str, stream: IO[bytes], packed: BytesIO) -> bytes:
    """Stop as soon as the part unpacked so far is out of proportion."""
    unpacked = BytesIO()
    while block := stream.read(2**24):
        require_unpacked(file, packed.tell(), unpacked.tell() + len(block))
        unpacked.write(block)
    return unpacked.getvalue()


def _unzip(file: str, content: bytes) -> tuple[str, bytes]:
    with zipfile.ZipFile(BytesIO(content)) as archive:
        require_unpacked(file, len(content), sum(member.file_size for member in archive.infolist()))
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return file, content
        names = [
            name
            for name in archive.namelist()
            if not name.endswith(("/", ".DS_Store")) and "__MACOSX" not in name
        ]
        if len(names) != 1:
            raise InputError(
                f"{file} is an archive of {len(names)} files ({listing(names)}), not of one data file. "
                "Unpack it, and name the data file."
            )
        with archive.open(names[0]) as member:
            inner = names[0] if file.lower().endswith(".zip") else file
            return inner, member.read(archive.getinfo(names[0]).file_size + 1)


def unpack(file: str, content: bytes) -> tuple[str, bytes]:
    """The name and content of the data inside a file, which may be the file itself."""
    packed = file.lower().endswith(PACKED_SUFFIXES)
    inner = file.rpartition(".")[0] if packed else file
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _unzip(file, content)
    for signatures, opened in _STREAMS.items():
        if content.startswith(signatures):
            source = BytesIO(content)
            return inner, _drain(file, opened(source), source)
    if packed:
        raise InputError(f"{file} is named like a compressed file, but is not one. Correct its name.")
    return file, content
