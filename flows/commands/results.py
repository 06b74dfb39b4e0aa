"""Print a table of a stored run, or of every run."""

import argparse
import sys

from flows.options import add_format, add_name, add_store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--run", metavar="ID", help="default: the latest run")
    which.add_argument("--all-runs", action="store_true", help="stack the table of every run")
    add_name(parser)
    parser.add_argument("--table", metavar="NAME", help="default: estimates, or else the run's main table")
    add_format(parser)


def execute(options: argparse.Namespace) -> None:
    from flows.printing import print_table
    from tasks.store import Store
    from tasks.store.history import table_across
    from tasks.store.run import MAIN_TABLES

    store = Store(options.store)
    runs = [store.run(options.run)] if options.run else store.some_runs(options.name)
    main = [name for name in MAIN_TABLES if name in runs[-1].record["tables"]]
    name = options.table or (main or MAIN_TABLES)[0]
    for run in runs if options.all_runs else runs[-1:]:
        if failed := [each for each, entry in run.record["analyses"].items() if entry["status"] == "failed"]:
            print(
                f"mlstats: run {run.record['id']} partly failed, and lacks {', '.join(failed)}.",
                file=sys.stderr,
            )
    print_table(table_across(runs, name) if options.all_runs else runs[-1].table(name), options.format)
