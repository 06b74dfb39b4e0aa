"""Dates and durations, whether they are stored as such or as text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints

DAY = 86_400.0

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?)?")
_OTHER_DATE = re.compile(r"\d\d?([-/.])\d\d?\1\d{4}|\d{4}/\d\d?/\d\d?")
_DURATION = re.compile(r"(-?\d+ days?,? )?\+?\d+:\d\d:\d\d(\.\d+)?|-?\d+(\.\d+)? (day|hour|minute|second)s?")


@dataclass(frozen=True)
class Dates:
    """Points in time, in seconds since 1970 by the local clock. As numbers they are days."""

    seconds: Floats
    ahead: Floats | None = None  # how far the clock is ahead of UTC, if it has a time zone

    def numbers(self) -> Floats:
        """Days since the start of 1970, as in R."""
        return self.seconds / DAY

    def since(self, other: "Dates") -> Floats:
        """Seconds from other dates to these. Between midnights, a change of the clocks does not count."""
        elapsed = self.seconds - other.seconds
        if self.ahead is None or other.ahead is None:
            return elapsed
        midnights = (self.seconds % DAY == 0) & (other.seconds % DAY == 0)
        return np.where(midnights, elapsed, elapsed - self.ahead + other.ahead)

    def stamps(self) -> pd.DatetimeIndex:
        """The dates as pandas holds them; one beyond its range is missing."""
        known = np.abs(self.seconds) < 2e11
        microseconds = np.rint(np.where(known, self.seconds, 0.0) * 1e6).astype("datetime64[us]")
        return pd.DatetimeIndex(microseconds).where(known)


@dataclass(frozen=True)
class Durations:
    """Lengths of time. As numbers they are in the `unit`, which is a day or a second."""

    seconds: Floats
    unit: float = DAY

    def numbers(self) -> Floats:
        """The lengths in their unit."""
        return self.seconds / self.unit


Times = Dates | Durations


def _seconds(values: np.ndarray) -> Floats:
    zero = np.zeros((), dtype=values.dtype)
    return np.asarray((values - zero) / np.timedelta64(1, "s"))


def _durations(seconds: Floats) -> Durations:
    """Whole days are counted in days, and anything finer in seconds, as SPSS and R store them."""
    return Durations(seconds, 1.0 if (seconds % DAY > 0).any() else DAY)


def stored_times(column: pd.Series) -> Times:
    """Read a column of dates or durations."""
    if column.dtype.kind == "m":
        return _durations(_seconds(column.to_numpy()))
    if column.dt.tz is None:
        return Dates(_seconds(column.to_numpy()))
    local = _seconds(column.dt.tz_localize(None).to_numpy())
    return Dates(local, local - _seconds(column.dt.tz_convert(None).to_numpy()))


def _clock(text: str) -> tuple[float, float]:
    """A date's seconds by its own clock, and how far that is ahead of UTC, or NaN."""
    stamp = pd.Timestamp(text)
    ahead = np.nan if stamp.tzinfo is None else stamp.utcoffset().total_seconds()
    return stamp.tz_localize(None).timestamp(), ahead


def written_times(texts: Sequence[str], codes: Ints) -> Times | None:
    """Read `texts[codes]` if every text in use is a date such as 2024-03-02, or every one a duration.

    A code of -1 and a blank are missing.
    """
    if not any(":" in text or "-" in text or " " in text for text in texts):
        return None
    used = [code for code in np.flatnonzero(np.bincount(codes + 1)[1:]).tolist() if texts[code].strip()]
    table = np.full((len(texts) + 1, 2), np.nan)
    try:
        if used and all(_ISO_DATE.fullmatch(texts[code]) for code in used):
            table[used] = [_clock(texts[code]) for code in used]
            return Dates(table[codes, 0], None if np.isnan(table[used, 1]).any() else table[codes, 1])
        if used and all(_DURATION.fullmatch(texts[code]) for code in used):
            table[used, 0] = [pd.Timedelta(texts[code]).total_seconds() for code in used]
            return _durations(table[codes, 0])
    except (ValueError, OverflowError):  # such as the 30th of February
        pass
    return None


def look_like_dates(texts: Sequence[str]) -> bool:
    """Whether all the texts are dates, in whichever order of day, month and year."""
    return all(_ISO_DATE.fullmatch(text) or _OTHER_DATE.fullmatch(text) for text in texts)
