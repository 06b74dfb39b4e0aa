"""Turn text in any encoding into UTF-8."""

import codecs
import re

from mlstats.errors import InputError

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
    encoding, assumed = _marked(content) or stated, False
    if encoding is not None or not content.isascii():
        text, assumed = _decode(file, content, encoding)
        content = text.lstrip("\ufeff").encode("utf-8", "replace")
    if b"\0" in content:
        raise InputError(f"{file} holds binary data, where text was expected. It may be damaged or misnamed.")
    return content.removesuffix(b"\x1a"), assumed  # the end-of-file mark of DOS
