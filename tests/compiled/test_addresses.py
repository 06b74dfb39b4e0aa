"""One kernel calls a routine that was compiled with another."""

import numpy as np

from mlstats.compiled.addresses import address_taker, call_at
from mlstats.compiled.jit import inlined, kernel, specialised


@inlined
def add_to_first(values, count):
    for i in range(count):
        values[i] += i + 1


address_of_add = address_taker(add_to_first)


@specialised
def with_count_built_in(values, count: int):
    return address_of_add(values, count)


@kernel
def with_any_count(values, count: int):
    return address_of_add(values, count)


@kernel
def call(address: int, values, count: int):
    call_at(address, values, count)


def test_a_routine_takes_the_calls_arguments_but_for_those_built_in():
    example = np.zeros(1)
    values = np.zeros((2, 4))
    call(with_any_count(example, 2), values[0], 3)
    call(with_count_built_in(example, 2), values[1], 3)
    assert values.tolist() == [[1, 2, 3, 0], [1, 2, 0, 0]]
    assert example[0] == 0
