"""Join pupil-level studies to the table's rows, in one nested design (equation 11).

A study's own levels go below the formula's. Every other row has zeros in their columns, and
sits there in a filler unit that only keeps the levels nested.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.errors import InputError, listing, suggestion
from mlstats.formula.syntax import Node
from mlstats.formula.terms import Formula
from mlstats.meta.evidence import FILLER, map_level, regroup, row_labels, with_columns
from mlstats.meta.pupils import PupilStudy
from mlstats.model.design import RESIDUAL, Design, Level, LevelOne

Pupils = Mapping[str, PupilStudy]


def _pupil_rows(
    name: str, study: PupilStudy, table: pd.DataFrame, set_here: Mapping[str, object]
) -> pd.DataFrame:
    """A study's pupils as rows of the table."""
    own, needed = study._rows, [column for column in table.columns if column not in set_here]
    for column in needed:
        if column not in own:
            raise InputError(
                f"Study {name} has no column '{column}'.{suggestion(column, own.columns)} Add it to the "
                "pupils' data, or give the study's value of it in values."
            )
        if (gaps := own[column].isna()).any():
            raise InputError(
                f"Study {name} lacks '{column}' in rows {listing(own.index[gaps], int(gaps.sum()))}. Fill it "
                "in, or put it in the study's own formula so that those pupils are left out."
            )
        if (own[column].dtype.kind in "iufb") != (table[column].dtype.kind in "iufb"):
            raise InputError(
                f"'{column}' must be numbers in both study {name} and the study table, or text in both."
            )
    return own[needed].assign(**set_here)


def stack_rows(
    table: pd.DataFrame, pupils: Pupils, formula: Formula, variance: str, ids: Sequence[str]
) -> pd.DataFrame:
    """The table's rows, then each study's pupils; the study is one unit of every column in `ids`."""
    if not pupils:
        return table
    if formula.response.kind != "name":
        raise InputError(
            f"With pupil-level studies the response must be a plain column, not {formula.response}."
        )
    parts = [table]
    for name, study in pupils.items():
        set_here = {**dict.fromkeys(ids, name), formula.response.value: study._scores(), variance: 1.0}
        parts.append(_pupil_rows(name, study, table, set_here))
    stacked = pd.concat(parts)
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):  # keep the reference first
            order = dict.fromkeys([*column.cat.categories, *stacked[name].unique()])
            stacked[name] = pd.Categorical(stacked[name].astype(object), list(order))
    return stacked


def _placed(values: Floats, rows: slice, total: int) -> Floats:
    whole = np.zeros((total, values.shape[1]))
    whole[rows] = values
    return whole


def _own_levels(study: PupilStudy, prefix: str, rows: slice, around: Ints) -> tuple[list[Level], Ints]:
    """A study's levels, within the units `around`; and the units of the lowest of them."""
    levels, total = [], len(around)
    for level in study.preliminary._design.levels:
        keys, labels = around.copy(), np.full(total, FILLER, dtype=object)
        keys[rows], labels[rows] = around.max() + 1 + level.grouping.codes, row_labels(level.grouping)
        blocks = map_level(level, lambda z: _placed(z, rows, total)).blocks
        levels.append(Level(regroup(prefix + level.name, keys, labels), blocks))
    return levels, levels[0].grouping.codes if levels else around


def add_own_parts(design: Design, pupils: Pupils, study: Ints, column: str) -> tuple[Design, tuple[str, ...]]:
    """Give each pupil-level study its covariates, levels and level-1 variance; name the covariates."""
    total, formula = len(design.response), design.formula
    shared = {name for term in formula.fixed for variable in term for name in variable.columns()}
    fixed, levels, groups = design.fixed, list(design.levels), np.zeros(total, dtype=np.int64)
    around = levels[0].grouping.codes if levels else study
    start = total - sum(each.preliminary.n_obs for each in pupils.values())
    for number, (name, each) in enumerate(pupils.items(), 1):
        rows, own = slice(start, start := start + each.preliminary.n_obs), each._own_columns(shared)
        names = {*own.names, *(level.name for level in each.preliminary._design.levels)}
        taken = {*design.fixed.names, *design.data.columns, *(level.name for level in design.levels)}
        prefix = f"{name}:" if len(pupils) > 1 or names & taken else ""
        fixed = with_columns(fixed, _placed(own.values, rows, total), [prefix + term for term in own.names])
        below, around = _own_levels(each, prefix, rows, around)
        levels, groups[rows] = below + levels, number
    added, table = fixed.names[len(design.fixed.names) :], design.level_one
    terms = (*table.terms, *(f"var({RESIDUAL} | {column}[{name}])" for name in pupils))
    combined = replace(
        design,
        formula=replace(formula, fixed=(*formula.fixed, *((Node("name", name),) for name in added))),
        memory=design.memory | {("levels", Node("name", name)): () for name in added},
        fixed=fixed,
        levels=tuple(levels),
        level_one=LevelOne(groups, terms, (*table.estimated, *(True for _ in pupils)), table.known),
        data=design.data.assign(**{name: fixed.values[:, fixed.names.index(name)] for name in added}),
    )
    return combined, added
