"""Give a column its type, the same whatever format it was stored in: 012 stays 012, but 12.0 is 12."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mlstats.arrays import Flags, Floats
from mlstats.data.columns import TRUTH, label
from mlstats.io.cells import Cells, among, rows_with
from mlstats.io.numbers import SPACES, UNCLEAR, Readings, flags
from mlstats.io.raw import Role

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


_ALSO_MISSING = r"(?i)^(n/?a|nan|null|\.[a-z_])$"  # among numbers; .a to .z are Stata's and SAS's
_WITH_UNIT = r"^[-+]?[$€£]? ?[-+]?[0-9][0-9., ]*[ \x{a0}\x{202f}]?[%$€£]?$"


def _plain(cells: Cells) -> Floats | None:
    """The usual column, in one pass: nothing but numbers with the file's decimal mark, and NA."""
    mark, values = cells.decimal or cells.table.decimal, cells.raw.values
    if cells.raw.exact is not None or mark == UNCLEAR or (mark is None and cells.table.delimiter != ","):
        return None
    if mark == ",":
        if pc.any(pc.match_substring(values, ".")).as_py():
            return None
        values = pc.replace_substring(values, ",", ".")
    for attempt in range(2):
        try:
            values[:100].cast(pa.float64())  # Arrow takes long to fail on a whole column of words
            return values.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            absent = pc.equal(values, "NA")
            if attempt or not pc.any(absent).as_py():
                break
            values = pc.if_else(absent, None, values)
    return None


def _mark(cells: Cells, readings: Readings, counts: Floats) -> str:
    """The decimal mark: as stated, or shown by the column, or by the rest of the file."""
    if cells.decimal:
        return cells.decimal
    shown = {mark: counts[readings.only(mark)].sum() for mark in ".,"}
    mark = max(shown, key=lambda each: shown[each]) if any(shown.values()) else cells.table.decimal
    for sign, word in ((",", "comma"), (".", "point")):
        doubtful = readings.doubtful(sign)
        if not doubtful.any() or sign == mark:
            continue
        # Beside 987, the value 1.234 is more likely a count than a fraction.
        counting = flags(pc.match_substring_regex(readings.texts, r"^[1-9][0-9]{2}$")).any()
        counting &= not flags(pc.match_substring_regex(readings.texts, r"^[0-9]{3}[.]")).any()
        if mark is None and sign == "." and cells.table.delimiter != ";" and not counting:
            continue
        other = "." if sign == "," else ","
        if mark not in shown or (
            counts[doubtful].sum() > 10 * shown[mark] > 0 and cells.table.decimal != mark
        ):
            raise cells.error(
                f"is ambiguous: the {word} may be a decimal mark or may separate thousands, in "
                f'{cells.where(doubtful)}. Write decimal: "{sign}" or decimal: "{other}" for this data set.'
            )
        cells.note(
            "thousands_assumed",
            f"is read with the {word} separating thousands, as other numbers have the decimal mark "
            f"'{other}': {cells.where(doubtful)}. The key decimal settles this.",
        )
    return "," if mark == "," else "."


def _mostly(marked: Flags, present: Flags, counts: Floats) -> bool:
    """Most rows are marked; or many different values are, as with scores among a word for the absent."""
    return bool(
        marked.any()
        and (counts[marked].sum() >= counts[present].sum() / 2 or marked.sum() > max(10, present.sum() / 2))
    )


def _refuse_strays(cells: Cells, readings: Readings, strays: Flags, mark: str) -> None:
    other = strays & (readings.valid["."] | readings.valid[","])
    if other.any():
        raise cells.error(
            f"is read with the decimal mark '{mark}', but has another in {cells.where(other)}. "
            "Correct it, or state the mark with the key decimal."
        )
    word = cells.stripped[int(np.argmax(strays))].as_py()
    otherwise = "" if cells.rules.numeric else "; or, if these are categories, type: category"
    raise cells.error(
        f"must be a number: {cells.where(strays)}. Correct it; or, under columns, give it "
        f'missing: ["{word:.40}"]{otherwise}.'
    )


def as_numbers(cells: Cells) -> Floats | None:
    """The numbers in a column of text, or None if it holds words. A few words among numbers are refused."""
    if (plain := _plain(cells)) is not None:
        return plain
    texts, exact = cells.texts, np.full(len(cells.picks), np.nan)
    present = cells.present & ~flags(pc.match_substring_regex(texts, _ALSO_MISSING))
    if cells.raw.exact is not None:
        exact = np.where(present[cells.picks], cells.raw.exact.to_numpy(zero_copy_only=False), np.nan)
    counts = np.bincount(cells.picks, minlength=len(texts)).astype(float)
    typed = np.bincount(cells.picks, np.isnan(exact), len(texts)) > 0  # stored as text in some row
    readings = Readings.of(pc.if_else(pa.array(present & typed), texts, None))
    numeric = readings.valid["."] | readings.valid[","] | (present & ~typed)
    if present.any() and not cells.rules.numeric and not _mostly(numeric, present, counts):
        with_unit = flags(pc.match_substring_regex(texts, _WITH_UNIT)) & flags(
            pc.match_substring_regex(texts, "[%$€£]")
        )
        if _mostly(with_unit | numeric, present, counts):
            raise cells.error(
                f"has numbers with a unit: {cells.where(with_unit)}. Remove the signs; "
                "or, if these are categories, give it type: category under columns."
            )
        return None
    mark = _mark(cells, readings, counts)
    if (strays := present & typed & ~readings.valid[mark]).any():
        _refuse_strays(cells, readings, strays, mark)
    return np.where(np.isnan(exact), readings.numbers(mark)[cells.picks], exact)


