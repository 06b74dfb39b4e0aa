"""Sampling errors that are correlated within a comparison: several outcomes, or a shared arm."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.data.units import unit_codes
from mlstats.errors import InputError, Problems
from mlstats.meta.effect_sizes.table import CORRELATION, Rule, numbers, place, value_problems
from mlstats.meta.pooling.dependence import groups_of
from mlstats.meta.pooling.evidence import Evidence
from mlstats.meta.pooling.rotation import Block, decorrelating_map, is_covariance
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
        arm = self.arm[rows]
        outcome = self.outcome[rows]
        sd = self.variance[rows] ** 0.5
        shared = self.shared[rows]
        same_outcome = outcome[:, None] == outcome
        same_pupils = np.eye(len(rows), dtype=bool) | ((arm[:, None] == arm) & ~same_outcome)
        overlap = np.where(same_pupils, np.outer(sd, sd), np.sqrt(np.outer(shared, shared)))
        if same_outcome.all() or self.correlation is None:
            return overlap * same_outcome
        if len(set(zip(arm, outcome, strict=True))) < len(rows):
            raise InputError(
                "an outcome appears twice, so it is unclear which rows are of the same pupils. Tell the "
                "samples apart in a column comparison or arm; or, if all are, give sampling_correlation."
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
    count = len(table)
    studies = [evidence.names[code] for code in evidence.study[: len(table)]]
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


def _independence_notes(samples: _Samples) -> tuple[Note, ...]:
    pairs = set(zip(samples.comparison, samples.outcome, strict=True))
    if samples.correlation is not None or len(pairs) == len(set(samples.comparison)):
        return ()
    message = (
        "Outcomes of the same comparison are treated as independent. If they are scores of the same pupils, "
        "give outcome_correlation or sampling_correlation: the intervals are otherwise wrong."
    )
    return (Note("independent_outcomes", message),)


def comparison_blocks(
    evidence: Evidence, table: pd.DataFrame, correlation: float | str | None
) -> tuple[list[Block], tuple[Note, ...]]:
    """The covariance of each comparison's rows, and a caution if its outcomes are taken as independent."""
    shared = "shared_variance" in table and table["shared_variance"].notna().any()
    if correlation is None and not shared and len(evidence.outcomes) < 2:
        return [], ()
    samples = _samples(evidence, table, correlation)
    blocks, problems = [], []
    for rows in groups_of(samples.comparison):
        try:
            blocks.append(Block(rows, samples.covariance(rows)))
        except InputError as error:
            problems.append(f"{place(evidence.names[evidence.study[rows[0]]], table.index[rows])}: {error}")
    if problems:
        raise Problems(problems)
    return blocks, _independence_notes(samples)


def decorrelate(evidence: Evidence, table: pd.DataFrame, blocks: list[Block], orthogonal: bool) -> Evidence:
    """Find the map that makes the table's sampling errors independent; a rotation if asked, or needed."""
    blocks = [block for block in blocks if np.count_nonzero(block.covariance) > len(block.rows)]
    if not blocks:
        return evidence
    if problems := [
        f"{place(evidence.names[evidence.study[rows[0]]], table.index[rows])}: no sampling errors can be "
        "correlated as given. Use a correlation nearer zero, and a shared_variance below the row's variance."
        for rows, covariance in blocks
        if not is_covariance(covariance)
    ]:
        raise Problems(problems)
    rows = np.concatenate([block.rows for block in blocks])
    first = np.concatenate([np.full(len(block.rows), block.rows[0]) for block in blocks])
    if (evidence.study[rows] != evidence.study[first]).any():
        row = rows[(evidence.study[rows] != evidence.study[first]).argmax()]
        raise InputError(
            f"{place(evidence.names[evidence.study[row]], [table.index[row]])}: rows with correlated "
            f"sampling errors lie in different units of '{evidence.plain.levels[-1].name}'. Add their study "
            "above it, as in (1 | study/effect)."
        )
    codes = [level.grouping.codes for level in evidence.plain.levels]
    orthogonal = orthogonal or any((own[rows] != own[first]).any() for own in codes)
    matrix, variances = decorrelating_map(blocks, evidence.variances, orthogonal)
    return replace(evidence, decorrelator=matrix, variances=variances, orthogonal=orthogonal)
