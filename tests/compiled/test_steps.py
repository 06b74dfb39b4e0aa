"""Steps keep their arguments, and run in the order in which they are joined."""

import gc
from typing import NamedTuple

import numpy as np
import pytest

from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.records import Doubles
from mlstats.compiled.settings import CHECK_BOUNDS
from mlstats.compiled.steps import Step, in_turn


class Number(NamedTuple):
    value: Doubles
    base: float


@subroutine
def append_digit(number, digit, negative):
    number.value[0] = number.base * number.value[0] + (-digit if negative else digit)


@inlined
def sum_of_row(matrix, row, count):
    total = 0.0
    for column in range(count):
        total += matrix[row, column]
    return total


def test_steps_are_taken_in_turn_and_repeated():
    number = Number(np.zeros(1), 10.0)
    digits = in_turn(*(Step(append_digit, number, digit, False) for digit in (1, 2, 3)))
    in_turn(digits, Step(append_digit, number, 1, True)).repeat(2)
    assert number.value[0] == 12291229


def test_joined_steps_give_their_sum_and_outlive_their_arguments_names():
    steps = in_turn(*(Step(sum_of_row, np.arange(6.0).reshape(2, 3) * 10**at, 1, at) for at in (1, 2, 3)))
    gc.collect()
    reused = [np.full(6, np.nan) for _ in range(100)]
    assert steps() == 30 + 700 + 12_000
    assert np.isnan(reused).all()
    assert Step(sum_of_row, np.arange(6.0).reshape(3, 2).T, 1, 3)() == 1 + 3 + 5


@pytest.mark.parametrize("argument", [[0.0], 0.5])
def test_what_a_step_would_misread_is_refused(argument):
    with pytest.raises(TypeError, match="a step cannot be given"):
        Step(sum_of_row, argument, 0, 1)


@pytest.mark.skipif(not CHECK_BOUNDS, reason="needs MLSTATS_CHECK_BOUNDS=1")
def test_an_index_outside_an_array_stops_the_steps_that_follow():
    number = Number(np.zeros(1), 10.0)
    with pytest.raises(IndexError):
        in_turn(Step(sum_of_row, np.zeros((1, 1)), 0, 2), Step(append_digit, number, 1, False))()
    assert number.value[0] == 0
