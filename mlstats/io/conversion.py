"""Give a column its type, the same whatever format it was stored in."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mlstats.arrays import Flags, Floats
from mlstats.data.columns import TRUTH, label
from mlstats.io.cells import Cells, among, rows_with
from mlstats.io.keys import is_spelt
from mlstats.io.numbers import UNCLEAR, Readings, flags, has_sign, plain_numbers
from mlstats.io.raw import RawTable, Role, as_floats
from mlstats.io.spelling import (
    EXACT,
    are_class_names,
    as_spelled,
    every,
    is_plain_text,
    note_merged_labels,
    without_codes,
)
from mlstats.io.times import arrow_times, text_times

_ALSO_MISSING = r"(?i)^(n/?a|nan|null|\.[a-z_])$"  # among numbers; .a to .z are Stata's and SAS's
_WITH_UNIT = r"^[-+]?[$€£]? ?[-+]?[0-9][0-9., ]*[ \x{a0}\x{202f}]?[%$€£]?$"


def _plain(cells: Cells) -> Floats | None:
    """The usual column, in one pass: nothing but numbers with the file's decimal mark, and NA."""
    mark = cells.decimal or cells.table.decimal
    values = cells.raw.values
    if cells.raw.exact is not None:
        return None
    if mark == UNCLEAR or (mark is None and cells.table.delimiter != ","):
        return None if has_sign(values, ".") else plain_numbers(values, ".")
    return plain_numbers(values, mark or ".")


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
            if cells.table.delimiter != ",":
                cells.note(
                    "decimal_assumed",
                    f"is read with the point as the decimal mark, but it may separate thousands: "
                    f"{cells.where(doubtful)}. The key decimal settles this.",
                )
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
    texts = cells.texts
    exact = np.full(len(cells.picks), np.nan)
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
        if _mostly(with_unit | numeric, present, counts) and not cells.tolerated:
            raise cells.error(
                f"has numbers with a unit: {cells.where(with_unit)}. Remove the signs; "
                "or, if these are categories, give it type: category under columns."
            )
        return None
    mark = _mark(cells, readings, counts)
    if (strays := present & typed & ~readings.valid[mark]).any():
        if cells.tolerated and not cells.rules.numeric:
            return None
        _refuse_strays(cells, readings, strays, mark)
    return np.where(np.isnan(exact), readings.numbers(mark)[cells.picks], exact)


def _spread(cells: Cells, texts: pa.Array) -> pd.Series:
    """The column whose distinct cells are `texts`."""
    if cells.rules.missing:
        texts = without_codes(cells, texts)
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


def _check_size(cells: Cells, numbers: Floats, is_id: bool) -> None:
    """Refuse infinity, and point out numbers too long to be held exactly. Workbooks keep 15 digits."""
    is_stored = pa.types.is_floating(cells.raw.values.type)
    limit = 1e15 if is_id and is_stored else EXACT
    if max(np.fmax.reduce(numbers, initial=0), -np.fmin.reduce(numbers, initial=0)) < limit:
        return
    if (infinite := np.isinf(numbers)).any():
        where = rows_with(cells.table.rows[infinite], numbers[infinite].tolist())
        raise cells.error(f"must be a finite number: {where}. Correct it, or leave it blank.")
    long = (np.abs(numbers) >= limit) & (np.abs(numbers) < 1e25)
    if long.any() and not cells.rules.numeric:
        remedy = "export them again as text" if is_stored else "give it type: category under columns"
        cells.note(
            "digits_lost",
            f"has numbers so long that their last digits may be lost: {rows_with(cells.table.rows[long])}. "
            f"If they are ids, {remedy}.",
        )


def _numbers(cells: Cells, numbers: np.ndarray, is_id: bool) -> pd.Series:
    if cells.rules.missing:
        codes = [code for code, text in cells.raw.value_labels.items() if text in cells.rules.missing]
        numbers = np.where(among(numbers, [*cells.rules.missing, *codes]), np.nan, numbers)
    if numbers.dtype.kind == "f":
        _check_size(cells, numbers, is_id)
    if is_id and (numbers.dtype.kind != "f" or ((numbers % 1 == 0) & (np.abs(numbers) <= EXACT)).all()):
        return pd.Series(numbers.astype(np.int64, copy=False), copy=False)
    return pd.Series(numbers.astype(np.float64, copy=False), copy=False)


