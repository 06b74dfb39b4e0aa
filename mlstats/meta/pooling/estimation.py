"""Fit the evidence like any other design, with a meta-analysis's tests and cautions."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Literal

import numpy as np
from scipy import special

from mlstats.arrays import Floats, Ints
from mlstats.errors import InputError
from mlstats.meta.pooling.evidence import EXTERNAL, TABLE, Evidence
from mlstats.meta.pooling.heterogeneity import common_effect_fit
from mlstats.meta.pooling.moments import MOMENT_NAMES, Moments, MomentSolver, require_univariate
from mlstats.model.corrections.robust import cluster_robust
from mlstats.model.estimate import Estimate
from mlstats.model.inference import Inference, same_df
from mlstats.model.result import Fit, make_fit
from mlstats.model.solvers import solve
from mlstats.notes import Note
from mlstats.options import AnyCase

PoolingMethod = Annotated[Literal["reml", "ml", "dl", "pm"], AnyCase()]
Robust = Literal["CR2", "CR0"]

_FEW_STUDIES = 5
_ENOUGH_FOR_CR0 = 40
_NO_SCATTER = 1e-16  # in Q; rounding error, since sampling alone gives about 1 for each row


@dataclass(frozen=True)
class Testing:
    """The arguments of `meta_analysis` that say how to fit and test."""

    reml: bool
    knapp_hartung: bool
    level: float
    robust: Robust | None = None
    moments: Moments | None = None

    def made_robust(self) -> "Testing":
        """The same with cluster-robust errors: CR2, unless another kind was chosen."""
        return replace(self, knapp_hartung=False, robust=self.robust or "CR2")


def _weighted_departures(estimate: Estimate) -> Floats:
    """With r the departures from the fixed part, V⁻¹r: each level-1 residual over its variance."""
    return estimate.residuals().errors / estimate.parameters.row_variances(estimate.values, estimate.design)


def _scatter(estimate: Estimate) -> tuple[float, int]:
    """r'V⁻¹r, and its degrees of freedom."""
    design = estimate.design
    squares = (design.response - estimate.fixed_part) @ _weighted_departures(estimate)
    return float(squares), len(design.response) - len(design.fixed.names)


def _knapp_hartung_df(evidence: Evidence, names: tuple[str, ...]) -> int:
    """Studies less the coefficients that only differences between studies inform, at least one."""
    fixed = evidence.plain.fixed
    rows = np.flatnonzero(evidence.source != EXTERNAL)
    x = fixed.values[rows][:, [fixed.names.index(name) for name in names]]
    study = evidence.study[rows]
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
    squares, spare = _scatter(estimate)
    multiple = squares / spare
    message = (
        "The studies agree more closely than their sampling errors imply, so Knapp-Hartung standard errors "
        f"are {multiple**0.5:.2f} times the usual ones. The intervals may be too short."
    )
    return multiple, df, [Note("knapp_hartung_narrow", message)] if multiple < 0.8 else []


def few_studies_caution(count: int) -> list[Note]:
    """A note if there are too few studies to measure how they vary."""
    message = (
        f"With only {count} {'study' if count == 1 else 'studies'}, variation between studies is barely "
        "measured, and intervals may be much too short."
    )
    return [Note("few_studies", message)] * (count < _FEW_STUDIES)


def _cautions(evidence: Evidence, identical: bool) -> list[Note]:
    notes = few_studies_caution(evidence.n_studies)
    if identical:
        message = (
            "The studies' results are identical, or the fixed terms give them exactly, which sampling error "
            "makes unlikely: check for repeated rows. The sampling variances are used as given."
        )
        notes.append(Note("identical_effects", message))
    return notes


def _clusters(evidence: Evidence) -> Ints:
    """Number the studies from 0. Each row of external information stands alone."""
    if not evidence.has_clusters:
        raise InputError(
            "Robust standard errors need independent studies, but a crossed random effect links them. Make "
            "that factor a moderator, or leave out robust."
        )
    keys = np.where(evidence.study < 0, -1 - np.arange(len(evidence.study)), evidence.study)
    return np.unique(keys, return_inverse=True)[1]


def _robust(estimate: Estimate, evidence: Evidence, kind: Robust) -> tuple[Inference, list[Note]]:
    """A sandwich over the studies: corrected for their leverage, or the plain one."""
    cluster = _clusters(evidence)
    fixed = estimate.design.fixed
    df = evidence.n_studies - len(fixed.names)
    if evidence.n_studies < 2 or (kind == "CR0" and df < 1):
        raise InputError(
            f"Robust standard errors need more studies than the {evidence.n_studies} here. Leave out robust."
        )
    if kind == "CR2":
        return cluster_robust(estimate, cluster)
    scores = np.zeros((cluster.max() + 1, len(fixed.names)))
    np.add.at(
        scores, cluster, fixed.values @ estimate.covariance.basis * _weighted_departures(estimate)[:, None]
    )
    influences = scores @ estimate.covariance.fixed[0]
    covariance = replace(estimate.covariance, fixed=(influences.T @ influences)[None])
    message = f"With {evidence.n_studies} studies, CR0 standard errors are too small. Use robust='CR2'."
    notes = [Note("plain_sandwich", message)] * (df < _ENOUGH_FOR_CR0)
    return Inference(
        estimate.parameters, estimate.values, covariance, partial(same_df, df), method=kind
    ), notes


def within_study_notes(evidence: Evidence, fit: Fit) -> tuple[Note, ...]:
    """Note effects that vary within studies far more than a model with no level for them allows."""
    levels = evidence.plain.levels
    if not levels or levels[0].grouping.units == len(evidence.study) or (evidence.source != TABLE).any():
        return ()
    if evidence.has_slopes:
        return ()
    squares, df = _scatter(fit._estimate)
    if df < 1 or special.chdtrc(df, squares) > 1e-3:
        return ()
    message = (
        f"Effects vary within studies {squares / df:.1f} times as much as this model allows, so tests of "
        "what differs within studies are too sure. Give each effect a random term, as in "
        "(1 | study/effect), and use robust='CR2'."
    )
    return (Note("within_study_heterogeneity", message),)


def fit_evidence(evidence: Evidence, testing: Testing) -> Fit:
    """Fit the model, with z tests, Knapp and Hartung's t tests, or robust ones."""
    design = evidence.design()
    common = common_effect_fit(evidence)
    identical = common.df > 0 and common.q <= _NO_SCATTER + 1e-28 * common.total
    if identical and (evidence.source == TABLE).all():
        design = replace(design, level_one=replace(design.level_one, estimated=(False,)))
    if testing.moments and design.levels:
        require_univariate(evidence, MOMENT_NAMES[testing.moments], "Use method='reml'.")
        estimate = MomentSolver(design, testing.moments).estimate(reml=True)
    else:
        estimate = solve(design, testing.reml)
    notes = _cautions(evidence, identical)
    if testing.robust and not identical:
        inference, cautions = _robust(estimate, evidence, testing.robust)
        return replace(
            make_fit(estimate, testing.level, inference), notes=(*estimate.notes, *notes, *cautions)
        )
    multiple = 1.0
    df = np.inf
    if testing.knapp_hartung:
        multiple, df, narrow = _knapp_hartung(estimate, evidence, identical)
        notes += narrow
    covariance = replace(estimate.covariance, fixed=multiple * estimate.covariance.fixed)
    inference = Inference(estimate.parameters, estimate.values, covariance, partial(same_df, df))
    return replace(make_fit(estimate, testing.level, inference), notes=(*estimate.notes, *notes))
