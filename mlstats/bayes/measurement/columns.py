"""The design as a function of the true values, on the sampler's internal scale."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from mlstats.arrays import Flags, Floats, Ints
from mlstats.bayes.measurement.variables import Measurement
from mlstats.errors import InputError
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.matrix import Matrix, build_matrix
from mlstats.model.conditioning import orthonormal_basis
from mlstats.model.design import Design, Level


def _constant(block: Matrix) -> list[int]:
    """The columns that add up to 1: the intercept, or a factor's indicators in its place."""
    variables = [name.partition("[")[0] if ":" not in name else name for name in block.names]
    for variable in dict.fromkeys(variables):
        own = [at for at, each in enumerate(variables) if each == variable]
        if (block.values[:, own].sum(axis=1) == 1).all():
            return own
    return []


def centring(block: Matrix) -> Floats:
    """The matrix that takes from each column its mean, and from a product its fit on its factors.

    Its diagonal is 1, and it takes effects of the centred columns to those of the user's.
    """
    matrix = np.eye(len(block.names))
    constant = _constant(block)
    parts = [set(name.split(":")) for name in block.names]
    for at in (at for at in range(len(parts)) if at not in constant):
        if lower := [
            *constant,
            *(i for i, each in enumerate(parts) if each < parts[at] and i not in constant),
        ]:
            basis = orthonormal_basis(block.values[:, lower])
            kept = [lower[i] for i in basis.kept]
            fit = basis.apply(block.values[:, kept]).T @ block.values[:, at] / len(block.values)
            matrix[kept, at] = -basis.to_user @ fit
    return matrix


def effect_map(levels: Sequence[Level]) -> Floats:
    """From effects of centred columns of mean square 1 to the user's, lowest level first."""
    maps = [np.zeros((0, 0))]
    for block in (block for level in levels for block in level.blocks):
        matrix = centring(block)
        maps.append(matrix / np.sqrt(np.mean((block.values @ matrix) ** 2, axis=0)))
    return block_diag(*maps)


@dataclass(frozen=True)
class Columns:
    """Random columns from the lowest level up, then fixed ones, as the pieces of `layout.Rows`.

    Continuous true values are standardised by their measurements' mean and SD.
    """

    pieces: Ints  # (pieces, 3) column, variable, base
    piece_start: Ints
    bases: Floats  # (rows, bases)
    latent: Flags  # (columns,) which depend on a true value
    fixed_map: Floats  # internal coefficients to the user's, for a response of unit scale
    effect_map: Floats  # (random, random) likewise
    exact: Floats  # (rows, any) all that is known without error, on the user's scale
    complete: int  # how many of those, which come first, no missing value moves
    by_state: Flags  # (fixed,) those that depend on a true category
    steady: Flags  # (fixed,) the internal columns that never change
    moderators: Mapping[tuple[int, str], Floats]  # by variable and column, slopes that differ by row
    factors: Floats  # (rows, any) indicators of the error-free categories among those
    increments: Floats | None  # see `_increments`
    cluster_column: int = -1  # the cluster-level predictor's column and base
    cluster_base: int = -1

    @property
    def parts(self) -> Ints:
        """For each piece, 0 if it is common to all states, or else one more than its state."""
        return np.repeat(np.arange(len(self.piece_start) - 1), np.diff(self.piece_start))


def states_of(measurement: Measurement) -> Ints:
    """Every combination of true categories, as (states, misclassified predictors)."""
    return np.array(
        list(product(*(range(len(each.levels)) for each in measurement.categories))), dtype=np.int64
    )


def observed_columns(design: Design) -> Floats:
    """The columns with each measurement taken as true."""
    return np.hstack(
        [*(block.values for level in design.levels for block in level.blocks), design.fixed.values]
    )


def _names(design: Design) -> list[str]:
    return [*(name for level in design.levels for name in level.effects), *design.fixed.names]


