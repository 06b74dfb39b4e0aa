"""Collect every problem with the input, to report them all at once."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from mlstats.errors import InputError


class Problems(InputError):
    """One or more problems with the input, each a full sentence."""

    def __init__(self, messages: Sequence[str]) -> None:
        super().__init__(list(messages))
        self.messages = list(messages)

    def __str__(self) -> str:
        if len(self.messages) == 1:
            return self.messages[0]
        return "\n".join([f"{len(self.messages)} problems:", *(f"- {message}" for message in self.messages)])


def messages_of(error: InputError) -> list[str]:
    """Each problem that an error reports."""
    return error.messages if isinstance(error, Problems) else [str(error)]


@contextmanager
def collecting(messages: list[str], prefix: str = "") -> Iterator[None]:
    """Add the messages of an `InputError` to the list instead of raising it."""
    try:
        yield
    except InputError as error:
        messages += [prefix + message for message in messages_of(error)]
