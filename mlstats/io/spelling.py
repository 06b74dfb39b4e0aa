"""Labels that look like numbers: 012 stays 012 and 1.10 is not 1.1, but 12.0 is 12."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mlstats.data.columns import label
from mlstats.errors import listing
from mlstats.io.cells import Cells, among
from mlstats.io.keys import ColumnRules, Range, is_spelt
from mlstats.io.numbers import SPACES, Readings, flags, pieces, signs

EXACT = 2**53  # whole numbers up to here are exact in floating point
_ROUNDED = r"^[0-9][.,][0-9]+E\+[0-9]{2}$"
_CLASS_NAME = r"^[0-9]+[eE][0-9]+$"
_MOST_LABELS = 200  # of a column that may be labels although nothing says so
_SETTLE = "Under columns, give it type: category if these are labels, or type: number."
_PLAIN_NUMBER = r"^-?(0|[1-9][0-9]{0,14})([.][0-9]{0,13}[1-9])?$"  # written as it would be printed


def every(texts: pa.Array | pa.ChunkedArray, pattern: str) -> bool:
    """Whether there are texts, and all of them match."""
    return bool(pc.all(pc.match_substring_regex(texts, pattern)).as_py())


def _is_plain_whole(values: pa.Array | pa.ChunkedArray) -> bool:
    """The usual id, in one pass: digits alone, and no leading zeros."""
    if values.null_count == len(values):
        return False
    for own, starts, nulls in pieces(values):
        lengths = np.diff(starts)
        if (
            own.min(initial=ord("0")) < ord("0")
            or own.max(initial=0) > ord("9")
            or lengths.max(initial=0) > 15
        ):
            return False
        if np.count_nonzero(lengths) + nulls != len(lengths):  # an empty text
            return False
        if len(own) and ((own.take(starts[:-1], mode="clip") == ord("0")) & (lengths > 1)).any():
            return False
    return True


def is_plain_text(cells: Cells) -> bool:
    """The usual id that is no number, such as P17 or 0017, which needs no look at each distinct value."""
    values = cells.raw.values
    if cells.rules.missing or not every(values[:100], "^(0|[A-Za-z]+)[0-9]+$"):
        return False
    return bool(pc.all(pc.and_(pc.ascii_is_alnum(values), pc.invert(pc.ascii_is_alpha(values)))).as_py())


def _without_formatting(cells: Cells, texts: pa.Array) -> pa.Array:
    """Remove a fraction of zeros, and the signs between thousands."""
    mark = cells.decimal or cells.table.decimal
    if every(texts, r"^-?[0-9]+[.,]000$"):  # beside 11.999 or 987, 12.000 may be twelve thousand
        return pc.utf8_slice_codeunits(texts, 0, -4)
    fraction = f"[{mark}]0+" if mark in (".", ",") else "[.,](?:00?|0{4,})"
    texts = pc.replace_substring_regex(texts, f"^(-?[0-9]+)(?:{fraction}|[.,]00?)$", r"\1")
    signs = f"[{SPACES}{'.' if mark == ',' else ','}]"
    grouped = pc.match_substring_regex(texts, f"^[1-9][0-9]{{0,2}}({signs}[0-9]{{3}})+$")
    return pc.if_else(grouped, pc.replace_substring_regex(texts, signs, ""), texts)


def numbers_lose_labels(parts: Sequence[Cells]) -> bool:
    """Whether, as numbers, two labels in a column's files would be one (1.1, 1.10), or a spelling be lost."""
    spellings, numbers = [], []
    for cells in parts:
        values = cells.raw.values
        mark = "," if (cells.decimal or cells.table.decimal) == "," else "."
        if pa.types.is_integer(values.type) or pa.types.is_decimal(values.type):
            if any(abs(end or 0) >= EXACT for end in pc.min_max(values).as_py().values()):
                return True
        elif pa.types.is_string(values.type) or pa.types.is_large_string(values.type):
            texts = _without_formatting(cells, cells.stripped).cast(pa.large_string())
            if flags(pc.match_substring_regex(cells.texts, _CLASS_NAME)).any():
                return True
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
    texts = _without_formatting(cells, cells.texts)
    if any(is_spelt(code) and code in cells.stripped.to_pylist() for code in cells.rules.missing):
        return texts
    pointed = (
        pc.replace_substring(texts, ",", ".") if (cells.decimal or cells.table.decimal) == "," else texts
    )
    if every(pointed, _PLAIN_NUMBER) and pc.max(pc.binary_length(pointed)).as_py() <= 16:
        return pointed.cast(pa.float64()).to_numpy(zero_copy_only=False)[cells.picks]
    return texts


def without_codes(cells: Cells, texts: pa.Array) -> pa.Array:
    """Make the missing codes null. A code that some label spells exactly means that label alone."""
    codes = [code for code in cells.rules.missing if not isinstance(code, Range)]
    spelt = pa.array([label(code) for code in codes], texts.type)
    seen = flags(pc.is_in(spelt, _without_formatting(cells, cells.stripped).cast(texts.type)))
    loose = [code for code, is_seen in zip(codes, seen, strict=True) if not is_seen and not is_spelt(code)]
    ranges = [code for code in cells.rules.missing if isinstance(code, Range)]
    by_number = among(Readings.of(texts).numbers("."), [*loose, *ranges])
    return pc.if_else(pa.array(by_number | flags(pc.is_in(texts, spelt))), None, texts)


def names_spellings(rules: ColumnRules, parts: Sequence[Cells]) -> bool:
    """Whether the rules name a label such as 1.10, in a column that has too few values to be a score."""
    named = list(
        filter(is_spelt, [*rules.missing, *rules.recode, *rules.value_labels, *(rules.values or ())])
    )
    if rules.numeric or not named:
        return False
    is_long = any(len(str(code)) > 15 for code in named)
    return is_long or all(len(cells.raw.values.unique()) <= _MOST_LABELS for cells in parts)


def _has_bare_exponent(cells: Cells) -> bool:
    """Whether a digit follows an E anywhere. Programs write a sign between them."""
    for own in signs(cells.raw.values):
        after = own[1:][(own[:-1] | 0x20) == ord("e")] if own.max(initial=0) > ord("9") else own[:0]
        if ((after >= ord("0")) & (after <= ord("9"))).any():
            return True
    return False


def are_class_names(cells: Cells) -> bool:
    """Whether every value is like 3E5. If only some are, they are numbers, with a note."""
    if cells.rules.numeric or not _has_bare_exponent(cells):
        return False
    marked = flags(pc.match_substring_regex(cells.texts, _CLASS_NAME))
    if marked.any() and (marked == cells.present).all():
        return True
    if marked.any() and (Readings.of(cells.texts).valid["."] == cells.present).all():
        cells.note("labels_as_numbers", f"is read as numbers, also in {cells.where(marked)}. {_SETTLE}")
    return False


def note_merged_labels(cells: Cells) -> None:
    """Point out that the first rows of a column of numbers have both 1.1 and 1.10."""
    if cells.rules.numeric or len(top := cells.raw.values[:5_000].unique().drop_null()) > _MOST_LABELS:
        return
    texts = {text.strip() for text in top.to_pylist()}
    pairs = [text for text in sorted(texts) if "." in text and is_spelt(text) and text.rstrip("0") in texts]
    if pairs:
        both = listing(f"{text.rstrip('0')} and {text}" for text in pairs)
        cells.note("labels_as_numbers", f"has {both}, which are read as one number. {_SETTLE}")
