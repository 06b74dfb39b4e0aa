"""One model's design in each of several completed frames, so that a coefficient means the same in all."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mlstats.errors import InputError, listing
from mlstats.formula.call import Memory
from mlstats.model.design import Design
from mlstats.model.fitting import Specification

_OF_EACH_FRAME = ("group means", "scores")  # what transforms learn that is data, not a choice of scale
_LABELS = ("levels", "order", "positions", "labelled")
_SAME_ROWS = "A list of frames must hold the same rows, completed in different ways"


def learnt_scales(design: Design) -> Memory:
    """What a design's transforms learnt that other frames can share: centres, spreads, knots and levels."""
    return {key: learnt for key, learnt in design.memory.items() if key[0] not in _OF_EACH_FRAME}


def _require_same_rows(first: Design, other: Design, number: int) -> None:
    if len(other.response) != len(first.response):
        raise InputError(
            f"The model can use {len(first.response):,} rows of frame 1, but {len(other.response):,} of "
            f"frame {number}. {_SAME_ROWS}: leave out the frame that still has its gaps, and do not select "
            "rows by an imputed variable."
        )
    sizes = [
        {own.name: dict(zip(own.grouping.labels(), own.rows_per_unit, strict=True)) for own in design.levels}
        for design in (first, other)
    ]
    for name, ours in sizes[0].items():
        theirs = sizes[1][name]
        if differing := [unit for unit in ours | theirs if ours.get(unit) != theirs.get(unit)]:
            raise InputError(
                f"Frames 1 and {number} have different rows in {name} {listing(differing)}. {_SAME_ROWS}, "
                "and ids cannot be imputed."
            )


def _require_same_categories(name: object, ours: Sequence[str], theirs: Sequence[str], number: int) -> None:
    if bool(ours) != bool(theirs):
        raise InputError(
            f"'{name}' holds numbers in one of frames 1 and {number}, and categories in the other. Give it "
            "the same type in every frame."
        )
    if lone := sorted(set(ours) ^ set(theirs)):
        raise InputError(
            f"'{name}' has different categories in frames 1 and {number}: only one has {listing(lone)}. "
            "Impute it as categories, merge rare ones, and give cut() its breaks as numbers."
        )


def _common(what: str, learnt: Sequence[Any]) -> Any:
    """One value for all the frames: the mean of their numbers, but with a range that covers them all."""
    if not isinstance(learnt[0], np.ndarray) or all(np.array_equal(learnt[0], each) for each in learnt):
        return learnt[0]
    mean = np.asarray(np.mean(learnt, axis=0))
    if what in ("range", "breaks") and mean.ndim:
        mean[0] = np.min(learnt)
        mean[-1] = np.max(learnt)
    return mean


def _shared_scales(designs: Sequence[Design]) -> Memory:
    """The categories of cut(x, 3) are named by its breaks, so are learnt again from the shared ones."""
    scales = [learnt_scales(design) for design in designs]
    shared = {key: _common(key[0], [own[key] for own in scales if key in own]) for key in scales[0]}
    cut = {node for what, node in shared if what == "breaks"}
    for (what, node), ours in list(shared.items()):
        if what in _LABELS and cut & set(node.walk()):
            del shared[what, node]
        elif what == "levels":
            for number, own in enumerate(scales, 1):
                _require_same_categories(node, ours, own[what, node], number)
    return shared


def _has_scales(design: Design, shared: Memory) -> bool:
    return all(
        np.array_equal(learnt, design.memory[key])
        for key, learnt in shared.items()
        if key in design.memory and (isinstance(learnt, np.ndarray) or key[0] in _LABELS)
    )


def _design_of(
    model: Specification, frames: Sequence[pd.DataFrame], index: int, learnt: Memory | None = None
) -> Design:
    try:
        return model.design(frames[index], learnt)
    except InputError as error:
        raise InputError(f"In frame {index + 1} of {len(frames)}: {error}") from error


def designs_alike(model: Specification, frames: Sequence[pd.DataFrame]) -> list[Design]:
    """Each frame's design. Transforms such as scale(), poly() and ns() get the same constants in all."""
    designs = [_design_of(model, frames, index) for index in range(len(frames))]
    first = designs[0]
    for number, design in enumerate(designs, 1):
        _require_same_rows(first, design, number)
        response = model.formula.partition("~")[0].strip()
        _require_same_categories(response, first.family.categories, design.family.categories, number)
        if design.family.categories != first.family.categories:
            raise InputError(
                f"The categories of '{response}' are in different orders in frames 1 and {number}. List "
                "them in categories."
            )
    shared = _shared_scales(designs)
    for index, design in enumerate(designs):
        if not _has_scales(design, shared):
            designs[index] = _design_of(model, frames, index, shared)
    return designs


def with_mean_groups(designs: Sequence[Design]) -> Design:
    """The first design, but predicting with each group's mean over all the frames."""
    memory = dict(designs[0].memory)
    for key in memory:
        if key[0] == "group means":
            means = [design.memory[key].reindex(memory[key].index) for design in designs]
            memory[key] = sum(means) / len(means)
    return replace(designs[0], memory=memory)
