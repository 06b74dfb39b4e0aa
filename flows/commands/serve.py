"""Run an analysis file on a schedule, until stopped."""

import argparse

from flows.options import add_analysis, add_store, add_workers, positive


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_analysis(parser)
    when = parser.add_mutually_exclusive_group(required=True)
    when.add_argument("--cron", metavar="FIELDS", help='when to run: "0 6 * * 1" is 06:00 on Mondays')
    when.add_argument("--interval", metavar="SECONDS", type=positive, help="run this often instead")
    parser.add_argument("--timezone", metavar="ZONE", help="such as Europe/London (default: this machine's)")
    parser.add_argument(
        "--port", metavar="N", type=positive, help="of the local server (default: 4200, if free)"
    )
    add_store(parser)
    add_workers(parser)


def execute(options: argparse.Namespace) -> None:
    from flows.server import starting_server

    with starting_server(options.port or 0) as server:
        from flows.serving import serve_analysis

        serve_analysis(options, server)
