"""The response of `mcmc`, as the draws of missing predictors see it.

The sampler's rows hold their columns on an internal scale. Each column that an incomplete predictor moves
is also a slot of the sheet, from which it is copied whenever a value is tried.
"""

from typing import NamedTuple

from mlstats.arrays import Ints
from mlstats.bayes.missing.sheet import Sheet
from mlstats.bayes.sampler.covariances import unpack_covariances
from mlstats.bayes.sampler.layout import Rows
from mlstats.bayes.sampler.marginal import factor_errors, load_unit, weigh_block
from mlstats.compiled.jit import subroutine
from mlstats.compiled.lanes import LANES, doubles_at
from mlstats.compiled.records import Wholes, reader


class MeasuredResponse(NamedTuple):
    """The sheet, and where its rows are in the sampler's."""

    rows: Rows
    sheet: Sheet
    unit_of: Wholes  # (rows,)
    block_of: Wholes
    lane_of: Wholes
    base_slots: Wholes  # (rows.base_count,)
    predictor_slots: Wholes  # (rows.predictors,)


measured_in = reader(MeasuredResponse)


@subroutine
def prepare_measured(rows: Rows) -> None:
    """Bring the covariances up to date, before a sweep of the gaps."""
    unpack_covariances(rows)
    factor_errors(rows, 0, rows.variables)


@subroutine
def measured_likelihood(words: Ints, group: int) -> float:
    """Copy a group's columns from the sheet, and return its log-likelihood."""
    response = measured_in(words)
    rows = response.rows
    sheet = response.sheet
    likelihood = 0.0
    start, stop = sheet.group_start[group], sheet.group_start[group + 1]
    for at in range(start, stop):
        row = sheet.members[at]
        block = response.block_of[row]
        lane = response.lane_of[row]
        cells = doubles_at(sheet.cells, row * sheet.width)
        for c in range(rows.base_count):
            if response.base_slots[c] >= 0:
                doubles_at(rows.bases, (block * rows.base_count + c) * LANES)[lane] = cells[
                    response.base_slots[c]
                ]
        for c in range(rows.predictors):
            if response.predictor_slots[c] >= 0:
                doubles_at(rows.exact, (block * rows.predictors + c) * LANES)[lane] = cells[
                    response.predictor_slots[c]
                ]
    weighed = -1
    for at in range(start, stop):
        row = sheet.members[at]
        if response.block_of[row] != weighed:
            weighed = response.block_of[row]
            load_unit(rows, response.unit_of[row], rows.variables, rows.states)
            rows.features[0] = weigh_block(rows, weighed)
        likelihood += doubles_at(rows.features, 0)[response.lane_of[row]]
    return likelihood
