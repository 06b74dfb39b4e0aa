"""Rows that hold the difference between two arms, in a model of arms (section 3.2)."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from mlstats.arrays import Flags
from mlstats.data.columns import as_factor, label
from mlstats.errors import InputError, suggestion
from mlstats.formula.matrix import Matrix
from mlstats.formula.terms import Formula
from mlstats.meta.effect_sizes.table import place
from mlstats.model.design import Design


def _difference_rows(table: pd.DataFrame, versus: Mapping[str, str], studies: list[str]) -> Flags:
    """Mark the rows with reference values; a standardised table says which must have them."""
    given = table[list(versus.values())].notna().to_numpy()
    marked = given.any(axis=1)
    lacking = marked & ~given.all(axis=1)
    arms = (table["row_type"] == "arm").to_numpy() if "row_type" in table else None
    if arms is not None and (arms.any() or versus):
        marked = ~arms
        lacking = marked & (~given.all(axis=1) | (not versus))
    if incomplete := np.flatnonzero(lacking).tolist():
        row = incomplete[0]
        raise InputError(
            f"{place(studies[row], [table.index[row]])} is a difference between arms, so the model needs the "
            "treatment of its reference arm. Put that in a column, and name it in versus, as in "
            "{'size': 'reference_size'}; or pool effect sizes only, with measure 'effects'."
        )
    return marked


def reference_rows(
    table: pd.DataFrame, formula: Formula, versus: Mapping[str, str], studies: list[str]
) -> pd.DataFrame:
    """The reference arm of each difference, indexed by the difference's position."""
    if not versus and "row_type" not in table:
        return pd.DataFrame()
    ids = {column for term in formula.random for column in term.grouping}
    treatments = [name for name in formula.columns if name not in (*ids, *formula.response.columns())]
    if levels := [name for name in versus if name in ids]:
        name = levels[0]
        raise InputError(
            f"versus names '{name}', which is a level. Write its effects as (0 + {name} | study)."
        )
    if absent := [name for name in versus if name not in table]:
        name = absent[0]
        raise InputError(f"versus names '{name}', which is not a column.{suggestion(name, treatments)}")
    rows = table.reset_index(drop=True)[_difference_rows(table, versus, studies)]
    return rows.assign(**{name: rows[column] for name, column in versus.items()})


def with_reference_categories(rows: pd.DataFrame, references: pd.DataFrame) -> pd.DataFrame:
    """Append the reference arms, so that a treatment seen only there still gets its column."""
    if references.empty:
        return rows
    stacked = pd.concat([rows, references[list(rows.columns)]])
    for name, column in rows.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            order = dict.fromkeys([*as_factor(column).levels, *map(label, stacked[name].unique())])
            stacked[name] = pd.Categorical(stacked[name].astype(object).map(label), list(order))
    return stacked


def subtract_references(design: Design, references: pd.DataFrame) -> Design:
    """Take the appended reference arms' fixed and random columns from their rows (equation 6)."""
    if references.empty:
        return design
    kept = len(design.response) - len(references)
    where = references.index.to_numpy()

    def subtract(matrix: Matrix) -> Matrix:
        values = matrix.values[:kept].copy(order="F")
        values[where] -= matrix.values[kept:]
        cancelled = matrix.names[:1] == ("Intercept",) and not values[:, 0].any()
        if cancelled and len(matrix.names) == 1:
            raise InputError(
                "Every row is a difference between arms, so an intercept alone cancels out. Put the "
                "treatment in each term, as in y ~ size + (size | study); or leave out versus, to pool the "
                "differences."
            )
        return replace(matrix, values=values).select(range(cancelled, len(matrix.names)))

    levels = [
        replace(
            level,
            grouping=replace(level.grouping, codes=level.grouping.codes[:kept]),
            blocks=tuple(map(subtract, level.blocks)),
        )
        for level in design.levels
    ]
    known = design.level_one.known
    return replace(
        design,
        response=design.response[:kept],
        fixed=subtract(design.fixed),
        levels=tuple(levels),
        level_one=replace(design.level_one, known=None if known is None else known[:kept]),
        data=design.data.iloc[:kept],
    )
