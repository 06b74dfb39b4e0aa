"""Check that a frame has the columns wanted, keep its complete rows, and make frames quickly."""

from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.internals import create_dataframe_from_blocks
from pandas.arrays import ArrowStringArray

from mlstats.arrays import Flags
from mlstats.compiled.columns import all_within
from mlstats.data.columns import column_array
from mlstats.data.units import are_plainly_clean, clean_ids
from mlstats.errors import InputError, listing, suggestion
from mlstats.notes import Note

_STACKED = (np.ndarray, pd.arrays.DatetimeArray, pd.arrays.PeriodArray)  # pandas holds these as rows


@lru_cache(maxsize=64)
def _headings(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names, dtype="str")


def text_array(texts: Sequence[str]) -> Any:
    """A column of a few words that recur, such as the names of terms."""
    return _headings(tuple(texts)).array.copy()


def frame_of(names: Sequence[str], arrays: Sequence[Any], index: pd.Index) -> pd.DataFrame:
    """A frame that takes over NumPy or extension arrays, each as long as `index`. A 2-D one holds several.

    It skips pandas's inference, which would take a fifth of a small fit.
    """
    blocks = []
    position = 0
    for array in arrays:
        block = array[None] if array.ndim == 1 and isinstance(array, _STACKED) else array
        end = position + (len(block) if block.ndim == 2 else 1)
        blocks.append((block, np.arange(position, end)))
        position = end
    return create_dataframe_from_blocks(blocks, index, _headings(tuple(names)).view())


def _remedy_for(data: object) -> str:
    """For what is often given in place of a frame: a file's name, or imputations."""
    if isinstance(data, str | PathLike):
        return " To read a file, use mlstats.read."
    if isinstance(data, Sequence) and len(data) and isinstance(data[0], pd.DataFrame):
        return ' Only fit pools imputations. For mcmc, give the data with its gaps, and missing="impute".'
    return ""


def require_columns(data: pd.DataFrame, names: Iterable[str]) -> None:
    """Refuse data that lacks one of the columns, or has it twice."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"data must be a data frame, such as a pandas DataFrame, a polars one or an Arrow table, "
            f"not {type(data).__name__}.{_remedy_for(data)}"
        )
    problems = []
    for name in names:
        if not isinstance(name, str):
            problems.append(f"Give a column's name, as text, not a value of type {type(name).__name__}.")
        elif name not in data.columns:
            problems.append(f"The data has no column '{name}'.{suggestion(name, data.columns)}")
        elif not data.columns.is_unique and (data.columns == name).sum() > 1:
            problems.append(f"The data has more than one column '{name}'. Rename all but one.")
    if problems:
        raise InputError(" ".join(problems))


def _copied(data: pd.DataFrame, name: str, is_id: bool) -> Any:
    """A copy of a column's array."""
    array = column_array(data, name)
    return (clean_ids(data[name]).values if is_id and not are_plainly_clean(array) else array).copy()


def _gaps(array: Any) -> Flags | None:
    """Where a column's array lacks values, if it does."""
    if isinstance(array, np.ndarray):
        if array.dtype.kind in "iub" or (array.dtype.kind == "f" and all_within(array, np.inf)):
            return None
    elif isinstance(array, ArrowStringArray) and not array.__arrow_array__().null_count:
        return None
    gaps = np.asarray(pd.isna(array))
    return gaps if gaps.any() else None


def complete_rows(
    data: pd.DataFrame, columns: Sequence[str], ids: Collection[str] = ()
) -> tuple[pd.DataFrame, Flags, list[Note]]:
    """Keep `columns`, of which some may be `ids`, and the rows that have them all; say what was dropped."""
    columns = list(dict.fromkeys(columns))
    require_columns(data, columns)
    arrays = [_copied(data, name, name in ids) for name in columns]
    frame = frame_of(columns, arrays, data.index)
    missing = {name: gaps for name, gaps in zip(columns, map(_gaps, arrays), strict=True) if gaps is not None}
    if not missing and len(data):
        return frame, np.ones(len(data), dtype=bool), []
    used = ~np.any([np.zeros(len(data), dtype=bool), *missing.values()], axis=0)
    counts = listing((f"{name} {gaps.sum():,}" for name, gaps in missing.items()), most=20)
    if not used.any():
        raise InputError(
            f"No row has all the model's columns (missing: {counts})."
            if len(data)
            else "The data has no rows."
        )
    message = f"Dropped {(~used).sum():,} of {len(used):,} rows with missing values ({counts})."
    return frame[used], used, [Note("missing_rows", message)]
