"""Give a column its type, which is the same whatever format it was stored in."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mlstats.formula.values import TRUTH, label
from tasks.reading.cells import Cells, among, rows_with
from tasks.reading.numbers import Readings, flags
from tasks.reading.scores import as_numbers

_EXACT = 2**53  # whole numbers up to here are exact in floating point


def _is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind)


def _spread(cells: Cells, texts: pa.Array) -> pd.Series:
    """The column whose distinct cells are `texts`."""
    if cells.rules.missing:
        texts = pc.if_else(pa.array(among(Readings.of(texts).numbers("."), cells.rules.missing)), None, texts)
    return pd.Series(pd.array(texts.cast(pa.large_string()).take(cells.picks), dtype="str"))


def _whole_numbers(values: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray | None:
    """Text as integers, if that loses nothing: digits alone, and no leading zeros."""
    if not pc.all(pc.ascii_is_decimal(values)).as_py() or pc.max(pc.binary_length(values)).as_py() > 15:
        return None
    zeros = values.filter(pc.starts_with(values, "0"))
    return None if len(zeros) and pc.max(pc.binary_length(zeros)).as_py() > 1 else values.cast(pa.int64())


def _ids(cells: Cells) -> pd.Series:
    """Ids and declared categories keep their spelling, except that 12.0 is 12."""
    whole = _whole_numbers(cells.raw.values)
    if whole is None:
        rounded = flags(pc.match_substring_regex(cells.texts, r"^[0-9][.,][0-9]+E\+[0-9]{2}$"))
        if rounded.any():
            raise cells.error(
                f"has ids that a spreadsheet has rounded: {cells.where(rounded)}. "
                "Export them again from the source, formatted as text."
            )
        texts = pc.replace_substring_regex(
            cells.texts, r"^(-?[0-9]+)[.,]0{1,2}$|^(-?[0-9]+)[.,]0{4,}$", r"\1\2"
        )
        if pc.all(pc.match_substring_regex(texts, r"^-?[0-9]+([.,]000)?$")).as_py() and _all_end_in_zeros(
            texts
        ):
            texts = pc.replace_substring_regex(texts, r"[.,]000$", "")
        if (whole := _whole_numbers(texts)) is None:
            return _spread(cells, texts)
        whole = whole.take(cells.picks)
    return _numbers(cells, whole.to_numpy(zero_copy_only=False), is_id=True)


def _all_end_in_zeros(texts: pa.Array) -> bool:
    """12.000 is 12 if every id is written so; beside 11.999 or 987 it may be twelve thousand."""
    return bool(pc.all(pc.match_substring_regex(texts, r"[.,]000$")).as_py())


def _numbers(cells: Cells, numbers: np.ndarray, is_id: bool) -> pd.Series:
    if cells.rules.missing:
        codes = [code for code, text in cells.raw.value_labels.items() if text in cells.rules.missing]
        numbers = np.where(among(numbers, [*cells.rules.missing, *codes]), np.nan, numbers)
    if numbers.dtype.kind == "f" and (infinite := np.isinf(numbers)).any():
        where = rows_with(cells.table.rows[infinite], numbers[infinite].tolist())
        raise cells.error(f"must be a finite number: {where}. Correct it, or leave it blank.")
    if is_id and (numbers.dtype.kind != "f" or ((numbers % 1 == 0) & (np.abs(numbers) <= _EXACT)).all()):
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


def _as_text(cells: Cells, values: pa.Array | pa.ChunkedArray) -> Cells:
    return replace(cells, raw=replace(cells.raw, values=values.cast(pa.large_string())))


def convert(cells: Cells, is_id: bool) -> pd.Series:
    """Numbers as floats, ids as integers or text, true and false as categories, and other words as text."""
    values, kind = cells.raw.values, cells.raw.values.type
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        return pd.Series(pd.to_datetime(values.to_pandas(), errors="coerce").array)
    if (
        pa.types.is_integer(kind)
        and is_id
        and max(map(abs, (each or 0 for each in pc.min_max(values).as_py().values()))) > _EXACT
    ):
        return _ids(_as_text(cells, values))
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_null(kind):
        return _numbers(cells, values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), is_id)
    if pa.types.is_decimal(kind):  # by way of text, which rounds correctly
        cells = replace(cells, decimal=".")
    if not _is_text(kind):
        try:
            cells = _as_text(cells, values)
        except pa.ArrowException:
            raise cells.error(f"holds {kind}, which is neither numbers nor text. Leave it out.") from None
    if is_id and not cells.rules.numeric:
        return _ids(cells)
    if cells.rules.type == "category" or _recodes_words(cells):
        whole = _ids(cells)
        return _words(cells) if whole.dtype == "str" and not _has_digits(cells) else whole
    numbers = (
        None
        if cells.raw.order and not cells.rules.numeric and len(cells.raw.order) <= 10
        else as_numbers(cells)
    )
    return _words(cells) if numbers is None else _numbers(cells, numbers, is_id)


def _has_digits(cells: Cells) -> bool:
    return bool(pc.any(pc.match_substring_regex(cells.texts, "[0-9]")).as_py())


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