def _evaluate(design: Design, changes: Mapping[str, Any]) -> Floats:
    """The columns with some variables replaced, by the transforms learnt from the observed data."""
    on = Evaluator(design.data.assign(**changes), dict(design.memory))
    formula = design.formula
    matrices = [
        build_matrix(terms, on) for terms in (formula.fixed, *(each.terms for each in formula.random))
    ]
    by_name = {
        name: column for each in matrices for name, column in zip(each.names, each.values.T, strict=True)
    }
    names = _names(design)
    values = np.column_stack([by_name[name] for name in names])
    if undefined := np.array(names)[~np.isfinite(values).all(axis=0)].tolist():
        name = undefined[0]
        raise InputError(f"'{name}' is infinite or undefined for some true values. Write it another way.")
    return values


def _expand(design: Design, measurement: Measurement) -> Floats:
    """Each column's slope in each true value, then its constant: (states, k + 1, rows, columns)."""
    if not measurement.names and not measurement.categories:
        return observed_columns(design)[None, None]
    centre = dict(zip(measurement.names, measurement.values.mean(axis=0), strict=True))
    steps = measurement.values.std(axis=0, ddof=1)
    expanded = []
    for state in states_of(measurement):
        at = centre | {
            each.name: design.data[each.name].array.take(
                np.full(len(each.codes), (each.codes == code).argmax())
            )
            for each, code in zip(measurement.categories, state, strict=True)
        }
        constant = _evaluate(design, at)
        moved = [
            _evaluate(design, at | {name: at[name] + step}) for name, step in zip(centre, steps, strict=True)
        ]
        expanded.append([*(each - constant for each in moved), constant])
    return np.array(expanded)


def _cluster_column(design: Design, measurement: Measurement) -> tuple[int, float]:
    """Which column holds the cluster-level predictor, and its slope in the standardised value."""
    if (cluster := measurement.cluster) is None:
        return -1, 0.0
    moved = _evaluate(design, {cluster.name: design.data[cluster.name] + cluster.values.std(ddof=1)})
    slopes = (moved - _evaluate(design, {}))[0]
    if np.count_nonzero(slopes) != 1 or "Intercept" not in design.fixed.names:
        raise InputError(
            f"The cluster-level '{cluster.name}' has error, so the model needs an intercept, and one term "
            "for it that is not collinear with the others."
        )
    return int(np.flatnonzero(slopes)[0]), float(slopes.sum())


def _fixed_map(observed: Floats, constant: Floats, latent: Flags) -> Floats:
    """Orthonormalise the exact columns; take from each other one its constant's part in them."""
    exact, others = np.flatnonzero(~latent), np.flatnonzero(latent)
    matrix = np.eye(len(latent))
    basis = orthonormal_basis(observed[:, exact])
    matrix[np.ix_(exact, exact)] = basis.to_user
    parts = basis.apply(observed[:, exact]).T @ constant[:, others] / len(observed)
    matrix[np.ix_(exact, others)] = -basis.to_user @ parts
    matrix[:, others] /= np.sqrt(np.mean((observed @ matrix[:, others]) ** 2, axis=0))
    return matrix


def _pieces(internal: Floats, own_base: int) -> tuple[Ints, Ints, Floats]:
    """List the non-zero pieces, storing equal bases once. The column `own_base` shares with none."""
    common = (internal == internal[0]).all(axis=(0, 2))
    parts = [(internal[0], common), *((each, ~common) for each in internal)]
    pieces = []
    starts = [0]
    bases = dict[tuple[bool, bytes], int]()
    for values, wanted in parts:
        for variable, column in np.argwhere(wanted & (np.abs(values).max(axis=1) > 1e-12)):
            key = column == own_base, values[variable, :, column].tobytes()
            pieces.append((column, variable, bases.setdefault(key, len(bases))))
        starts.append(len(pieces))
    return np.array(pieces), np.array(starts), np.column_stack([np.frombuffer(key[1]) for key in bases])


