"""The commands that write, check and run an analysis file."""

import argparse
import re
from pathlib import Path

from flows.cli.options import (
    add_analysis,
    add_execution,
    add_notify,
    add_port,
    add_store,
    add_workers,
    command,
    path,
    positive,
)
from mlstats.errors import InputError, listing
from mlstats.system import quoted
from mlstats.text import printable


def _say(*lines: str) -> None:
    print(printable("\n".join(lines)), flush=True)


def _init_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data_file", metavar="DATA_FILE", help="a data file, URL or pattern")
    parser.add_argument("--output", metavar="FILE", help="default: the data file's name with .yaml, here")
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="a key that settles how the file is read, such as sheet=Pupils",
    )


@command(_init_arguments)
def init_command(options: argparse.Namespace) -> None:
    """Write a starter analysis file from what a data file holds."""
    from mlstats.io.locations import file_name
    from tasks.reading.analysis import parse_document
    from tasks.starter import starter_text

    stem = re.sub(r"[*?\[\]]", "", file_name(options.data_file).partition(".")[0])
    output = path(options.output or f"{stem or 'analysis'}.yaml")
    if output.exists():
        raise InputError(f"{output} already exists, and is left as it is. Name another file with --output.")
    form = {
        key: value if len(value) == 1 and not value.isdigit() else parse_document("--set", value).values
        for key, _, value in (setting.partition("=") for setting in options.set)
    }
    text, remarks = starter_text(options.data_file, output, form)
    try:
        with output.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(
            f"Cannot write {output}: {error.strerror}. Name another file with --output."
        ) from None
    _say(f"Wrote {output}", *remarks[:10], f"Next: mlstats run {quoted(str(output))}")


def _check_arguments(parser: argparse.ArgumentParser) -> None:
    add_analysis(parser)


@command(_check_arguments)
def check_command(options: argparse.Namespace) -> None:
    """Validate an analysis file and its data, and list every problem."""
    from tasks.reading.analysis import read_plan
    from tasks.validate import load_inputs

    plan = read_plan(options.analysis, dict(options.data))
    for name, dataset in load_inputs(plan).items():
        if dataset.frame.columns.empty:  # so its rows were not counted
            _say(f"{name}: no analysis uses {dataset.file}")
            continue
        _say(f"{name}: {len(dataset.frame):,} rows from {dataset.file}")
        for change in ("added", "dropped"):
            for entry in dataset.account.get(change, ()):
                _say(f"  {change} {entry['rows']:,}: {entry['reason']}")
        if units := dataset.account.get("units"):
            _say("  units: " + ", ".join(f"{level} {count:,}" for level, count in units.items()))
        if missing := {
            column: count for column, count in dataset.account.get("missing", {}).items() if count
        }:
            _say(
                "  missing: " + listing((f"{column} {count:,}" for column, count in missing.items()), most=12)
            )
        for note in dataset.notes:
            _say(f"Note: {note}")
    _say(f"{plan.path.name} is ready to run: {', '.join(plan.settings.analyses)}.")


def _run_arguments(parser: argparse.ArgumentParser) -> None:
    add_analysis(parser)
    add_store(parser)
    add_execution(parser)
    add_notify(parser)


@command(_run_arguments)
def run_command(options: argparse.Namespace) -> None:
    """Run an analysis file, and store its results and report."""
    from flows.notifications import choose_recipients, notify
    from mlstats.io.redaction import redact

    choose_recipients(options.notify)
    try:
        _run(options)
    except BrokenPipeError:
        raise
    except Exception as error:
        name = Path(redact(options.analysis)).name
        notify(name, "bad input" if isinstance(error, InputError) else "failed")
        raise


def _run(options: argparse.Namespace) -> None:
    from flows.cli.launch import run_as_flow, run_directly

    if options.direct and (options.scheduler or options.cluster):
        raise InputError("--direct runs in this process, so it takes neither --scheduler nor --cluster.")
    completion = run_directly(options) if options.direct else run_as_flow(options)

    from rich.console import Console

    from mlstats.report.terminal import print_document

    if completion.document:
        print_document(Console(), completion.document, completion.summary)
    _say("", completion.summary)
    if completion.error:
        raise completion.error


DEMO = Path(__file__).parent.parent / "demo" / "demo.yaml"


def _demo_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    add_execution(parser)
    parser.set_defaults(analysis=str(DEMO), data=[])


@command(_demo_arguments)
def demo_command(options: argparse.Namespace) -> None:
    """Run the bundled analyses, and say where the report is."""
    _run(options)


def _serve_arguments(parser: argparse.ArgumentParser) -> None:
    add_analysis(parser)
    when = parser.add_mutually_exclusive_group(required=True)
    when.add_argument("--cron", metavar="FIELDS", help='when to run: "0 6 * * 1" is 06:00 on Mondays')
    when.add_argument("--interval", metavar="SECONDS", type=positive, help="run this often instead")
    parser.add_argument("--timezone", metavar="ZONE", help="such as Europe/London (default: this machine's)")
    add_port(parser)
    add_store(parser)
    add_workers(parser)
    add_notify(parser)


@command(_serve_arguments)
def serve_command(options: argparse.Namespace) -> None:
    """Run an analysis file on a schedule, until stopped."""
    from flows.notifications import choose_recipients
    from flows.server.local import starting_server

    choose_recipients(options.notify)
    with starting_server("schedules", options.port) as server:
        from flows.cli.serving import serve_analysis

        serve_analysis(options, server)


@command(add_port)
def ui_command(options: argparse.Namespace) -> None:
    """Show the runs that mlstats's own Prefect server has recorded, in Prefect's UI."""
    from flows.server.local import starting_server

    with starting_server("history", options.port) as server:
        from flows.cli.serving import serve_history

        assert server
        serve_history(server)


@command(add_notify)
def notify_command(options: argparse.Namespace) -> None:
    """Send a test message to those who are told when a run fails."""
    from flows.notifications import VARIABLE, choose_recipients, has_recipients, notify
    from tasks.faults import RunError

    choose_recipients(options.notify)
    if not has_recipients():
        raise InputError(f"There is nobody to notify. Give --notify FILE, or set {VARIABLE}.")
    if not notify("notification", "test"):
        raise RunError("A recipient did not take the message. Check each URL's host, port and password.")
    _say("Sent a test message.")


def _schema_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


@command(_schema_arguments)
def schema_command(options: argparse.Namespace) -> None:
    """Print the JSON Schema of the analysis file, for editors."""
    import json

    from schemas.analysis_file import analysis_schema

    print(json.dumps(analysis_schema(), indent=1))
