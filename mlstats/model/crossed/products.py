"""Z'QZ, Z'v and Z u, where Q is the sparse inverse of the errors' covariance matrix.

Units are numbered in the order of elimination. Z'QZ is kept as a dense block for each pair of units that
share a row, or have correlated rows: unit by unit, the blocks with itself and with earlier units.
"""

from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.compiled.jit import kernel
from mlstats.compiled.lanes import doubles_at
from mlstats.compiled.sorting import positions_by_key


class Rows(NamedTuple):
    """Z, row by row. A slot is a level, or one place of an mm()."""

    units: Ints  # (rows, slots); -1 for an unused place
    loadings: Floats  # (rows, columns) the slots' columns side by side, times the membership weights
    slot_column: Ints  # (slots + 1,) in `loadings`
    first: Ints  # (units + 1,) each unit's first effect, among those of all the units


class Pairs(NamedTuple):
    """Where Q has entries, row by row."""

    starts: Ints  # (rows + 1,)
    others: Ints  # (entries,)


class Pattern(NamedTuple):
    """Where Z'QZ has blocks."""

    starts: Ints  # (units + 1,) in `partners`
    partners: Ints  # (blocks,) the unit of a block's columns
    offsets: Ints  # (blocks + 1,) of its values, row-major
    entry_starts: Ints  # (units + 1,) in `entries`
    entries: Ints  # row * slots + slot, unit by unit


@kernel
def _find_partners(units: Ints, pairs: Pairs, pattern: Pattern, seen: Ints) -> None:
    """Set the pattern's `starts`, and its `partners` if there is room. `seen` is -1."""
    slots = units.shape[1]
    count = 0
    for unit in range(len(seen)):
        for at in range(pattern.entry_starts[unit], pattern.entry_starts[unit + 1]):
            row = pattern.entries[at] // slots
            for pair in range(pairs.starts[row], pairs.starts[row + 1]):
                for slot in range(slots):
                    partner = units[pairs.others[pair], slot]
                    if 0 <= partner <= unit and seen[partner] != unit:
                        seen[partner] = unit
                        if count < len(pattern.partners):
                            pattern.partners[count] = partner
                        count += 1
        pattern.starts[unit + 1] = count


def find_pattern(rows: Rows, pairs: Pairs) -> Pattern:
    """Find the pairs of units that have a block."""
    sizes = np.diff(rows.first)
    starts = np.zeros(len(sizes) + 1, dtype=np.int64)
    guess = np.empty(rows.units.size + len(sizes), dtype=np.int64)
    pattern = Pattern(starts, guess, starts, *positions_by_key(rows.units.ravel(), len(sizes)))
    _find_partners(rows.units, pairs, pattern, np.full(len(sizes), -1))
    if starts[-1] > len(guess):
        pattern = pattern._replace(partners=np.empty(starts[-1], dtype=np.int64))
        _find_partners(rows.units, pairs, pattern, np.full(len(sizes), -1))
    partners = pattern.partners[: starts[-1]].copy()
    offsets = np.zeros(len(partners) + 1, dtype=np.int64)
    np.cumsum(np.repeat(sizes, np.diff(starts)) * sizes[partners], out=offsets[1:])
    return pattern._replace(partners=partners, offsets=offsets)


@kernel
def _exchange(
    rows: Rows, pairs: Pairs, pattern: Pattern, by_pair: Floats, blocks: Floats, to_blocks: bool, where: Ints
) -> None:
    """Add Z'QZ to `blocks`, for Q in `by_pair`; or add to `by_pair` the Z B Z' of the blocks' lower half."""
    slots = rows.units.shape[1]
    width = rows.loadings.shape[1]
    for unit in range(len(where)):
        size = rows.first[unit + 1] - rows.first[unit]
        for block in range(pattern.starts[unit], pattern.starts[unit + 1]):
            where[pattern.partners[block]] = pattern.offsets[block]
        for at in range(pattern.entry_starts[unit], pattern.entry_starts[unit + 1]):
            row, own_slot = divmod(pattern.entries[at], slots)
            own = doubles_at(rows.loadings, row * width + rows.slot_column[own_slot])
            for pair in range(pairs.starts[row], pairs.starts[row + 1]):
                other_row = pairs.others[pair]
                for slot in range(slots):
                    partner = rows.units[other_row, slot]
                    if not 0 <= partner <= unit:
                        continue
                    other = doubles_at(rows.loadings, other_row * width + rows.slot_column[slot])
                    columns = rows.slot_column[slot + 1] - rows.slot_column[slot]
                    values = doubles_at(blocks, where[partner])
                    share = 0.5 if partner == unit else 1.0
                    for a in range(size):
                        for b in range(columns):
                            if to_blocks:
                                values[a * columns + b] += by_pair[pair] * own[a] * other[b]
                            else:
                                by_pair[pair] += share * values[a * columns + b] * own[a] * other[b]


def cross_products(rows: Rows, pairs: Pairs, pattern: Pattern, precision: Floats) -> Floats:
    """The blocks of Z'QZ, for Q's (entries,) values."""
    blocks = np.zeros(pattern.offsets[-1])
    _exchange(rows, pairs, pattern, precision, blocks, True, np.empty(len(rows.first) - 1, dtype=np.int64))
    return blocks


def half_forms(rows: Rows, pairs: Pairs, pattern: Pattern, blocks: Floats) -> Floats:
    """The (entries,) values of a matrix that, plus its transpose, is Z B Z' wherever Q has an entry."""
    forms = np.zeros(len(pairs.others))
    _exchange(rows, pairs, pattern, forms, blocks, False, np.empty(len(rows.first) - 1, dtype=np.int64))
    return forms


@kernel
def _multiply(rows: Rows, by_row: Floats, by_effect: Floats, to_effects: bool) -> None:
    """Add Z'v to `by_effect`, or Z u to `by_row`, for each vector along their first axis."""
    width = rows.loadings.shape[1]
    for vector in range(len(by_row)):
        values = doubles_at(by_row, vector * by_row.shape[1])
        for slot in range(rows.units.shape[1]):
            for column in range(rows.slot_column[slot], rows.slot_column[slot + 1]):
                loadings = doubles_at(rows.loadings, column)
                effects = doubles_at(by_effect, vector * by_effect.shape[1] + column - rows.slot_column[slot])
                for row in range(len(rows.units)):
                    unit = rows.units[row, slot]
                    if unit < 0:
                        continue
                    if to_effects:
                        effects[rows.first[unit]] += loadings[row * width] * values[row]
                    else:
                        values[row] += loadings[row * width] * effects[rows.first[unit]]


def to_effects(rows: Rows, values: Floats) -> Floats:
    """Z'v, from (vectors, rows) to (vectors, effects)."""
    totals = np.zeros((len(values), rows.first[-1]))
    _multiply(rows, np.require(values, np.float64, ["C", "W"]), totals, True)
    return totals


def to_rows(rows: Rows, effects: Floats) -> Floats:
    """Z u, from (vectors, effects) to (vectors, rows)."""
    values = np.zeros((len(effects), len(rows.units)))
    _multiply(rows, values, np.require(effects, np.float64, ["C", "W"]), False)
    return values
