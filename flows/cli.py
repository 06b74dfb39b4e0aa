"""The `mlstats` command. It imports nothing heavy until a command runs."""

import argparse
import os
import signal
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
    options, is_program = build_parser().parse_args(arguments), arguments is None
    if is_program:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # stop as tidily as for Ctrl-C
    try:
        return options.execute(options) or 0
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        resumes = " The same command carries on from here." if hasattr(options, "direct") else ""
        print(f"mlstats: stopped.{resumes}", file=sys.stderr, flush=True)
        if is_program:
            os._exit(1)  # a thread may be in a kernel, which Python would wait for or pull from under it
        return 1
    except Exception as error:
        return _explain(error)


def _explain(error: Exception) -> int:
    from tasks.faults import RunError, describe

    foreseen = isinstance(error, InputError | RunError | ConnectionError)
    if not foreseen and os.environ.get("MLSTATS_DEBUG"):
        raise error
    advice = "" if foreseen else "\nSet MLSTATS_DEBUG=1 for the traceback."
    print(f"mlstats: {describe(error)}{advice}", file=sys.stderr)
    return 2 if isinstance(error, InputError) else 1
