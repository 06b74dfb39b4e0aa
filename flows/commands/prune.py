"""Delete old runs from a store."""

import argparse

from flows.options import add_name, add_store, not_negative, positive
from mlstats.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    parser.add_argument("--keep", metavar="N", type=positive, help="keep each name's last N finished runs")
    parser.add_argument("--older-than", metavar="DAYS", type=not_negative, help="keep every later run")
    add_name(parser)
    parser.add_argument("--dry-run", action="store_true", help="only say what would be deleted")


def execute(options: argparse.Namespace) -> None:
    from tasks.store import Store
    from tasks.store.pruning import delete_run, leftovers, old_runs

    if options.keep is None and options.older_than is None:
        raise InputError("Say what to prune, with --keep N, --older-than DAYS or both.")
    store, verb = Store(options.store), "Would delete" if options.dry_run else "Deleted"
    runs = store.some_runs(options.name)
    chosen = old_runs(runs, options.keep or 1, options.older_than or 0)
    for run in chosen:
        if not options.dry_run:
            delete_run(store, run)
        print(f"{verb} run {run.record['id']} ({run.record['name']})")
    for path in [] if options.name else leftovers(store):
        if not options.dry_run:
            store.files.remove(path)
        print(f"{verb} the unfinished {path}")
    print(f"{verb} {len(chosen):,} of {len(runs):,} runs.")
