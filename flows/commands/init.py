"""Write a starter analysis file from what a data file holds."""

import argparse
import re
import shlex
from pathlib import Path

from mlstats.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data_file", metavar="DATA_FILE", help="a data file, URL or pattern")
    parser.add_argument("--output", metavar="FILE", help="default: the data file's name with .yaml, here")
    parser.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="a key that settles how the file is read, such as sheet=Pupils",
    )


def execute(options: argparse.Namespace) -> None:
    from tasks.reading.document import parse_document
    from tasks.reading.locations import file_name
    from tasks.reading.starter import starter_text

    stem = re.sub(r"[*?\[\]]", "", file_name(options.data_file).partition(".")[0])
    output = Path(options.output or f"{stem or 'analysis'}.yaml")
    if output.exists():
        raise InputError(f"{output} already exists, and is left as it is. Name another file with --output.")
    form = {
        key: value if len(value) == 1 and not value.isdigit() else parse_document("--set", value).values
        for key, _, value in (setting.partition("=") for setting in options.set)
    }
    text, remarks = starter_text(options.data_file, output, form)
    try:
        with output.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(
            f"Cannot write {output}: {error.strerror}. Name another file with --output."
        ) from None
    print(f"Wrote {output}", *remarks[:10], f"Next: mlstats run {shlex.quote(str(output))}", sep="\n")
