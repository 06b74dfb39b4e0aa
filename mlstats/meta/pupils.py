"""A study whose pupils' own scores are at hand, scaled for pooling (section 3.3)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats
from mlstats.display import Displayed, Summary, format_number
from mlstats.errors import InputError, suggestion
from mlstats.formula.matrix import Matrix
from mlstats.formula.values import label, require_columns
from mlstats.meta.evidence import map_matrix
from mlstats.model.design import RESIDUAL, build_design
from mlstats.model.optimum import optimise
from mlstats.model.problem import prepare
from mlstats.model.result import INTERVAL_COLUMNS, Fit, package
from mlstats.notes import Note


@dataclass(frozen=True, repr=False, eq=False)
class PupilStudy(Displayed):
    """A pupil-level study, ready to pool. Make one with `mlstats.pupil_study`."""

    preliminary: Fit
    """the study alone, by ML, on its own scale"""
    origin: float
    """the mean score, or that of the reference arm"""
    scale: float
    """the preliminary model's level-1 SD"""
    notes: tuple[Note, ...]
    _rows: pd.DataFrame  # those that the model uses, with every column and the study's values
    _reference: Flags
    _covariates: tuple[str, ...] | None

    @property
    def estimates(self) -> pd.DataFrame:
        """term, estimate, std_error, lower, upper: the preliminary model on the standardised scale."""
        table = self.preliminary.estimates
        power = table["kind"].map({"fixed": 1, "variance": 2, "covariance": 2, "icc": 0})
        numbers = table[INTERVAL_COLUMNS].copy()
        numbers.loc[table["term"] == "Intercept", ["estimate", "lower", "upper"]] -= self.origin
        return table[["term"]].join(numbers.div(self.scale**power, axis=0))

    def _scores(self) -> Floats:
        return (self.preliminary._design.response - self.origin) / self.scale

    def _own_columns(self, shared: set[str]) -> Matrix:
        """The fixed terms that are this study's alone, centred like its scores."""
        design = self.preliminary._design
        own = set(design.formula.columns) - shared if self._covariates is None else set(self._covariates)
        terms = {
            ":".join(map(str, term))
            for term in design.formula.fixed
            if any(own.intersection(variable.columns()) for variable in term)
        }
        columns = design.fixed.select([i for i, term in enumerate(design.fixed.terms) if term in terms])
        return map_matrix(columns, lambda x: x - x[self._reference].mean(axis=0))

    def _summary(self) -> Summary:
        facts = [
            f"Preliminary model: {self.preliminary.formula}",
            f"{self.preliminary.n_obs:,} pupils; origin {format_number(self.origin)}, "
            f"level-1 SD {format_number(self.scale)}",
        ]
        return Summary(
            "Pupil-level study", facts, [("On the standardised scale", self.estimates)], self.notes
        )


def _reference_rows(rows: pd.DataFrame, reference: Mapping[str, Any]) -> Flags:
    require_columns(rows, reference)
    chosen = np.ones(len(rows), dtype=bool)
    for column, value in reference.items():
        chosen &= rows[column].map(label).to_numpy() == label(value)
    if not chosen.any():
        raise InputError(
            f"No pupil is in the reference arm {dict(reference)}. Give values that the data has."
        )
    return chosen


def pupil_study(
    formula: str,
    data: pd.DataFrame,
    *,
    hierarchy: Sequence[str] | None = None,
    values: Mapping[str, Any] | None = None,
    reference: Mapping[str, Any] | None = None,
    covariates: Sequence[str] | None = None,
) -> PupilStudy:
    """Centre a study's scores, and scale them by the level-1 SD of a preliminary model.

    Args:
        formula: The preliminary model, such as `read ~ size + pre + (1 | school) + (1 | class)`.
            Its levels and covariates stay with the study when it is pooled.
        data: A row per pupil.
        hierarchy: Id columns, outermost first, as for `mlstats.fit`.
        values: The study's value of any moderator, outcome or weight that `data` lacks.
        reference: Centre on the arm with these values, as in {"arm": "control"}, not on all pupils.
        covariates: The columns whose coefficients are this study's own. By default, those of
            `formula` that the pooled formula's fixed part does not read.
    """
    design = build_design(formula, data, hierarchy=hierarchy)
    preliminary = package(optimise(prepare(design), reml=False), 0.95)
    if not preliminary.converged:
        raise InputError(f"The preliminary model '{formula}' did not converge. Simplify its random part.")
    for name in [name for name in covariates or () if name not in design.formula.columns]:
        raise InputError(
            f"The covariate '{name}' is not in '{formula}'.{suggestion(name, design.formula.columns)}"
        )
    for name in [name for name in values or {} if name in design.formula.columns]:
        raise InputError(
            f"values sets '{name}', which the study's own formula reads from its data. Remove it."
        )
    rows = data[design.used].assign(**(values or {}))
    base = _reference_rows(rows, reference or {})
    variance = preliminary.estimates.set_index("term")["estimate"][f"var({RESIDUAL})"]
    origin, own = float(design.response[base].mean()), None if covariates is None else tuple(covariates)
    return PupilStudy(preliminary, origin, float(np.sqrt(variance)), design.notes, rows, base, own)
