"""Unpack compressed files within limits, and turn text in any encoding into UTF-8."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from io import BytesIO
from typing import IO, Any

import pyarrow as pa

from mlstats.errors import InputError, listing
from mlstats.io.raw import MOST_DELIMITERS, MOST_ROW_BYTES, require_unpacked, too_long, too_wide

PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".zip")
_STREAMS: dict[tuple[bytes, ...], Callable[[BytesIO], Any]] = {
    (b"\x1f\x8b",): gzip.open,
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): bz2.open,
    (b"\xfd7zXZ\0",): lzma.open,
    (b"\x28\xb5\x2f\xfd",): lambda packed: pa.CompressedInputStream(packed, "zstd"),
}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml", "encrypted-package"}
_OTHER_DOCUMENTS = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint presentation",
    "Index/Document.iwa": "a document of Apple's Numbers",
}


def _drain(file: str, stream: IO[bytes], packed: Callable[[], int]) -> bytes:
    """Stop as soon as the part unpacked so far is out of proportion, or has a row beyond the limits."""
    unpacked = BytesIO()
    unbroken = 0
    while block := stream.read(2**22):
        require_unpacked(file, packed(), unpacked.tell() + len(block))
        unbroken = 0 if any(sign in block for sign in (b"\n", b"\r", b"\0")) else unbroken + len(block)
        if unbroken and max(map(block.count, (b",", b";", b"\t", b"|"))) > MOST_DELIMITERS:
            raise too_wide(file)
        if unbroken > MOST_ROW_BYTES:
            raise too_long(file)
        unpacked.write(block)
    return unpacked.getvalue()


def _unzip(file: str, content: bytes) -> tuple[str, bytes]:
    with zipfile.ZipFile(BytesIO(content)) as archive:
        require_unpacked(file, len(content), sum(member.file_size for member in archive.infolist()))
        if _WORKBOOK_PARTS & {name.replace("\\", "/").lower() for name in archive.namelist()}:
            return file, content
        if any(member.flag_bits & 1 for member in archive.infolist()):
            raise InputError(f"{file} has a password. Unpack it, and name the data file.")
        for part, what in _OTHER_DOCUMENTS.items():
            if part in archive.namelist():
                raise InputError(f"{file} is {what}, which cannot be read. Save the table as CSV or .xlsx.")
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
            return inner, _drain(file, member, lambda: len(content))


def unpack(file: str, content: bytes) -> tuple[str, bytes]:
    """The name and content of the data inside a file, which may be the file itself."""
    packed = file.lower().endswith(PACKED_SUFFIXES)
    inner = file.rpartition(".")[0] if packed else file
    if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _unzip(file, content)
    for signatures, opened in _STREAMS.items():
        if content.startswith(signatures):
            source = BytesIO(content)
            return inner, _drain(file, opened(source), source.tell)
    if packed:
        raise InputError(f"{file} is named like a compressed file, but is not one. Correct its name.")
    return file, content


FALLBACK = "windows-1252"
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_MARKS = (  # UTF-32 first: its mark starts like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _marked(content: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of UTF-16 without one."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = (content[start:2000:2].count(0) / max(1, len(content[start:2000:2])) for start in (0, 1))
    if max(even, odd) > 0.3 and min(even, odd) < 0.02:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def encoding_of(content: bytes, stated: str | None, assumed: bool) -> str:
    """The usual name of the encoding in which `as_utf8` read some text."""
    return codecs.lookup(_marked(content) or stated or (FALLBACK if assumed else "utf-8")).name


def _is_mostly_utf8(content: bytes) -> bool:
    """A code page hardly ever spells a letter of UTF-8 by chance."""
    signs = _NOT_ASCII.findall(content[: 2**22].decode("utf-8", "replace"))
    return bool(signs) and signs.count("\ufffd") <= len(signs) / 2


def _decode(file: str, content: bytes, encoding: str | None) -> tuple[str, bool]:
    try:
        return content.decode(encoding or "utf-8"), False
    except UnicodeError as error:
        failure = error
    if encoding is None and not _is_mostly_utf8(content):
        try:
            return content.decode(FALLBACK), True
        except UnicodeError as error:
            failure = error
    line = content.count(b"\n", 0, getattr(failure, "start", 0)) + 1
    raise InputError(
        f"{file}, line {line}: this is not {encoding or 'UTF-8'} text. The file may be damaged, or mix "
        "encodings. If not, save it as UTF-8, or name its code page, as in encoding: windows-1254."
    )


def as_utf8(file: str, content: bytes, stated: str | None = None) -> tuple[bytes, bool]:
    """Return the text without its mark, and whether its code page had to be assumed."""
    encoding = _marked(content) or stated
    assumed = False
    if encoding is not None or not content.isascii():
        text, assumed = _decode(file, content, encoding)
        content = text.lstrip("\ufeff").encode("utf-8", "replace")
    if b"\0" in content:
        raise InputError(f"{file} holds binary data, where text was expected. It may be damaged or misnamed.")
    return content.removesuffix(b"\x1a"), assumed  # the end-of-file mark of DOS
