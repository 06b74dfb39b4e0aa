"""Read ids and categories from text: 012 stays 012, but 12.0 is 12."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tasks.reading.cells import Cells
from tasks.reading.numbers import SPACES, Readings, flags

EXACT = 2**53  # whole numbers up to here are exact in floating point
_ROUNDED = r"^[0-9][.,][0-9]+E\+[0-9]{2}$"
_PLAIN_NUMBER = r"^-?(0|[1-9][0-9]{0,14})([.][0-9]{0,13}[1-9])?$"  # written as it would be printed


def every(texts: pa.Array | pa.ChunkedArray, pattern: str) -> bool:
    """Whether there are texts, and all of them match."""
    return bool(pc.all(pc.match_substring_regex(texts, pattern)).as_py())


def _is_plain_whole(values: pa.Array | pa.ChunkedArray) -> bool:
    """The usual id, in one pass: digits alone, and no leading zeros."""
    if not pc.all(pc.ascii_is_decimal(values)).as_py() or pc.max(pc.binary_length(values)).as_py() > 15:
        return False
    zeros = values.filter(pc.starts_with(values, "0"))
    return not len(zeros) or pc.max(pc.binary_length(zeros)).as_py() == 1


def is_plain_text(cells: Cells) -> bool:
    """The usual id that is no number, such as P17 or 0017, which needs no look at each distinct value."""
    values = cells.raw.values
    if cells.rules.missing or not every(values[:100], "^(0|[A-Za-z]+)[0-9]+$"):
        return False
    return bool(pc.all(pc.and_(pc.ascii_is_alnum(values), pc.invert(pc.ascii_is_alpha(values)))).as_py())


def _without_formatting(cells: Cells) -> pa.Array:
    """Remove a fraction of zeros, and the signs between thousands."""
    texts, mark = cells.texts, cells.decimal or cells.table.decimal
    if every(texts, r"^-?[0-9]+[.,]000$"):  # beside 11.999 or 987, 12.000 may be twelve thousand
        return pc.utf8_slice_codeunits(texts, 0, -4)
    fraction = f"[{mark}]0+" if mark in (".", ",") else "[.,](?:00?|0{4,})"
    texts = pc.replace_substring_regex(texts, f"^(-?[0-9]+)(?:{fraction}|[.,]00?)$", r"\1")
    signs = f"[{SPACES}{'.' if mark == ',' else ','}]"
    grouped = pc.match_substring_regex(texts, f"^[1-9][0-9]{{0,2}}({signs}[0-9]{{3}})+$")
    return pc.if_else(grouped, pc.replace_substring_regex(texts, signs, ""), texts)


def numbers_lose_labels(parts: Sequence[Cells]) -> bool:
    """Whether, as numbers, two labels in a column's files would be one (1.1, 1.10), or digits be lost."""
    spellings, numbers = [], []
    for cells in parts:
        values, mark = cells.raw.values, "," if (cells.decimal or cells.table.decimal) == "," else "."
        if pa.types.is_integer(values.type) or pa.types.is_decimal(values.type):
            if any(abs(end or 0) >= EXACT for end in pc.min_max(values).as_py().values()):
                return True
        elif pa.types.is_string(values.type) or pa.types.is_large_string(values.type):
            texts = _without_formatting(cells).cast(pa.large_string())
            own = Readings.of(texts).numbers(mark)
            if (flags(pc.match_substring_regex(texts, "^-?[0-9]+$")) & (np.abs(own) >= EXACT)).any():
                return True
            spellings.append(pc.replace_substring(texts, mark, ".").filter(pa.array(~np.isnan(own))))
            numbers.append(own[~np.isnan(own)])
    return bool(numbers) and len(pa.chunked_array(spellings).unique()) > len(
        np.unique(np.concatenate(numbers))
    )


def as_spelled(cells: Cells) -> np.ndarray | pa.Array:
    """Each row's number, if numbers lose nothing of the spelling; otherwise the distinct texts."""
    if _is_plain_whole(cells.raw.values):
        return cells.raw.values.cast(pa.int64()).to_numpy(zero_copy_only=False)
    if (rounded := flags(pc.match_substring_regex(cells.texts, _ROUNDED))).any():
        raise cells.error(
            f"has ids that a spreadsheet has rounded: {cells.where(rounded)}. "
            "Export them again from the source, formatted as text."
        )
    texts = _without_formatting(cells)
    pointed = (
        pc.replace_substring(texts, ",", ".") if (cells.decimal or cells.table.decimal) == "," else texts
    )
    if every(pointed, _PLAIN_NUMBER) and pc.max(pc.binary_length(pointed)).as_py() <= 16:
        return pointed.cast(pa.float64()).to_numpy(zero_copy_only=False)[cells.picks]
    return texts
