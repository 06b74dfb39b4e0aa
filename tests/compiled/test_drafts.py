"""A process's first small fits run kernels that are not optimised, and get the same numbers."""

from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from mlstats.compiled import drafts, lanes
from mlstats.compiled.compiler import machine
from mlstats.compiled.drafts import drafting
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
def efforts(no_fit_yet, monkeypatch):
    """The level of each compilation."""
    levels = []
    compile_text = machine._compile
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
    with drafting.for_fit("y ~ x", 100):
        rounding(values, drafted)
    rounding(values, optimised)
    assert efforts == [machine.DRAFT, machine.OPTIMISED]
    assert drafted[:-1].all() and drafted.tobytes() == optimised.tobytes()


@pytest.mark.parametrize(("formulas", "drafted"), [("aab", 1), ("abcad", 3), ("abcdefghijkl", 10)])
def test_a_formula_that_is_repeated_or_one_too_many_ends_the_drafts(efforts, formulas, drafted):
    new = kernel(doubled.function)
    latest = []
    for formula in formulas:
        with drafting.for_fit(formula, 100):
            assert new(1.5) == 3
        latest.append(efforts[-1])
    assert latest == [machine.DRAFT] * drafted + [machine.OPTIMISED] * 2


def test_drafts_that_run_long_are_replaced_within_the_fit(efforts, monkeypatch):
    monkeypatch.setattr(drafts, "time", SimpleNamespace(thread_time=count().__next__))  # a second a call
    drafting.seconds_left = 2.5
    new = kernel(doubled.function)
    with drafting.for_fit("y ~ x", 100):
        latest = [new(1.5) and efforts[-1] for _ in range(5)]
    assert latest == [machine.DRAFT] * 3 + [machine.OPTIMISED] * 2


def test_a_large_fit_is_optimised_and_later_small_ones_use_its_code(efforts):
    for formula, rows in [("large", drafts.MOST_ROWS + 1), ("small", 100)]:
        new = kernel(doubled.function)
        with drafting.for_fit(formula, rows):
            assert new(1.5) == 3
    assert efforts == [machine.OPTIMISED] and not new._drafts
