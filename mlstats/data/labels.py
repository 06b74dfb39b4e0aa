"""What readers call a frame's columns. The labels travel in `frame.attrs["labels"]`."""

from collections.abc import Mapping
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
