"""Read files into one frame, each column typed, stacked, labelled, recoded and looked over."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

import pandas as pd
import pyarrow as pa

from mlstats.errors import InputError, Problems, collecting, listing
from mlstats.io.cautions import cautions, missing_ids
from mlstats.io.cells import Cells
from mlstats.io.conversion import convert
from mlstats.io.examples import example_at
from mlstats.io.formats import read_table
from mlstats.io.keys import ColumnRules, DataFiles, as_number
from mlstats.io.labelling import in_number_order, in_order, recode, with_labels, without_missing
from mlstats.io.locations import File, find_files, one_file, resolve
from mlstats.io.raw import Code, RawColumn, RawTable, Request, Role, Selection, folded, require_size, tidy
from mlstats.io.spelling import names_spellings, numbers_lose_labels
from mlstats.io.stacking import merge_labels, stack_columns
from mlstats.io.unpacking import PACKED_SUFFIXES
from mlstats.notes import Note


def _notes(file: str, column: pd.Series, found: list[tuple[str, str]]) -> list[Note]:
    return [Note(code, f"In {file}, column '{column.name}' {message}") for code, message in found]


def finish_column(
    file: str, column: pd.Series, rules: ColumnRules, value_labels: Mapping[Code, str], role: Role
) -> tuple[pd.Series, list[Note]]:
    """Label and recode a typed column, and look for slips in it."""
    if column.dtype.kind in "iuf":
        value_labels = {as_number(code): text for code, text in value_labels.items()}
        rules = rules.model_copy(
            update={"recode": {as_number(old): new for old, new in rules.recode.items()}}
        )
    column = with_labels(without_missing(column, rules), value_labels, rules.type == "category")
    unused: list[str] = []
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


def _rules(source: DataFiles, name: str, role: Role) -> ColumnRules:
    """A column's rules with all its missing codes: the data set's, and those recoded to null."""
    rules = source.rules_for(name)
    nulls = [old for old, new in rules.recode.items() if new is None and not isinstance(old, bool)]
    missing = [*rules.missing, *nulls, *(() if role == "id" else source.missing)]
    recodes = {old: new for old, new in rules.recode.items() if old not in nulls}
    return rules.model_copy(update={"missing": missing, "recode": recodes})


def _in_file(table: RawTable, name: str) -> RawColumn | None:
    alike = (raw for own, raw in table.columns.items() if folded(own) == folded(name))
    return table.columns.get(name) or next(alike, None)


def _read_column(
    source: DataFiles, tables: Mapping[str, RawTable], rows: pd.Index, name: str, selection: Selection
) -> tuple[pd.Series, list[Note]]:
    """A column of all the files, and cautions about it."""
    files = listing(tables, most=2)
    notes: list[Note] = []
    cells: dict[str, Cells] = {}
    raws: dict[str, RawColumn] = {}
    role = selection.role(name)
    rules = _rules(source, name, role)
    for file, table in tables.items():
        if (raw := _in_file(table, name)) is None:
            notes.append(
                Note("absent_column", f"{file} has no column '{name}', so it is missing in all its rows.")
            )
        raws[file] = raw or RawColumn(pa.nulls(len(table.rows)))
        cells[file] = Cells(
            file,
            name,
            raws[file],
            table,
            rules,
            source.decimal,
            notes,
            selection.in_analysis,
            folded(name) in map(folded, selection.tolerated),
        )
    grouping = role in ("group", "code") or (role == "value" and rules.type == "category")
    grouping |= role == "value" and names_spellings(rules, list(cells.values()))
    read_as: Role = "id" if grouping and numbers_lose_labels(list(cells.values())) else role
    parts = {file: convert(own, read_as) for file, own in cells.items()}
    column = stack_columns(name, parts, as_text=read_as in ("id", "group") or rules.type == "category")
    column = column.set_axis(rows).rename(name)
    labelled = [(file, parts[file], raw.value_labels) for file, raw in raws.items()]
    labels = merge_labels(name, labelled, rules.value_labels)
    order = [each.strip() for raw in raws.values() for each in raw.order]
    if order and not labels and column.dtype == "str":
        column = in_order(column, order)
        if all(raw.ordered and raw.order == raws[file].order for raw in raws.values()):
            levels = dict.fromkeys([*order, *column.cat.categories])
            column = column.cat.set_categories(list(levels), ordered=True)
    if role == "id":
        notes += _notes(files, column, missing_ids(column, source.missing))
    column, found = finish_column(files, column, rules, labels, role)
    return column, notes + found


def _fetch(file: File, hashes: dict[str, str]) -> bytes:
    content = file.read()
    digest = hashlib.sha256(content).hexdigest()
    if twins := [name for name, other in hashes.items() if other == digest]:
        twin = twins[0]
        raise InputError(
            f"{twin} and {file.name} have the same content, which would count twice. Leave one out."
        )
    hashes[file.name] = digest
    return content


def _file_column(file: str, rows: int) -> RawColumn:
    stem = file.rpartition(".")[0] if file.lower().endswith(PACKED_SUFFIXES) else file
    return RawColumn(pa.repeat(stem.removesuffix(PurePosixPath(stem).suffix), rows))


def read_tables(
    source: DataFiles, location: str | Sequence[str], selection: Selection
) -> tuple[dict[str, RawTable], dict[str, str]]:
    """The wanted columns of each file, as they are stored; and the files' hashes."""
    files = find_files(location)
    tables: dict[str, RawTable] = {}
    hashes: dict[str, str] = {}
    problems: list[str] = []
    catalog = _fetch(one_file(resolve(source.catalog, files[0].location)), hashes) if source.catalog else None
    for file in files:
        with collecting(problems):
            table = read_table(Request(file.name, _fetch(file, hashes), source, selection, catalog))
            if example := example_at(file.location):
                table = example.described(table)
            if source.file_column:
                if folded(source.file_column) in map(folded, table.headers):
                    raise InputError(
                        f"{file.name} already has a column '{source.file_column}'. Change file_column."
                    )
                added = {source.file_column: _file_column(file.name, len(table.rows))}
                table = replace(table, columns={**table.columns, **added}, headers=[*table.headers, *added])
            if table.columns and not len(table.rows):
                raise InputError(f"{file.name} has no rows.")
            if selection.names and not table.columns and len(files) > 1:
                raise InputError(
                    f"{file.name} has none of the columns needed. Narrow the path, so as to leave it out."
                )
            tables[file.name] = table
        require_size("The data", sum(len(each.rows) for each in tables.values()), 1)
    if problems:
        raise Problems(problems)
    return tables, hashes


def read_columns(
    source: DataFiles,
    tables: Mapping[str, RawTable],
    rows: pd.Index,
    selection: Selection,
    problems: list[str],
) -> tuple[pd.DataFrame, dict[str, str], list[Note]]:
    """The tables as one frame, its columns' labels, and cautions. What cannot be read joins `problems`."""
    names: dict[str, str | None] = {}  # with their labels
    for table in tables.values():
        earlier = {folded(name) for name in names}
        names |= {name: raw.label for name, raw in table.columns.items() if folded(name) not in earlier}
    columns = {}
    notes = list[Note]()
    for name in names:
        with collecting(problems):
            columns[name], found = _read_column(source, tables, rows, name, selection)
            notes += found
            if selection.ranks(name):
                columns[name] = in_number_order(columns[name])
    labels = {name: tidy(text) for name, text in names.items() if text and tidy(text)}
    return pd.DataFrame(columns, rows, copy=False), labels, notes
