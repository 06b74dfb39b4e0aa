"""Rows of coefficients for contrasts, predictions and curves."""

import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Annotated, Any

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.data.columns import Factor, as_factor, read_column
from mlstats.data.frames import require_columns
from mlstats.errors import InputError, listing, names_in, suggestion
from mlstats.formula.call import Columns
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.factors import CENTRED_CONTRASTS, FACTORS, contrasts_name, subject_of
from mlstats.formula.group_means import AVERAGE_GROUP
from mlstats.formula.matrix import build_matrix
from mlstats.formula.syntax import Node
from mlstats.model.design import OFFSETS, Design
from mlstats.model.family import Discrete
from mlstats.model.structures.responses import RESPONSE, by_response
from mlstats.notes import Note
from mlstats.options import Count, require

Contrast = Mapping[str, float]
Points = Annotated[int, Count(2, 10_000)]

_NEARLY_CENTRED = 0.05  # in SDs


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


def _title(term: Iterable[Node]) -> str:
    return ":".join(map(str, term))


def term_rows(design: Design, terms: str | Sequence[str]) -> Floats:
    """A row for each coefficient named, or belonging to a formula term that is named."""
    fixed = design.fixed
    chosen = set()
    subjects = {_title(term): _title(map(subject_of, term)) for term in design.formula.fixed}
    for name in names_in("terms", terms):
        wanted = _pieces(name)
        own = set[int]()
        for spellings in (
            fixed.names,
            fixed.terms,
            [re.sub(r"\[[^:]*\]", "", column) for column in fixed.names],
            [subjects.get(title, title) for title in fixed.terms],
        ):
            own = own or {i for i, spelling in enumerate(spellings) if _pieces(spelling) == wanted}
        if not own:
            raise _unknown(name, design)
        chosen |= own
    if not chosen:
        raise InputError("Name at least one term to test.")
    return np.eye(len(fixed.names))[sorted(chosen)]


def _held_at(variable: Node, on: Evaluator) -> str | None:
    """Where a variable's columns are all zero, in words; None if that is its average."""
    value = on.variable(variable)
    if isinstance(value, Factor):
        kind = contrasts_name(variable)
        level = value.levels[-1 if kind == "sas" else 0]
        return None if kind in CENTRED_CONTRASTS else f"{subject_of(variable)} is {level}"
    values = value.values if isinstance(value, Columns) else value
    centred = np.abs(values.mean(axis=0)) <= _NEARLY_CENTRED * values.std(axis=0)
    return None if centred.all() else f"{variable} is 0"


def interaction_notes(design: Design, terms: str | Sequence[str]) -> tuple[Note, ...]:
    """Say so if a term is tested without an interaction that has it, and so at one value of the others."""
    fixed = design.fixed
    tested = term_rows(design, terms).sum(axis=0) > 0
    titles = np.array(fixed.terms)
    present = [term for term in design.formula.fixed if term and _title(term) in fixed.terms]
    whole = [term for term in present if tested[titles == _title(term)].all()]
    coefficients = [name for name in names_in("terms", terms) if "[" in name and name in fixed.names]
    on = Evaluator(design.data, dict(design.memory))
    notes = []
    for term in whole:
        if set(np.array(fixed.names)[titles == _title(term)]) <= set(coefficients):
            continue  # whoever names a coefficient means that coefficient
        wider = [other for other in present if set(term) < set(other) and other not in whole]
        partners = dict.fromkeys(variable for other in wider for variable in other if variable not in term)
        if held := [words for variable in partners if (words := _held_at(variable, on))]:
            message = (
                f"'{_title(term)}' is part of an interaction, so this tests it only where "
                f"{' and '.join(held)}. For its average over other factors, use anova(), or give them sum "
                "contrasts, as in C(sex, contr.sum); centre other covariates. For no effect anywhere, test "
                f"{listing(map(_title, wider))} with it."
            )
            notes.append(Note("term_in_interaction", message))
    return tuple(notes)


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
    if isinstance(design.family, Discrete) and not design.family.plain:
        raise InputError(
            f"A row of a model of the {design.family.name} family has a probability for each category, not "
            "one mean. Use the fit's predict, curve or marginal_effects."
        )
    require_columns(data, fixed_columns(design))
    responses = design.level_one.responses
    matrix = build_matrix(design.formula.fixed, Evaluator(data, dict(design.memory)))
    if responses is not None:
        matrix = by_response(matrix, responses.names, responses.meant_by(data))
    kept = [matrix.names.index(name) for name in design.fixed.names]
    rows = matrix.values[:, kept]
    lost = np.setdiff1d(np.arange(len(matrix.names)), kept)
    if len(lost):
        whole = build_matrix(design.formula.fixed, Evaluator(design.data, dict(design.memory)))
        fitted = (whole if responses is None else by_response(whole, responses.names, responses.which)).values
        scales = np.abs(fitted).max(axis=0).clip(1e-300)
        aliases = np.linalg.lstsq(fitted[:, kept] / scales[kept], fitted[:, lost])[0] / scales[kept, None]
        rows[(np.abs(matrix.values[:, lost] - rows @ aliases) > 1e-6 * scales[lost]).any(axis=1)] = np.nan
    return np.where(np.isfinite(rows).all(axis=1, keepdims=True), rows, np.nan)


