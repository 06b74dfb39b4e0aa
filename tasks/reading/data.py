"""Read the files of a data set into one frame of typed, labelled columns."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

import pandas as pd
import pyarrow as pa

from mlstats.errors import InputError, listing
from schemas.source import ReadSource, Source
from tasks.problems import Problems, collecting
from tasks.reading.columns import read_column
from tasks.reading.dataset import Dataset
from tasks.reading.formats import read_table
from tasks.reading.labelling import in_number_order
from tasks.reading.limits import require_size
from tasks.reading.locations import File, find_files, one_file, resolve, without_credentials
from tasks.reading.raw import RawColumn, RawTable, Request, Selection, folded, tidy
from tasks.reading.stacking import stack_rows
from tasks.reading.unpacking import PACKED_SUFFIXES


def _fetch(file: File, hashes: dict[str, str]) -> bytes:
    content = file.read()
    digest = hashlib.sha256(content).hexdigest()
    for twin in (name for name, other in hashes.items() if other == digest):
        raise InputError(
            f"{twin} and {file.name} have the same content, which would count twice. Leave one out."
        )
    hashes[file.name] = digest
    return content


def _file_column(file: str, rows: int) -> RawColumn:
    stem = file.rpartition(".")[0] if file.lower().endswith(PACKED_SUFFIXES) else file
    return RawColumn(pa.repeat(stem.removesuffix(PurePosixPath(stem).suffix), rows))


def read_tables(
    source: Source, location: str | Sequence[str], selection: Selection
) -> tuple[dict[str, RawTable], dict[str, str]]:
    """The wanted columns of each file, as they are stored; and the files' hashes."""
    files, tables, hashes, problems = (
        find_files(location),
        dict[str, RawTable](),
        dict[str, str](),
        list[str](),
    )
    catalog = _fetch(one_file(resolve(source.catalog, files[0].location)), hashes) if source.catalog else None
    for file in files:
        with collecting(problems):
            table = read_table(Request(file.name, _fetch(file, hashes), source, selection, catalog))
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


def typed_dataset(
    dataset: Dataset, tables: Mapping[str, RawTable], selection: Selection, problems: list[str]
) -> Dataset:
    """Fill a data set with the columns of its files. One that cannot be read is added to `problems`."""
    names: dict[str, str | None] = {}  # with their labels
    for table in tables.values():
        earlier = {folded(name) for name in names}
        names |= {name: raw.label for name, raw in table.columns.items() if folded(name) not in earlier}
    columns, notes = {}, list(dataset.notes)
    for name in names:
        with collecting(problems):
            columns[name], found = read_column(dataset, tables, name, selection.role(name))
            notes += found
            if selection.ranks(name):
                columns[name] = in_number_order(columns[name])
    labels = {name: tidy(text) for name, text in names.items() if text and tidy(text)}
    return replace(
        dataset,
        frame=pd.DataFrame(columns, dataset.frame.index, copy=False),
        labels=labels,
        notes=tuple(notes),
    )


def _as_read(source: Source) -> ReadSource:
    path = (
        without_credentials(source.path)
        if isinstance(source.path, str)
        else [*map(without_credentials, source.path)]
    )
    catalog = source.catalog and without_credentials(source.catalog)
    return ReadSource.model_construct(**{**dict(source), "path": path, "catalog": catalog})


def empty_dataset(
    name: str, source: Source, tables: Mapping[str, RawTable], hashes: Mapping[str, str]
) -> Dataset:
    """A data set with its rows and their account, but no columns yet."""
    rows = stack_rows({file: table.rows for file, table in tables.items()})
    available = dict.fromkeys(
        tidy(header) for table in tables.values() for header in table.headers if tidy(header)
    )
    left_out = {
        reason: sum(table.dropped.get(reason, 0) for table in tables.values())
        for table in tables.values()
        for reason in table.dropped
    }
    account = {"rows_read": len(rows) + sum(left_out.values()), "dropped": [], "added": []}
    notes = tuple(note for table in tables.values() for note in table.notes)
    dataset = Dataset(
        name,
        _as_read(source),
        listing(tables, most=2),
        pd.DataFrame(index=rows),
        tuple(available),
        hashes,
        {},
        account,
        notes,
    )
    for reason, count in left_out.items():
        dataset = dataset.counting("dropped", reason, count)
    return dataset


def read_data(name: str, source: Source, location: str | Sequence[str], selection: Selection) -> Dataset:
    """Read the selected columns. One that the files lack is left for validation to report."""
    tables, hashes = read_tables(source, location, selection)
    problems: list[str] = []
    dataset = typed_dataset(empty_dataset(name, source, tables, hashes), tables, selection, problems)
    if problems:
        raise Problems(problems)
    return dataset
