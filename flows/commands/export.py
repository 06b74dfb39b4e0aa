"""Write a stored run's tables and plots as Excel, CSV, LaTeX, Markdown, SVG and PNG."""

import argparse
from pathlib import Path

from flows.options import add_store
from mlstats.errors import InputError

FORMATS = ("xlsx", "csv", "latex", "markdown", "svg", "png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    parser.add_argument("--run", metavar="ID", help="default: the latest run")
    parser.add_argument("--format", choices=FORMATS, nargs="+", action="extend", help="default: all of them")
    parser.add_argument(
        "--output", metavar="DIR", type=Path, help="a new or empty folder (default: export-ID)"
    )


def execute(options: argparse.Namespace) -> None:
    from tasks.report.document import gather
    from tasks.report.exports import export
    from tasks.store import Store

    run = Store(options.store).run(options.run)
    folder = options.output or Path(f"export-{run.record['id']}")
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(
            f"{folder} is not an empty folder, and exports of two runs must not mix. Give another --output."
        )
    written = export(gather(run), folder, dict.fromkeys(options.format or FORMATS))
    print(f"Wrote {written:,} file{'s' * (written != 1)} to {folder}")
