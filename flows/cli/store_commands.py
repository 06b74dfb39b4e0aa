"""The commands that read and tend a result store."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from flows.cli.options import add_format, add_name, add_store, command, not_negative, path, positive
from mlstats.errors import InputError

if TYPE_CHECKING:
    from tasks.store import Store, StoredRun


def _runs_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    add_name(parser)
    add_format(parser)


@command(_runs_arguments)
def runs_command(options: argparse.Namespace) -> None:
    """List the runs in a store."""
    from flows.cli.options import print_table
    from tasks.store import Store
    from tasks.store.history import list_runs

    print_table(list_runs(Store(options.store).some_runs(options.name)), options.format)


def _results_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--run", metavar="ID", help="default: the latest run")
    which.add_argument("--all-runs", action="store_true", help="stack the table of every run")
    add_name(parser)
    parser.add_argument("--table", metavar="NAME", help="default: estimates, or else the run's main table")
    add_format(parser)


@command(_results_arguments)
def results_command(options: argparse.Namespace) -> None:
    """Print a table of a stored run, or of every run."""
    from flows.cli.options import print_table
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


def _compare_arguments(parser: argparse.ArgumentParser) -> None:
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


@command(_compare_arguments)
def compare_command(options: argparse.Namespace) -> None:
    """Show which estimates moved between two runs, in standard errors."""
    from flows.cli.options import print_table
    from tasks.store import Store
    from tasks.store.history import compare_runs

    old, new = _pair(Store(options.store), options)
    table = compare_runs(old, new, options.table)
    counts = ", ".join(
        f"{count:,} {change}" for change, count in table["change"].value_counts(sort=False).items()
    )
    print(f"From run {old.record['id']} to {new.record['id']}: {counts}.", file=sys.stderr)
    shown = table[(table["change"] != "same") & ~(table["moved"].abs() < options.threshold)]
    if len(shown) or options.format != "text":
        print_table(shown, options.format)


def _report_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    parser.add_argument("--run", metavar="ID", help="default: the latest run")
    parser.add_argument("--output", metavar="FILE", type=path, help="default: the run's own report.html")


@command(_report_arguments)
def report_command(options: argparse.Namespace) -> None:
    """Draw a stored run's report again, without recomputing it."""
    from mlstats.report.document import gather
    from mlstats.report.page import render_page
    from tasks.store import RECORD, REPORT, Store
    from tasks.store.access import access_like

    store = Store(options.store)
    run = store.run(options.run)
    access = access_like([run.location(RECORD)])
    page = render_page(gather(run))
    if options.output:
        access.make_folder(options.output.parent)
        with access.writing(options.output):
            options.output.write_text(page, encoding="utf-8")
    else:
        store.files.share(access)
        run.write_text(REPORT, page)
    print(f"Report: {options.output or run.location(REPORT)}")


FORMATS = ("xlsx", "docx", "csv", "latex", "markdown", "svg", "png")


def _export_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    parser.add_argument("--run", metavar="ID", help="default: the latest run")
    parser.add_argument("--format", choices=FORMATS, nargs="+", action="extend", help="default: all of them")
    parser.add_argument(
        "--output", metavar="DIR", type=path, help="a new or empty folder (default: export-ID)"
    )


@command(_export_arguments)
def export_command(options: argparse.Namespace) -> None:
    """Write a stored run's tables and plots as Excel, Word, CSV, LaTeX, Markdown, SVG and PNG."""
    from mlstats.report.document import gather
    from mlstats.report.exports import export
    from mlstats.system import long_path
    from tasks.store import RECORD, Store
    from tasks.store.access import access_like

    run = Store(options.store).run(options.run)
    folder = options.output or Path(f"export-{run.record['id']}")
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(
            f"{folder} is not an empty folder, and exports of two runs must not mix. Give another --output."
        )
    document = gather(run)
    target = Path(long_path(str(folder)))
    access = access_like([run.location(RECORD)])
    access.make_folder(target)
    with access.writing(target):
        written = export(document, target, dict.fromkeys(options.format or FORMATS))
    print(f"Wrote {written:,} file{'s' * (written != 1)} to {folder}")


def _prune_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    parser.add_argument("--keep", metavar="N", type=positive, help="keep each name's last N finished runs")
    parser.add_argument("--older-than", metavar="DAYS", type=not_negative, help="keep every later run")
    add_name(parser)
    parser.add_argument("--dry-run", action="store_true", help="only say what would be deleted")


@command(_prune_arguments)
def prune_command(options: argparse.Namespace) -> None:
    """Delete old runs from a store."""
    from tasks.store import Store
    from tasks.store.history import delete_run, leftovers, old_runs

    if options.keep is None and options.older_than is None:
        raise InputError("Say what to prune, with --keep N, --older-than DAYS or both.")
    store = Store(options.store)
    verb = "Would delete" if options.dry_run else "Deleted"
    runs = store.some_runs(options.name)
    chosen = old_runs(runs, options.keep or 1, options.older_than or 0)
    for run in chosen:
        if not options.dry_run:
            delete_run(store, run)
        print(f"{verb} run {run.record['id']} ({run.record['name']})")
    for leftover in [] if options.name else leftovers(store):
        if not options.dry_run:
            store.files.remove(leftover)
        print(f"{verb} the unfinished {leftover}")
    print(f"{verb} {len(chosen):,} of {len(runs):,} runs.")
