"""Read ids and categories from text: 012 stays 012, but 12.0 is 12."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tasks.reading.cells import Cells
from tasks.reading.numbers import SPACES, flags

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
