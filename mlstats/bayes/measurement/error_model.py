"""Error variances that are estimated: from repeated measurements, or as a function of other variables.

A row's error variance is a fixed one times exp(w'γ). With repeated measurements the fixed one is their pooled
variance, the mean of a row's own stands for them, and w has an intercept. Otherwise it is the one stated.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from mlstats.arrays import Flags, Floats, Ints
from mlstats.bayes.measurement.error_covariance import require_described
from mlstats.bayes.measurement.variables import Measurement
from mlstats.bayes.settings import Assumptions, Specification, as_mapping, parse_error_model
from mlstats.data.frames import require_columns
from mlstats.errors import InputError, listing, names_in
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.matrix import build_matrix
from mlstats.formula.syntax import Node
from mlstats.model.conditioning import orthonormal_basis
from mlstats.model.parameters import Parameter
from mlstats.notes import Note

PRIOR_SD = 1.0  # of γ, on orthonormal columns
_LIMIT = 4.0  # standard errors
_TOLERATED = 0.2  # a difference between replicates, in SDs of the error
_LEAST_PAIRS = 30


@dataclass(frozen=True)
class Replicates:
    """Repeated measurements of one true value, by row of the data given."""

    values: Floats  # (rows, measurements), with gaps

    @property
    def counts(self) -> Ints:
        """How many each row has."""
        return np.isfinite(self.values).sum(axis=1)

    @property
    def means(self) -> Floats:
        """NaN where a row has none."""
        return np.nansum(self.values, axis=1) / np.where(self.counts, self.counts, np.nan)

    @property
    def squares(self) -> Floats:
        """Each row's sum of squares about its mean."""
        return np.nansum((self.values - self.means[:, None]) ** 2, axis=1)

    @property
    def variance(self) -> float:
        """The pooled variance of one measurement's error."""
        return float(self.squares.sum() / np.maximum(self.counts - 1, 0).sum())


def _chosen_by(scores: Floats, repeated: Flags) -> bool:
    """Whether high or low scorers were the ones to be tested again, so that they regress to the mean."""
    again = scores[repeated]
    once = scores[~repeated & np.isfinite(scores)]
    if len(once) < 2:
        return False
    return bool(
        abs(again.mean() - once.mean()) > _LIMIT * np.sqrt(again.var() / len(again) + once.var() / len(once))
    )


def _unlike_notes(name: str, columns: Sequence[str], replicates: Replicates) -> list[Note]:
    """Parallel measurements differ by nothing on average, and by as much at high scores as at low ones."""
    for first, second in combinations(range(len(columns)), 2):
        pair = replicates.values[:, [first, second]]
        both = np.isfinite(pair[:, 0] + pair[:, 1])
        if both.sum() < _LEAST_PAIRS or any(_chosen_by(scores, both) for scores in pair.T):
            continue
        pair = pair[both]
        difference = pair[:, 0] - pair[:, 1]
        level = pair.mean(axis=1) - pair.mean()
        for product in (difference, difference * level / level.std()):
            size = abs(product.mean())
            if size > max(_LIMIT * product.std() / len(pair) ** 0.5, _TOLERATED * replicates.variance**0.5):
                message = (
                    f"'{columns[first]}' and '{columns[second]}' differ in their means or spreads, so they "
                    f"are not parallel measurements of '{name}', and the difference counts as error. Put "
                    "them on one scale first."
                )
                return [Note("replicates_differ", message)]
    return []


def read_replicates(
    specification: Specification, data: pd.DataFrame
) -> tuple[dict[str, Replicates], list[Note]]:
    """The argument `replicates`, checked."""
    example = "{'pre': ['pre_a', 'pre_b']}"
    found = {}
    notes = []
    for name, given in as_mapping("replicates", specification.replicates, example).items():
        columns = names_in(f"The replicates of '{name}'", given)
        require_columns(data, columns)
        if name in data.columns and name not in columns:
            raise InputError(f"The data has a column '{name}' that is not among its replicates. Rename one.")
        on = Evaluator(data, {})
        own = Replicates(
            np.array([on.numbers(Node("name", each)) for each in columns]).reshape(-1, len(data)).T
        )
        if not own.squares.any():
            raise InputError(
                f"No row has two different measurements of '{name}', so they do not show its error. Name two "
                f"or more columns, as in {example}."
            )
        found[name] = own
        notes += _unlike_notes(name, columns, own)
    return found, notes


