"""Several responses, `cbind(written, course)`, laid out with a row for each value that was observed."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.errors import InputError, listing
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.matrix import Matrix
from mlstats.formula.syntax import Node

RESPONSE = "response"  # the column of predictions, and of new data, that says which response is meant


@dataclass(frozen=True)
class Responses:
    """Where each stacked row came from. The values of one row of the data are adjacent, and in order."""

    names: tuple[str, ...]
    which: Ints  # (rows,) the response
    source: Ints  # (rows,) the row of the data, among those used

    def meant_by(self, data: pd.DataFrame) -> Ints:
        """The response that each row of new data asks for."""
        which = pd.Index(self.names).get_indexer(data[RESPONSE]) if RESPONSE in data else np.full(1, -1)
        if (which < 0).any():
            raise InputError(
                f"Say in a column '{RESPONSE}' which each row is for: {listing(self.names, most=12)}."
            )
        return np.asarray(which, dtype=np.int64)

    def for_each(self, data: pd.DataFrame) -> pd.DataFrame:
        """New data with each row once for each response, unless it says which is meant."""
        if RESPONSE in data and data[RESPONSE].isin(self.names).any():
            return data
        rows = np.repeat(np.arange(len(data)), len(self.names))
        return data.iloc[rows].assign(**{RESPONSE: np.tile(self.names, len(data))})


def _has_columns(response: Node, data: pd.DataFrame) -> Flags:
    return np.asarray(data[response.columns()].notna().all(axis=1).to_numpy())


def has_response(responses: Mapping[str, Node], data: pd.DataFrame) -> Flags:
    """Mark the rows that have at least one of the responses."""
    return np.asarray(np.any([_has_columns(response, data) for response in responses.values()], axis=0))


def read_responses(responses: Mapping[str, Node], on: Evaluator) -> tuple[Floats, Responses]:
    """The stacked values, and their layout. Each response is computed on the rows that have it."""
    seen = np.column_stack([_has_columns(response, on.data) for response in responses.values()])
    values = np.zeros(seen.shape)
    for position, (name, response) in enumerate(responses.items()):
        rows = seen[:, position]
        if not rows.any():
            raise InputError(f"No row has both '{name}' and all the predictors. Remove it from cbind().")
        values[rows, position] = Evaluator(on.data[rows], on.memory).numbers(response)
    source, which = np.nonzero(seen)
    return values[seen], Responses(tuple(responses), which, source)


def by_response(matrix: Matrix, names: tuple[str, ...], which: Ints) -> Matrix:
    """Give each response its own copy of the columns, which is zero in the rows of the others."""
    width = len(matrix.names)
    values = np.zeros((len(which), len(names) * width), order="F")
    for position in range(len(names)):
        rows = which == position
        values[rows, position * width : (position + 1) * width] = matrix.values[rows]
    titles = tuple(f"{name}:{column}" for name in names for column in matrix.names)
    return Matrix(values, titles, matrix.terms * len(names))


def stacked_matrix(matrix: Matrix, responses: Responses) -> Matrix:
    """The columns of a matrix with a row for each row of the data, for the stacked rows."""
    repeated = Matrix(matrix.values[responses.source], matrix.names, matrix.terms)
    return by_response(repeated, responses.names, responses.which)
