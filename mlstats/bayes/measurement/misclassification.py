"""Misclassified predictors: their matrices, their true prevalences, and whether they cluster."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.bayes.clustering import cluster_p_value
from mlstats.bayes.settings import Inadmissible
from mlstats.data.columns import as_factor, label
from mlstats.errors import InputError, listing
from mlstats.model.design import Level
from mlstats.notes import Note


@dataclass(frozen=True)
class Misclassified:
    """One predictor's observed categories, and P(observed | true) with the true ones as rows."""

    name: str
    levels: tuple[str, ...]
    codes: Ints
    matrix: Floats
    prevalence: Floats
    lacking: Flags  # where a code is only a stand-in


def _read_matrix(name: str, given: Any, levels: tuple[str, ...]) -> Floats:
    advice = (
        f"The misclassification matrix of '{name}' must be {len(levels)} by {len(levels)} numbers: rows "
        f"true, columns observed, in the order {listing(levels, most=12)}."
    )
    if isinstance(given, pd.DataFrame):
        given = given.to_dict("index")
    if isinstance(given, Mapping):
        if not all(isinstance(row, Mapping) for row in given.values()):
            raise InputError(advice)
        rows = {label(true): {label(key): p for key, p in row.items()} for true, row in given.items()}
        if set(rows) != set(levels) or not all(set(row) <= set(levels) for row in rows.values()):
            raise InputError(f"{advice} Its labels must be those.")
        given = [[rows[true].get(observed, 0.0) for observed in levels] for true in levels]
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(advice) from None
    if matrix.shape != (len(levels), len(levels)):
        raise InputError(advice)
    return matrix


def _require_probabilities(name: str, matrix: Floats, levels: tuple[str, ...]) -> None:
    if not ((matrix >= 0) & (matrix <= 1)).all():
        raise Inadmissible(f"Each entry of the misclassification matrix of '{name}' must lie from 0 to 1.")
    for level, total in zip(levels, matrix.sum(axis=1), strict=True):
        if abs(total - 1) > 1e-6:
            transposed = np.allclose(matrix.sum(axis=0), 1)
            raise Inadmissible(
                f"In the misclassification matrix of '{name}', the row for a true {level} sums to "
                f"{total:.7g}, but each row must sum to 1. Rows are true categories and columns observed "
                "ones." + " Its columns sum to 1, so transpose it." * transposed
            )


def _prevalence(name: str, matrix: Floats, levels: tuple[str, ...], shares: Floats) -> Floats:
    if np.linalg.svd(matrix, compute_uv=False).min() < 1e-6:
        raise Inadmissible(
            f"The misclassification matrix of '{name}' is singular: the observed categories would not tell "
            "the true ones apart. With two categories, the two error rates must not sum to 1."
        )
    prevalence = np.linalg.solve(matrix.T, shares)
    if prevalence.min() > 1e-9:
        return prevalence
    worst = 1 if len(levels) == 2 else int(prevalence.argmin())
    if len(levels) == 2:
        no, yes = levels
        remedy = f"P({yes}|{no}) must be below {shares[1]:.3g}, and P({no}|{yes}) below {shares[0]:.3g}"
    else:
        remedy = f"the other categories must be recorded as {levels[worst]} less often than that, on average"
    raise Inadmissible(
        f"These rates imply that the true prevalence of {name} = {levels[worst]} is {prevalence[worst]:.3g}, "
        f"but it must lie between 0 and 1. Its observed share is {shares[worst]:.3g}, so {remedy}."
    )


def swapped_notes(flag: Misclassified) -> list[Note]:
    """Warn if two categories are each recorded as the other more readily than as themselves."""
    right = np.diag(flag.matrix)
    pairs = np.argwhere(np.triu(flag.matrix + flag.matrix.T > right + right[:, None] + 1e-9))
    return [
        Note(
            "matrix_swapped",
            f"The misclassification matrix of '{flag.name}' records {flag.levels[a]} and {flag.levels[b]} as "
            "each other more often than as themselves, which reverses their contrast. Check that its rows "
            f"(true) and columns (observed) are both in the order {listing(flag.levels, most=12)}.",
        )
        for a, b in pairs[:1]
    ]


def read_misclassified(name: str, given: Any, column: pd.Series, lacking: Flags) -> Misclassified:
    """Check a matrix against the column that it describes."""
    factor = as_factor(column)
    factor = factor.recoded(factor.used(), name)
    matrix = _read_matrix(name, given, factor.levels)
    _require_probabilities(name, matrix, factor.levels)
    shares = np.bincount(factor.codes) / len(column)
    return Misclassified(
        name, factor.levels, factor.codes, matrix, _prevalence(name, matrix, factor.levels, shares), lacking
    )


_SIGNIFICANCE = 0.01


def clusters(flag: Misclassified, levels: Sequence[Level], known: Floats) -> bool:
    """Whether the recorded categories differ between any level's units, given orthonormal `known`."""
    shown = 1.0 * (flag.codes[:, None] == np.arange(len(flag.levels) == 2, len(flag.levels)))
    left = shown - known @ (known.T @ shown) / len(shown)
    p_values = [cluster_p_value(column, level.grouping.codes) for level in levels for column in left.T]
    return any(p_value * len(p_values) < _SIGNIFICANCE for p_value in p_values)


def clustering_note(name: str, crossed: bool) -> Note:
    """For a predictor that clusters, when its true categories are modelled as if it did not."""
    where = "units of a crossed level" if crossed else "clusters"
    remedy = "Add what explains that as a predictor." if crossed else "Use structural true values."
    return Note(
        "categories_cluster",
        f"'{name}' is commoner in some {where} than others, which the model of its true categories "
        f"ignores, so its coefficient is corrected too little. {remedy}",
    )
