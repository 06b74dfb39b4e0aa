"""Make a data frame without pandas's inference, which would take a fifth of a small fit."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.internals import create_dataframe_from_blocks


@lru_cache(maxsize=64)
def _headings(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names, dtype="str")


def text_array(texts: Sequence[str]) -> Any:
    """A column of a few words that recur, such as the names of terms."""
    return _headings(tuple(texts)).array.copy()


def frame_of(names: Sequence[str], arrays: Sequence[Any], index: pd.Index) -> pd.DataFrame:
    """A frame that takes over NumPy or extension arrays, each as long as `index`."""
    blocks = [
        (array[None] if isinstance(array, np.ndarray) else array, np.array([position]))
        for position, array in enumerate(arrays)
    ]
    return create_dataframe_from_blocks(blocks, index, _headings(tuple(names)).view())
