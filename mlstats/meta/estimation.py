"""Fit the evidence on the shared engine, with a meta-analysis's tests and cautions."""

from dataclasses import dataclass, replace

import numpy as np

from mlstats.arrays import Floats
from mlstats.errors import InputError
from mlstats.meta.evidence import EXTERNAL, TABLE, Evidence
from mlstats.meta.heterogeneity import common_effect_fit
from mlstats.model.curvature import Curvature
from mlstats.model.optimum import Optimum, optimise
from mlstats.model.problem import prepare
from mlstats.notes import Note

_FEW_STUDIES = 5
_NO_SCATTER = 1e-16  # in Q; rounding error, since sampling alone gives about 1 for each row


@dataclass(frozen=True)
class Inference:
    """The arguments of `meta_analysis` that say how to fit and test."""

    reml: bool
    knapp_hartung: bool
    level: float


@dataclass(frozen=True)
class _FixedFreedom(Curvature):
    """A curvature whose tests all have the same degrees of freedom, infinite for z tests."""

    freedom: float

    def degrees_of_freedom(self, contrasts: Floats) -> Floats:
        return np.full(len(contrasts), self.freedom)


def _knapp_hartung_freedom(evidence: Evidence, names: tuple[str, ...]) -> int:
    """Studies less the coefficients that only differences between studies inform, at least one."""
    fixed, rows = evidence.plain.fixed, np.flatnonzero(evidence.source != EXTERNAL)
    x, study = fixed.values[rows][:, [fixed.names.index(name) for name in names]], evidence.study[rows]
    first = np.unique(study, return_index=True, return_inverse=True)
    within = (x - x[first[1]][first[2]]) / np.abs(x).max(axis=0)
    between = len(names) - (np.linalg.matrix_rank(within) if within.size else 0)
    return int(min(evidence.n_studies - max(between, 1), len(rows) - len(names)))


def _knapp_hartung(optimum: Optimum, evidence: Evidence, identical: bool) -> tuple[float, float, list[Note]]:
    """The multiple of the coefficients' covariance, its degrees of freedom, and any caution."""
    design = optimum.problem.design
    freedom = _knapp_hartung_freedom(evidence, design.fixed.names)
    if freedom < 1:
        raise InputError(
            f"Knapp-Hartung intervals need more studies than study-level coefficients; there are "
            f"{evidence.n_studies} studies. Remove a moderator, or knapp_hartung."
        )
    if identical:
        return 1.0, freedom, []
    spare = len(design.response) - len(design.fixed.names)
    multiple = float(optimum.found.squares[0] / optimum.found.scale[0] / spare)
    message = (
        "The studies agree more closely than their sampling errors imply, so Knapp-Hartung standard errors "
        f"are {multiple**0.5:.2f} times the usual ones. The intervals may be too short."
    )
    return multiple, freedom, [Note("knapp_hartung_narrow", message)] if multiple < 0.8 else []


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


def estimate(evidence: Evidence, inference: Inference) -> Optimum:
    """Find the optimum; its curvature gives z tests, or Knapp and Hartung's t tests."""
    design, common = evidence.design(), common_effect_fit(evidence)
    identical = common.freedom > 0 and common.q <= _NO_SCATTER + 1e-28 * common.total
    if identical and (evidence.source == TABLE).all():
        design = replace(design, level_one=replace(design.level_one, estimated=(False,)))
    optimum, notes = optimise(prepare(design), inference.reml), _cautions(evidence, identical)
    multiple, freedom, curvature = 1.0, np.inf, optimum.curvature
    if inference.knapp_hartung:
        multiple, freedom, narrow = _knapp_hartung(optimum, evidence, identical)
        notes += narrow
    tested = _FixedFreedom(**vars(replace(curvature, fixed=multiple * curvature.fixed)), freedom=freedom)
    return replace(optimum, curvature=tested, notes=(*optimum.notes, *notes))
