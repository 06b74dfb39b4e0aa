"""A design with copies of its top-level units, for the cluster bootstrap and the jackknife."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mlstats.arrays import Ints
from mlstats.data.units import Grouping
from mlstats.formula.matrix import Matrix
from mlstats.model.design import Design, Level
from mlstats.model.structures.membership import Membership


def _take(matrix: Matrix, rows: Ints) -> Matrix:
    return replace(matrix, values=np.asfortranarray(matrix.values[rows]))


def _renumbered(codes: Ints, copy: Ints) -> Ints:
    """Each copy of a unit is a new one."""
    return np.asarray(pd.factorize(codes + (codes.max() + 1) * copy)[0], dtype=np.int64)


def _grouping(name: str, codes: Ints, units: int) -> Grouping:
    return Grouping(name, codes, {name: np.arange(units)})


def _level(level: Level, rows: Ints, copy: Ints) -> Level:
    codes = level.members.codes[rows]
    weights = level.members.weights[rows]
    used = weights != 0
    codes[used] = _renumbered(codes[used], copy[np.nonzero(used)[0]])
    heaviest = codes[np.arange(len(rows)), np.abs(weights).argmax(axis=1)]
    return Level(
        _grouping(level.name, heaviest, int(codes.max()) + 1),
        tuple(_take(block, rows) for block in level.blocks),
        membership=level.membership and Membership(codes, weights),
    )


def with_copies(design: Design, counts: Ints) -> Design:
    """Repeat the rows of each unit of the outermost level. All that a copy holds is new."""
    times = counts[design.levels[-1].grouping.codes]
    rows = np.repeat(np.arange(len(times)), times)
    copy = np.arange(len(rows)) - np.repeat(np.cumsum(times) - times, times)
    level_one = design.level_one
    series = level_one.series
    responses = level_one.responses
    if series is not None:
        codes = _renumbered(series.grouping.codes[rows], copy)
        grouping = _grouping(series.grouping.name, codes, int(codes.max()) + 1)
        series = replace(series, grouping=grouping, times=series.times[rows])
    if responses is not None:
        source = _renumbered(responses.source[rows], copy)
        responses = replace(responses, which=responses.which[rows], source=source)
    level_one = replace(
        level_one,
        groups=None if level_one.groups is None else level_one.groups[rows],
        known=None if level_one.known is None else level_one.known[rows],
        log_variance=level_one.log_variance and _take(level_one.log_variance, rows),
        series=series,
        responses=responses,
    )
    return replace(
        design,
        response=design.response[rows],
        fixed=_take(design.fixed, rows),
        levels=tuple(_level(level, rows, copy) for level in design.levels),
        level_one=level_one,
    )
