"""Several effects from one study: their sampling covariance, and cautions when a model ignores it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import label
from mlstats.data.frames import require_columns
from mlstats.data.units import unit_codes
from mlstats.errors import InputError, Problems, listing, suggestion
from mlstats.meta.effect_sizes.table import CORRELATION, numbers, place, value_problems
from mlstats.meta.pooling.evidence import Evidence
from mlstats.meta.pooling.rotation import Block
from mlstats.notes import Note

# A matrix of all the rows, dense or sparse; a matrix for each study; or the columns that hold those.
SamplingCovariance = Any
SAMPLE_COLUMNS = ("sample", "comparison")  # they tell a study's separate groups of pupils apart
_SEPARATE_PUPILS = {"study", "school", "site", "cohort", "trial", "experiment", *SAMPLE_COLUMNS}


def groups_of(codes: Ints) -> list[Ints]:
    """The rows of each code that has several."""
    rows = np.flatnonzero(np.bincount(codes)[codes] > 1)
    order = rows[np.argsort(codes[rows], kind="stable")]
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(order) else []


def sample_columns(table: pd.DataFrame, sample: str | None) -> list[str]:
    """The columns that split a study's rows into independent samples."""
    return [sample] if sample else [name for name in SAMPLE_COLUMNS if name in table]


def _row_values(table: pd.DataFrame, name: str, blank: object) -> pd.Series:
    return table[name] if name in table else pd.Series(blank, table.index)


def correlated_samples(
    evidence: Evidence, table: pd.DataFrame, correlation: float | str, sample: str | None
) -> list[Block]:
    """One correlation among the effects of a sample. Different arms overlap only in their reference arm."""
    study = evidence.study[: len(table)]
    each = (
        np.full(len(table), correlation) if not isinstance(correlation, str) else numbers(table[correlation])
    )
    problems = []
    if isinstance(correlation, str):
        problems = value_problems(np.array(evidence.names)[study].tolist(), table[correlation], CORRELATION)
    sd = np.sqrt(evidence.variances)
    shared = np.sqrt(np.nan_to_num(numbers(_row_values(table, "shared_variance", 0.0))).clip(0))
    of_an_arm = (shared > 0) | (_row_values(table, "row_type", "") == "arm").to_numpy()
    arm = unit_codes(table, [name for name in ["arm"] if name in table])
    samples = unit_codes(table.assign(**{"(study)": study}), ["(study)", *sample_columns(table, sample)])
    blocks = []
    for rows in groups_of(samples):
        given = set(each[rows][~np.isnan(each[rows])].tolist())
        if len(given) != 1:
            where = place(evidence.names[study[rows[0]]], table.index[rows])
            problems.append(f"{where}: its effects need one correlation, but it has {len(given)}. Give one.")
            continue
        rho = given.pop()
        covariance = rho * np.outer(sd[rows], sd[rows])
        if of_an_arm[rows].any():
            other_arm = np.outer(of_an_arm[rows], of_an_arm[rows]) & (arm[rows, None] != arm[rows])
            same_outcome = evidence.outcome[rows, None] == evidence.outcome[rows]
            overlap = np.outer(shared[rows], shared[rows]) * np.where(same_outcome, 1.0, rho)
            covariance = np.where(other_arm, overlap, covariance)
        np.fill_diagonal(covariance, evidence.variances[rows])
        blocks.append(Block(rows, covariance))
    if problems:
        raise Problems(problems)
    return blocks


def covariance_columns(given: SamplingCovariance) -> list[str]:
    """The columns that hold the covariances, if that is how they are given."""
    if isinstance(given, str):
        return [given]
    named = isinstance(given, Sequence) and all(isinstance(name, str) for name in given)
    return list(given) if named else []


def _square(given: Any, size: int, what: str) -> Any:
    try:
        matrix = given if sparse.issparse(given) else np.atleast_2d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a matrix of numbers.") from None
    if matrix.shape != (size, size):
        raise InputError(
            f"{what} must have a row and a column for each of the {size:,} rows, in their order, but is "
            f"{' by '.join(map(str, matrix.shape))}."
        )
    return matrix


def _from_studies(given: SamplingCovariance, data: pd.DataFrame, study: str) -> sparse.coo_array:
    labels = data[study].map(label, na_action="ignore").to_numpy(dtype=object)
    rows_of = {str(name): rows for name, rows in pd.Series(labels).groupby(labels).indices.items()}
    if names := covariance_columns(given):
        require_columns(data, names)
        values = np.column_stack([numbers(data[name]) for name in names])
        given = {name: values[rows, : len(rows)] for name, rows in rows_of.items()}
    matrices = {label(name): matrix for name, matrix in given.items()}
    if unknown := [name for name in matrices if name not in rows_of]:
        raise InputError(
            f"sampling_covariance names '{unknown[0]}', which is not a study."
            + suggestion(unknown[0], rows_of)
        )
    if lacking := [name for name in rows_of if name not in matrices]:
        raise InputError(
            f"sampling_covariance has no matrix for {listing(lacking)}. Give one for each study."
        )
    entries = []
    for name, rows in rows_of.items():
        matrix = _square(matrices[name], len(rows), f"The sampling covariance of study {name}")
        entries.append((matrix.ravel(), np.repeat(rows, len(rows)), np.tile(rows, len(rows))))
    values, i, j = map(np.concatenate, zip(*entries, strict=True))
    return sparse.coo_array((values, (i, j)), (len(data),) * 2)


