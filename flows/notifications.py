"""Tell somebody, through Apprise, that a run failed. A message is of fixed words, and so holds no data."""

import logging
import os
import socket
import sys
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from mlstats.errors import InputError
from mlstats.system import expand_home

VARIABLE = "MLSTATS_NOTIFY"
Outcome = Literal["bad input", "failed", "crashed", "not served", "test"]
_WORDS: dict[Outcome, tuple[str, str]] = {
    "bad input": ("failed", "Its analysis file or its data was refused."),
    "failed": ("failed", "Some or all of its results are missing."),
    "crashed": ("crashed", "Its process was stopped before it finished. The next run carries on from there."),
    "not served": ("is no longer served", "No run will start until mlstats serve is started again."),
    "test": ("works", "Messages about failed runs will arrive here."),
}


def _recipients() -> Any:
    """An `Apprise` with each URL of the variable. A URL holds passwords, so no message quotes one."""
    import apprise

    logging.getLogger("apprise").disabled = True
    recipients = apprise.Apprise()
    for number, url in enumerate(os.environ[VARIABLE].split(), 1):
        if not recipients.add(url):
            raise InputError(
                f"Address {number} for notifications is not a URL that Apprise knows. Write one like "
                "mailtos://USER:PASSWORD@example.org?to=me@example.org or jsons://HOST/PATH."
            )
    return recipients


def choose_recipients(file: str | None) -> None:
    """Check the URLs of a file, or else of the variable. This process and those it starts then use them."""
    if file:
        try:
            lines = Path(expand_home(file)).read_text(encoding="utf-8-sig").splitlines()
        except (OSError, UnicodeError):
            raise InputError(
                "Cannot read the file given to --notify. It takes a text file of URLs, and not a URL, since "
                "other accounts can see a command's arguments."
            ) from None
        urls = [line.strip() for line in lines if line.strip() and not line.lstrip().startswith("#")]
        if not urls:
            raise InputError(f"{file} has no URL to notify. Write one on each line.")
        os.environ[VARIABLE] = " ".join(urls)
    if has_recipients():
        _recipients()


def has_recipients() -> bool:
    """Whether anybody is to be told."""
    return bool(os.environ.get(VARIABLE, "").strip())


def notify(name: str, outcome: Outcome) -> bool:
    """Send word of how the run called `name` ended. Return whether every recipient took it."""
    if not has_recipients():
        return False
    verb, meaning = _WORDS[outcome]
    title = f"mlstats: {name} {verb}"
    now = datetime.now().astimezone()
    body = f"{title}, on {socket.gethostname()} at {now:%Y-%m-%d %H:%M %Z}. {meaning}"
    if outcome != "test":
        body += " The details may quote data, so they are only in the command's output on that machine."
    try:
        sent = bool(_recipients().notify(body, title, "info" if outcome == "test" else "failure"))
    except InputError:
        sent = False
    if not sent and outcome != "test":
        print("mlstats: a notification could not be sent. Try mlstats notify.", file=sys.stderr, flush=True)
    return sent