def with_replicates(
    replicates: Mapping[str, Replicates], assumed: Assumptions, data: pd.DataFrame
) -> tuple[Assumptions, pd.DataFrame]:
    """State each mean of replicates as a column with a known error variance, which γ then multiplies."""
    for name, own in replicates.items():
        if name in {*assumed.reliability, *assumed.error_variance, *assumed.misclassification}:
            raise InputError(
                f"'{name}' has replicates, from which its error is estimated. Do not state it too."
            )
        column = f"error variance of {name}"
        data = data.assign(**{name: own.means, column: own.variance / np.maximum(own.counts, 1)})
        assumed = replace(assumed, error_variance={**assumed.error_variance, name: column})
    return assumed, data


@dataclass(frozen=True)
class ErrorModel:
    """The columns w of every modelled variable, side by side."""

    columns: Floats  # (rows, terms)
    owner: Ints  # (terms,) the variable, in `Measurement.names`
    scatter: Floats  # (rows, k, 2) the replicates' df, and their squares over the pooled variance
    terms: tuple[Parameter, ...]
    to_user: Floats  # (terms, terms)
    variances: Floats  # (terms,) for an intercept the pooled variance, and otherwise 0

    def reported(self, draws: Floats) -> Floats:
        """(draws, terms) of γ as slopes of the user's columns, and as variances for the average row."""
        user = draws @ self.to_user.T
        return np.where(self.variances > 0, self.variances * np.exp(user * (self.variances > 0)), user)


def _require_estimable(name: str, measurement: Measurement, assumed: Assumptions) -> int:
    """The variable's place among those with error."""
    if name not in measurement.names:
        raise InputError(
            f"The error variance of '{name}' cannot be estimated: that needs a continuous predictor of the "
            "rows, with replicates, a reliability or an error variance. For a cluster's, give "
            "error_variance."
        )
    at = measurement.names.index(name)
    if assumed.error_prior is not None or np.delete(measurement.covariance[:, at], at, axis=1).any():
        raise InputError(
            f"The error variance of '{name}' is estimated, which does not combine with error_prior or with a "
            "correlation between its error and another's. Remove those."
        )
    if assumed.true_values == "functional":
        raise InputError(f"Functional true values need known errors, but that of '{name}' is estimated.")
    return at


def _variance_columns(
    name: str, text: str, data: pd.DataFrame, with_error: Sequence[str]
) -> tuple[Floats, list[str]]:
    formula = parse_error_model(name, text)
    require_columns(data, formula.columns)
    for column in formula.columns:
        if column in with_error:
            raise InputError(
                f"The error_model of '{name}' reads '{column}', which has error. Use exact columns."
            )
        require_described(data, column, data[column].isna().to_numpy())
    matrix = build_matrix(formula.fixed, Evaluator(data[list(formula.columns)], {}))
    kept = orthonormal_basis(matrix.values).kept
    return matrix.values[:, kept], [matrix.names[at] for at in kept]


def make_error_model(
    specification: Specification,
    assumed: Assumptions,
    replicates: Mapping[str, Replicates],
    measurement: Measurement,
    data: pd.DataFrame,
) -> tuple[ErrorModel, list[Note]]:
    """`replicates` and `data` are of the rows used. A variable that a scenario makes exact is left out."""
    formulas = as_mapping("error_model", specification.error_model, "{'pre': '~ age + sex'}")
    exact = [name for name, value in measurement.reliabilities.items() if value == 1]
    scatter = np.zeros((*measurement.values.shape, 2))
    columns: list[Floats] = [np.zeros((len(data), 0))]
    owner: list[int] = []
    terms = []
    maps = []
    variances = []
    notes = []
    for name in (name for name in dict.fromkeys([*replicates, *formulas]) if name not in exact):
        at = _require_estimable(name, measurement, assumed)
        values, names = _variance_columns(name, formulas.get(name, "~ 1"), data, measurement.with_error)
        basis = orthonormal_basis(values)
        first = 0 if name in replicates else 1
        columns.append(basis.apply(values)[:, first:] * ~measurement.lacking[:, [at]])
        maps.append(basis.rotation[first:, first:])
        owner += [at] * (len(names) - first)
        if own := replicates.get(name):
            scatter[:, at] = np.column_stack([np.maximum(own.counts - 1, 0), own.squares / own.variance])
            terms.append(Parameter(f"var({name} | Error)", "error"))
            variances.append(own.variance)
        elif len(names) > 1:
            message = (
                f"'{name}' has no replicates, so every difference in its spread with {listing(names[1:])} is "
                "taken to be one of error, not of true scores. The data cannot check that."
            )
            notes.append(Note("error_model_assumed", message))
        terms += [Parameter(f"log_variance({each} | Error, {name})", "error") for each in names[1:]]
        variances += [0.0] * (len(names) - 1)
    to_user = block_diag(np.zeros((0, 0)), *maps)
    made = ErrorModel(
        np.hstack(columns),
        np.array(owner, dtype=np.int64),
        scatter,
        tuple(terms),
        to_user,
        np.array(variances),
    )
    return made, notes
