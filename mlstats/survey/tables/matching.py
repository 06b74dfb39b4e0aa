"""Match the groups of two cycles, whose files may label them differently."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mlstats.data.columns import Labelled, label

_SCOPES = {"response": ["item"], "versus": ["item", "compared"]}  # what says whose values a column holds


def as_text(column: pd.Series) -> pd.Series:
    """Groups as text, so that 1 and 1.0 are the same; missing stays missing."""
    codes, values = pd.factorize(column)
    texts = np.array([*map(label, values.tolist()), None], dtype=object)
    return pd.Series(texts[codes], index=column.index, dtype="str")


def _codes(values: Sequence[object]) -> dict[str, float | str]:
    return {str(value): value.code for value in values if isinstance(value, Labelled)}


def _relabelled(earlier: Sequence[object], later: Sequence[object], countries: bool) -> dict[str, str]:
    """The later label of each group that only its code matches.

    A country keeps its code, as does anything with a code in letters. A numbered response is matched only
    if both cycles have the same codes, and no label has moved to another code.
    """
    old, new = _codes(earlier), _codes(later)
    if any(new.get(text, code) != code for text, code in old.items()):
        return {}
    same_scale = countries or set(old.values()) == set(new.values())
    by_code = {code: text for text, code in new.items() if text not in old}
    return {
        text: by_code[code]
        for text, code in old.items()
        if text not in new and code in by_code and (same_scale or isinstance(code, str))
    }


def _without_labels(own: Sequence[object], other: Sequence[object]) -> list[str]:
    """`own` as text: its codes, if they match the unlabelled `other` better than its labels do."""
    texts = list(map(label, own))
    theirs = set(map(label, other))
    codes = [label(getattr(value, "code", value)) for value in own]
    return codes if len(theirs.intersection(codes)) > len(theirs.intersection(texts)) else texts


def comparable(
    earlier: Sequence[object], later: Sequence[object], countries: bool
) -> tuple[list[str], list[str], dict[str, str]]:
    """Two cycles' values as text that is equal for the same group; and the labels that changed."""
    if not (_codes(earlier) and _codes(later)):
        return _without_labels(earlier, later), _without_labels(later, earlier), {}
    changed = _relabelled(earlier, later, countries)
    return [changed.get(text, text) for text in map(label, earlier)], list(map(label, later)), changed


def matching_texts(
    tables: Sequence[pd.DataFrame], keys: Sequence[str], country: str | None
) -> tuple[list[pd.DataFrame], dict[str, str]]:
    """The key columns of an earlier and a later table, equal where they name the same cell."""
    texts = [pd.DataFrame({name: as_text(table[name]).fillna("") for name in keys}) for table in tables]
    changed: dict[str, str] = {}
    for name in keys:
        values = [table[name].to_numpy(dtype=object) for table in tables]
        if not any(_codes(each.tolist()) for each in values):
            continue
        scope = [key for key in _SCOPES.get(name, ()) if key in keys]
        groups = [text.groupby(scope).indices if scope else {(): np.arange(len(text))} for text in texts]
        columns = [text[name].to_numpy(dtype=object, copy=True) for text in texts]
        for key in groups[0].keys() & groups[1].keys():
            old, new = (
                rows[key][column[rows[key]] != ""] for rows, column in zip(groups, columns, strict=True)
            )
            countries = country is not None and country in (name, *(key if isinstance(key, tuple) else [key]))
            columns[0][old], columns[1][new], own = comparable(
                values[0][old].tolist(), values[1][new].tolist(), countries
            )
            changed |= own
        for text, column in zip(texts, columns, strict=True):
            text[name] = pd.array(column, dtype="str")
    return texts, changed
