"""Run an analysis file, and store its results and report."""

import argparse

from flows.options import add_analysis, add_execution, add_store
from mlstats.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_analysis(parser)
    add_store(parser)
    add_execution(parser)


def execute(options: argparse.Namespace) -> None:
    from flows.launch import run_as_flow, run_directly

    if options.direct and (options.scheduler or options.cluster):
        raise InputError("--direct runs in this process, so it takes neither --scheduler nor --cluster.")
    completion = run_directly(options) if options.direct else run_as_flow(options)

    from rich.console import Console

    from tasks.report.terminal import print_document

    if completion.document:
        print_document(Console(), completion.document)
    print(f"\n{completion.summary}", flush=True)
    if completion.error:
        raise completion.error
