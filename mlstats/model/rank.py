"""Find the variances and covariances that no response could determine, from the design alone."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from mlstats.arrays import Flags, Floats, Ints
from mlstats.compiled.jit import kernel
from mlstats.compiled.lanes import doubles_at
from mlstats.compiled.matrices import cholesky
from mlstats.model.conditioning import Basis
from mlstats.model.design import Design, Level
from mlstats.model.parameters import describe_parameters
from mlstats.model.spans import Part, covariances, draw_probes, images, level_one_parts, level_parts
from mlstats.notes import Note

_NIL = 1e-11  # of the largest singular value; one informative pair of rows in a million gives 1e-6
_INVOLVED = 1e-4
_FIRST_UNITS = 256
_UNITS_TRIED = 8
_WHOLE, _FIRST_AND_REST, _ODD_AND_EVEN = range(3)  # ways to split a unit by its lower units


def flat_note(terms: Sequence[str]) -> Note:
    """The caution for terms that the data cannot determine."""
    message = (
        f"The data cannot determine {'; '.join(terms)}: other values fit equally well, so ignore these. "
        "A random slope needs a variable that varies within groups, and more rows in a group than it has "
        "effects, such as three waves for a line; and a level cannot be both fixed and random."
    )
    return Note("not_identified", message)


@kernel
def _unit_shows_all(columns: Floats, codes: Ints, unit: int, lower: Ints, split: int, grams: Floats) -> bool:
    """Whether the covariances between the rows of one unit determine all of its level's parameters.

    They do if each of two sets of its rows, which share no `lower` unit, has (effects, rows) `columns` of
    full rank. Unless they are `split`, one set is enough if it has a row to spare. `grams` starts at zero.
    """
    size = len(columns)
    rows = 0
    first = -1
    for row in range(len(codes)):
        if codes[row] == unit:
            first = lower[row] if first < 0 else first
            second = (
                lower[row] != first
                if split == _FIRST_AND_REST
                else split == _ODD_AND_EVEN and lower[row] % 2 == 1
            )
            rows += 1
            for i in range(size):
                for j in range(i + 1):
                    grams[int(second), i, j] += columns[i, row] * columns[j, row]
    if not cholesky(doubles_at(grams[0], 0), size, 1e-8):
        return False
    return rows > size if split == _WHOLE else cholesky(doubles_at(grams[1], 0), size, 1e-8)


def _some_unit_shows_all(level: Level, below: Level | None, one_variance: bool) -> bool:
    codes = level.grouping.codes
    size = len(level.effects)
    values = level.blocks[0].values if len(level.blocks) == 1 else level.columns
    columns = np.ascontiguousarray(values.T, np.float64)
    splits = (_WHOLE,) if below is None and one_variance else (_FIRST_AND_REST, _ODD_AND_EVEN)
    lower = np.arange(len(codes)) if below is None else below.grouping.codes
    for unit, split in product(range(min(level.grouping.units, _UNITS_TRIED)), splits):
        if _unit_shows_all(columns, codes, unit, lower, split, np.zeros((2, size, size))):
            return True
    return False


def _is_plainly_identified(design: Design) -> bool:
    """A sufficient condition that takes microseconds, and that most models meet.

    No two levels have the same units, since `identify` has refused that.
    """
    level_one = design.level_one
    levels = design.levels
    if level_one.structures or any(level.membership is not None for level in levels):
        return False
    if not levels:
        return level_one.groups is None
    if levels[-1].grouping.units <= len(design.fixed.names):
        return False  # the fixed part may take up a level
    if levels[0].grouping.units == len(design.response) and any(level_one.estimated):
        return False
    sloped = [position for position, level in enumerate(levels) if level.effects != ["Intercept"]]
    if len(levels) > (1 if sloped else 2) and not design.nested:
        return False
    for position in sloped:
        below = levels[position - 1] if position else None
        if below and below.grouping.units == levels[position].grouping.units:
            return False
        if not _some_unit_shows_all(levels[position], below, level_one.groups is None):
            return False
    return True


def _flat_directions(
    design: Design, basis: Basis, rows: Ints, count: int
) -> tuple[list[Part], Floats] | None:
    """The changes of the parameters that leave the covariance of these rows' residuals as it is."""
    equations = design.family.n_equations
    probes = draw_probes(len(rows) * equations, count)
    if basis.kept and equations == 1:
        fixed = basis.apply(design.fixed.values[rows])
        probes -= fixed @ np.linalg.lstsq(fixed, probes, rcond=1e-12)[0]
    parts = level_parts(design, rows, probes)
    if parts is None:
        return None
    parts += level_one_parts(design, rows, probes, curved=True)
    _, sizes, directions = np.linalg.svd(images(parts), full_matrices=False)
    return parts, directions[sizes <= _NIL * max(sizes[0], 0.01)]


def _moved(design: Design, parts: list[Part], directions: Floats) -> Flags:
    """Which of the parameters, on the user's scale and in their order, change along the directions."""
    changes = []
    for direction in directions:
        change = []
        for position, (part, matrix) in enumerate(zip(parts, covariances(parts, direction), strict=True)):
            to_user = part.to_user / np.linalg.norm(part.to_user, axis=1, keepdims=True)
            own = to_user @ matrix @ to_user.T
            if design.level_one.responses and position == sum(len(level.blocks) for level in design.levels):
                change += [*own.diagonal(), *own[np.tril_indices(len(own), -1)]]
            else:
                change += list(own[np.tril_indices(len(own))])
        changes.append(np.abs(change) / np.abs(change).max())
    return np.asarray(np.max(changes, axis=0) > _INVOLVED)


def undetermined_terms(design: Design, basis: Basis, counted: Floats | None) -> tuple[str, ...]:
    """The terms that can change together without changing the likelihood, whatever the response.

    What the fixed part can take up does not count, as in REML. Rows where `counted` is zero take no part.
    """
    every_row = counted is None or counted.all()
    if every_row and _is_plainly_identified(design):
        return ()
    parameters = describe_parameters(design)
    random = [own for own in parameters.all if own.kind not in ("fixed", "icc", "dispersion")]
    if not random:
        return ()
    rows = np.arange(len(design.response)) if counted is None else np.flatnonzero(counted)
    few = rows[design.levels[0].grouping.codes[rows] < _FIRST_UNITS] if design.levels else rows
    for tried in [few, rows] if 0 < 2 * len(few) < len(rows) else [rows]:  # what some rows determine, all do
        found = _flat_directions(design, basis, tried, len(random))
        if found is not None and not len(found[1]):
            return ()
    if found is None:
        return ()  # the solver refuses collinear random effects by name
    moved = _moved(design, *found)
    iccs = [own for own in parameters.all if own.kind == "icc"]
    totals = np.broadcast_to(parameters.icc_total, parameters.icc_parts.shape)[:, : len(random)]
    flags = [*moved, *(totals[:, moved] != 0).any(axis=1)]
    return tuple(own.term for own, flat in zip([*random, *iccs], flags, strict=True) if flat)