def _increments(internal: Floats, random: int) -> Floats | None:
    """What each true value, then each state after the first, adds to the fixed columns.

    It is None unless they are main effects, which add the same in every row and nothing to a random column.
    """
    changes = np.concatenate([internal[0, :-1], internal[1:, -1] - internal[0, -1]])
    departures = (changes - changes[:, :1], internal[1:, :-1] - internal[0, :-1], changes[..., :random])
    if any(np.abs(each).max(initial=0) > 1e-11 for each in departures):  # rounding, on columns of size 1
        return None
    return np.ascontiguousarray(changes[:, 0, random:])


def _moderators(design: Design, measurement: Measurement, expanded: Floats) -> dict[tuple[int, str], Floats]:
    """What each true value is multiplied by, at the recorded categories, where that is not constant."""
    names = _names(design)
    state = np.zeros(expanded.shape[2], dtype=np.int64)
    for each in measurement.categories:
        state = state * len(each.levels) + each.codes
    slopes = expanded[state, :-1, np.arange(len(state))]
    sizes = np.abs(slopes).max(axis=0)
    return {
        (int(at), names[column]): np.round(slopes[:, at, column] / sizes[at, column], 9)
        for at, column in np.argwhere(np.ptp(slopes, axis=0) > 1e-8 * sizes)
    }


def _factors(expanded: Floats) -> Floats:
    """Indicators of the error-free categories that a true value is multiplied by, in these columns."""
    found = [np.zeros((expanded.shape[2], 0))]
    for slope in (slope for state in expanded for variable in state[:-1] for slope in variable.T):
        if (span := np.ptp(slope)) > 1e-8 * np.abs(slope).max():
            scaled = np.round((slope - slope.min()) / span, 6)
            found += [scaled[:, None]] * bool(np.isin(scaled, (0, 1)).all())
    return np.hstack(found)


def make_columns(design: Design, measurement: Measurement, moving: Collection[str]) -> Columns:
    """Find the pieces by evaluating the formula at chosen true values, in which it is linear.

    `moving` names the columns that change as missing values are drawn.
    """
    if not design.fixed.names:
        raise InputError("The model needs a fixed term, such as the intercept.")
    expanded = _expand(design, measurement)
    observed = observed_columns(design)
    random = observed.shape[1] - len(design.fixed.names)
    latent = expanded[:, :-1].any(axis=(0, 1, 2)) | (expanded != expanded[0]).any(axis=(0, 1, 2))
    constant = expanded[:, -1].mean(axis=0)
    column, slope = _cluster_column(design, measurement)
    if cluster := measurement.cluster:
        latent[column] = True
        constant[:, column] = design.levels[cluster.level].grouping.of_units(observed[:, column]).mean()
    fixed_map = _fixed_map(observed[:, random:], constant[:, random:], latent[random:])
    if cluster:  # its internal column is exactly the standardised value
        fixed_map[:, column - random] /= slope * fixed_map[column - random, column - random]
    effects = effect_map(design.levels)
    internal = np.concatenate([expanded[..., :random] @ effects, expanded[..., random:] @ fixed_map], axis=-1)
    pieces, starts, bases = _pieces(internal, column)
    own = pieces[pieces[:, 0] == column, 2]
    moves = np.array([name in moving for name in _names(design)])
    # An error-free variable that is only multiplied by true values is known all the same.
    complete, incomplete = (
        np.hstack([observed[:, ~latent & each], *expanded[0, :-1][..., latent & each]])
        for each in (~moves, moves)
    )
    return Columns(
        pieces=pieces,
        piece_start=starts,
        bases=bases,
        latent=latent,
        fixed_map=fixed_map,
        effect_map=effects,
        exact=np.hstack([complete, incomplete]),
        complete=complete.shape[1],
        by_state=(expanded != expanded[0]).any(axis=(0, 1, 2))[random:],
        steady=~fixed_map[(latent | moves)[random:]].any(axis=0),
        moderators=_moderators(design, measurement, expanded),
        factors=_factors(expanded[..., ~moves]),
        increments=_increments(internal, random),
        cluster_column=column,
        cluster_base=own[0] if cluster else -1,
    )
