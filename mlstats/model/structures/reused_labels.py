"""Notice class labels that start again in every school, which make nested levels look crossed."""

import re
from collections.abc import Sequence
from itertools import permutations

import numpy as np
from scipy import special

from mlstats.arrays import Floats, Ints
from mlstats.data.units import Grouping
from mlstats.notes import Note

_MOST_PARENTS = 0.9  # the share of them that must show the pattern


def _counting_order(labels: Sequence[str]) -> Ints | None:
    """Each label's place, if they count from the start: 1, 2, 3, or a, b, c, or 4A, 4B, 4C."""
    for pattern, number, firsts in ((r"(.*?)(\d+)", int, (0, 1)), (r"(|.*[^a-z])([a-z])", ord, (ord("a"),))):
        matches = [match for text in labels if (match := re.fullmatch(pattern, text.lower()))]
        if len(matches) == len(labels) and len({match[1] for match in matches}) == 1:
            places = np.array([number(match[2]) for match in matches])
            if places.min() in firsts and np.ptp(places) + 1 == len(set(places)) == len(labels):
                return np.asarray(places - places.min())
    return None


def _has_own_effect(parents: Ints, labels: Ints, means: Floats) -> bool:
    """Whether a label's cells are alike across parents, as they are if it is one unit: an F test."""
    within = means - (np.bincount(parents, means) / np.bincount(parents))[parents]
    explained = (np.bincount(labels, within) ** 2 / np.bincount(labels)).sum()
    left = within @ within - explained
    df = int(labels.max())
    residual_df = len(means) - int(parents.max()) - 1 - df
    if residual_df < 1 or left <= 0:
        return True
    return bool(special.fdtrc(df, residual_df, explained / df / (left / residual_df)) < 1e-3)


def _starts_again(inner: Grouping, outer: Grouping, response: Floats) -> bool:
    """Whether `inner`'s labels count from the start in each `outer`, and mean nothing across them."""
    commonest = np.bincount(inner.codes).argmax()
    if np.count_nonzero(np.bincount(outer.codes[inner.codes == commonest])) < outer.units / 2:
        return False
    if inner.units < 2 or outer.lies_within(inner) or (places := _counting_order(inner.labels())) is None:
        return False
    cells, cell_of_row, rows = np.unique(
        outer.codes * inner.units + places[inner.codes], return_inverse=True, return_counts=True
    )
    parents, labels = np.divmod(cells, inner.units)
    sizes = np.bincount(parents)
    unbroken = labels[np.cumsum(sizes) - 1] + 1 == sizes
    if np.median(rows) < 2 or unbroken.mean() < _MOST_PARENTS:
        return False
    return not _has_own_effect(parents, labels, np.bincount(cell_of_row, response) / rows)


def reused_label_notes(groupings: Sequence[Grouping], response: Floats) -> list[Note]:
    """A note for each grouping, of those given lowest first, that may be nested in one that it crosses."""
    columns = [set(grouping.ids) for grouping in groupings]
    noted: dict[str, Note] = {}
    for inner, outer in permutations(groupings[::-1], 2):
        spelt_out = set(inner.ids) | set(outer.ids) in columns
        if spelt_out or {inner.name, outer.name} & set(noted) or not _starts_again(inner, outer, response):
            continue
        message = (
            f"'{inner.name}' is fitted as crossed with '{outer.name}', but its labels seem to start again in "
            f"each {outer.name}. If {inner.name} {inner.labels()[0]} is a different {inner.name} in each, "
            f"write (1 | {outer.name}/{inner.name}), or declare the hierarchy [{outer.name}, {inner.name}]."
        )
        noted[inner.name] = Note("reused_labels", message)
    return list(noted.values())
