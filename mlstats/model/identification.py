"""Refuse designs whose parameters the data cannot determine, and drop collinear columns."""

from collections import Counter
from dataclasses import replace
from itertools import combinations

import numpy as np

from mlstats.arrays import Floats
from mlstats.errors import InputError, listing
from mlstats.model.conditioning import Basis, orthonormal_basis
from mlstats.model.design import Design, Level, overall_weights
from mlstats.model.limits import require_manageable
from mlstats.model.rank import flat_note, undetermined_terms
from mlstats.notes import Note


def _check_level(level: Level, rows: int, residual_estimated: bool) -> None:
    name, units, effects = level.name, level.grouping.units, level.effects
    if units < 2:
        raise InputError(
            f"'{name}' has only one group, so a variance between groups cannot be estimated. "
            f"Remove its random term."
        )
    for effect, count in Counter(effects).items():
        if count > 1:
            raise InputError(
                f"'{effect}' is random at the level '{name}' twice. Each term has an intercept unless it "
                f"starts with 0, as in (1 | {name}) + (0 + x | {name})."
            )
    if units == rows and level.membership is None and residual_estimated and "Intercept" in effects:
        raise InputError(
            f"'{name}' has one row per group, so its variance cannot be told from the residual variance. "
            "Remove its random term, or give the known level-1 variance of each row."
        )


def _check_design(design: Design) -> None:
    """Refuse what can be seen before fitting."""
    rows, level_one = len(design.response), design.level_one
    for level in design.levels:
        _check_level(level, rows, all(level_one.estimated) and level_one.known is None)
    for inner, outer in combinations(design.levels, 2):
        shared = set(inner.effects) & set(outer.effects)
        if (
            shared
            and inner.membership is None
            and outer.membership is None
            and inner.grouping.units == outer.grouping.units
            and inner.grouping.lies_within(outer.grouping)
        ):
            raise InputError(
                f"Each '{outer.name}' has one '{inner.name}', so their variances of "
                f"{listing(sorted(shared))} cannot be told apart. Keep one of the two."
            )
    if level_one.groups is not None:
        counts = np.bincount(level_one.groups, minlength=len(level_one.terms))
        single = [
            term
            for term, n, free in zip(level_one.terms, counts, level_one.estimated, strict=True)
            if free and n < 2
        ]
        if single:
            raise InputError(
                f"Only one row informs {listing(single)}. Merge small variance groups; an id cannot be one."
            )
    sizes = [len(block.names) for level in design.levels for block in level.blocks]
    units = design.levels[0].grouping.units if design.levels else 1
    groups = min(rows, units * len(level_one.terms))
    require_manageable(sizes, sum(level_one.estimated), len(design.fixed.names), groups)


def identify(design: Design) -> tuple[Design, Basis]:
    """Check a design, drop its collinear columns, and mark the variances that it cannot determine.

    It is returned with a basis for the columns that are left.
    """
    _check_design(design)
    counted = overall_weights(design)
    basis = orthonormal_basis(design.fixed.values, counted)
    if lost := [name for i, name in enumerate(design.fixed.names) if i not in basis.kept]:
        message = f"Dropped {listing(lost, most=30)}: constant, or collinear with earlier columns."
        notes = (*design.notes, Note("collinear", message))
        design = replace(design, fixed=design.fixed.select(basis.kept), notes=notes)
    if (terms := undetermined_terms(design, basis, counted)) or design.unidentified:
        notes = tuple(note for note in design.notes if note.code != "not_identified")
        design = replace(design, unidentified=terms, notes=notes + ((flat_note(terms),) if terms else ()))
    return design, basis


def least_squares(
    design: Design, columns: Floats, basis: Basis, counted: Floats | None
) -> tuple[Floats, Floats]:
    """Return the coefficients and residuals; refuse a response that leaves nothing to explain."""
    y, name = design.response, design.formula.response
    present = slice(None) if counted is None else counted > 0
    x, rows = columns[present], len(y[present])
    shift = y[present].mean() if x.shape[1] and (design.fixed.values[:, 0] == 1).all() else 0.0
    coefficients, residual = np.zeros(x.shape[1]), y - shift
    for _ in range(2):  # the second pass removes the rounding error of the first
        step = residual[present] @ x / rows
        coefficients, residual = coefficients + step, residual - columns @ step
    if all(design.level_one.estimated):
        if np.ptp(y[present]) == 0:
            raise InputError(
                f"The response '{name}' is constant ({y[present][0]:g}), so there is nothing to model."
            )
        if rows <= x.shape[1]:
            raise InputError(f"{rows} rows are too few for {x.shape[1]} coefficients and a variance.")
        noise = 1e-11 * np.abs(y[present] - shift).max() + 1e-15 * abs(shift)
        if np.abs(residual[present]).max() <= noise:
            raise InputError(
                f"The fixed terms give the response '{name}' exactly, so no variance is left to model. "
                "Is the response, or a copy of it, among them?"
            )
    origin = basis.to_user @ coefficients
    origin[:1] += shift
    return origin, residual


def block_bases(level: Level, counted: Floats | None) -> list[Basis]:
    """A basis for each of a level's blocks, whose columns may not be collinear."""
    bases = [orthonormal_basis(block.values, counted) for block in level.blocks]
    for block, basis in zip(level.blocks, bases, strict=True):
        lost = [name for i, name in enumerate(block.names) if i not in basis.kept]
        if lost:
            raise InputError(
                f"The random effect of {listing(lost)} at the level '{level.name}' is constant or collinear "
                "with the others there. Remove it from the random term."
            )
    return bases
