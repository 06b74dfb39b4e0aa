"""Eight streams side by side draw what each would alone."""

import numpy as np

from mlstats.compiled.jit import kernel
from mlstats.compiled.lane_streams import indices_below, new_states, normals, start_streams
from mlstats.compiled.lanes import LANES, lane_array, lanes_at
from mlstats.compiled.streams import index_below, new_state, normal, start_stream


@kernel
def together(states, out):
    start_streams(states, 7, 3)
    for draw in range(0, len(out), 2):
        lanes_at(out, draw)[0] = normals(states)
        lanes_at(out, draw)[1] = indices_below(states, 1001)


@kernel
def alone(state, out):
    for lane in range(LANES):
        start_stream(state, 7, 3 + lane)
        for draw in range(0, len(out), 2):
            out[draw, lane] = normal(state)
            out[draw + 1, lane] = index_below(state, 1001)


def test_each_lane_has_its_own_streams_values_to_the_last_bit():
    ours, expected = lane_array(100_000), lane_array(100_000)
    together(new_states(), ours)
    alone(new_state(), expected)
    assert (ours[::2] == expected[::2]).all() and (ours[1::2] // 1 == expected[1::2]).all()
    assert (np.abs(ours[::2]) > 3.7).sum() > 40  # so the ziggurat's tail was reached
