"""Multiple membership: a row belongs to several units of one level, each with a weight."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import EXACT, label
from mlstats.data.units import Grouping, clean_ids, constant_within, has_ids, identifying_columns, unit_codes
from mlstats.errors import InputError, listing
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.terms import Members
from mlstats.notes import Note

_ROUNDING = 0.005  # of each weight, as in thirds written 0.33


class Membership(NamedTuple):
    """The units of each row, as (rows, places). An unused place has unit 0 and weight 0."""

    codes: Ints
    weights: Floats


def _filled(members: Members, data: pd.DataFrame) -> Flags:
    """The (rows, places) that hold an id."""
    return np.column_stack([has_ids(data, [column]) for column in members.places])


def _given_weights(members: Members, data: pd.DataFrame) -> Floats:
    on = Evaluator(data, {})
    return np.column_stack([on.numbers(weight) for weight in members.weights])


def has_members(members: Members, data: pd.DataFrame) -> Flags:
    """Mark the rows that have at least one unit, and a weight for each."""
    filled = _filled(members, data)
    found = np.asarray(filled.any(axis=1))
    if members.weights:
        found &= ~(filled & np.isnan(_given_weights(members, data))).any(axis=1)
    return found


def member_weights(members: Members, data: pd.DataFrame) -> Floats:
    """The (rows, places) weights: as given, or else equal among a row's units. A blank place has none."""
    filled = _filled(members, data)
    if not members.weights:
        return np.asarray(filled / filled.sum(axis=1, keepdims=True).clip(1))
    weights = _given_weights(members, data)
    bad = (weights < 0) | np.isinf(weights)
    if bad.any():
        place = int(bad.any(axis=0).argmax())
        rows = listing(data.index[bad[:, place]], int(bad[:, place].sum()))
        raise InputError(
            f"The weight '{members.weights[place]}' of {members.name} is negative or infinite in rows "
            f"{rows}. Give each unit its share of the row, and an unused place 0 or a blank."
        )
    return np.where(filled, weights, 0.0)


def _sum_notes(members: Members, weights: Floats, index: pd.Index) -> list[Note]:
    totals = weights.sum(axis=1)
    allowed = _ROUNDING * np.count_nonzero(weights, axis=1) + 1e-9
    uneven = np.abs(totals - 1) > allowed
    if not uneven.any():
        return []
    message = (
        f"The weights of {members.name} do not sum to one in {uneven.sum():,} of {len(totals):,} rows "
        f"({listing(index[uneven], int(uneven.sum()))}): they sum to between {totals[uneven].min():.3g} and "
        f"{totals[uneven].max():.3g} over the places that have an id. They are used as given, so the "
        "variance is that of a unit with weight 1. For shares, divide each row's weights by their sum."
    )
    return [Note("membership_weights", message)]


def _require_unique_labels(members: Members, data: pd.DataFrame, hierarchy: Iterable[str]) -> None:
    """A place holds an id that must mean the same in every row, so it cannot be read within a parent."""
    for place in members.places:
        if len(columns := identifying_columns([place], hierarchy)) == 1:
            continue
        rows = data[has_ids(data, columns)]
        if not constant_within(unit_codes(rows, [place]), unit_codes(rows, columns)):
            raise InputError(
                f"The hierarchy reads '{place}' within {columns[-2]}, and its labels recur, but "
                f"{members.name} needs ids that are unique in the whole data set. Join each to its own "
                f"{columns[-2]}'s id or, if they are unique already, leave '{place}' out of the hierarchy."
            )


def _require_one_spelling(members: Members, labels: list[list[str]]) -> None:
    """Refuse a number that two places spell differently, as when only one was read as text."""
    first: dict[float, tuple[str, int]] = {}
    for place, own in enumerate(labels):
        for text, number in zip(own, pd.to_numeric(own, errors="coerce"), strict=True):
            other, elsewhere = first.setdefault(number, (text, place))
            if other != text and abs(number) < EXACT and other not in own and text not in labels[elsewhere]:
                raise InputError(
                    f"In {members.name}, {members.places[elsewhere]} has the id '{other}' and "
                    f"{members.places[place]} has '{text}', which would be different units. Read all the "
                    "columns as text, or all as numbers."
                )


def read_membership(
    members: Members, data: pd.DataFrame, hierarchy: Iterable[str]
) -> tuple[Grouping, Membership, list[Note]]:
    """Number the units across all the places. The grouping's own codes are each row's heaviest unit."""
    _require_unique_labels(members, data, hierarchy)
    weights = member_weights(members, data)
    numbers: dict[str, int] = {}
    labels: list[list[str]] = []
    codes = np.zeros(weights.shape, dtype=np.int64)
    for place, column in enumerate(members.places):
        used = weights[:, place] > 0
        own, ids = pd.factorize(clean_ids(data[column]).values[used])
        labels.append([label(value) for value in ids.tolist()])
        lookup = [numbers.setdefault(text, len(numbers)) for text in labels[-1]]
        codes[used, place] = np.array(lookup, dtype=np.int64)[own]
    if any(data[column].dtype.kind not in "iuf" for column in members.places):
        _require_one_spelling(members, labels)
    if not numbers:
        raise InputError(f"Every weight of {members.name} is zero. Give each unit its share of the row.")
    heaviest = codes[np.arange(len(codes)), weights.argmax(axis=1)]
    grouping = Grouping(members.name, heaviest, {members.name: np.array(list(numbers), dtype=object)})
    return grouping, Membership(codes, weights), _sum_notes(members, weights, data.index)
