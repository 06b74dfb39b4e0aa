"""Validate an analysis file and its data, and list every problem."""

import argparse

from flows.options import add_analysis


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_analysis(parser)


def execute(options: argparse.Namespace) -> None:
    from tasks.direct import DirectEngine
    from tasks.inputs import load_inputs
    from tasks.reading.analysis import read_plan

    plan = read_plan(options.analysis, dict(options.data))
    for name, dataset in load_inputs(plan, DirectEngine()).items():
        print(f"{name}: {len(dataset.frame):,} rows from {dataset.file}")
        for note in dataset.notes:
            print(f"Note: {note}")
    print(f"{plan.path.name} is ready to run: {', '.join(plan.settings.analyses)}.")
