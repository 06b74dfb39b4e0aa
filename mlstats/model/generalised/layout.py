"""Sort a design's rows into cells, and lay out its random effects as the kernels read them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlstats.arrays import Flags, Floats, Ints
from mlstats.errors import InputError, listing
from mlstats.formula.matrix import Matrix
from mlstats.model.conditioning import Basis, orthonormal_basis
from mlstats.model.design import Design, Level
from mlstats.model.family import Discrete
from mlstats.model.generalised.factor import Pattern, find_pattern
from mlstats.model.identification import block_bases


class Tier(NamedTuple):
    """A level, as it is laid out."""

    entries: slice  # of a row's; with multiple membership, those of its first unit
    columns: slice  # of all the effects, unit by unit
    units: Ints  # the design's number of each unit
    cells: Ints  # if the levels are nested, each unit's first cell, and then the number of cells
    to_user: Floats  # (q, q) from these effects to the user's


class RootBlock(NamedTuple):
    """A block of correlated effects, whose parameters are the lower triangle of a root, by rows."""

    level: int
    effects: tuple[str, ...]
    to_user: Floats
    parameters: slice  # among those of the roots


@dataclass(frozen=True)
class Layout:
    """The arrays that `kernels` describes. Nested levels' units are in the order of the sorted rows."""

    order: Ints  # the design's number of each row
    bounds: Ints  # each cell's first row, and then the number of rows
    columns: Ints
    z: Floats
    owner: Ints
    first: Ints
    tiers: tuple[Tier, ...]  # lowest first
    blocks: tuple[RootBlock, ...]
    places: Ints  # (3, elements): the row, the column and the parameter of each free element of the root
    diagonal: Flags  # of each parameter
    pattern: Pattern
    nested: bool

    @cached_property
    def element_columns(self) -> Ints:
        """The (elements, cells) column of the effect that each free element of the root multiplies."""
        return np.ascontiguousarray(self.columns.T[self.places[1]])

    def root(self, parameters: Floats) -> Floats:
        """The root of the covariance matrix of a row's entries."""
        root = np.zeros((len(self.z), len(self.z)))
        root[self.places[0], self.places[1]] = parameters[self.places[2]]
        return root

    def unit_blocks(self, level: int) -> Ints:
        """Where each of a level's units has its own (q, q) block in the factor."""
        tier = self.tiers[level]
        q = len(tier.to_user)
        firsts = np.arange(tier.columns.start, tier.columns.stop, q)[:, None, None]
        effects = np.arange(q)  # a unit's effects are neighbours, so each column lists the rest first
        return self.pattern.pivots[firsts + np.minimum.outer(effects, effects)] + abs(
            effects[:, None] - effects
        )


def stacked_basis(matrix: Matrix, family: Discrete, counted: Floats | None) -> Basis:
    """A basis in which columns are orthogonal over all the equations together."""
    values = matrix.values if counted is None else matrix.values[counted > 0]
    triangle = np.linalg.qr(values, mode="r") / np.sqrt(len(values))
    stacked = np.vstack([triangle * own for own in family.loadings(matrix.names)])
    equations = family.n_equations / family.n_random  # of a grade's, a row uses about one
    basis = orthonormal_basis(-np.sqrt(len(stacked) / equations) * stacked)
    rotation = np.where(
        np.abs(basis.rotation) < 1e-13 * np.abs(basis.rotation).max(axis=0), 0, basis.rotation
    )
    return Basis(basis.kept, np.zeros(len(basis.kept)), rotation)


def _entries(level: Level, family: Discrete, counted: Floats | None) -> list[tuple[Floats, Ints, Floats]]:
    """Each block's orthogonal (effects, rows) columns, their predictors, and the map to the user's."""
    if family.n_random == 1:
        pairs = zip(level.blocks, block_bases(level, counted), strict=True)
        return [
            (basis.apply(block.values).T, np.zeros(len(block.names), dtype=np.int64), basis.to_user)
            for block, basis in pairs
        ]
    found = []
    for block in level.blocks:
        basis = stacked_basis(block, family, counted)
        if lost := [name for i, name in enumerate(block.names) if i not in basis.kept]:
            raise InputError(
                f"The random effect of {listing(lost)} at the level '{level.name}' is constant or collinear "
                "with the others there. Remove it from the random term."
            )
        owners = family.loadings(block.names).argmax(axis=0)
        rotation = basis.rotation * (owners[:, None] == owners)
        found.append(((block.values @ rotation).T, owners, rotation))
    return found


