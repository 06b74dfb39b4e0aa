"""Print a table of a stored run."""

import argparse
import sys

from flows.options import add_store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    parser.add_argument("--run", metavar="ID", help="default: the latest finished run")
    parser.add_argument("--table", metavar="NAME", default="estimates", help="default: %(default)s")
    parser.add_argument(
        "--format", choices=["text", "csv", "json"], default="text", help="default: %(default)s"
    )


def execute(options: argparse.Namespace) -> None:
    from mlstats.display import text_table
    from tasks.store import Store

    table = Store(options.store).run(options.run).table(options.table)
    if options.format == "csv":
        table.to_csv(sys.stdout, index=False, lineterminator="\n")
    elif options.format == "json":
        print(table.to_json(orient="records", double_precision=15, force_ascii=False))
    else:
        print(text_table(table.dropna(axis=1, how="all") if len(table) else table))
