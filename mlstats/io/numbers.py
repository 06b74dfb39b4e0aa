"""Read numbers as people write them: with a decimal point or comma, and with thousands apart."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mlstats.arrays import Flags, Floats
from mlstats.io.raw import Column, as_floats, dictionary_encoded

SPACES = " \u00a0\u202f\u2009'\u2019"  # always separate thousands
UNCLEAR = "unclear"  # the decimal mark of a file that shows both
_OTHER = {".": ",", ",": "."}


def _grammar(mark: str) -> str:
    groups = "|".join(f"(?:[{sign}][0-9]{{3}})+" for sign in (_OTHER[mark], SPACES))
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{groups}))"
    return f"^[-+\u2212]?(?:{whole}(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?$"


_GRAMMARS = {mark: _grammar(mark) for mark in _OTHER}
_MATCHERS = {mark: re.compile(grammar).match for mark, grammar in _GRAMMARS.items()}


def looks_numeric(text: str) -> bool:
    """Whether text is a number with either decimal mark."""
    return any(matches(text) for matches in _MATCHERS.values())


def decimal_mark(rows: Iterable[Sequence[str]], delimiter: str | None = None) -> str | None:
    """The mark that a sample of cells shows beyond doubt, as 0,5 does and 1,234 does not."""
    cells = {cell.strip() for cells in rows for cell in cells if "." in cell or "," in cell}
    shown = {
        mark
        for mark, matches in _MATCHERS.items()
        if any(matches(cell) and not _MATCHERS[_OTHER[mark]](cell) for cell in cells)
    }
    if len(shown) == 2 or (delimiter == "," and shown == {","}):  # "1,2" may as well be a list of answers
        return UNCLEAR
    return shown.pop() if shown else None


def flags(mask: pa.Array | pa.ChunkedArray) -> Flags:
    """An Arrow mask for numpy, in which null is false."""
    return pc.fill_null(mask, False).to_numpy(zero_copy_only=False)


def pieces(texts: Column) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
    """For each chunk of text: its bytes end to end, where each cell starts in them, and how many are null."""
    for chunk in filter(len, getattr(texts, "chunks", [texts])):
        _, offsets, content = chunk.buffers()
        starts = np.frombuffer(offsets, np.int64 if pa.types.is_large_string(chunk.type) else np.int32)
        starts = starts[chunk.offset : chunk.offset + len(chunk) + 1]
        own = np.frombuffer(content or b"", np.uint8)[starts[0] : starts[-1]]
        yield own, starts - starts[0] if starts[0] else starts, chunk.null_count


def signs(texts: Column) -> Iterator[np.ndarray]:
    """The bytes of each chunk of text, which are searched far faster than cell by cell."""
    return (own for own, _, _ in pieces(texts))


def has_sign(texts: Column, sign: str) -> bool:
    """Whether any text has an ASCII character."""
    return any((own == ord(sign)).any() for own in signs(texts))


def has_letters(texts: Column) -> bool:
    """Whether any text may have a letter other than those of NA and of an exponent."""
    for own in signs(texts):
        for part in (own[:1_000], own):
            if part.max(initial=0) > ord("9") and part[part > ord("9")].tobytes().strip(b"NAeE"):
                return True
    return False


def with_points(texts: Column) -> pa.ChunkedArray:
    """The texts with a point for each comma."""
    chunks = []
    for chunk in getattr(texts, "chunks", [texts]):
        valid, offsets, content = chunk.buffers()
        own = np.frombuffer(content or b"", np.uint8)
        if not (commas := own == ord(",")).any():
            chunks.append(chunk)
            continue
        moved = commas.view(np.uint8)
        moved *= ord(".") - ord(",")
        moved += own
        buffers = [valid, offsets, pa.py_buffer(moved)]
        chunks.append(pa.Array.from_buffers(chunk.type, len(chunk), buffers, offset=chunk.offset))
    return pa.chunked_array(chunks, texts.type)


def plain_numbers(texts: Column, mark: str) -> Floats | None:
    """The usual column, in one pass: nothing but numbers with this decimal mark, and NA."""
    if mark == ",":
        if has_sign(texts, "."):
            return None
        texts = with_points(texts)
    if has_sign(texts, "N"):
        texts = pc.if_else(pc.equal(texts, "NA"), None, texts)
    try:
        texts[:100].cast(pa.float64())  # Arrow takes long to fail on a whole column of words
        return texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def numbers_in(column: Column, mark: str) -> Floats:
    """The numbers of a column of any kind, with NaN for its words."""
    if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return as_floats(column)
    if (plain := plain_numbers(column, mark)) is not None:
        return plain
    encoded = dictionary_encoded(column)
    return Readings.of(pc.utf8_trim_whitespace(encoded.dictionary)).numbers(mark)[encoded.indices.to_numpy()]


@dataclass(frozen=True)
class Readings:
    """Texts, and which of them are numbers under each decimal mark."""

    texts: pa.Array
    valid: dict[str, Flags]

    @classmethod
    def of(cls, texts: pa.Array) -> "Readings":
        """Try both marks."""
        return cls(
            texts, {mark: flags(pc.match_substring_regex(texts, each)) for mark, each in _GRAMMARS.items()}
        )

    def only(self, mark: str) -> Flags:
        """The texts that are numbers with this mark alone."""
        return self.valid[mark] & ~self.valid[_OTHER[mark]]

    def doubtful(self, sign: str) -> Flags:
        """The texts in which `sign` may be a decimal mark or may separate thousands."""
        return self.valid["."] & self.valid[","] & flags(pc.match_substring(self.texts, sign))

    def numbers(self, mark: str) -> Floats:
        """The values; NaN where a text is not a number."""
        texts = pc.if_else(pa.array(self.valid[mark]), self.texts, None)
        texts = pc.replace_substring_regex(texts, f"[{_OTHER[mark]}{SPACES}]", "")
        texts = pc.replace_substring(pc.replace_substring(texts, mark, "."), "\u2212", "-")
        return np.array(texts.cast(pa.float64()).to_numpy(zero_copy_only=False))
