"""Join data sets on their keys. No row is repeated or lost without a word."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Ints
from mlstats.data.columns import Factor, as_factor, label
from mlstats.errors import InputError, Problems, listing
from mlstats.io.cells import rows_with
from mlstats.io.raw import folded, require_size
from schemas.source import Join
from tasks.reading.dataset import Dataset
from tasks.reading.needs import absent_columns


def _key_texts(factor: Factor) -> list[str]:
    return [label(getattr(level, "code", level)) for level in factor.levels]


def _shared_codes(here: pd.Series, there: pd.Series) -> Ints:
    """Number the values of one key, on both sides end to end; -1 is missing.

    A labelled key matches by its code. 012 matches 12, as long as neither side has both.
    """
    if here.dtype.kind in "iuf" and there.dtype.kind in "iuf":
        return pd.factorize(np.concatenate([here.to_numpy(), there.to_numpy()]))[0]
    factors = [as_factor(here), as_factor(there)]
    texts = [_key_texts(factor) for factor in factors]
    if not set(texts[0]) & set(texts[1]) and set(factors[0].levels) & set(factors[1].levels):
        texts = [list(factor.levels) for factor in factors]  # one side has only the labels
    bare = [[text.lstrip("0") if text.isdecimal() else text for text in side] for side in texts]
    if all(len(set(side)) == len(side) for side in bare):
        texts = bare
    numbers = {text: at for at, text in enumerate(dict.fromkeys(texts[0] + texts[1]))}
    return np.concatenate(
        [
            np.array([*map(numbers.get, side), -1])[factor.codes]
            for side, factor in zip(texts, factors, strict=True)
        ]
    )


def _keys(left: pd.DataFrame, right: pd.DataFrame, keys: Mapping[str, str]) -> tuple[Ints, Ints]:
    """A number for each row's key on each side; 0 if a part of it is missing."""
    combined = np.zeros(len(left) + len(right), dtype=np.int64)
    absent = np.zeros(len(combined), dtype=bool)
    for here, there in keys.items():
        codes = _shared_codes(left[here], right[there])
        combined = pd.factorize(combined * (codes.max() + 2) + codes + 1)[0]
        absent = absent | (codes < 0)
    combined = np.where(absent, 0, combined + 1)
    return combined[: len(left)], combined[len(left) :]


def _where(frame: pd.DataFrame, rows: Flags, keys: list[str]) -> str:
    first = frame[keys].iloc[np.flatnonzero(rows)[:5]].astype(object).fillna("missing")
    return rows_with(frame.index[rows], [", ".join(map(label, key)) for key in first.itertuples(index=False)])


def _pairs(here: Ints, there: Ints, matches: Ints) -> tuple[Ints, Ints]:
    """The left and right row of each joined row; the right is -1 where there is no match."""
    order = np.argsort(there, kind="stable")
    copies = np.maximum(matches, 1)
    left = np.repeat(np.arange(len(here)), copies)
    within = np.arange(len(left)) - np.repeat(np.cumsum(copies) - copies, copies)
    positions = np.searchsorted(there[order], here)[left] + within
    return left, np.where(matches[left] > 0, order[np.minimum(positions, len(order) - 1)], -1)


def _report_orphans(left: Dataset, right: Dataset, join: Join, orphans: Flags, unused: Flags) -> Dataset:
    keys = ", ".join(join.keys)
    if orphans.any():
        found = (
            f"{orphans.sum():,} of {len(orphans):,} rows of {left.file} have no match in {right.file} on "
            f"{keys}: {_where(left.frame, orphans, list(join.keys))}."
        )
        if orphans.all() or join.unmatched == "error":
            theirs = _where(right.frame, np.ones(len(unused), dtype=bool), list(join.keys.values()))
            raise InputError(f"{found} Correct the keys; {right.file} has {theirs}.")
        fate = (
            "They are dropped."
            if join.unmatched == "drop"
            else "They are kept, with the joined columns missing."
        )
        left = left.noting("unmatched_rows", f"{found} {fate}")
    if unused.any():
        left = left.noting(
            "unused_rows",
            f"{unused.sum():,} of {len(unused):,} rows of {right.file} have no match in {left.file} on "
            f"{keys}, and are not used: {_where(right.frame, unused, list(join.keys.values()))}.",
        )
    return left


