"""The options that commands share, and the printing of their tables."""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mlstats.errors import InputError
from mlstats.system import expand_home, reconfigure_output
from tasks import DEFAULT_STORE

Execute = Callable[[argparse.Namespace], int | None]
AddArguments = Callable[[argparse.ArgumentParser], None]
COMMANDS: dict[str, tuple[AddArguments, Execute]] = {}


def command(add_arguments: AddArguments) -> Callable[[Execute], Execute]:
    """Make `<name>_command` the command `mlstats <name>`; its docstring is the help."""

    def register(execute: Execute) -> Execute:
        COMMANDS[execute.__name__.removesuffix("_command")] = (add_arguments, execute)
        return execute

    return register


def _replacement(text: str) -> tuple[str, str]:
    name, _, location = text.partition("=")
    if not name or not location:
        raise argparse.ArgumentTypeError(f"write NAME=PATH, not '{text}'")
    return name, location


def positive(text: str) -> int:
    """Read a whole number above zero."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number above 0, not '{text}'")
    return int(text)


def not_negative(text: str) -> float:
    """Read a number of zero or more."""
    if not text.replace(".", "", 1).isdecimal():
        raise argparse.ArgumentTypeError(f"must be a number of 0 or more, not '{text}'")
    return float(text)


def path(text: str) -> Path:
    """Read a path, which may start with `~`."""
    return Path(expand_home(text))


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
        "--store",
        metavar="DIR",
        default=DEFAULT_STORE,
        help="the result store, a folder or a URL (default: %(default)s)",
    )


def add_name(parser: argparse.ArgumentParser) -> None:
    """--name."""
    parser.add_argument("--name", metavar="NAME", help="only the runs of the analysis file with this name")


def add_format(parser: argparse.ArgumentParser) -> None:
    """--format."""
    parser.add_argument(
        "--format", choices=["text", "csv", "json"], default="text", help="default: %(default)s"
    )


def add_workers(parser: argparse.ArgumentParser) -> None:
    """Where the chunks run, and --force."""
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", metavar="N", type=positive, help="local workers (default: one for each core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler")
    where.add_argument("--cluster", metavar="FILE", help="submit the SLURM, PBS or SGE jobs in this file")
    parser.add_argument("--tls-ca-file", metavar="FILE", help="the authority of a tls:// scheduler")
    parser.add_argument("--tls-cert", metavar="FILE", help="the certificate to show it")
    parser.add_argument("--tls-key", metavar="FILE", help="that certificate's private key")
    parser.add_argument("--force", action="store_true", help="recompute even what is unchanged")


def add_notify(parser: argparse.ArgumentParser) -> None:
    """--notify."""
    parser.add_argument(
        "--notify",
        metavar="FILE",
        help="a file of Apprise URLs to tell of a failure (default: MLSTATS_NOTIFY)",
    )


def add_port(parser: argparse.ArgumentParser) -> None:
    """--port."""
    parser.add_argument(
        "--port", metavar="N", type=positive, help="of the local server (default: 4200, if free)"
    )


def add_execution(parser: argparse.ArgumentParser) -> None:
    """All that, and --direct."""
    add_workers(parser)
    parser.add_argument("--direct", action="store_true", help="run in one process, without Prefect or Dask")


def flow_parameters(options: argparse.Namespace) -> dict[str, Any]:
    """The options as the flow's parameters."""
    tls = {"ca_file": options.tls_ca_file, "cert": options.tls_cert, "key": options.tls_key}
    if any(tls.values()) and not (tls["ca_file"] and tls["cert"]):
        raise InputError("TLS needs both --tls-ca-file and --tls-cert.")
    plain = {
        name: getattr(options, name)
        for name in ("analysis", "store", "workers", "scheduler", "cluster", "force")
    }
    return plain | {"data": dict(options.data) or None, "tls": tls if tls["cert"] else None}


def print_table(table: Any, form: str) -> None:
    """Print as text for people, or in full as CSV or JSON."""
    from mlstats.display import text_table
    from mlstats.report.exports import safe_csv
    from mlstats.text import UNPRINTABLE

    if form != "text":
        reconfigure_output(encoding="utf-8")  # programs read these, and a code page would lose letters
    if form == "csv":
        sys.stdout.write(safe_csv(table))
    elif form == "json":
        text = table.to_json(orient="records", double_precision=15, force_ascii=False)
        print(UNPRINTABLE.sub(lambda sign: f"\\u{ord(sign[0]):04x}", text))
    else:
        print(text_table(table.dropna(axis=1, how="all") if len(table) else table))
