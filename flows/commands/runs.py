"""List the runs in a store."""

import argparse

from flows.options import add_format, add_name, add_store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    add_name(parser)
    add_format(parser)


def execute(options: argparse.Namespace) -> None:
    from flows.printing import print_table
    from tasks.store import Store
    from tasks.store.history import list_runs

    print_table(list_runs(Store(options.store).some_runs(options.name)), options.format)
