"""Run the bundled analyses, and say where the report is."""

import argparse
from pathlib import Path

from flows.commands import run
from flows.options import add_execution, add_store

DEMO = Path(__file__).parent.parent / "demo" / "demo.yaml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store(parser)
    add_execution(parser)
    parser.set_defaults(analysis=str(DEMO), data=[])


execute = run.execute
