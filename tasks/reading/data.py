"""Read a data file."""

import hashlib
from collections.abc import Sequence
from fnmatch import fnmatchcase

import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from mlstats.errors import InputError
from schemas.source import Source
from tasks.reading.dataset import Dataset
from tasks.reading.locations import find_files


def _wanted(available: Sequence[str], columns: Sequence[str], optional: Sequence[str]) -> list[str]:
    return [
        name
        for name in available
        if any(name == each or fnmatchcase(name, each) for each in columns)
        or any(fnmatchcase(name.lower(), each.lower()) for each in optional)
    ]


def read_data(
    name: str,
    source: Source,
    location: str | Sequence[str],
    columns: Sequence[str],
    optional: Sequence[str] = (),
) -> Dataset:
    """Read the declared columns, `columns` and `optional` from a CSV or Parquet file.

    A column that the file lacks is left for validation to report.
    """
    [path], columns = find_files(location), [*source.declared, *columns]
    try:
        content = path.read()
        if content.startswith(b"PAR1"):
            file = parquet.ParquetFile(pa.BufferReader(content))
            available, first_row = file.schema_arrow.names, 1
            table = file.read(_wanted(available, columns, optional))
        else:
            available, first_row = csv.open_csv(pa.BufferReader(content)).schema.names, 2
            options = csv.ConvertOptions(
                include_columns=_wanted(available, columns, optional),
                column_types=dict.fromkeys(source.levels, pa.string()),
                null_values=["", "NA"],
                strings_can_be_null=True,
            )
            table = csv.read_csv(pa.BufferReader(content), convert_options=options)
    except OSError as error:
        raise InputError(
            f"Cannot read {path.name}: {error.strerror or error}. Check data.{name}.path."
        ) from None
    except (pa.ArrowException, UnicodeError) as error:
        raise InputError(f"{path.name} is not a readable CSV or Parquet file: {error}") from None
    frame = table.to_pandas(ignore_metadata=True).set_axis(pd.RangeIndex(first_row, first_row + len(table)))
    labels = {column: rules.label for column, rules in source.columns.items() if rules.label}
    hashes = {path.name: hashlib.sha256(content).hexdigest()}
    return Dataset(name, source, path.name, frame, tuple(available), hashes, labels)
