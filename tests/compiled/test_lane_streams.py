"""Eight streams side by side draw what each would alone."""

import numpy as np

from mlstats.compiled.jit import kernel
from mlstats.compiled.lane_streams import (
    fill_normals,
    indices_below,
    new_states,
    normal_pairs,
    normals,
    start_streams,
    uniforms,
)
from mlstats.compiled.lanes import LANES, lane_array, lanes_at
from mlstats.compiled.streams import index_below, new_state, normal, start_stream


@kernel
def together(states, out):
    start_streams(states, 7, 3)
    for draw in range(0, len(out), 10):
        fill_normals(states, lanes_at(out, draw), 8, 2.0)
        lanes_at(out, draw)[8] = 2.0 * normals(states)
        lanes_at(out, draw)[9] = indices_below(states, 1001)


@kernel
def alone(state, out):
    for lane in range(LANES):
        start_stream(state, 7, 3 + lane)
        for draw in range(len(out)):
            out[draw, lane] = 2.0 * normal(state) if draw % 10 < 9 else index_below(state, 1001)


def test_each_lane_has_its_own_streams_values_to_the_last_bit():
    ours, expected = lane_array(100_000), lane_array(100_000)
    together(new_states(), ours)
    alone(new_state(), expected)
    ours[9::10] //= 1
    assert (ours == expected).all()
    assert (
        np.abs(np.delete(ours, np.s_[9::10], axis=0)) > 2 * 3.7
    ).sum() > 40  # so the ziggurat's tail was reached


@kernel
def paired(states, again, out):
    start_streams(states, 7, 0)
    start_streams(again, 7, 0)
    for draw in range(0, len(out), 4):
        own = lanes_at(out, draw)
        own[0], own[1] = normal_pairs(states)
        own[2] = uniforms(again)
        own[3] = uniforms(again)


def test_normal_pairs_are_box_and_mullers_transform():
    out = lane_array(4000)
    paired(new_states(), new_states(), out)
    expected = np.sqrt(-2 * np.log(out[2::4])) * np.exp(2j * np.pi * (out[3::4] - 0.5))
    np.testing.assert_allclose(out[::4] + 1j * out[1::4], expected, rtol=0, atol=1e-13)
