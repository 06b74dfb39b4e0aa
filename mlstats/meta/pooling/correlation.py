"""Sampling errors that are correlated within a comparison: several outcomes, or a shared arm."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from mlstats.arrays import Floats, Ints
from mlstats.data.units import unit_codes
from mlstats.errors import InputError, Problems
from mlstats.meta.effect_sizes.table import CORRELATION, Rule, numbers, place, value_problems
from mlstats.meta.pooling.evidence import Evidence
from mlstats.notes import Note

_SHARED = Rule(lambda x: x >= 0, "a number, zero or more")


@dataclass(frozen=True)
class _Samples:
    """By row of the table: whose scores it summarises."""

    comparison: Ints
    arm: Ints
    outcome: Ints
    variance: Floats
    shared: Floats  # the part of the variance that comes from the reference arm
    correlation: Floats | None  # between outcomes

    def covariance(self, rows: Ints) -> Floats:
        """The sampling covariance of one comparison's rows."""
        arm, outcome, sd, shared = (
            self.arm[rows],
            self.outcome[rows],
            self.variance[rows] ** 0.5,
            self.shared[rows],
        )
        same_outcome = outcome[:, None] == outcome
        same_pupils = np.eye(len(rows), dtype=bool) | ((arm[:, None] == arm) & ~same_outcome)
        overlap = np.where(same_pupils, np.outer(sd, sd), np.sqrt(np.outer(shared, shared)))
        if same_outcome.all() or self.correlation is None:
            return overlap * same_outcome
        if len(set(zip(arm, outcome, strict=True))) < len(rows):
            raise InputError(
                "an outcome appears twice, so it is unclear which rows are of the same pupils. Tell the "
                "samples apart in a column comparison or arm."
            )
        given = set(self.correlation[rows][~np.isnan(self.correlation[rows])])
        if len(given) != 1:
            raise InputError(f"its outcomes need one correlation, but it has {len(given)}. Give one value.")
        return overlap * np.where(same_outcome, 1.0, given.pop())


def _comparisons(table: pd.DataFrame, top: Ints) -> Ints:
    """Number the comparisons; the model's top level may be coarser or finer than the table's studies."""
    ids = table[[name for name in ("study", "comparison") if name in table]].assign(top=top)
    splits_studies = "study" in ids and (ids.groupby("top")["study"].nunique() == 1).all()
    return unit_codes(ids, list(ids.columns[:-1] if splits_studies else ids.columns))


def _samples(evidence: Evidence, table: pd.DataFrame, correlation: float | str | None) -> _Samples:
    count, studies = len(table), [evidence.names[code] for code in evidence.study[: len(table)]]
    shared = table["shared_variance"] if "shared_variance" in table else pd.Series(np.zeros(count))
    problems = value_problems(studies, shared, _SHARED)
    if isinstance(correlation, str):
        problems += value_problems(studies, table[correlation], CORRELATION)
        each = numbers(table[correlation])
    else:
        each = np.full(count, correlation or 0.0)
    if problems:
        raise Problems(problems)
    return _Samples(
        _comparisons(table, evidence.study[:count]),
        unit_codes(table, [name for name in ["arm"] if name in table]),
        evidence.outcome[:count],
        evidence.variances[:count],
        np.nan_to_num(numbers(shared)),
        None if correlation is None else each,
    )


def _factorise(evidence: Evidence, covariance: Floats, rows: Ints) -> tuple[Floats, Floats]:
    """Write a covariance as L D L', and return the inverse of L, and D."""
    units = {
        level.name: level.grouping.codes
        for level in evidence.plain.levels
        if level.name in evidence.shared_levels
    }
    for name, codes in (units or {"study": evidence.study}).items():
        if np.ptp(codes[rows]):
            raise InputError(
                f"rows with correlated sampling errors lie in different units of '{name}'. Remove that "
                "level, or give outcomes and arms their own effects in a term such as (0 + outcome | study)."
            )
    sd = np.sqrt(np.diag(covariance))
    if np.linalg.eigvalsh(covariance / np.outer(sd, sd))[0] < 1e-10:
        raise InputError(
            "no sampling errors can be correlated as given. Use a correlation nearer zero, and a "
            "shared_variance below the row's variance."
        )
    root = np.linalg.cholesky(covariance)
    return np.tril(np.linalg.inv(root / np.diag(root))), np.diag(root) ** 2


def _independence_notes(samples: _Samples) -> tuple[Note, ...]:
    pairs = set(zip(samples.comparison, samples.outcome, strict=True))
    if samples.correlation is not None or len(pairs) == len(set(samples.comparison)):
        return ()
    message = (
        "Outcomes of the same comparison are treated as independent. If they are scores of the same pupils, "
        "give outcome_correlation: the intervals are otherwise wrong."
    )
    return (Note("independent_outcomes", message),)


def decorrelate(evidence: Evidence, table: pd.DataFrame, correlation: float | str | None) -> Evidence:
    """Find the map that makes the table's sampling errors independent."""
    shared = "shared_variance" in table and table["shared_variance"].notna().any()
    if correlation is None and not shared and len(evidence.outcomes) < 2:
        return evidence
    samples = _samples(evidence, table, correlation)
    notes = evidence.plain.notes + _independence_notes(samples)
    variances, entries, problems = evidence.variances.copy(), [], []
    for rows in pd.Series(samples.comparison).groupby(samples.comparison).indices.values():
        try:
            covariance = samples.covariance(rows)
            if np.tril(covariance, -1).any():
                inverse, variances[rows] = _factorise(evidence, covariance, rows)
                i, j = np.tril_indices(len(rows), -1)
                entries.append((inverse[i, j], rows[i], rows[j]))
        except InputError as error:
            problems.append(f"{place(evidence.names[evidence.study[rows[0]]], table.index[rows])}: {error}")
    if problems:
        raise Problems(problems)
    matrix = evidence.decorrelator
    if entries:
        values, i, j = map(np.concatenate, zip(*entries, strict=True))
        matrix = matrix + sparse.csr_array((values, (i, j)), matrix.shape)
    return replace(
        evidence, plain=replace(evidence.plain, notes=notes), decorrelator=matrix, variances=variances
    )
