"""Validate an analysis file and its data, and list every problem."""

import argparse

from flows.options import add_analysis
from mlstats.errors import listing


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_analysis(parser)


def execute(options: argparse.Namespace) -> None:
    from tasks.direct import DirectEngine
    from tasks.inputs import load_inputs
    from tasks.reading.analysis import read_plan

    plan = read_plan(options.analysis, dict(options.data))
    for name, dataset in load_inputs(plan, DirectEngine()).items():
        print(f"{name}: {len(dataset.frame):,} rows from {dataset.file}")
        for change in ("added", "dropped"):
            for entry in dataset.account.get(change, ()):
                print(f"  {change} {entry['rows']:,}: {entry['reason']}")
        if units := dataset.account.get("units"):
            print("  units:", ", ".join(f"{level} {count:,}" for level, count in units.items()))
        if missing := {
            column: count for column, count in dataset.account.get("missing", {}).items() if count
        }:
            print(
                "  missing:", listing((f"{column} {count:,}" for column, count in missing.items()), most=12)
            )
        for note in dataset.notes:
            print(f"Note: {note}")
    print(f"{plan.path.name} is ready to run: {', '.join(plan.settings.analyses)}.")
