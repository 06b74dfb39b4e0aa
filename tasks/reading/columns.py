"""One column's way from the files: typed, stacked, labelled, recoded and looked over."""

from collections.abc import Mapping

import pandas as pd
import pyarrow as pa

from mlstats.errors import InputError
from mlstats.notes import Note
from schemas.columns import ColumnRules
from schemas.source import Source
from tasks.reading.cautions import cautions, missing_ids
from tasks.reading.cells import Cells
from tasks.reading.conversion import convert
from tasks.reading.dataset import Dataset
from tasks.reading.labelling import in_order, with_labels, without_missing
from tasks.reading.raw import Code, RawColumn, RawTable, Role, folded
from tasks.reading.recodes import recode
from tasks.reading.spelling import numbers_lose_labels
from tasks.reading.stacking import merge_labels, stack_columns


def _notes(file: str, column: pd.Series, found: list[tuple[str, str]]) -> list[Note]:
    return [Note(code, f"In {file}, column '{column.name}' {message}") for code, message in found]


def finish_column(
    file: str, column: pd.Series, rules: ColumnRules, value_labels: Mapping[Code, str], role: Role
) -> tuple[pd.Series, list[Note]]:
    """Label and recode a typed column, and look for slips in it."""
    column, unused = (
        with_labels(without_missing(column, rules), value_labels, rules.type == "category"),
        list[str](),
    )
    if column.dtype.kind not in "iuf":
        column = without_missing(column, rules)  # now by label too
    if rules.recode:
        codes = {text: code for code, text in value_labels.items()} if column.dtype.kind in "iuf" else {}
        mapping = {
            codes.get(old, old) if isinstance(old, str) else old: new for old, new in rules.recode.items()
        }
        try:
            column, unused = recode(column, mapping)
        except InputError as error:
            raise InputError(f"{file}: column '{column.name}' {error}") from None
    found = [("unknown_value", f"is recoded from a value that it never has: {each}") for each in unused]
    found += cautions(column, rules, {} if rules.recode else value_labels, role == "id")
    return column, _notes(file, column, found)


def _rules(source: Source, name: str, role: Role) -> ColumnRules:
    """A column's rules with all its missing codes: the data set's, and those recoded to null."""
    rules = source.rules_for(name)
    nulls = [old for old, new in rules.recode.items() if new is None and not isinstance(old, bool)]
    missing = [*rules.missing, *nulls, *(() if role == "id" else source.missing)]
    recodes = {old: new for old, new in rules.recode.items() if old not in nulls}
    return rules.model_copy(update={"missing": missing, "recode": recodes})


def _in_file(table: RawTable, name: str) -> RawColumn | None:
    alike = (raw for own, raw in table.columns.items() if folded(own) == folded(name))
    return table.columns.get(name) or next(alike, None)


def read_column(
    dataset: Dataset, tables: Mapping[str, RawTable], name: str, role: Role
) -> tuple[pd.Series, list[Note]]:
    """A column of all the files, and cautions about it."""
    source, notes, cells, raws = dataset.source, list[Note](), dict[str, Cells](), dict[str, RawColumn]()
    rules = _rules(source, name, role)
    for file, table in tables.items():
        if (raw := _in_file(table, name)) is None:
            notes.append(
                Note("absent_column", f"{file} has no column '{name}', so it is missing in all its rows.")
            )
        raws[file] = raw or RawColumn(pa.nulls(len(table.rows)))
        cells[file] = Cells(file, name, raws[file], table, rules, source.decimal, notes)
    grouping = role in ("group", "code") or (role == "value" and rules.type == "category")
    read_as: Role = "id" if grouping and numbers_lose_labels(list(cells.values())) else role
    parts = {file: convert(own, read_as) for file, own in cells.items()}
    column = stack_columns(name, parts, as_text=read_as in ("id", "group") or rules.type == "category")
    column = column.set_axis(dataset.frame.index).rename(name)
    labelled = [(file, parts[file], raw.value_labels) for file, raw in raws.items()]
    labels = merge_labels(name, labelled, rules.value_labels)
    order = [each.strip() for raw in raws.values() for each in raw.order]
    if order and not labels and column.dtype == "str":
        column = in_order(column, order)
        if all(raw.ordered and raw.order == raws[file].order for raw in raws.values()):
            levels = dict.fromkeys([*order, *column.cat.categories])
            column = column.cat.set_categories(list(levels), ordered=True)
    if role == "id":
        notes += _notes(dataset.file, column, missing_ids(column, source.missing))
    column, found = finish_column(dataset.file, column, rules, labels, role)
    return column, notes + found