def _changes(codes: Ints) -> Flags:
    """Mark the first line of (items, columns) `codes`, and each that differs from the one before."""
    changed = np.ones(len(codes), dtype=bool)
    changed[1:] = (codes[1:] != codes[:-1]).any(axis=1)
    return changed


def _memberships(level: Level) -> list[tuple[Ints, Floats | None]]:
    """Each row's unit and its share, once for each unit that a row can belong to."""
    if level.membership is None:
        return [(level.grouping.codes, None)]
    codes, shares = level.membership  # an unused place repeats the heaviest unit, and so ties it to no other
    return list(zip(np.where(shares != 0, codes, level.grouping.codes[:, None]).T, shares.T, strict=True))


def lay_out(design: Design, family: Discrete, counted: Floats | None) -> Layout:
    """Lay out a design; rows where `counted` is zero take no part in the choice of bases."""
    rows = len(design.response)
    nested = design.nested
    members = [_memberships(level) for level in design.levels]
    keys = [codes for own in members for codes, _ in own]
    order = np.lexsort(keys if nested else keys[::-1]) if keys else np.arange(rows)
    sorted_keys = np.array([codes[order] for codes in keys], dtype=np.int64).reshape(-1, rows)
    starts = np.flatnonzero(_changes(sorted_keys.T))

    z: list[Floats] = []
    columns: list[Ints] = []
    owner: list[int] = []
    first: list[int] = []
    places: list[tuple[int, int, int]] = []
    diagonal: list[bool] = []
    tiers: list[Tier] = []
    blocks: list[RootBlock] = []
    size = 0
    for number, level in enumerate(design.levels):
        q = len(level.effects)
        entries = _entries(level, family, counted)
        to_user = np.zeros((q, q))
        own_blocks = []
        at = 0
        for block, (_, _, basis) in zip(level.blocks, entries, strict=True):
            count = len(basis)
            to_user[at : at + count, at : at + count] = basis
            parameters = slice(len(diagonal), len(diagonal) + count * (count + 1) // 2)
            own_blocks.append(RootBlock(number, block.names, basis, parameters))
            diagonal += [a == c for a in range(count) for c in range(a + 1)]
            at += count

        units = np.arange(level.grouping.units)
        cells = np.zeros(0, dtype=np.int64)
        first_entry = len(z)
        for codes, shares in members[number]:
            of_cell = codes[order[starts]]
            if nested:
                new = _changes(of_cell[:, None])
                units = of_cell[new]
                cells = np.append(np.flatnonzero(new), len(starts))
                of_cell = np.cumsum(new) - 1
            columns += [size + q * of_cell + effect for effect in range(q)]
            for own, (values, owners, _) in zip(own_blocks, entries, strict=True):
                lower = [(len(z) + a, len(z) + c) for a in range(len(values)) for c in range(a + 1)]
                places += [(a, c, own.parameters.start + i) for i, (a, c) in enumerate(lower)]
                first += [len(z)] * len(values)
                owner += owners.tolist()
                z += list((values if shares is None else values * shares)[:, order])
        own_columns = slice(size, size + q * len(units))
        tiers.append(Tier(slice(first_entry, first_entry + q), own_columns, units, cells, to_user))
        blocks += own_blocks
        size = own_columns.stop

    by_cell = np.ascontiguousarray(np.array(columns, dtype=np.int64).reshape(-1, len(starts)).T)
    return Layout(
        order=order,
        bounds=np.append(starts, rows),
        columns=by_cell,
        z=np.array(z).reshape(-1, rows),
        owner=np.array(owner, dtype=np.int64),
        first=np.array(first, dtype=np.int64),
        tiers=tuple(tiers),
        blocks=tuple(blocks),
        places=np.array(places, dtype=np.int64).reshape(-1, 3).T,
        diagonal=np.array(diagonal, dtype=bool),
        pattern=find_pattern(by_cell, size, nested),
        nested=nested,
    )
