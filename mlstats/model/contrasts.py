"""Rows of coefficients for contrasts, predictions and curves."""

import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Annotated, Any

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.data.columns import Factor, as_factor, read_column
from mlstats.data.frames import require_columns
from mlstats.errors import InputError, listing, names_in, suggestion
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.functions import AVERAGE_GROUP, NESTING
from mlstats.formula.matrix import build_matrix
from mlstats.formula.syntax import Node
from mlstats.model.design import Design
from mlstats.options import Count, require

Contrast = Mapping[str, float]
Points = Annotated[int, Count(2, 10_000)]


def _unknown(name: str, design: Design) -> InputError:
    names = design.fixed.names
    return InputError(
        f"'{name}' is not a fixed effect.{suggestion(name, names)} They are {listing(names, most=30)}."
    )


def contrast_rows(design: Design, contrasts: Contrast | Mapping[str, Contrast]) -> tuple[list[str], Floats]:
    """Read {term: multiplier}, or several of those by name, as names and rows."""
    if not isinstance(contrasts, Mapping) or not contrasts:
        raise InputError(
            "A contrast maps terms to multipliers, such as {'size[small]': 1, 'size[large]': -1}."
        )
    named: Mapping[str, Any] = contrasts
    if not all(isinstance(value, Mapping) for value in contrasts.values()):
        named = {"contrast": contrasts}
    rows = np.zeros((len(named), len(design.fixed.names)))
    for row, (title, contrast) in zip(rows, named.items(), strict=True):
        for name, multiplier in contrast.items():
            if name not in design.fixed.names:
                raise _unknown(name, design)
            if not isinstance(multiplier, Real) or not np.isfinite(float(multiplier)):
                raise InputError(f"The multiplier of '{name}' must be a number, not {multiplier!r}.")
            row[design.fixed.names.index(name)] = multiplier
        if not row.any():
            raise InputError(f"Every multiplier of '{title}' is zero.")
    return list(named), rows


def _pieces(term: str) -> list[str]:
    return sorted(str(term).replace(" ", "").split(":"))


def term_rows(design: Design, terms: str | Sequence[str]) -> Floats:
    """A row for each coefficient named, or belonging to a formula term that is named."""
    fixed, chosen = design.fixed, set()
    for name in names_in("terms", terms):
        wanted, own = _pieces(name), set[int]()
        for spellings in (
            fixed.names,
            fixed.terms,
            [re.sub(r"\[[^:]*\]", "", column) for column in fixed.names],
        ):
            own = own or {i for i, spelling in enumerate(spellings) if _pieces(spelling) == wanted}
        if not own:
            raise _unknown(name, design)
        chosen |= own
    if not chosen:
        raise InputError("Name at least one term to test.")
    return np.eye(len(fixed.names))[sorted(chosen)]


def _fixed_variables(design: Design) -> list[Node]:
    return list(dict.fromkeys(variable for term in design.formula.fixed for variable in term))


def fixed_columns(design: Design) -> list[str]:
    """The columns of the data that the fixed part reads."""
    return list(
        dict.fromkeys(column for variable in _fixed_variables(design) for column in variable.columns())
    )


def prediction_rows(design: Design, data: pd.DataFrame) -> Floats:
    """The fixed part's columns for new data, by the fitted transforms.

    A row is NaN if it lacks a value, or needs a coefficient that was dropped as collinear.
    """
    require_columns(data, fixed_columns(design))
    matrix = build_matrix(design.formula.fixed, Evaluator(data, dict(design.memory)))
    kept = [matrix.names.index(name) for name in design.fixed.names]
    rows, lost = matrix.values[:, kept], np.setdiff1d(np.arange(len(matrix.names)), kept)
    if len(lost):
        fitted = build_matrix(design.formula.fixed, Evaluator(design.data, dict(design.memory))).values
        scales = np.abs(fitted).max(axis=0).clip(1e-300)
        aliases = np.linalg.lstsq(fitted[:, kept] / scales[kept], fitted[:, lost])[0] / scales[kept, None]
        rows[(np.abs(matrix.values[:, lost] - rows @ aliases) > 1e-6 * scales[lost]).any(axis=1)] = np.nan
    return np.where(np.isfinite(rows).all(axis=1, keepdims=True), rows, np.nan)


def group_columns(design: Design) -> set[str]:
    """Columns that the fixed part reads only to take group means."""
    grouping, plain = set[str](), set[str]()
    for variable in _fixed_variables(design):
        calls = [node for node in variable.walk() if ("group means", node) in design.memory]
        own = {column for call in calls for column in Node("list", "", call.children[1:]).columns()}
        grouping |= own | set(design.memory.get(NESTING, ()) if own else ())
        plain |= set(variable.columns()) - own
    return grouping - plain


def categories_of(design: Design, column: str) -> list[Any] | None:
    """A column's values, the reference first, if the formula reads it as a factor."""
    values = design.data[column]
    for variable in _fixed_variables(design):
        inner = (
            variable.children[0]
            if variable.value in ("factor", "C", "relevel") and variable.children
            else variable
        )
        if inner == Node("name", column) and design.memory["levels", variable]:
            levels = design.memory["levels", variable]
            break
    else:
        if not isinstance(read_column(values), Factor):
            return None
        levels = as_factor(values).used()
    factor = as_factor(values).recoded(levels, column)
    return [values.iloc[int(np.argmax(factor.codes == code))] for code in range(len(levels))]


def curve_grid(design: Design, x: str, at: Mapping[str, Any] | None, points: int) -> pd.DataFrame:
    """Vary `x` over its range, with other columns as in `at`, or at their mean or reference."""
    if not isinstance(at, Mapping | None):
        raise InputError("at must map columns to values, as in {'sex': 'F'}.")
    at, columns, groups = dict(at or {}), fixed_columns(design), group_columns(design)
    require("points", points, Points)
    for name in (x, *at):
        if name not in (*columns, *groups):
            raise InputError(f"'{name}' is not a column of the fixed part.{suggestion(name, columns)}")
    if any(np.ndim(value) for name, value in at.items() if name != x):
        raise InputError(
            f"In at, only '{x}' may have a list of values. Draw a curve for each value of the others."
        )
    span = at.pop(x, None)
    if span is None:
        span = categories_of(design, x) or np.linspace(design.data[x].min(), design.data[x].max(), points)
    grid = pd.DataFrame({x: np.atleast_1d(span)})
    for name in dict.fromkeys([*columns, *sorted(groups)]):
        if name in at or name == x:
            grid[name] = at.get(name, grid[x])
        elif name in groups:
            grid[name] = AVERAGE_GROUP
        else:
            categories = categories_of(design, name)
            grid[name] = categories[0] if categories else float(design.data[name].mean())
    return grid
