"""Number and sort whole numbers, each in a pass or two."""

from typing import NamedTuple

import numpy as np

from mlstats.arrays import Ints
from mlstats.compiled.jit import kernel, subroutine

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, for Fibonacci hashing


class Numbering(NamedTuple):
    """Numbers for the values of some rows, in order of first appearance, and a hash table to find them."""

    bits: int
    table: Ints  # (2**bits,) one more than a value's number; a value whose slot is taken tries the next
    codes: Ints  # (rows,) each row's number
    firsts: Ints  # (rows,) each number's first row


def new_numbering(rows: int) -> Numbering:
    """One with no row yet entered."""
    bits = (rows * 3 // 2 + 1).bit_length()
    table = np.zeros(1 << bits, dtype=np.int64)
    return Numbering(bits, table, np.empty(rows, dtype=np.int64), np.empty(rows, dtype=np.int64))


@subroutine
def probe(numbering: Numbering, key: int, tries: int) -> tuple[int, int]:
    """The slot in which to look for a key after so many tries, and the first row of what it holds, or -1."""
    start = int(np.uint64(key) * _MIXER >> np.uint64(64 - numbering.bits))
    slot = (start + tries) & (len(numbering.table) - 1)
    held = numbering.table[slot]
    return slot, numbering.firsts[held - 1] if held else -1


@subroutine
def enter(numbering: Numbering, slot: int, row: int, count: int) -> int:
    """Give a row its slot's number, or else the next after `count`. Return how many there then are."""
    if not numbering.table[slot]:
        numbering.firsts[count] = row
        count += 1
        numbering.table[slot] = count
    numbering.codes[row] = numbering.table[slot] - 1
    return count


@kernel
def _number(keys: Ints, numbering: Numbering) -> int:
    count = 0
    for row in range(len(keys)):
        if row and keys[row] == keys[row - 1]:
            numbering.codes[row] = numbering.codes[row - 1]
            continue
        for tries in range(len(numbering.table)):
            slot, first = probe(numbering, keys[row], tries)
            if first < 0 or keys[first] == keys[row]:
                count = enter(numbering, slot, row, count)
                break
    return count


def number_keys(keys: Ints) -> tuple[Ints, Ints]:
    """Number the keys in order of first appearance, and give the position at which each first appears."""
    numbering = new_numbering(len(keys))
    count = _number(np.ascontiguousarray(keys, dtype=np.int64), numbering)
    return numbering.codes, numbering.firsts[:count].copy()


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
