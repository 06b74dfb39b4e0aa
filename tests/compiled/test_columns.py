"""The passes along whole columns, against NumPy and pandas."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from mlstats.compiled.columns import all_within
from mlstats.compiled.sorting import number_keys, positions_by_key
from mlstats.data.texts import number_texts

KEYS = st.one_of(st.integers(-3, 3), st.integers(-(2**63), 2**63 - 1))
TEXTS = st.one_of(st.text("aé b", max_size=3), st.text(max_size=12))


@settings(max_examples=60)
@given(st.lists(KEYS, max_size=60))
def test_keys_are_numbered_as_pandas_numbers_them(keys):
    keys = np.array(keys, dtype=np.int64)
    codes, firsts = number_keys(keys)
    assert codes.tolist() == pd.factorize(keys)[0].tolist()
    assert firsts.tolist() == np.flatnonzero(~pd.Series(keys).duplicated()).tolist()


def assert_numbered_as_by_pandas(column):
    codes, texts = number_texts(column.array)
    expected = column.array.factorize()
    assert (codes.tolist(), texts) == (expected[0].tolist(), list(expected[1]))


@settings(max_examples=60)
@given(st.lists(TEXTS, max_size=30), st.lists(st.none() | TEXTS, max_size=3), st.integers(0, 3))
def test_texts_are_numbered_as_pandas_numbers_them_in_any_slice_or_chunks(texts, more, skipped):
    column = pd.Series(texts, dtype="str")
    assert_numbered_as_by_pandas(column[skipped:])
    assert_numbered_as_by_pandas(pd.concat([column, pd.Series(more, dtype="str")]).iloc[skipped:])


def test_many_texts():
    ids = np.random.default_rng(1).integers(5_000, size=20_000)
    assert_numbered_as_by_pandas(("pupil " + pd.Series(ids).astype("str"))[7:])


def test_the_sort_is_stable_and_leaves_out_negative_keys():
    keys = np.random.default_rng(1).integers(-1, 9, 200)
    starts, positions = positions_by_key(keys, 10)
    assert positions[: starts[-1]].tolist() == np.argsort(keys, kind="stable")[(keys < 0).sum() :].tolist()
    assert np.diff(starts).tolist() == np.bincount(keys[keys >= 0], minlength=10).tolist()


def test_one_value_out_of_range_is_found_wherever_it_is():
    assert all_within(np.ones((7, 3)), 2)
    for position in range(21):
        for odd in (-2, np.inf, np.nan):
            assert not all_within(np.where(np.arange(21) == position, odd, 1).reshape(7, 3).T, 2)
