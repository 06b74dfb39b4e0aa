"""Draw a stored run's report again, without recomputing it."""

import argparse
from pathlib import Path

from flows.options import add_store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    parser.add_argument("--run", metavar="ID", help="default: the latest run")
    parser.add_argument("--output", metavar="FILE", type=Path, help="default: the run's own report.html")


def execute(options: argparse.Namespace) -> None:
    from tasks.report.document import gather
    from tasks.report.page import render_page
    from tasks.store import REPORT, Store

    run = Store(options.store).run(options.run)
    page = render_page(gather(run))
    if options.output:
        options.output.parent.mkdir(parents=True, exist_ok=True)
        options.output.write_text(page, encoding="utf-8")
    else:
        run.write_text(REPORT, page)
    print(f"Report: {options.output or run.location(REPORT)}")
