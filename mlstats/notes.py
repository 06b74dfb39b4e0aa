"""Trouble met on the way to a result, kept as data in that result."""

from dataclasses import dataclass

from mlstats.text import Printable


@dataclass(frozen=True)
class Note(Printable):
    """A caution about a result: `code` is stable, for programs; `message` is for people."""

    code: str
    message: str

    def __str__(self) -> str:
        return self.message
