"""Rotate the rows, so that a few in each unit hold all that the data say.

Suppose that true values and categories enter only as main effects, and that all rows have the same errors.
Given the categories, the measurements and the response are then a multivariate regression with one level-1
covariance, and an orthogonal rotation of the rows changes neither its likelihood nor its cross-products.

The rotation leaves one row in each unit for each random column, and a few more that belong to no unit. All
the rest are zero. So a pass takes a time in the units; only misclassified categories still need the rows.
"""

from typing import NamedTuple

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.sampler.layout import Rows
from mlstats.bayes.sampler.workspace import Blocks
from mlstats.compiled.lanes import LANES, lane_array
from mlstats.compiled.records import Doubles, Vectors, Wholes

_NEGLIGIBLE = 1e-10  # of a column's length, outside the directions found so far


class Rotated(NamedTuple):
    """The rows that have a response, or those that lack it, in the symbols of residuals.py.

    A column holds the rotated rows in this order: every unit's first, every unit's second, and so on; those
    of no unit; one for each state but the first; and k that stand for the rest.
    """

    rows: Rows
    cases: int  # the rows before the rotation
    size: int  # of d: k + 1, or k without a response
    within: int  # rotated rows in each unit
    across: int  # and of no unit
    exact_across: int  # how many of those, which come first, span the predictors of the true values
    spare: int  # the rows that the last k stand for
    vectors: int  # the length of a column
    response_error: float
    increments: Doubles  # as in `Columns`
    # Columns
    one: Vectors  # the constant, rotated
    real: Vectors  # 1 in the rows that are one each of those before the rotation
    observed: Vectors  # (k + 1,) the measurements and the response
    design: Vectors  # (outcome.width,) at the measurements, in the first state
    features: Vectors  # (exposure.width / k,) on which the true values are regressed; `indicators` are last
    predictors: Vectors  # (rows.predictors,) part of `features`
    indicators: Vectors  # (states - 1,) of the states after the first, drawn or expected
    residuals: Vectors  # (k + 1,) d
    pulls: Vectors  # (k + 1,) Σ⁻¹d
    log_odds: Vectors  # (states - 1,)
    work: Vectors  # (outcome.width + k + states + 1,)
    # The rows before the rotation, in blocks as in `Rows`; there are none if there is only one state
    unit_start: Wholes
    directions: Vectors  # (blocks, within + across) each row's weight in the rotated rows
    emission: Vectors  # (blocks, states)
    points: Vectors  # (blocks,) uniform deviates, which choose the states
    loadings: Doubles  # (within + across, states) scratch
    sums: Vectors  # (within + across, states) scratch
    # Small matrices
    changes: Doubles  # (k + states - 1,) in the response, for each increment: b comes first
    shifts: Doubles  # (states - 1, k + 1) δ
    error: Doubles  # (k, k) Ω
    gain: Doubles  # (k, k + 1) the covariance of ω with d
    precision: Doubles  # (size, size) Σ⁻¹
    scratch: Doubles  # (2, k + states, k + states)


class _Directions:
    """Orthonormal combinations of the rows, found by Gram and Schmidt's method. Each is a rotated row.

    BLAS is avoided, since its rounding depends on the number of threads.
    """

    def __init__(self, codes: Ints, units: int) -> None:
        self.codes = codes
        self.units = units
        self.within = list[Floats]()  # each is a direction in every unit, or zero there
        self.across = np.zeros((0, len(codes)))

    def by_unit(self, values: Floats) -> Floats:
        """Each unit's total."""
        return np.asarray(np.bincount(self.codes, values, self.units), dtype=float)

    def _remainder(self, column: Floats) -> Floats:
        for _ in range(2):  # the second time removes the rounding of the first
            for direction in self.within:
                column = column - direction * self.by_unit(direction * column)[self.codes]
            column = column - np.einsum("d,dn", np.einsum("dn,n", self.across, column), self.across)
        return column

    def span_within(self, columns: Floats) -> None:
        """Add the directions that these columns need in each unit."""
        for column in columns:
            left = self._remainder(column)
            squares = self.by_unit(left**2)
            new = squares > _NEGLIGIBLE**2 * self.by_unit(column**2)
            if new.any():
                self.within.append(left / np.sqrt(np.where(new, squares, np.inf))[self.codes])

    def span_across(self, columns: Floats) -> None:
        """After those, add the directions of no unit that these columns still need."""
        for column in columns:
            left = self._remainder(column)
            if (squares := (left**2).sum()) > _NEGLIGIBLE**2 * (column**2).sum():
                self.across = np.vstack([self.across, left / np.sqrt(squares)])

    def coordinates(self, column: Floats) -> Floats:
        """A column's values in the rotated rows."""
        within = [self.by_unit(direction * column) for direction in self.within]
        return np.concatenate([*within, np.einsum("dn,n", self.across, column)])