def read_covariance(given: SamplingCovariance, data: pd.DataFrame, study: str) -> sparse.csr_array:
    """The covariance of all the data's rows, from any form that it may be given in."""
    if isinstance(given, Mapping) or covariance_columns(given):
        return sparse.csr_array(_from_studies(given, data, study))
    if isinstance(given, pd.DataFrame) and data.index.is_unique and set(data.index) <= set(given.index):
        by_label = set(given.index) == set(given.columns)
        given = given.loc[data.index, data.index] if by_label else given
    return sparse.csr_array(_square(given, len(data), "sampling_covariance"))


def given_blocks(evidence: Evidence, table: pd.DataFrame, matrix: sparse.csr_array) -> list[Block]:
    """Check the covariance of the table's rows, and find its blocks."""
    study = evidence.study[: len(table)]

    def refuse(rows: Sequence[int] | Ints, problem: str) -> InputError:
        return InputError(f"{place(evidence.names[study[rows[0]]], table.index[rows])}: {problem}")

    entries = matrix.tocoo()
    if len(faulty := entries.row[~np.isfinite(entries.data)]):
        raise refuse(faulty[:1], "a sampling covariance is missing. Give each one, with 0 for none.")
    variances: Floats = evidence.variances[: len(table)]
    if len(faulty := np.flatnonzero(np.abs(matrix.diagonal() / variances - 1) > 0.01)):
        raise refuse(
            faulty[:1],
            f"the variance is {variances[faulty[0]]:.4g}, but sampling_covariance has "
            f"{matrix.diagonal()[faulty[0]]:.4g}. It must hold covariances, not correlations, in the order "
            "of the rows.",
        )
    across = (study[entries.row] != study[entries.col]) & (entries.data != 0)
    if across.any():
        first = across.argmax()
        other = evidence.names[study[entries.col[first]]]
        raise refuse(
            [entries.row[first]],
            f"it has a sampling covariance with study {other}. Studies must be independent: give those "
            "that share pupils one name, and name that column in study.",
        )
    blocks = []
    for rows in groups_of(connected_components(matrix != 0, directed=False)[1]):
        covariance = matrix[rows][:, rows].toarray()
        if np.abs(covariance - covariance.T).max() > 1e-6 * variances[rows].max():
            raise refuse(rows, "the sampling covariance is not symmetric. Give both of its triangles.")
        blocks.append(Block(rows, covariance))
    return blocks


def _repeats(codes: Ints, counted: Flags) -> Flags:
    """The counted rows whose code another counted row has."""
    return np.asarray(counted & (np.bincount(codes, counted)[codes] > 1))


def dependence_notes(evidence: Evidence, table: pd.DataFrame, column: str) -> tuple[Note, ...]:
    """Note a study's effects that are taken as independent, with nothing to say that they are."""
    effects = (_row_values(table, "row_type", "") != "arm").to_numpy()
    levels = evidence.plain.levels
    if "study" in table and column != "study" and not any(level.name == "study" for level in levels):
        spans = table[column][effects].groupby(table["study"].to_numpy(object)[effects]).nunique() > 1
        if spans.any():
            message = (
                f"The rows of study {listing(map(label, spans.index[spans]))} are taken as separate studies, "
                "so the intervals may be much too short. Add the study as a level, as in "
                "(1 | study/effect), with sampling_correlation and robust='CR2'."
            )
            return (Note("dependent_effects", message),)
    if "row_type" not in table and (evidence.has_slopes or "arm" in evidence.plain.formula.columns):
        return ()  # a model of arms, each of which has its own pupils
    ids = {name for term in evidence.plain.formula.random for name in term.grouping}
    separate = [name for name in table if name in ({"study", *SAMPLE_COLUMNS} | _SEPARATE_PUPILS & ids)]
    modelled = np.nan_to_num(numbers(_row_values(table, "shared_variance", 0.0))) > 0
    repeated = _repeats(unit_codes(table, [column, *separate]), effects & ~modelled)
    if not repeated.any():
        return ()
    studies = [evidence.names[code] for code in np.unique(evidence.study[: len(table)][repeated])]
    message = (
        f"Several effects of one study ({listing(studies)}) are taken to have independent sampling errors. "
        "If they come from the same pupils, the tests and intervals are wrong: give sampling_correlation, "
        "and robust='CR2'. If each has its own pupils, give sampling_correlation=0."
    )
    return (Note("dependent_effects", message),)