def _repeat(left: Dataset, right: Dataset, rows: Ints, partners: Ints) -> Dataset:
    added = len(rows) - len(left.frame)
    if not added:
        return left
    own = left.frame.index.astype("str").take(rows)
    linked = own + " with " + right.frame.index.astype("str").take(partners) + f" of {right.name}"
    frame = left.frame.take(rows).set_axis(linked.where(partners >= 0, own))
    origins = rows if left.origins is None else left.origins[rows]
    message = (
        f"Joining {right.file} repeats rows of {left.file}: {len(left.frame):,} become {len(rows):,}. "
        "Use a weight that shares each row among its copies, such as TIMSS's MATWGT."
    )
    repeated = replace(left, frame=frame, origins=origins).noting("repeated_rows", message)
    return repeated.counting("added", f"further matches in {right.name}", added)


def _differs(here: pd.Series, there: pd.Series, matched: Flags) -> bool:
    codes = _shared_codes(here, there)
    return bool((codes[: len(here)] != codes[len(here) :])[matched].any())


def _attach(left: Dataset, right: Dataset, join: Join, partners: Ints) -> Dataset:
    """Add the right's columns. Where both sides have a column, the left's stays."""
    own = {folded(name): name for name in left.frame.columns}
    columns = {}
    clashes = []
    for name in right.frame.columns:
        if name in join.keys.values() and not join.prefix and folded(name) in own:
            continue
        taken = pd.Series(right.frame[name].array.take(partners, allow_fill=True), left.frame.index)
        if folded(join.prefix + name) not in own:
            columns[join.prefix + name] = taken
        elif _differs(left.frame[own[folded(join.prefix + name)]], taken, partners >= 0):
            clashes.append(f"'{name}'")
    if clashes:
        left = left.noting(
            "shared_columns",
            f"{left.file} and {right.file} both have {listing(clashes)}, with different values. Those of "
            f"{left.file} are used. To use the others, give the join a prefix.",
        )
    labels = {
        join.prefix + name: text for name, text in right.labels.items() if join.prefix + name in columns
    }
    hashes = {
        file if left.hashes.get(file, digest) == digest else f"{right.name}: {file}": digest
        for file, digest in right.hashes.items()
    }
    settings = {right.name: right.source.model_dump(mode="json", exclude={"path"})}
    return replace(
        left,
        source=left.source.model_copy(update={"joined": getattr(left.source, "joined", {}) | settings}),
        frame=pd.concat([left.frame, pd.DataFrame(columns, left.frame.index)], axis=1),
        available=tuple(dict.fromkeys([*left.available, *(join.prefix + name for name in right.available)])),
        hashes={**left.hashes, **hashes},
        labels={**left.labels, **labels},
    )


def join_data(left: Dataset, right: Dataset, join: Join) -> Dataset:
    """Give each row of `left` the columns of its match in `right`."""
    if absent := absent_columns(left, list(join.keys)):
        raise Problems(absent)
    here, there = _keys(left.frame, right.frame, join.keys)
    counts = np.bincount(there, minlength=here.max() + 1)
    counts[0] = 0
    if not join.many and (counts > 1).any():
        raise InputError(
            f"{right.file} has more than one row for the same {', '.join(join.keys.values())}: "
            f"{_where(right.frame, counts[there] > 1, list(join.keys.values()))}. Joining it would repeat "
            f"rows of {left.file}. Remove the copies, add a key to on, or, if rows are meant to repeat, "
            "write many: true."
        )
    matches = counts[here]
    require_size(
        f"The join of {left.file} and {right.file}",
        int(matches.sum()),
        left.frame.shape[1] + right.frame.shape[1],
    )
    left = _report_orphans(left, right, join, matches == 0, (there == 0) | ~np.isin(there, here))
    rows, partners = _pairs(here, there, matches)
    joined = _attach(_repeat(left, right, rows, partners), right, join, partners)
    return joined.dropping(partners < 0, f"no match in {right.name}") if join.unmatched == "drop" else joined