def group_columns(design: Design) -> set[str]:
    """Columns that the fixed part reads only to take group means."""
    grouping, plain = set[str](), set[str]()
    for variable in _fixed_variables(design):
        own = {name for node in variable.walk() for name in design.memory.get(("group ids", node), ())}
        grouping |= own
        plain |= set(variable.columns()) - own
    return grouping - plain


def categories_of(design: Design, column: str) -> list[Any] | None:
    """A column's values, the reference first, if the formula reads it as a factor."""
    if column == RESPONSE and design.level_one.responses is not None:
        return list(design.level_one.responses.names)
    values = design.data[column]
    name = Node("name", column)
    variables = _fixed_variables(design)
    own = [each for each in variables if subject_of(each) == name and design.memory["levels", each]]
    calls = (node for each in variables for node in each.walk() if node.kind == "call")
    if own:
        factor = Evaluator(design.data, dict(design.memory)).variable(own[0])
        assert isinstance(factor, Factor)
    elif any(call.value in FACTORS and name in call.children for call in calls) or isinstance(
        read_column(values), Factor
    ):
        factor = as_factor(values)
    else:
        return None
    return list(values.iloc[np.unique(factor.codes, return_index=True)[1]])


def column_mean(column: pd.Series, weights: Floats | None = None) -> Any:
    """The mean of numbers, dates or durations."""
    if column.dtype.kind not in "mM":
        return float(np.average(column.to_numpy(float), weights=weights))
    seconds = (column - column.min()).dt.total_seconds()
    return column.min() + pd.Timedelta(seconds=round(np.average(seconds, weights=weights), 6))


def _span(column: pd.Series, points: int) -> Any:
    if column.dtype.kind in "mM":
        return column.min() + (column.max() - column.min()) * pd.Series(np.linspace(0, 1, points))
    return np.linspace(float(column.min()), float(column.max()), points)


def curve_grid(design: Design, x: str, at: Mapping[str, Any] | None, points: int) -> pd.DataFrame:
    """Vary `x` over its range, with other columns as in `at`, or at their mean or reference."""
    if not isinstance(at, Mapping | None):
        raise InputError("at must map columns to values, as in {'sex': 'F'}.")
    at = dict(at or {})
    columns = fixed_columns(design)
    groups = group_columns(design)
    require("points", points, Points)
    columns += [name for offset in design.memory.get(OFFSETS, ()) for name in offset.columns()]
    if design.level_one.responses is not None:
        columns.append(RESPONSE)
    for name in (x, *at):
        if name not in (*columns, *groups):
            raise InputError(f"'{name}' is not a column of the fixed part.{suggestion(name, columns)}")
    if any(np.ndim(value) for name, value in at.items() if name != x):
        raise InputError(
            f"In at, only '{x}' may have a list of values. Draw a curve for each value of the others."
        )
    span = at.pop(x, None)
    if span is None:
        span = categories_of(design, x) or _span(design.data[x], points)
    grid = pd.DataFrame({x: list(span) if np.ndim(span) else [span]})
    for name in dict.fromkeys([*columns, *sorted(groups)]):
        if name in at or name == x:
            grid[name] = at.get(name, grid[x])
        elif name in groups:
            grid[name] = AVERAGE_GROUP
        else:
            categories = categories_of(design, name)
            grid[name] = [categories[0]] * len(grid) if categories else column_mean(design.data[name])
    return grid