def _words(cells: Cells) -> pd.Series:
    lower = pc.utf8_lower(cells.texts)
    if set(pc.unique(lower)[:4].to_pylist()) <= {"true", "false", None} and not cells.raw.value_labels:
        codes = np.where(cells.present, flags(pc.equal(lower, "true")), -1)[cells.picks]
        return pd.Series(pd.Categorical.from_codes(codes, TRUTH))
    _note_lost_na(cells)
    return _spread(cells, cells.texts)


def _writes_na(table: RawTable) -> bool:
    """Whether a file shows that NA is its sign for a missing value, by having it among numbers."""
    if table.writes_na:
        return True
    texts = (raw.values for raw in table.columns.values() if pa.types.is_string(raw.values.type))
    return any(
        pc.any(pc.equal(own, "NA")).as_py()
        and every(own[:200], r"^(NA|[-+.,0-9eE]+)$")
        and not every(own, "^NA$")
        for own in texts
    )


def _note_lost_na(cells: Cells) -> None:
    lost = flags(pc.equal(cells.stripped, "NA")) & ~cells.present
    if not lost.any() or not cells.present.any() or "NA" in cells.rules.missing or cells.rules.values:
        return
    has_codes = every(cells.texts, "^[A-Z]{2}$")
    if has_codes or not _writes_na(cells.table):
        cells.note(
            "na_may_be_code",
            f"has {'two-letter codes' if has_codes else 'words'}, and NA is read as missing: "
            f"{cells.where(lost)}. If it is a value, list it in the column's values; if not, in its missing.",
        )


def _from_text(cells: Cells, role: Role) -> pd.Series:
    rules = cells.rules
    if (times := text_times(cells, role)) is not None:
        return times
    padded = role == "group" and every(cells.texts, "^[0-9]+$")  # region 01 stays 01
    if not rules.numeric and (role == "id" or padded or rules.type == "category" or _recodes_words(cells)):
        return _spelled(cells)
    if cells.is_stored_factor or are_class_names(cells):
        return _words(cells)
    numbers = as_numbers(cells)
    if numbers is None:
        return _words(cells)
    note_merged_labels(cells)
    if cells.raw.order and not rules.numeric and role == "value":
        cells.note(
            "labels_as_numbers",
            f"is stored as {len(cells.raw.order):,} categories, but they are numbers, and are read as such. "
            "Under columns, give it type: category or type: number.",
        )
    return _numbers(cells, numbers, role == "id")


def _from_times(cells: Cells, role: Role) -> pd.Series:
    """Times, unless the stored numbers are meant: by the rules, or because R's own models use them."""
    raw = cells.raw
    rules = cells.rules
    in_r_units = raw.unit not in (None, "secs") and cells.in_analysis and rules.type != "duration"
    if raw.exact is None:
        return arrow_times(raw.values)
    numbers = as_floats(raw.exact)
    if in_r_units and raw.unit != "days" and not rules.numeric:
        cells.note(
            "duration_as_numbers",
            f"is read as a number of {raw.unit}. To add it to a date or compare it with a time, give it "
            "type: duration under columns; otherwise type: number.",
        )
    if rules.numeric or in_r_units:
        return _numbers(cells, numbers, role == "id")
    return arrow_times(raw.values).mask(among(numbers, rules.missing))


def convert(cells: Cells, role: Role) -> pd.Series:
    """Numbers as floats, ids as integers or text, true and false as categories, and other words as text."""
    values = cells.raw.values
    kind = cells.raw.values.type
    if pa.types.is_temporal(kind) and not pa.types.is_interval(kind):
        return _from_times(cells, role)
    is_timed = cells.rules.type in ("date", "duration") or cells.rules.date_format  # such as 20240331
    if (pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_null(kind)) and not is_timed:
        numbers = as_floats(values)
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
    words = [label(value) for value in named if isinstance(value, str) and not is_spelt(value)]
    return bool(words) and bool(pc.any(pc.is_in(cells.texts, pa.array(words, cells.texts.type))).as_py())
