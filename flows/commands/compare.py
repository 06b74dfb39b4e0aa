"""Show which estimates moved between two runs, in standard errors."""

import argparse
import sys
from typing import TYPE_CHECKING

from flows.options import add_format, add_store, not_negative
from mlstats.errors import InputError

if TYPE_CHECKING:
    from tasks.store import Store, StoredRun


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("old", metavar="OLD", nargs="?", help="default: the run before NEW with its name")
    parser.add_argument("new", metavar="NEW", nargs="?", help="default: the latest run (with OLD's name)")
    add_store(parser)
    parser.add_argument("--table", metavar="NAME", help="default: the main tables")
    parser.add_argument(
        "--threshold", metavar="SE", type=not_negative, default=0.0, help="hide moves smaller than this"
    )
    add_format(parser)


def _pair(store: "Store", options: argparse.Namespace) -> "tuple[StoredRun, StoredRun]":
    if options.new:
        return store.run(options.old), store.run(options.new)
    given = store.run(options.old)
    runs = store.runs(given.record["name"])
    if len(runs) < 2 or (options.old and given is runs[-1]):
        raise InputError(
            f"There is no run of '{given.record['name']}' to compare with {given.record['id']}. Give two ids."
        )
    return given if options.old else runs[-2], runs[-1]


def execute(options: argparse.Namespace) -> None:
    from flows.printing import print_table
    from tasks.store import Store
    from tasks.store.comparison import compare_runs

    old, new = _pair(Store(options.store), options)
    table = compare_runs(old, new, options.table)
    counts = ", ".join(
        f"{count:,} {change}" for change, count in table["change"].value_counts(sort=False).items()
    )
    print(f"From run {old.record['id']} to {new.record['id']}: {counts}.", file=sys.stderr)
    shown = table[(table["change"] != "same") & ~(table["moved"].abs() < options.threshold)]
    if len(shown) or options.format != "text":
        print_table(shown, options.format)
