"""Trouble met on the way to a result, kept as data in that result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Note:
    """A caution about a result: `code` is stable, for programs; `message` is for people."""

    code: str
    message: str

    def __str__(self) -> str:
        return self.message
