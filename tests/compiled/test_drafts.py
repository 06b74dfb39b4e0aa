"""A process's first small fits run kernels that are not optimised, and get the same numbers."""

from itertools import count

import numpy as np
import pytest

from mlstats.compiled import drafts, lanes
from mlstats.compiled.compiler import machine
from mlstats.compiled.jit import inlined, kernel


@inlined
def _root(value, power):
    return value**power


@kernel
def rounding(values, out):
    """Each line is one that an optimiser could round in another way."""
    rows = lanes.lanes_at(values, 0)
    results = lanes.lanes_at(out, 0)
    for i in range(len(values) - 1):
        product = rows[i] * rows[i + 1]
        if i % 2:
            product -= rows[i] * 0.1
        results[i] = 1.0 - product * product + lanes.log(rows[i]) * lanes.exp(-rows[i])
        for lane in range(lanes.LANES):
            value = values[i, lane]
            out[i, lane] += value * value + _root(value, 0.5) + _root(value, -1.0) + _root(10.0, value)


@pytest.fixture
def efforts(tmp_path, monkeypatch):
    """The level of each compilation, as in a new process with nothing on disk."""
    levels = []
    compile_text = machine._compile
    monkeypatch.setenv("MLSTATS_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(drafts, "_fits", count())
    monkeypatch.setattr(machine, "_compile", lambda *given: levels.append(given[-1]) or compile_text(*given))
    return levels


@kernel
def doubled(value: float):
    return 2 * value


def test_a_draft_gives_the_same_bits(efforts):
    values = lanes.lane_array(2000)
    values[:] = np.random.default_rng(1).uniform(0.01, 3, values.shape)
    drafted = lanes.lane_array(2000)
    optimised = lanes.lane_array(2000)
    with drafts.drafts_if_small(100):
        rounding(values, drafted)
    rounding(values, optimised)
    assert efforts == [machine.DRAFT, machine.OPTIMISED]
    assert drafted[:-1].all() and drafted.tobytes() == optimised.tobytes()


def test_a_loop_of_fits_is_soon_optimised(efforts):
    new = kernel(doubled.function)
    compiled_by = []
    for _ in range(drafts.MOST_FITS + 2):
        with drafts.drafts_if_small(100):
            assert new(1.5) == 3
        compiled_by.append(len(efforts))
    assert efforts == [machine.DRAFT, machine.OPTIMISED]
    assert compiled_by == [1] * drafts.MOST_FITS + [2, 2]


def test_a_large_fit_is_optimised_and_later_small_ones_use_its_code(efforts):
    for rows in (drafts.MOST_ROWS + 1, 100):
        new = kernel(doubled.function)
        with drafts.drafts_if_small(rows):
            assert new(1.5) == 3
    assert efforts == [machine.OPTIMISED] and not new._drafts
