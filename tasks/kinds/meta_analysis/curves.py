"""A meta-analysis's curves, with their bands and the rows drawn beside them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mlstats.errors import InputError
from mlstats.meta.evidence import TABLE, known_variances
from mlstats.meta.result import MetaAnalysis
from mlstats.model.contrasts import prediction_rows
from schemas.kinds.meta_analysis import MetaAnalysisSettings
from tasks.fit_tables import curve_table

Curves = Mapping[str, Mapping[str, Any]]  # by name, the arguments of `Fit.curve`
CONFIDENCE, PREDICTION = "normal theory", "prediction"


def _table_rows(fit: MetaAnalysis) -> pd.DataFrame:
    return fit._evidence.plain.data.iloc[: int((fit._evidence.source == TABLE).sum())]


def wanted_curves(settings: MetaAnalysisSettings, fit: MetaAnalysis) -> Curves:
    """Those asked for, over the table's range; by default, that of a lone continuous predictor."""
    rows = _table_rows(fit)
    wanted = {name: curve.model_dump() for name, curve in settings.curves.items()}
    read = {name for term in fit._design.formula.fixed for variable in term for name in variable.columns()}
    has_origin = bool(fit.predict(rows)["estimate"].notna().any())  # differences between arms give none
    if wanted and not has_origin:
        raise InputError(
            "Differences between arms give a curve no origin. Ask for contrasts instead of curves."
        )
    lone = read - set(fit._evidence.covariates)
    if not wanted and len(lone) == 1 and has_origin and _continuous(fit, x := lone.pop()):
        wanted = {x: {"x": x, "at": {}, "points": 50}}
    for curve in wanted.values():
        if curve["x"] in rows and curve["x"] not in curve["at"] and _continuous(fit, curve["x"]):
            span = np.linspace(rows[curve["x"]].min(), rows[curve["x"]].max(), curve["points"])
            curve["at"] = curve["at"] | {curve["x"]: span}
    return wanted


def _continuous(fit: MetaAnalysis, column: str) -> bool:
    """Whether a column holds several numbers, which no term reads as categories."""
    variables = [
        variable for term in fit._design.formula.fixed for variable in term if column in variable.columns()
    ]
    values, memory = _table_rows(fit)[column], fit._design.memory
    return (
        values.dtype.kind in "iuf"
        and values.nunique() > 1
        and not any(memory["levels", v] for v in variables)
    )


def _points(fit: MetaAnalysis, name: str, curve: pd.DataFrame) -> pd.DataFrame:
    """The table's rows that share the curve's categories, and are not differences between arms."""
    evidence, rows, x = fit._evidence, _table_rows(fit), str(curve.columns[0])
    count, fixed = len(rows), evidence.plain.fixed
    columns = fixed.values[:count, [fixed.names.index(term) for term in fit._design.fixed.names]]
    shown = np.isclose(prediction_rows(fit._design, rows), columns).all(axis=1)
    for other in curve.columns[1:-6]:
        if other in rows and rows[other].dtype.kind not in "iuf":
            shown &= (rows[other].astype(str) == str(curve[other].iloc[0])).to_numpy()
    points = {
        "curve": name,
        "study": np.array(evidence.names)[evidence.study[:count]],
        "x": rows[x].to_numpy(),
        "estimate": evidence.plain.response[:count],
        "std_error": known_variances(evidence.plain)[:count] ** 0.5,
    }
    return pd.DataFrame(points)[shown]


def curve_tables(fit: MetaAnalysis, wanted: Curves) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    """Rows of `curves` and of `curve_points`."""
    bands, points = [], []
    for name, arguments in wanted.items():
        curve = fit.curve(**arguments)
        bands.append(curve_table(name, CONFIDENCE, curve))
        if fit._evidence.shared_levels and curve["prediction_lower"].notna().any():
            wider = curve.assign(lower=curve["prediction_lower"], upper=curve["prediction_upper"])
            bands.append(curve_table(name, PREDICTION, wider))
        if _continuous(fit, arguments["x"]):
            points.append(_points(fit, name, curve))
    return bands, points
