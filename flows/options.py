"""Command-line options that several commands share."""

import argparse

DEFAULT_STORE = "mlstats-results"


def _replacement(text: str) -> tuple[str, str]:
    name, _, path = text.partition("=")
    if not name or not path:
        raise argparse.ArgumentTypeError(f"write NAME=PATH, not '{text}'")
    return name, path


def positive(text: str) -> int:
    """Read a whole number above zero."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number above 0, not '{text}'")
    return int(text)


def add_analysis(parser: argparse.ArgumentParser) -> None:
    """ANALYSIS and --data."""
    parser.add_argument("analysis", metavar="ANALYSIS", help="the analysis file")
    parser.add_argument(
        "--data",
        metavar="NAME=PATH",
        type=_replacement,
        action="append",
        default=[],
        help="read a data set from another file",
    )


def add_store(parser: argparse.ArgumentParser) -> None:
    """--store."""
    parser.add_argument(
        "--store", metavar="DIR", default=DEFAULT_STORE, help="the result store (default: %(default)s)"
    )


def add_execution(parser: argparse.ArgumentParser) -> None:
    """Where the work runs."""
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", metavar="N", type=positive, help="local workers (default: one for each core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler")
    parser.add_argument("--direct", action="store_true", help="run in one process, without Prefect or Dask")
