"""Print the JSON Schema of the analysis file, for editors."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def execute(options: argparse.Namespace) -> None:
    import json

    from schemas.json_schema import analysis_schema

    print(json.dumps(analysis_schema(), indent=1))
