"""Join, derive and filter, in that order; and point out ids that stacked files share."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd

from mlstats.arrays import Ints
from mlstats.data.columns import label
from mlstats.data.units import has_ids, identifying_columns, of_units, unit_codes
from mlstats.errors import InputError, Problems, messages_of
from mlstats.formula.evaluation import compute, condition, parse_expression, unmatched_values
from mlstats.formula.syntax import Node
from mlstats.io.cells import rows_with
from mlstats.io.files import finish_column
from mlstats.io.raw import Role, Selection, folded
from mlstats.notes import Note
from schemas.settings import Analysis
from schemas.source import Join
from tasks.reading.dataset import Dataset
from tasks.reading.joins import join_data
from tasks.reading.needs import absent_columns, random_groupings, respell


@contextmanager
def _about(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        messages = messages_of(error)
        raise Problems([f"{place}: {message}" for message in messages]) from None


def _checked(dataset: Dataset, text: str) -> tuple[Dataset, Node]:
    tree = parse_expression(text)
    if absent := absent_columns(dataset, tree.columns()):
        raise Problems([f"{message} Text goes in quotes." for message in absent])
    for message in unmatched_values(tree, dataset.frame):
        dataset = dataset.noting("unknown_value", f"In {dataset.file}, {message} It is used in {text}.")
    return dataset, tree


def _with_rules(dataset: Dataset, name: str, role: Role) -> Dataset:
    """Apply missing codes, labels and recodes to a column that was joined or derived."""
    rules = dataset.source.rules_for(name)
    frame = dataset.frame.copy(deep=False)
    if not (rules.missing or rules.value_labels or rules.recode):
        return dataset
    frame[name], notes = finish_column(dataset.file, frame[name], rules, rules.value_labels, role)
    return replace(dataset, frame=frame, notes=(*dataset.notes, *notes))


def _join(dataset: Dataset, other: Dataset, join: Join, selection: Selection) -> Dataset:
    joined = respell(join_data(dataset, other, join), selection)
    for name in joined.frame.columns.difference(dataset.frame.columns, sort=False):
        if selection.wants(name):
            joined = _with_rules(joined, name, selection.role(name))
        else:
            joined = replace(joined, frame=joined.frame.drop(columns=name))
    return joined


def _derive(dataset: Dataset, name: str, text: str, role: Role) -> Dataset:
    dataset, tree = _checked(dataset, text)
    frame = dataset.frame.copy(deep=False)
    source = dataset.source
    notes: list[Note] = []
    column = compute(tree, frame, source.levels, notes).rename(name)
    dataset = replace(dataset, notes=(*dataset.notes, *notes))
    if column.dtype.kind == "f":
        known = frame[tree.columns()].notna().all(axis=1).to_numpy()
        chooses = any(node.kind == "missing" or node.value == "case" for node in tree.walk())
        undefined = np.isinf(column.to_numpy()) | (column.isna().to_numpy() & known & (not chooses))
        if undefined.any():
            where = rows_with(frame.index[undefined])
            dataset = dataset.noting(
                "undefined_values",
                f"In {dataset.file}, '{name}' is infinite or undefined, and so is missing, in {where}.",
            )
            column = column.mask(undefined)
    replaced = [each for each in frame.columns if folded(each) == folded(name)]
    for each in {name, *replaced}:
        if each in frame:
            frame[each] = column
        else:  # pandas warns of an insertion among many separate columns
            frame = pd.concat([frame, column.rename(each)], axis=1)
    labels = {each: text for each, text in dataset.labels.items() if each not in replaced}
    dataset = replace(
        dataset, frame=frame, labels=labels, available=tuple(dict.fromkeys([*dataset.available, name]))
    )
    return dataset if replaced else _with_rules(dataset, name, role)  # rules apply once, to what was read


def _filter(dataset: Dataset, text: str) -> Dataset:
    dataset, tree = _checked(dataset, text)
    notes: list[Note] = []
    holds = condition(tree, dataset.frame, dataset.source.levels, notes)
    dataset = replace(dataset, notes=(*dataset.notes, *notes))
    if not (holds == 1).any():
        raise InputError(
            " ".join([f"no row of {dataset.file} meets {text}.", *unmatched_values(tree, dataset.frame)])
        )
    dataset = dataset.dropping(holds == 0, f"filter {text}")
    return dataset.dropping(np.isnan(holds[holds != 0]), f"missing values in filter {text}")


def _refuse_summaries(dataset: Dataset) -> None:
    """Refuse totals and means that the filters have left among other rows."""
    if not dataset.summaries:
        return
    rows = dataset.frame.index.astype("str").str.replace(r" with [0-9]+ of .*$", "", regex=True)
    left = {each.message: rows.isin(each.rows.astype("str")) for each in dataset.summaries}
    if not np.any(list(left.values()), axis=0).all() and (
        messages := [message for message, own in left.items() if own.any()]
    ):
        raise Problems(messages)


def prepare_data(
    dataset: Dataset, others: Mapping[str, Dataset], selection: Selection, place: Callable[..., str]
) -> Dataset:
    """Apply a data set's joins, derived columns and filters. `place` names the line of a key."""
    source = dataset.source
    dataset = respell(dataset, selection)
    if not dataset.frame.shape[1]:
        return dataset  # validation says which columns were looked for
    for position, join in enumerate(source.join):
        with _about(place("join", position)):
            dataset = _join(dataset, others[join.data], join, selection)
    for name, text in source.derive.items():
        with _about(place("derive", name)):
            dataset = respell(_derive(dataset, name, text, selection.role(name)), selection)
    for position, text in enumerate(source.filter):
        with _about(place("filter", position)):
            dataset = _filter(dataset, text)
    _refuse_summaries(dataset)
    return dataset


