"""Number and sort whole numbers, each in a pass or two."""

import numpy as np

from mlstats.arrays import Ints
from mlstats.compiled.jit import kernel, subroutine

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, for Fibonacci hashing


def new_table(keys: int) -> tuple[int, Ints]:
    """An empty hash table of 2**bits slots, and `bits`.

    A slot holds one more than a key's number. A key whose slot is taken tries the next.
    """
    bits = (keys * 3 // 2 + 1).bit_length()
    return bits, np.zeros(1 << bits, dtype=np.int64)


@subroutine
def first_slot(key: int, bits: int) -> int:
    """Where in such a table to start looking for a key."""
    return int(np.uint64(key) * _MIXER >> np.uint64(64 - bits))


@kernel
def _number(keys: Ints, bits: int, table: Ints, codes: Ints, firsts: Ints) -> int:
    count = 0
    for position in range(len(keys)):
        key = keys[position]
        if position and key == keys[position - 1]:
            codes[position] = codes[position - 1]
            continue
        slot = first_slot(key, bits)
        while table[slot] and keys[firsts[table[slot] - 1]] != key:
            slot = (slot + 1) & (len(table) - 1)
        if not table[slot]:
            firsts[count] = position
            count += 1
            table[slot] = count
        codes[position] = table[slot] - 1
    return count


def number_keys(keys: Ints) -> tuple[Ints, Ints]:
    """Number the keys in order of first appearance, and give the position at which each first appears."""
    codes = np.empty(len(keys), dtype=np.int64)
    firsts = np.empty(len(keys), dtype=np.int64)
    count = _number(np.ascontiguousarray(keys, dtype=np.int64), *new_table(len(keys)), codes, firsts)
    return codes, firsts[:count].copy()


@kernel
def _count_and_place(keys: Ints, starts: Ints, positions: Ints) -> None:
    for key in keys:
        if key >= 0:
            starts[key] += 1
    for key in range(1, len(starts)):
        starts[key] += starts[key - 1]
    for position in range(len(keys) - 1, -1, -1):
        key = keys[position]
        if key >= 0:
            starts[key] -= 1
            positions[starts[key]] = position


def positions_by_key(keys: Ints, count: int) -> tuple[Ints, Ints]:
    """The (count + 1,) starts of each key's run in a list of the positions of `keys`, and that list.

    The keys are below `count`, and a negative one is left out. The sort is stable.
    """
    starts = np.zeros(count + 1, dtype=np.int64)
    positions = np.empty(len(keys), dtype=np.int64)
    _count_and_place(np.ascontiguousarray(keys, dtype=np.int64), starts, positions)
    return starts, positions
