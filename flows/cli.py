"""The `mlstats` command. It imports nothing heavy until a command runs."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pkgutil import iter_modules

import mlstats
from flows import commands
from mlstats.errors import InputError


def build_parser() -> argparse.ArgumentParser:
    """Make a command of each module in `flows.commands`."""
    parser = argparse.ArgumentParser(prog="mlstats", description="Multilevel statistics for education data.")
    parser.add_argument("--version", action="version", version=f"mlstats {mlstats.__version__}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for found in iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{found.name}")
        command = choices.add_parser(
            found.name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 when done, 2 for bad input, and 1 for anything else."""
    options = build_parser().parse_args(arguments)
    try:
        return options.execute(options) or 0
    except InputError as error:
        print(f"mlstats: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        print("mlstats: stopped.", file=sys.stderr)
        return 1
    except Exception as error:
        if os.environ.get("MLSTATS_DEBUG"):
            raise
        print(
            f"mlstats: {type(error).__name__}: {error}\nSet MLSTATS_DEBUG=1 for the traceback.",
            file=sys.stderr,
        )
        return 1