def _files(rows: pd.Index) -> tuple[Ints, pd.Index]:
    """Each row's file, from names such as "12 of norway.sav" and "12 of norway.sav with 30 of links"."""
    codes, endings = pd.factorize(rows.str.lstrip("0123456789"))
    merged, names = pd.factorize(endings.str.replace(r"^ of | with [0-9]+ of .*$", "", regex=True))
    return merged[codes], names


def note_shared_ids(dataset: Dataset, analysis: Analysis) -> Dataset:
    """Note each grouping of a formula whose units have rows in more than one file."""
    source = dataset.source
    frame = dataset.frame
    groupings = random_groupings(analysis)
    if not groupings or len(dataset.hashes) < 2 or frame.index.dtype.kind in "iu":
        return dataset
    files, names = _files(frame.index)
    for grouping in groupings:
        name = grouping[-1]
        columns = identifying_columns(grouping, source.levels)
        if source.labels.get(name) == "unique" or not all(column in frame for column in columns):
            continue
        placed = has_ids(frame, columns)
        units = unit_codes(frame, columns)[placed]
        own = files[placed]
        last = of_units(units, own)
        if not len(apart := np.flatnonzero(last[units] != own)):
            continue
        at = apart[0]
        outer = source.file_column or "file"
        levels = ", ".join(dict.fromkeys([outer, *source.hierarchy, *columns]))
        dataset = dataset.noting(
            "ids_in_several_files",
            f"'{name}' has ids that occur in more than one file ({len(np.unique(units[apart])):,} in all), "
            f"such as {label(frame[name][placed].iloc[at])} in {names[own[at]]} and "
            f"{names[last[units[at]]]}. Each is read as one unit. If they are different units, give the data "
            f"set file_column: {outer} and hierarchy: [{levels}]; if the same, put {name} in hierarchy and "
            f"write labels: {{{name}: unique}}.",
        )
    return replace(dataset, notes=tuple(dict.fromkeys(dataset.notes)))
