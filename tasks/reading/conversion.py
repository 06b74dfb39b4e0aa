"""Give a column its type, which is the same whatever format it was stored in."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mlstats.formula.values import TRUTH, label
from tasks.reading.cells import Cells, among, rows_with
from tasks.reading.numbers import Readings, flags
from tasks.reading.raw import Role
from tasks.reading.scores import as_numbers
from tasks.reading.spelling import EXACT, as_spelled, every, is_plain_text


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
