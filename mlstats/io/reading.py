"""`read` and `example`: a file as a frame, for work outside an analysis file."""

import os
import warnings
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from mlstats.data.columns import EXACT
from mlstats.data.labels import ColumnLabels
from mlstats.errors import InputError, Problems, names_in, suggestion
from mlstats.io.examples import PREFIX
from mlstats.io.files import read_columns, read_tables
from mlstats.io.keys import DataFiles, complaint
from mlstats.io.labelling import as_declared
from mlstats.io.locations import resolve
from mlstats.io.raw import Selection, folded
from mlstats.io.stacking import stack_rows
from mlstats.progress import Wait

_CHECKS = ("min", "max", "required", "level")  # the rules that only a run's validation enforces
Location = str | os.PathLike[str]


def _source(path: Location | Sequence[Location], keys: dict[str, Any]) -> DataFiles:
    paths: Sequence[Any] = path if isinstance(path, list | tuple) else [path]
    if not all(isinstance(each, str | os.PathLike) for each in paths):
        raise InputError(f"path must name a file, such as 'pupils.sav', not be a {type(path).__name__}.")
    try:
        source = DataFiles.model_validate({"path": [os.fspath(each) for each in paths], **keys})
    except ValidationError as invalid:
        raise Problems([_explained(error) for error in invalid.errors()]) from None
    for name, rules in source.columns.items():
        if checks := [key for key in _CHECKS if key in rules.model_fields_set]:
            raise InputError(
                f"columns.{name}: read does not check {' or '.join(checks)}. Leave that out, or put it in an "
                "analysis file, where `mlstats check` enforces it."
            )
    return source


def _explained(error: ErrorDetails) -> str:
    keys = error["loc"][:-1] if error["type"] == "extra_forbidden" else error["loc"]
    return f"{'.'.join(map(str, keys)) or 'read'}: {complaint(error)}"


def _absent(names: Sequence[str], headers: Sequence[str]) -> list[str]:
    """A message for each name or pattern that matches no column."""
    known = {folded(header) for header in headers}
    return [
        f"The data has no column '{name}'.{suggestion(name, headers)}"
        for name in names
        if folded(name) not in known and not any(fnmatchcase(each, folded(name)) for each in known)
    ]


def _whole(column: pd.Series) -> pd.Series:
    """Whole numbers without gaps as integers, so that school 40 is not shown as 40.0."""
    if column.dtype.kind != "f":
        return column
    values = column.to_numpy()
    return column.astype(np.int64) if ((values % 1 == 0) & (np.abs(values) < EXACT)).all() else column


def read(
    path: Location | Sequence[Location],
    *,
    select: str | Sequence[str] | None = None,
    ids: str | Sequence[str] = (),
    **keys: Any,
) -> pd.DataFrame:
    """Read a data file as `mlstats run` reads it: text, Excel, Parquet, SPSS, Stata, SAS or R.

    The file's own missing codes are missing, and a column whose values all have labels is categorical.
    The columns' labels are in `attrs["labels"]`, a dict that you may change, and reach tables, plots and
    reports. Anything doubtful, such as a 99 that looks like a missing code, is a warning, and is kept in
    `attrs["notes"]`.

    Args:
        path: A file, URL or pattern, or a list of them. Several files are stacked.
        select: The columns to read, by name or by a pattern such as PV*READ; by default all.
        ids: Columns that identify units. They keep their spelling, so that class 1.10 is not class 1.1.
        **keys: How the file is written, as under `data` in an analysis file: `sheet`, `decimal`, `encoding`,
            `missing`, `file_column`, and `columns` with each one's `type`, `missing`, `value_labels`,
            `recode`, `values` and `label`.

    Returns:
        A pandas frame.

    Examples:
        >>> pupils = mlstats.read("example:star", select=["school", "size"], ids="school")
        >>> pupils.attrs["labels"]
        {'size': 'Class size'}
    """
    source = _source(path, keys)
    ids = names_in("ids", ids)
    named = [*([] if select is None else names_in("select", select)), *ids, *source.columns]
    selection = Selection([*named, "*"] if select is None else named, ids)
    with Wait("Reading"):
        tables, _ = read_tables(source, [resolve(each) for each in source.path], selection)
        problems = _absent(named, [header for table in tables.values() for header in table.headers])
        rows = stack_rows({file: table.rows for file, table in tables.items()})
        frame, labels, notes = read_columns(source, tables, rows, selection, problems)
    if problems:
        raise Problems(problems)

    rules = {name: source.rules_for(name) for name in frame.columns}
    columns = {name: _whole(as_declared(frame[name], rules[name])) for name in frame.columns}
    frame = pd.DataFrame(columns, copy=False).reset_index(drop=True)
    notes = [*(note for table in tables.values() for note in table.notes), *notes]
    frame.attrs["labels"] = ColumnLabels(
        labels | {name: own.label for name, own in rules.items() if own.label}
    )
    if notes:
        frame.attrs["notes"] = [{"code": note.code, "message": note.message} for note in notes]
        warnings.warn("\n".join(note.message for note in notes), stacklevel=2)
    return frame


def example(name: str) -> pd.DataFrame:
    """Load a data set that comes with mlstats. An analysis file names one as `path: example:star`.

    | Name | Rows | For | Source |
    |---|---|---|---|
    | `star` | Pupils in classes in schools | Nested models | Tennessee STAR (Word et al. 1990) |
    | `exam` | Pupils in London schools | Random slopes | Goldstein et al. (1993) |
    | `scotland` | Pupils by primary and secondary school | Crossed levels | Paterson (1991) |
    | `star_teachers` | A pupil's years, with their teachers | Multiple membership | Tennessee STAR |
    | `chemistry` | A-level candidates in schools | Binary and ordinal responses | Yang et al. |
    | `growth` | Yearly tests of pupils in schools | Growth | US Sustaining Effects Study |
    | `brandsma` | Dutch pupils, with real gaps | Missing data | Brandsma and Knuver (1989) |
    | `assessment` | Three countries, laid out as PISA is | Replicate weights, plausible values | Simulated |
    | `survey` | A national sample in strata | The jackknife, plausible values | Simulated |
    | `teacher_expectancy` | 19 experiments | Meta-analysis | Raudenbush (1984) |
    | `school_calendars` | 56 studies in 11 districts | Three-level meta-analysis | Cooper et al. (2003) |
    | `class_size_studies` | The arms of eight studies | Studies with several arms | Goldstein et al. (2000) |
    | `tutoring_review` | The coding sheet of 24 trials | A systematic review | Simulated |
    | `reported_studies` | Six studies, each reported differently | Effect sizes | Invented |

    The real data come through R's packages mlmRev, mice and metadat, under the GPL, version 2 or later.

    Args:
        name: The data set.

    Returns:
        A new pandas frame, with its columns' labels in `attrs["labels"]`.

    Examples:
        >>> mlstats.example("star").shape
        (4011, 8)
    """
    return read(f"{PREFIX}{name}")
