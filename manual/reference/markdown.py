"""Set the source's plain text as Markdown."""

import re
from collections.abc import Iterable, Sequence


def prose(text: str) -> str:
    """Keep signs such as the asterisk of PV*READ as they are, outside backticks and tables."""
    pieces = re.split(r"(?m)(`[^`]*`|^\|.*)", text)
    pieces[::2] = [re.sub(r"([*|\[\]{}])", r"\\\1", piece).replace("<", "&lt;") for piece in pieces[::2]]
    return "".join(pieces)


def code_list(names: Iterable[object]) -> str:
    """Each name as code, with commas between."""
    return ", ".join(f"`{name}`" for name in names)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table, or nothing if it has no rows."""
    lines = ["| " + " | ".join(" ".join(cell.split()) for cell in row) + " |" for row in rows]
    if not lines:
        return ""
    return "\n".join(["| " + " | ".join(headings) + " |", "|---" * len(headings) + "|", *lines])


def paragraphs(parts: Iterable[str]) -> str:
    """Join the parts that are not empty."""
    return "\n\n".join(filter(None, parts))
