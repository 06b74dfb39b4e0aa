"""The parts of the reference that are written from the code. `<!-- generated: keys -->` places one."""

import re

from manual.reference.commands import commands
from manual.reference.keys import cluster_keys, keys
from manual.reference.python import python_interface
from manual.reference.tables import stored_tables

PARTS = {
    "python": python_interface,
    "keys": keys,
    "cluster keys": cluster_keys,
    "commands": commands,
    "tables": stored_tables,
}


def with_reference(markdown: str) -> str:
    """Put each generated part in its place."""
    return re.sub(r"(?m)^<!-- generated: (.+) -->$", lambda place: PARTS[place[1]](), markdown)
