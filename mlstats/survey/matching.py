"""Match the groups of two cycles, of which one may have value labels and the other only codes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mlstats.formula.values import Labelled, label

_SCOPES = {"response": ["item"], "versus": ["item", "compared"]}  # what says whose values a column holds


def as_text(column: pd.Series) -> pd.Series:
    """Groups as text, so that 1 and 1.0 are the same; missing stays missing."""
    codes, values = pd.factorize(column)
    texts = np.array([*map(label, values.tolist()), None], dtype=object)
    return pd.Series(texts[codes], index=column.index, dtype="str")


def _has_labels(values: Sequence[object]) -> bool:
    return any(isinstance(value, Labelled) for value in values)


def comparable(own: Sequence[object], other: Sequence[object]) -> list[str]:
    """`own` as text: its codes, if `other` has no value labels and they match it better than the labels."""
    texts = list(map(label, own))
    if _has_labels(other):
        return texts
    codes, theirs = [label(getattr(value, "code", value)) for value in own], set(map(label, other))
    return codes if len(theirs.intersection(codes)) > len(theirs.intersection(texts)) else texts


def matching_texts(tables: Sequence[pd.DataFrame], keys: Sequence[str]) -> list[pd.DataFrame]:
    """The key columns of two tables, as text that is equal where they name the same cell."""
    texts = [pd.DataFrame({name: as_text(table[name]).fillna("") for name in keys}) for table in tables]
    for name in keys:
        values = [table[name].to_numpy(dtype=object) for table in tables]
        if not any(_has_labels(each.tolist()) for each in values):
            continue
        scope = [key for key in _SCOPES.get(name, ()) if key in keys]
        groups = [text.groupby(scope).indices if scope else {(): np.arange(len(text))} for text in texts]
        for own, other in ((0, 1), (1, 0)):
            column = texts[own][name].to_numpy(dtype=object, copy=True)
            for key in groups[own].keys() & groups[other].keys():
                rows = groups[own][key][column[groups[own][key]] != ""]
                column[rows] = comparable(
                    values[own][rows].tolist(), values[other][groups[other][key]].tolist()
                )
            texts[own][name] = pd.array(column, dtype="str")
    return texts
