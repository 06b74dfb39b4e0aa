"""The commands and their options, from their parsers."""

import argparse

from flows.cli.options import COMMANDS
from manual.reference.markdown import code_list, paragraphs, prose, table


def _option(action: argparse.Action) -> tuple[str, str]:
    written = " ".join(str(word) for word in (*action.option_strings, action.metavar) if word)
    meaning = prose((action.help or "") % {"default": action.default})
    return f"`{written}`", f"{code_list(action.choices)}; {meaning}" if action.choices else meaning


def commands() -> str:
    """An index, and then each command."""
    index, sections = [], []
    for name, (add_arguments, execute) in COMMANDS.items():
        parser = argparse.ArgumentParser(add_help=False)
        add_arguments(parser)
        summary = prose(execute.__doc__ or "")
        index.append((f"[`{name}`](#{name})", summary))
        options = table(["Option", "Meaning"], map(_option, parser._actions))
        sections += [f"## mlstats {name} {{#{name}}}", summary, options]
    return paragraphs([table(["Command", "Does"], index), *sections])
