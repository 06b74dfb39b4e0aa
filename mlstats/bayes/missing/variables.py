"""The variables of an imputation model: their kinds and levels, and values from which a chain can start."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import Factor, read_column
from mlstats.data.frames import require_columns
from mlstats.data.units import (
    Grouping,
    Hierarchy,
    clean_ids,
    constant_within,
    has_ids,
    make_grouping,
    read_hierarchy,
)
from mlstats.errors import InputError, listing
from mlstats.formula.terms import Formula
from mlstats.model.structures.membership import has_members
from mlstats.notes import Note

Kind = Literal["continuous", "binary", "ordered", "unordered"]
AnyKind = Kind | Literal["count"]  # only a response can be a count
Role = Literal["response", "predictor", "auxiliary"]
MOST_CATEGORIES = 30
_MOST_POINTS = 7  # of a scale of whole numbers that is taken as ordered categories
_LEAST_REPEATS = 5  # rows that agree with another of their unit, to show that a variable is the unit's
_LEAST_BESIDE = 20  # or blanks beside a unit's only value, which are then too many for chance


def id_columns(formula: Formula, hierarchy: Hierarchy | None = None, *, members: bool = False) -> list[str]:
    """The columns that place a row in its units. `members` adds those of each mm(), which may be blank."""
    names = list(read_hierarchy(hierarchy))
    for term in formula.random:
        names += term.members.places if members and term.members else term.grouping
    return list(dict.fromkeys([*names, *formula.group_mean_columns]))


def require_ids(formula: Formula, data: pd.DataFrame, hierarchy: Hierarchy | None) -> None:
    """Refuse rows whose units are not known."""
    ids = id_columns(formula, hierarchy)
    require_columns(data, [*ids, *formula.columns])
    placed = {name: has_ids(data, [name]) for name in ids}
    placed |= {members.name: has_members(members, data) for members in formula.memberships}
    for name, found in placed.items():
        if not found.all():
            raise InputError(
                f"The id '{name}' is missing in rows {listing(data.index[~found], int((~found).sum()))}, and "
                "an id cannot be imputed. Fill it in, or drop those rows."
            )


def all_groupings(formula: Formula, data: pd.DataFrame, hierarchy: Hierarchy | None) -> list[Grouping]:
    """The formula's levels and the hierarchy's, each once, from that with fewest units."""
    levels = list(read_hierarchy(hierarchy))
    ids = pd.DataFrame({name: clean_ids(data[name]) for name in id_columns(formula, hierarchy)})
    found: dict[bytes, Grouping] = {}
    for columns in [*(term.grouping for term in formula.random if term.grouping), *([n] for n in levels)]:
        grouping = make_grouping(ids, columns, levels)
        if 1 < grouping.units < len(data):
            found.setdefault(grouping.codes.tobytes(), grouping)
    return sorted(found.values(), key=lambda each: each.units)


@dataclass(frozen=True)
class Gapped:
    """A column's gaps, and the level of its values."""

    name: str
    level: Grouping | None  # None for the rows
    blank: Flags  # in the data
    missing: Flags  # blank, and not known from another row of its unit
    donors: Ints  # for each row, one whose value stands for it: itself, unless it is blank
    recorded_once: bool = False  # in a unit, so that no repeats show it to be the unit's


def _evenly_spread(candidates: Ints, order: Floats, count: int) -> Ints:
    """So many of the candidates, at even quantiles of `order`, shuffled."""
    ranked = candidates[np.argsort(order[candidates], kind="stable")]
    chosen = ranked[((np.arange(count) + 0.5) * len(ranked) / max(count, 1)).astype(np.int64)]
    return np.random.default_rng([count, len(ranked)]).permutation(chosen)


def _level_of(values: Floats, seen: Flags, groupings: Sequence[Grouping]) -> tuple[Grouping | None, bool]:
    """The widest level whose units each have one value, and whether they record it only once."""
    for grouping in groupings:
        codes = grouping.codes[seen]
        if not constant_within(codes, values[seen]):
            continue
        if len(codes) - len(np.unique(codes)) >= _LEAST_REPEATS:
            return grouping, False
        beside = np.isin(grouping.codes[~seen], codes)  # blanks whose unit has a value
        if beside.sum() >= max(_LEAST_BESIDE, len(beside) / 2):
            return grouping, True
    return None, False


