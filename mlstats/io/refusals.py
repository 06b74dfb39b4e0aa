"""Read a server's real answer from fsspec's error, which is "no such file" for nearly all of them."""

import errno
from collections.abc import Iterator
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit

from fsspec.core import url_to_fs

_PASSING = (408, 425, 429, 500, 502, 503, 504)
_ABSENT = (404, 410)
_FORBIDDEN = (401, 403)


def _causes(error: BaseException | None) -> Iterator[Any]:
    while error is not None:
        yield error
        error = error.__cause__


def _status(error: BaseException) -> int | None:
    """The HTTP status in aiohttp's or botocore's error."""
    for cause in _causes(error):
        if isinstance(status := getattr(cause, "status", None), int) and status >= 400:
            return status
        if isinstance(response := getattr(cause, "response", None), dict):
            return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
    return None


def _answer(status: int) -> str:
    phrase = next((each.phrase for each in HTTPStatus if each == status), "")
    return f"the server answered {status} {phrase}".strip()


def _named(error: BaseException, *classes: str) -> bool:
    return any(each.__name__ in classes for cause in _causes(error) for each in type(cause).__mro__)


def passing_fault(error: BaseException) -> str | None:
    """What went wrong, if a later try may succeed."""
    if (status := _status(error)) is not None:
        return _answer(status) if status in _PASSING else None
    if _named(error, "SSLError", "SSLCertVerificationError"):
        return None
    if _named(error, "ClientConnectionError", "ClientPayloadError", "EndpointConnectionError"):
        return "the connection failed"
    if _named(error, "TimeoutError") or getattr(error, "errno", None) == errno.EBUSY:
        return "there was no answer in time"
    return None


def absent_bucket(location: str, error: BaseException) -> str | None:
    """The words for a bucket that does not exist, if that is the error."""
    for cause in _causes(error):
        response = getattr(cause, "response", None)
        if isinstance(response, dict) and response.get("Error", {}).get("Code") == "NoSuchBucket":
            bucket = urlsplit(location).netloc.rpartition("@")[2]
            return f"there is no bucket '{bucket}'. Check its spelling, or create it."
    return None


def missing_bucket(location: str) -> str | None:
    """The same for a file that S3 did not find. Only a listing tells an absent bucket from an absent key."""
    if not location.startswith(("s3://", "s3a://")):
        return None
    try:
        system, path = url_to_fs(location, use_listings_cache=False)
        system.ls(path)
    except Exception as error:  # each file system has errors of its own
        return absent_bucket(location, error)
    return None


def lasting_fault(location: str, error: BaseException) -> str | None:
    """Why a server will not give a file, unless it is simply not there."""
    if problem := absent_bucket(location, error):
        return problem
    if _named(error, "SSLError", "SSLCertVerificationError"):
        return "its certificate or its TLS settings are not trusted. Check the address, or set SSL_CERT_FILE."
    status = _status(error)
    if status is None or status in _ABSENT:
        return None
    advice = " Check the credentials, and that a signed address has not expired." * (status in _FORBIDDEN)
    return f"{_answer(status)}.{advice}"