def _design(model: Model, rows: Rows, blocks: Blocks) -> Floats:
    """The outcome's columns at the measurements and in the first state, as (columns, rows)."""
    columns = model.columns
    factors = [*blocks.unpack(rows.measured).T, 1.0]
    design = np.zeros((rows.outcome.width, len(blocks.unit)))
    for column, variable, base in columns.pieces[columns.parts <= 1]:
        design[column] += columns.bases[:, base] * factors[variable]
    return design


def _rotate(model: Model, rows: Rows, blocks: Blocks, responded: bool) -> Rotated:
    chosen = model.observed.seen == responded
    k = rows.variables
    states = rows.states
    units = rows.outcome.units
    codes = blocks.unit[chosen]
    count = len(codes)
    one = np.ones((1, count))
    design = _design(model, rows, blocks)[:, chosen]
    predictors = model.predictors[chosen].T
    observed = np.hstack([blocks.unpack(rows.measured), blocks.unpack(rows.response)])[chosen].T

    found = _Directions(codes, units)
    found.span_within(np.vstack([one, design[: rows.outcome.random]]))
    found.span_across(predictors)
    exact_across = len(found.across)
    found.span_across(np.vstack([observed, design]))
    in_units = [found.by_unit(direction**2) > 0 for direction in found.within]
    real = np.concatenate([*in_units, np.ones(len(found.across) + states - 1)])
    vectors = -(-(len(real) + k) // LANES)

    def new_columns(number: int) -> Floats:
        return lane_array(number * vectors).reshape(number, vectors * LANES)

    def padded(columns: Floats) -> Floats:
        result = new_columns(len(columns))
        result[:, : columns.shape[1]] = columns
        return result

    def rotated(columns: Floats) -> Floats:
        return padded(np.array([found.coordinates(column) for column in columns]))

    levels = rows.exposure.random // max(k, 1)
    features = rotated(np.vstack([*[one] * levels, predictors, np.zeros((states - 1, count))]))
    directions = np.vstack([*found.within, found.across])
    weighed = slice(None if states > 1 else 0)
    own = Blocks(codes[weighed], units)
    return Rotated(
        rows=rows,
        cases=count,
        size=k + responded,
        within=len(found.within),
        across=len(found.across),
        exact_across=exact_across,
        spare=count - int(real.sum()),
        vectors=vectors,
        response_error=float(model.response_error[chosen][0]),
        increments=model.columns.increments,
        one=rotated(one),
        real=padded(real[None]),
        observed=rotated(observed),
        design=rotated(design),
        features=features,
        predictors=features[levels : levels + rows.predictors],
        indicators=features[levels + rows.predictors :],
        residuals=new_columns(k + 1),
        pulls=new_columns(k + 1),
        log_odds=new_columns(states - 1),
        work=new_columns(rows.outcome.width + k + states + 1),
        unit_start=own.unit_start,
        directions=own.pack(directions.T[weighed]),
        emission=own.pack(blocks.unpack(rows.emission)[chosen][weighed]),
        points=lane_array(own.unit_start[-1]),
        loadings=np.zeros((len(directions), states)),
        sums=lane_array(len(directions) * states),
        changes=np.zeros(k + states - 1),
        shifts=np.zeros((states - 1, k + 1)),
        error=np.zeros((k, k)),
        gain=np.zeros((k, k + 1)),
        precision=np.zeros((k + 1, k + 1)),
        scratch=np.zeros((2, k + states, k + states)),
    )


def rotate(model: Model, rows: Rows, blocks: Blocks) -> list[Rotated]:
    """The rows with a response, then any without; or nothing, unless the model is of the kind described."""
    seen = model.observed.seen
    changing = model.holds_scale or model.imputation or model.observed.crossed or model.measurement.cluster
    unlike = rows.uneven or np.ptp(model.response_error[seen])  # in their errors or their true variances
    if changing or unlike or model.columns.increments is None:
        return []
    return [_rotate(model, rows, blocks, each) for each in (True, False) if each in seen]