def read_gaps(column: pd.Series, groupings: Sequence[Grouping]) -> Gapped:
    """Find a column's level. The stand-ins for its gaps have the distribution of what is observed."""
    name = str(column.name)
    values = read_column(column)
    order = values.codes.astype(float) if isinstance(values, Factor) else values
    seen = column.notna().to_numpy()
    if not seen.any():
        raise InputError(
            f"'{name}' is missing in every row, so there is nothing to impute it from. Remove it."
        )
    if np.isinf(order).any():
        rows = listing(column.index[np.isinf(order)], int(np.isinf(order).sum()))
        raise InputError(f"'{name}' is infinite in rows {rows}. Correct those values, or make them missing.")
    level, once = _level_of(order, seen, groupings)
    codes = level.codes if level else np.arange(len(seen))
    donors = np.full(codes.max() + 1, -1)
    donors[codes[seen]] = np.flatnonzero(seen)
    lacking = donors < 0
    donors[lacking] = _evenly_spread(donors[~lacking], order, int(lacking.sum()))
    donors = np.where(seen, np.arange(len(seen)), donors[codes])
    return Gapped(name, level, ~seen, lacking[codes], donors, once)


def level_notes(gaps: Iterable[Gapped]) -> list[Note]:
    """Say which variables were taken to be their units' for being recorded once in each."""
    return [
        Note(
            "recorded_once",
            f"'{own.name}' is recorded in one row of each {own.level.name}, so that value was taken to hold "
            "for all its rows. If it changes between them, the data cannot show how: leave it out.",
        )
        for own in gaps
        if own.level and own.recorded_once
    ]


def with_stand_ins(data: pd.DataFrame, gaps: Mapping[str, Gapped]) -> pd.DataFrame:
    """The data with no gap in those columns."""
    filled = data.copy(deep=False)
    for name, own in gaps.items():
        if own.blank.any():
            filled[name] = data[name].iloc[own.donors].set_axis(data.index)
    return filled


def _has_order(column: pd.Series) -> bool:
    """Whether a column holds numbers, or categories that someone has put in order."""
    values = read_column(column)
    if not isinstance(values, Factor) or getattr(column.dtype, "ordered", False):
        return True
    numbers = pd.to_numeric(pd.Series(values.levels), errors="coerce")
    if numbers.notna().all():
        return bool(numbers.is_monotonic_increasing)
    alphabetical = (sorted(values.levels), sorted(values.levels, key=str.casefold))
    return isinstance(column.dtype, pd.CategoricalDtype) and list(values.levels) not in alphabetical


def choose_kind(column: pd.Series, as_categories: bool, stated: Kind | None) -> Kind:
    """The kind of a column without gaps. `as_categories` says that the formula makes a factor of it."""
    name = str(column.name)
    values = read_column(column)
    labelled = isinstance(values, Factor)
    if stated == "continuous" and (labelled or as_categories):
        raise InputError(
            f"'{name}' holds categories here, so its kind is ordered or unordered, not continuous."
        )
    count = column.nunique()
    if stated == "binary" and count > 2:
        raise InputError(f"'{name}' has {count:,} values, so it is not binary. Give it another kind.")
    if stated == "ordered" and count > 2 and not _has_order(column):
        raise InputError(
            f"'{name}' has no order but the alphabet's. Make it an ordered pandas Categorical, or list its "
            "values in order under columns in an analysis file; or leave it unordered."
        )
    if stated == "continuous":
        return stated
    if count == 2:
        return "binary"
    if stated is None and not labelled and not as_categories:
        whole = column.dtype.kind not in "mM" and not (np.asarray(values) % 1).any()
        return "ordered" if whole and count <= _MOST_POINTS else "continuous"
    return stated or ("ordered" if getattr(column.dtype, "ordered", False) else "unordered")


def require_modelled(column: pd.Series, kind: Kind) -> None:
    """Refuse a column without gaps that cannot have a regression of its own."""
    count = column.nunique()
    if count == 1:
        raise InputError(
            f"'{column.name}' has one value wherever it is observed, so it tells nothing. Remove it."
        )
    if kind != "continuous" and count > MOST_CATEGORIES:
        raise InputError(
            f"'{column.name}' has {count:,} categories, and an imputed or auxiliary variable may have "
            f"{MOST_CATEGORIES}. Merge some, or leave it out."
        )


@dataclass(frozen=True)
class Variable:
    """A variable of the model. Its slot holds a standardised number, a count, or the code of a category."""

    gaps: Gapped
    role: Role
    kind: AnyKind
    slot: int
    categories: tuple[str, ...] = ()
    centre: float = 0.0
    spread: float = 1.0
    direct: bool = True  # whether a number is the column's own, and not a function of it such as log(x)

    @property
    def name(self) -> str:
        """Its column."""
        return self.gaps.name

    @property
    def incomplete(self) -> bool:
        """Whether any value must be drawn."""
        return bool(self.gaps.missing.any())
