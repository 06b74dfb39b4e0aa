"""Fit the evidence like any other design, with a meta-analysis's tests and cautions."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mlstats.errors import InputError
from mlstats.meta.pooling.evidence import EXTERNAL, TABLE, Evidence
from mlstats.meta.pooling.heterogeneity import common_effect_fit
from mlstats.model.estimate import Estimate
from mlstats.model.inference import Inference, same_df
from mlstats.model.result import Fit, make_fit
from mlstats.model.solvers import solve
from mlstats.notes import Note

_FEW_STUDIES = 5
_NO_SCATTER = 1e-16  # in Q; rounding error, since sampling alone gives about 1 for each row


@dataclass(frozen=True)
class Testing:
    """The arguments of `meta_analysis` that say how to fit and test."""

    reml: bool
    knapp_hartung: bool
    level: float


def _knapp_hartung_df(evidence: Evidence, names: tuple[str, ...]) -> int:
    """Studies less the coefficients that only differences between studies inform, at least one."""
    fixed, rows = evidence.plain.fixed, np.flatnonzero(evidence.source != EXTERNAL)
    x, study = fixed.values[rows][:, [fixed.names.index(name) for name in names]], evidence.study[rows]
    first = np.unique(study, return_index=True, return_inverse=True)
    within = (x - x[first[1]][first[2]]) / np.abs(x).max(axis=0)
    between = len(names) - (np.linalg.matrix_rank(within) if within.size else 0)
    return int(min(evidence.n_studies - max(between, 1), len(rows) - len(names)))


def _knapp_hartung(
    estimate: Estimate, evidence: Evidence, identical: bool
) -> tuple[float, float, list[Note]]:
    """The multiple of the coefficients' covariance, its degrees of freedom, and any caution."""
    design = estimate.design
    df = _knapp_hartung_df(evidence, design.fixed.names)
    if df < 1:
        raise InputError(
            f"Knapp-Hartung intervals need more studies than study-level coefficients; there are "
            f"{evidence.n_studies} studies. Remove a moderator, or knapp_hartung."
        )
    if identical:
        return 1.0, df, []
    spare = len(design.response) - len(design.fixed.names)
    # With r the departures from the fixed part, V⁻¹r is each level-1 residual over its variance.
    weighted = estimate.residuals().errors / estimate.parameters.row_variances(estimate.values, design)
    multiple = float((design.response - estimate.fixed_part) @ weighted / spare)
    message = (
        "The studies agree more closely than their sampling errors imply, so Knapp-Hartung standard errors "
        f"are {multiple**0.5:.2f} times the usual ones. The intervals may be too short."
    )
    return multiple, df, [Note("knapp_hartung_narrow", message)] if multiple < 0.8 else []


def _cautions(evidence: Evidence, identical: bool) -> list[Note]:
    notes, count = [], evidence.n_studies
    if count < _FEW_STUDIES:
        message = (
            f"With only {count} {'study' if count == 1 else 'studies'}, variation between studies is barely "
            "measured, and intervals may be much too short."
        )
        notes.append(Note("few_studies", message))
    if identical:
        message = (
            "The studies' results are identical, or the fixed terms give them exactly, which sampling error "
            "makes unlikely: check for repeated rows. The sampling variances are used as given."
        )
        notes.append(Note("identical_effects", message))
    return notes


def fit_evidence(evidence: Evidence, testing: Testing) -> Fit:
    """Fit the model, with z tests or Knapp and Hartung's t tests."""
    design, common = evidence.design(), common_effect_fit(evidence)
    identical = common.df > 0 and common.q <= _NO_SCATTER + 1e-28 * common.total
    if identical and (evidence.source == TABLE).all():
        design = replace(design, level_one=replace(design.level_one, estimated=(False,)))
    estimate, notes = solve(design, testing.reml), _cautions(evidence, identical)
    multiple, df = 1.0, np.inf
    if testing.knapp_hartung:
        multiple, df, narrow = _knapp_hartung(estimate, evidence, identical)
        notes += narrow
    covariance = replace(estimate.covariance, fixed=multiple * estimate.covariance.fixed)
    inference = Inference(estimate.parameters, estimate.values, covariance, partial(same_df, df))
    return replace(make_fit(estimate, testing.level, inference), notes=(*estimate.notes, *notes))
