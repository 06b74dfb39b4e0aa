"""Point out ids that several stacked files share, which a model takes for one unit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mlstats.arrays import Ints
from mlstats.formula.values import label
from mlstats.model.nesting import identifying_columns, unit_codes
from schemas.settings import Analysis
from tasks.reading.dataset import Dataset
from tasks.reading.groupings import random_groupings


def _files(rows: pd.Index) -> tuple[Ints, pd.Index]:
    """Each row's file, from names such as "12 of norway.sav" and "12 of norway.sav with 30 of links"."""
    codes, endings = pd.factorize(rows.str.lstrip("0123456789"))
    merged, names = pd.factorize(endings.str.replace(r"^ of | with [0-9]+ of .*$", "", regex=True))
    return merged[codes], names


def note_shared_ids(dataset: Dataset, analysis: Analysis) -> Dataset:
    """Note each grouping of a formula whose units have rows in more than one file."""
    source, frame, groupings = dataset.source, dataset.frame, random_groupings(analysis)
    if not groupings or len(dataset.hashes) < 2 or frame.index.dtype.kind in "iu":
        return dataset
    files, names = _files(frame.index)
    for grouping in groupings:
        name, columns = grouping[-1], identifying_columns(grouping, source.levels)
        if source.labels.get(name) == "unique" or not all(column in frame for column in columns):
            continue
        placed = frame[columns].notna().all(axis=1).to_numpy()
        units, own = unit_codes(frame, columns)[placed], files[placed]
        last = np.zeros(units.max(initial=0) + 1, dtype=np.int64)
        last[units] = own
        if not len(apart := np.flatnonzero(last[units] != own)):
            continue
        at, outer = apart[0], source.file_column or "file"
        levels = ", ".join(dict.fromkeys([outer, *source.hierarchy, *columns]))
        dataset = dataset.noting(
            "ids_in_several_files",
            f"'{name}' has ids that occur in more than one file ({len(np.unique(units[apart])):,} in "
            "all), such as "
            f"{label(frame[name][placed].iloc[at])} in {names[own[at]]} and {names[last[units[at]]]}. "
            "Each is "
            f"read as one unit. If they are different units, give the data set file_column: {outer} and "
            f"hierarchy: [{levels}]; if the same, put {name} in hierarchy and write labels: "
            f"{{{name}: unique}}.",
        )
    return replace(dataset, notes=tuple(dict.fromkeys(dataset.notes)))
