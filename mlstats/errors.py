"""The error raised for bad input, and wording shared by its messages."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice
from numbers import Integral, Real

from mlstats.text import printable


class InputError(ValueError):
    """The data, the formula or a setting cannot be used; the message says how to mend it."""

    def __str__(self) -> str:
        return printable(super().__str__())


def suggestion(name: str, known: Iterable[object]) -> str:
    """Return " Did you mean 'x'?" for the nearest known name, or an empty string."""
    by_lower = {str(candidate).lower(): str(candidate) for candidate in known}
    nearest = get_close_matches(name.lower(), by_lower, n=1)
    return f" Did you mean '{by_lower[nearest[0]]}'?" if nearest else ""


def listing(values: Iterable[object], total: int | None = None, most: int = 5) -> str:
    """Join the first few values with commas, and count the rest."""
    if total is None:
        values = list(values)
        total = len(values)
    shown = ", ".join(str(value) for value in islice(values, most))
    return shown if total <= most else f"{shown} and {total - most:,} more"


def require_choice(setting: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a setting that is not one of its choices."""
    choices = list(choices)
    if value not in choices:
        raise InputError(
            f"{setting} must be one of {', '.join(choices)}, not {value!r}." + suggestion(str(value), choices)
        )


def require_level(level: float) -> None:
    """Refuse a confidence level outside (0, 1)."""
    if not isinstance(level, (float, Real)) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


def require_count(setting: str, value: object, least: int, most: int) -> None:
    """Refuse a setting that is not a whole number in a range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{setting} must be a whole number from {least:,} to {most:,}, not {value!r}.")


def names_in(setting: str, value: object) -> list[str]:
    """Read a setting that is a name or a list of names."""
    names = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{setting} must be a name or a list of names, not {value!r:.60}.")
    return list(dict.fromkeys(map(str, names)))


def require_name(setting: str, value: object) -> None:
    """Refuse a setting that is given, but is not the name of a column."""
    if not isinstance(value, str | None):
        raise InputError(
            f"{setting} must be the name of one column of the data, not a {type(value).__name__}."
        )


class Problems(InputError):
    """One or more problems with the input, each a full sentence."""

    def __init__(self, messages: Sequence[str]) -> None:
        super().__init__(list(messages))
        self.messages = [printable(message) for message in messages]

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
