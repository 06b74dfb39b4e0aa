"""Decide whether a column of text holds numbers, and read them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mlstats.arrays import Flags, Floats
from tasks.reading.cells import Cells
from tasks.reading.numbers import UNCLEAR, Readings, flags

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
