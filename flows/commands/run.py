"""Run an analysis file, and store its results and report."""

import argparse

from flows.options import add_analysis, add_execution, add_store


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_analysis(parser)
    add_store(parser)
    add_execution(parser)


def _directly(options: argparse.Namespace) -> str:
    from flows.pipeline import run_pipeline
    from tasks.direct import DirectEngine
    from tasks.reading.analysis import read_plan
    from tasks.store import Store

    return run_pipeline(read_plan(options.analysis, dict(options.data)), Store(options.store), DirectEngine())


def _through_prefect(options: argparse.Namespace) -> str:
    from flows.server import starting_server, using_server
    from tasks.progress import Display

    with starting_server() as server:
        with Display().activity("starting Prefect"):
            from tasks.reading.analysis import read_plan

            read_plan(options.analysis, dict(options.data))  # refuse a bad file without waiting
            from flows.analysis import run_analysis

        with using_server(server):
            return run_analysis(
                options.analysis, options.store, dict(options.data), options.workers, options.scheduler
            )


def execute(options: argparse.Namespace) -> None:
    run_id = _directly(options) if options.direct else _through_prefect(options)

    from rich.console import Console

    from tasks.report.document import gather
    from tasks.report.terminal import print_document
    from tasks.store import REPORT, Store

    run = Store(options.store).run(run_id)
    print_document(Console(), gather(run))
    print(f"\nRun {run_id}, seed {run.record['seed']}\nReport: {run.folder / REPORT}")