def _spread(cells: Cells, texts: pa.Array) -> pd.Series:
    """The column whose distinct cells are `texts`."""
    if cells.rules.missing:
        texts = pc.if_else(pa.array(among(Readings.of(texts).numbers("."), cells.rules.missing)), None, texts)
    return pd.Series(pd.array(texts.cast(pa.large_string()).take(cells.picks), dtype="str"))


def _spelled(cells: Cells) -> pd.Series:
    if is_plain_text(cells):
        return pd.Series(pd.array(cells.raw.values.cast(pa.large_string()), dtype="str"))
    found = as_spelled(cells)
    if isinstance(found, np.ndarray):
        return _numbers(cells, found, is_id=True)
    return (
        _spread(cells, found) if pc.any(pc.match_substring_regex(found, "[0-9]")).as_py() else _words(cells)
    )


def _numbers(cells: Cells, numbers: np.ndarray, is_id: bool) -> pd.Series:
    if cells.rules.missing:
        codes = [code for code, text in cells.raw.value_labels.items() if text in cells.rules.missing]
        numbers = np.where(among(numbers, [*cells.rules.missing, *codes]), np.nan, numbers)
    if numbers.dtype.kind == "f" and (infinite := np.isinf(numbers)).any():
        where = rows_with(cells.table.rows[infinite], numbers[infinite].tolist())
        raise cells.error(f"must be a finite number: {where}. Correct it, or leave it blank.")
    if is_id and (numbers.dtype.kind != "f" or ((numbers % 1 == 0) & (np.abs(numbers) <= EXACT)).all()):
        return pd.Series(numbers.astype(np.int64, copy=False), copy=False)
    return pd.Series(numbers.astype(np.float64, copy=False), copy=False)


def _words(cells: Cells) -> pd.Series:
    lower = pc.utf8_lower(cells.texts)
    if set(pc.unique(lower)[:4].to_pylist()) <= {"true", "false", None} and not cells.raw.value_labels:
        codes = np.where(cells.present, flags(pc.equal(lower, "true")), -1)[cells.picks]
        return pd.Series(pd.Categorical.from_codes(codes, TRUTH))
    if pc.all(pc.match_substring_regex(cells.texts, "^[A-Z]{2}$")).as_py():
        lost = flags(pc.equal(cells.stripped, "NA")) & ~cells.present
        if lost.any() and "NA" not in cells.rules.missing:
            cells.note(
                "na_may_be_code",
                f"has two-letter codes, and NA is read as missing: {cells.where(lost)}. "
                "If it is a code, list it in the column's values; if not, in its missing.",
            )
    return _spread(cells, cells.texts)


def _from_text(cells: Cells, role: Role) -> pd.Series:
    rules, stored_categories = cells.rules, cells.raw.order
    padded = role == "group" and every(cells.texts, "^[0-9]+$")  # region 01 stays 01
    if not rules.numeric and (role == "id" or padded or rules.type == "category" or _recodes_words(cells)):
        return _spelled(cells)
    if (
        not rules.numeric
        and stored_categories
        and (len(stored_categories) <= 10 or every(cells.texts, "^[0-9]+$"))
    ):
        return _words(cells)  # a factor of R, unless it is a score that was read as one
    numbers = as_numbers(cells)
    return _words(cells) if numbers is None else _numbers(cells, numbers, role == "id")


def convert(cells: Cells, role: Role) -> pd.Series:
    """Numbers as floats, ids as integers or text, true and false as categories, and other words as text."""
    values, kind = cells.raw.values, cells.raw.values.type
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        return pd.Series(pd.to_datetime(values.to_pandas(), errors="coerce").array)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_null(kind):
        numbers = values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        if not (role == "id" and pa.types.is_integer(kind) and (np.abs(numbers) >= EXACT).any()):
            return _numbers(cells, numbers, role == "id")
    if pa.types.is_decimal(kind):  # by way of text, which rounds correctly
        cells = replace(cells, decimal=".")
    if not (pa.types.is_string(kind) or pa.types.is_large_string(kind)):
        try:
            cells = replace(cells, raw=replace(cells.raw, values=values.cast(pa.large_string())))
        except pa.ArrowException:
            raise cells.error(f"holds {kind}, which is neither numbers nor text. Leave it out.") from None
    return _from_text(cells, role)


def _recodes_words(cells: Cells) -> bool:
    """Whether the rules name words as values, so that a mixture with numbers is meant."""
    named = [
        *cells.rules.recode,
        *cells.rules.value_labels,
        *cells.raw.value_labels,
        *(cells.rules.values or ()),
    ]
    words = [label(value) for value in named if isinstance(value, str)]
    return bool(words) and bool(pc.any(pc.is_in(cells.texts, pa.array(words, cells.texts.type))).as_py())
