"""The `mlstats` command. It imports nothing heavy until a command runs."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence

import mlstats
from flows.cli import analysis_commands, store_commands  # noqa: F401 (they fill COMMANDS)
from flows.cli.options import COMMANDS
from mlstats.errors import InputError
from mlstats.system import reconfigure_output


def build_parser() -> argparse.ArgumentParser:
    """The parser of every command."""
    parser = argparse.ArgumentParser(prog="mlstats", description="Multilevel statistics for education data.")
    parser.add_argument("--version", action="version", version=f"mlstats {mlstats.__version__}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, (add_arguments, execute) in sorted(COMMANDS.items()):
        command = choices.add_parser(
            name, help=execute.__doc__, description=execute.__doc__, allow_abbrev=False
        )
        add_arguments(command)
        command.set_defaults(execute=execute)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0 when done, 2 for bad input, and 1 for anything else."""
    options = build_parser().parse_args(arguments)
    is_program = arguments is None
    if is_program:
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # stop as tidily as for Ctrl-C
        reconfigure_output(errors="backslashreplace")  # a code page lacks most letters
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
