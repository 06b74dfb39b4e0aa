"""Refuse designs whose parameters the data cannot determine, and drop collinear columns."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from mlstats.arrays import Floats
from mlstats.compiled.columns import centred_dot, is_intercept
from mlstats.compiled.jit import kernel
from mlstats.compiled.lanes import doubles_at
from mlstats.errors import InputError, listing
from mlstats.model.conditioning import Basis, orthonormal_basis
from mlstats.model.design import Design, Level, overall_weights
from mlstats.model.limits import require_manageable
from mlstats.model.rank import flat_note, undetermined_terms
from mlstats.notes import Note


def _check_level(level: Level, rows: int, residual_estimated: bool) -> None:
    name = level.name
    units = level.grouping.units
    effects = level.effects
    if units < 2:
        raise InputError(
            f"'{name}' has only one group, so a variance between groups cannot be estimated. "
            f"Remove its random term."
        )
    for effect in effects:
        if effects.count(effect) > 1:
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
    rows = len(design.response)
    level_one = design.level_one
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


@kernel
def _regress(columns: Floats, given: Floats, y: Floats, coefficients: Floats, residual: Floats) -> float:
    """Fit y on orthonormal (columns, rows). If the first of those `given` is the intercept, y's mean is taken
    out beforehand, and returned.
    """
    rows = len(y)
    shift = 0.0
    left = doubles_at(residual, 0)
    if len(columns) and is_intercept(doubles_at(given, 0), rows):
        shift = centred_dot(doubles_at(given, 0), 0.0, doubles_at(y, 0), 0.0, rows) / rows
    for row in range(rows):
        left[row] = doubles_at(y, 0)[row] - shift
    for _ in range(2):  # the second pass removes the rounding error of the first
        for i in range(len(columns)):
            column = doubles_at(columns[i], 0)
            step = centred_dot(column, 0.0, left, 0.0, rows) / rows
            coefficients[i] += step
            for row in range(rows):
                left[row] -= step * column[row]
    return shift


def _refuse_exact_fit(design: Design, y: Floats, shift: float, residual: Floats) -> None:
    name = design.formula.response
    rows = len(y)
    p = len(design.fixed.names)
    if rows > p and y[0] != y[-1] and residual[0] ** 2 > 1e-20 * y.dot(y):
        return  # the usual case, told at a glance
    if np.ptp(y) == 0:
        raise InputError(f"The response '{name}' is constant ({y[0]:g}), so there is nothing to model.")
    if rows <= p:
        raise InputError(f"{rows} rows are too few for {p} coefficients and a variance.")
    if np.abs(residual).max() <= 1e-11 * np.abs(y - shift).max() + 1e-15 * abs(shift):
        raise InputError(
            f"The fixed terms give the response '{name}' exactly, so no variance is left to model. "
            "Is the response, or a copy of it, among them?"
        )


def least_squares(
    design: Design, columns: Floats, basis: Basis, counted: Floats | None
) -> tuple[Floats, Floats]:
    """Return the coefficients and residuals; refuse a response that leaves nothing to explain."""
    present = slice(None) if counted is None else counted > 0
    x, given, y = (
        np.ascontiguousarray(each[present].T, np.float64)
        for each in (columns, design.fixed.values, design.response)
    )
    coefficients = np.zeros(len(x))
    residual = np.empty(len(y))
    shift = _regress(x, given, y, coefficients, residual)
    if all(design.level_one.estimated):
        _refuse_exact_fit(design, y, shift, residual)
    if len(y) < len(design.response):
        residual = design.response - shift - columns @ coefficients
    origin = basis.to_user.dot(coefficients)
    if shift:
        origin[0] += shift
    return origin, residual


def no_level_one_variance(design: Design) -> InputError:
    """The error for an optimum at which the random terms fit every row."""
    return InputError(
        f"The response '{design.formula.response}' has next to no variance left at level 1: it is "
        "constant within groups, or the random terms fit every row. If it is measured per group, model "
        "one row per group."
    )


def fixed_and_random(level: str, effect: str) -> InputError:
    """The error for a random effect that the fixed terms span."""
    return InputError(
        f"The fixed terms already give every '{level}' its own {effect}, so a variance between them "
        f"cannot be estimated. Keep '{level}' as a fixed or a random term, not both."
    )


def block_bases(level: Level, counted: Floats | None) -> list[Basis]:
    """A basis for each of a level's blocks, whose columns may not be collinear."""
    bases = [orthonormal_basis(block.values, counted) for block in level.blocks]
    for block, basis in zip(level.blocks, bases, strict=True):
        if len(basis.kept) < len(block.names):
            lost = [name for i, name in enumerate(block.names) if i not in basis.kept]
            raise InputError(
                f"The random effect of {listing(lost)} at the level '{level.name}' is constant or collinear "
                "with the others there. Remove it from the random term."
            )
    return bases
