"""The bounds-checked mode, in which `make test-bounds` runs the kernels' tests."""

from typing import NamedTuple

import numpy as np
import pytest

from mlstats.compiled.jit import kernel, subroutine
from mlstats.compiled.lanes import doubles_at, lane_array, lanes_at, load_run
from mlstats.compiled.records import Doubles, Packed, reader
from mlstats.compiled.settings import CHECK_BOUNDS

pytestmark = pytest.mark.skipif(not CHECK_BOUNDS, reason="needs MLSTATS_CHECK_BOUNDS=1")


class Record(NamedTuple):
    size: int
    values: Doubles


read_record = reader(Record)


@subroutine
def reach(way, values, lanes, words, index):
    if way == 0:
        values[0] = values[index]
    elif way == 1:
        doubles_at(doubles_at(values, 3), 2)[index - 5] = 1.0
    elif way == 2:
        lanes_at(lanes, 0)[0] = lanes_at(lanes, 0)[index]
    elif way == 3:
        lanes_at(lanes, 0)[0] = load_run(doubles_at(values, 0), index - 7)
    else:
        values[0] = read_record(words).values[index]


@kernel
def checked(way: int, values, lanes, words, index: int):
    reach(way, values, lanes, words, index)


@pytest.mark.parametrize("way", range(5))
def test_the_last_element_is_within_bounds_and_the_next_is_not(way):
    values = np.zeros(16)
    packed = Packed(Record(16, values))
    checked(way, values, lane_array(16), packed.words, 15)
    for index in (16, -17):
        with pytest.raises(IndexError):
            checked(way, values, lane_array(16), packed.words, index)
