"""Turn any data frame into the plain pandas frame that the library reads, and any setting into plain Python.

Every public function that takes data is wrapped in `any_frame`, so nothing beneath it meets another kind.
"""

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from mlstats.data.columns import EXACT, label
from mlstats.data.origin import recorded
from mlstats.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_FOREIGN_DTYPES = (pd.ArrowDtype, pd.SparseDtype)


def _without_decimals(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """Decimals as floats, by way of text, which rounds correctly. Long ids stay text."""
    texts = values.cast(pa.large_string())
    numbers = texts.cast(pa.float64())
    if values.type.scale == 0 and (np.abs(numbers.to_numpy()) >= EXACT).any():
        return texts
    return numbers


def _from_arrow(values: pa.ChunkedArray) -> Any:
    """An Arrow column as a NumPy or pandas array. Categories keep their order, and ids their digits."""
    kind = values.type
    if pa.types.is_dictionary(kind):
        whole = values.unify_dictionaries().combine_chunks()
        places, categories = pd.factorize(_from_arrow(pa.chunked_array([whole.dictionary])))
        codes = whole.indices.cast(pa.int64()).fill_null(-1).to_numpy()
        return pd.Categorical.from_codes(np.append(places, -1)[codes], categories, kind.ordered)
    if pa.types.is_decimal(kind):
        return _from_arrow(_without_decimals(values))
    if pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind):
        return pd.array(values.cast(pa.large_string()), dtype="str")
    if pa.types.is_null(kind):
        return np.full(len(values), np.nan)
    if values.null_count and pa.types.is_boolean(kind):
        return pd.BooleanDtype().__from_arrow__(values)
    if values.null_count and pa.types.is_integer(kind) and (np.abs(values.to_numpy()) >= EXACT).any():
        return (pd.Int64Dtype() if kind == pa.int64() else pd.UInt64Dtype()).__from_arrow__(values)
    column = values.to_pandas(date_as_object=False)
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _plain_column(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.SparseDtype):
        return column.array.to_dense()
    return _from_arrow(column.array.__arrow_array__())


def _from_other_library(data: Any) -> Any:
    """A frame of polars, pyarrow, DuckDB or the like as pandas; anything else as it is."""
    import narwhals as nw

    if isinstance(data, pa.RecordBatch):
        data = pa.Table.from_batches([data])
    if not isinstance(data, pa.Table):
        frame = nw.from_native(data, pass_through=True)
        if isinstance(frame, nw.LazyFrame):
            frame = frame.collect()
        if not isinstance(frame, nw.DataFrame):
            return data
        if frame.implementation.is_pandas():
            return frame.to_native()
        if frame.implementation.is_polars():  # its Enum has an order, but its Categorical has none
            frame = frame.with_columns(nw.selectors.categorical().cast(nw.String))
        data = frame.to_arrow()
    columns = {place: _from_arrow(values) for place, values in enumerate(data.columns)}
    return pd.DataFrame(columns, copy=False).set_axis(data.column_names, axis="columns")


def _text_headers(headers: pd.Index) -> list[str]:
    """Headers of several rows go by the first if that tells them apart, and are otherwise joined by _."""
    if not isinstance(headers, pd.MultiIndex):
        return [label(header) for header in headers]
    if headers.get_level_values(0).is_unique:
        return _text_headers(headers.get_level_values(0))
    return ["_".join(filter(None, map(label, parts))) for parts in headers]


def _dtypes(data: pd.DataFrame) -> Iterable[Any]:
    """The types that a frame holds. pandas's own blocks, while it has them, tell ten times sooner."""
    blocks = getattr(getattr(data, "_mgr", None), "blocks", None)
    return data.dtypes if blocks is None else [block.dtype for block in blocks]


def as_pandas(data: Any) -> Any:
    """A frame as plain pandas, not copied if it is so already. What is no frame is returned as it is.

    Headers become text, and a named index can be used as a column. Each frame of a list is converted.
    """
    if type(data) in (list, tuple):
        return type(data)(as_pandas(each) if hasattr(each, "columns") else each for each in data)
    if not isinstance(data, pd.DataFrame):
        data = data if isinstance(data, dict | None) else _from_other_library(data)
        if not isinstance(data, pd.DataFrame):
            return data
    if data.columns.inferred_type != "string":
        data = data.set_axis(_text_headers(data.columns), axis="columns")
    indexed = [name for name in data.index.names if isinstance(name, str) and name not in data.columns]
    if indexed:
        data = data.copy(deep=False)
        for name in dict.fromkeys(indexed):
            data[name] = data.index.get_level_values(data.index.names.index(name))
    if any(isinstance(dtype, _FOREIGN_DTYPES) for dtype in _dtypes(data)):
        data = data.copy(deep=False)
        for place, dtype in enumerate(data.dtypes):
            if isinstance(dtype, _FOREIGN_DTYPES):
                data.isetitem(place, _plain_column(data.iloc[:, place]))
    return data


def as_series(column: Any) -> Any:
    """A column of any library, or an array, as plain pandas. What is no column is returned as it is."""
    if isinstance(column, pd.Series):
        return as_pandas(column.to_frame("column"))["column"].rename(column.name)
    if isinstance(column, np.ndarray | list) and np.ndim(column) == 1:
        return pd.Series(column)
    if hasattr(column, "__arrow_c_stream__") or isinstance(column, pa.Array):
        values = pa.chunked_array([column] if isinstance(column, pa.Array) else column)
        return pd.Series(_from_arrow(values), name=getattr(column, "name", None))
    return column


def plain(setting: Any) -> Any:
    """A setting with NumPy's scalars as Python's, and pandas's containers as lists and dicts.

    A Series of names is a list, and one with labels in its index is a dict. Bare numbers may be either.
    """
    if type(setting) is str:
        return setting
    if type(setting) is dict:
        return {plain(key): plain(value) for key, value in setting.items()}
    if type(setting) in (list, tuple):
        return type(setting)(map(plain, setting))
    if isinstance(setting, np.bool_ | np.integer | np.float64 | np.str_):
        return setting.item()
    if isinstance(setting, pd.Series):
        if setting.index.dtype.kind != "i" or setting.index.name is not None:
            return plain(setting.to_dict())
        return plain(setting.tolist()) if setting.dtype.kind == "O" else setting
    if isinstance(setting, pd.Index | pd.api.extensions.ExtensionArray):
        return plain(setting.tolist())
    if isinstance(setting, np.ndarray) and setting.dtype.kind in "OU":
        return plain(setting.tolist())
    return setting


def any_frame(*frames: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Let a public function take any data frame for the arguments named, and make its others `plain`.

    Its result is `recorded`.
    """

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        names = list(inspect.signature(function).parameters)

        def converted(name: str, value: Any, given: dict[str, Any]) -> Any:
            if name in frames:
                return as_pandas(value)
            if isinstance(value, pd.Series) and _is_column(value, given.get("data")):
                raise InputError(f"{name} takes a column's name, such as '{value.name}', not the column.")
            return plain(value)

        call: Callable[..., Result] = recorded(function)

        @wraps(function)
        def convert_and_call(*args: Any, **kwargs: Any) -> Any:
            given = dict(zip(names, args, strict=False)) | kwargs
            leading = [converted(name, value, given) for name, value in zip(names, args, strict=False)]
            keywords = {name: converted(name, value, given) for name, value in kwargs.items()}
            return call(*leading, *args[len(names) :], **keywords)

        return convert_and_call

    return decorate


def _is_column(series: pd.Series, data: Any) -> bool:
    return isinstance(data, pd.DataFrame) and series.name in data.columns and series.index.equals(data.index)
