"""Parquet."""

import pyarrow as pa
from pyarrow import parquet

from mlstats.io.raw import RawColumn, RawTable, Request, numbered, require_size
from mlstats.io.summary_rows import without_summaries


def _column(values: pa.ChunkedArray) -> RawColumn:
    if not pa.types.is_dictionary(values.type):
        return RawColumn(values)
    categories = dict.fromkeys(each for chunk in values.chunks for each in chunk.dictionary.to_pylist())
    order = [each for each in categories if isinstance(each, str)]
    return RawColumn(values.cast(values.type.value_type), order=order, ordered=values.type.ordered)


def read(request: Request) -> RawTable:
    """Read the wanted columns; categories keep their order."""
    file = parquet.ParquetFile(pa.BufferReader(request.content), pre_buffer=False)
    headers = file.schema_arrow.names
    rows = file.metadata.num_rows
    positions = request.selection.positions(request.file, headers)
    require_size(request.file, rows, len(positions))
    # An Arrow thread that lets go of Python's bytes while the interpreter exits aborts the process.
    table = file.read([headers[position] for position in positions.values()], use_threads=False)
    table.validate(full=True)
    if positions and len(table) != rows:
        raise ValueError(f"{len(table):,} of its {rows:,} rows are there")
    columns = {name: _column(table[headers[position]]) for name, position in positions.items()}
    return without_summaries(request, RawTable(columns, headers, numbered(rows)))
