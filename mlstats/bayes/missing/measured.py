"""The response of `mcmc`, as the draws of missing predictors see it."""

from typing import NamedTuple

from mlstats.arrays import Ints
from mlstats.bayes.missing.sheet import Sheet
from mlstats.compiled.jit import subroutine
from mlstats.compiled.records import reader


class MeasuredResponse(NamedTuple):
    """To come."""

    sheet: Sheet


measured_in = reader(MeasuredResponse)


@subroutine
def measured_likelihood(words: Ints, group: int) -> float:
    """To come."""
    return 0.0 * measured_in(words).sheet.cells[group]
