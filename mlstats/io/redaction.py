"""Keep credentials out of the store, Prefect's records and messages."""

import re
from typing import Any

HIDDEN = "***"
# A secret key may hold a slash, so user:secret@ is told from host:port/path@ by the port's digits.
_USER = re.compile(r"(?<=://)(?:[^\s/@:]*:(?!:|\d{2,5}/)[^\s'\"]*|[^\s/'\"]+)@")
_QUERY = re.compile(r"(://[^\s?'\"]*\?)[\w.%-]+=[^\s'\"]*[^\s'\",.:;)}\]]")


def redact(text: str) -> str:
    """Hide the user, password and query of every URL; a signed URL's query is a credential."""
    return _USER.sub(f"{HIDDEN}@", _QUERY.sub(rf"\1{HIDDEN}", text))


def redact_all(value: Any) -> Any:
    """Redact every string in nested lists and dicts."""
    if isinstance(value, dict):
        return {redact_all(key): redact_all(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [redact_all(each) for each in value]
    return redact(value) if isinstance(value, str) else value


def without_credentials(text: str) -> str:
    """Remove the user, password and query of every URL in a text."""
    return redact(text).replace(f"://{HIDDEN}@", "://").replace(f"?{HIDDEN}", "")
