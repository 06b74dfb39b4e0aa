"""How large an input may be. Each limit is far above real use, and is checked before allocating."""

from mlstats.errors import InputError

MOST_FILES = 10_000
MOST_BYTES = 16 * 2**30  # of one file, unpacked
MOST_PACKING = 250  # unpacked bytes for each packed one, beyond FREE_BYTES
FREE_BYTES = 128 * 2**20
MOST_ROWS = 100_000_000
MOST_COLUMNS = 50_000  # in a file
MOST_CELLS = 2_000_000_000  # rows times the columns that are read
MOST_SHEET_CELLS = 50_000_000
MOST_YAML_BYTES = 2**20
MOST_YAML_VALUES = 200_000  # with every alias written out
MOST_YAML_DEPTH = 30


def require_size(what: str, rows: int, columns: int) -> None:
    """Refuse a table that is too long, too wide or too large."""
    for count, most, unit in (
        (rows, MOST_ROWS, "rows"),
        (columns, MOST_COLUMNS, "columns"),
        (rows * columns, MOST_CELLS, "cells"),
    ):
        if count > most:
            raise InputError(f"{what} has {count:,} {unit}; the limit is {most:,}. Use a part of the data.")


def require_unpacked(file: str, packed: int, unpacked: int) -> None:
    """Refuse a file that unpacks to more than real data does."""
    if unpacked > min(MOST_BYTES, max(FREE_BYTES, MOST_PACKING * packed)):
        raise InputError(
            f"{file} unpacks to {unpacked / 2**20:,.0f} MB or more. The limits are {MOST_BYTES // 2**30} GB, "
            f"and {MOST_PACKING} times the packed size. If it is real data, unpack it or save it as CSV."
        )
