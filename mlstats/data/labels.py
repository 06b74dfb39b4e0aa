"""What readers call a frame's columns. The labels travel in `frame.attrs["labels"]`."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd


class ColumnLabels(dict[str, str]):
    """Labels by column. pandas copies `attrs` deeply at every step, and a survey's file has a thousand."""

    def __deepcopy__(self, memo: Any) -> "ColumnLabels":
        return ColumnLabels(self)


def labels_of(data: pd.DataFrame) -> dict[str, str]:
    """The labels that a frame carries."""
    labels = data.attrs.get("labels")
    if not isinstance(labels, Mapping):
        return {}
    return {name: text for name, text in labels.items() if isinstance(text, str)}


def shared_labels(several: Iterable[Mapping[str, str]]) -> dict[str, str]:
    """The labels of several frames. A column on which they differ has none."""
    pairs = {pair for labels in several for pair in labels.items()}
    uses = Counter(name for name, _ in pairs)
    return {name: text for name, text in pairs if uses[name] == 1}
