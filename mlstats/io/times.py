"""Dates and durations: from the numbers that statistics packages store, and from text.

A date becomes a datetime64, and a duration or a time of day a timedelta64, both in microseconds.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mlstats.arrays import Flags
from mlstats.data.times import DAY
from mlstats.io.cells import Cells
from mlstats.io.numbers import flags
from mlstats.io.raw import Column, Role, as_floats


class Clock(NamedTuple):
    """What a stored number counts."""

    seconds: float  # in one unit
    origin: str | None = None  # None for a duration

    def read(self, numbers: Column) -> Column:
        """The dates or durations. A number beyond any calendar is missing."""
        seconds = as_floats(numbers) * self.seconds
        absent = ~(np.abs(seconds) < 1e12)
        whole, fraction = np.divmod(np.where(absent, 0, seconds), 1)
        # A double holds the seconds since 1582 to no better than a few microseconds.
        ticks = whole.astype(np.int64) * 10**6 + np.round(fraction * 10**5).astype(np.int64) * 10
        lengths = ticks.astype("timedelta64[us]")
        return pa.array(np.datetime64(self.origin, "us") + lengths if self.origin else lengths, mask=absent)


_DISPLAY_FORMATS = {
    "spss": {
        r"([AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS)[\d.]*": Clock(1, "1582-10-14"),
        r"[DM]?TIME[\d.]*": Clock(1),
    },
    "stata": {  # weeks, months, quarters and years are counts of periods, and stay so
        r"%-?T?D.*": Clock(DAY, "1960-01-01"),
        r"%-?TC(HH|H|MM|SS|S|AM|A\.M\.|[:._!])+": Clock(0.001),
        r"%-?TC.*": Clock(0.001, "1960-01-01"),
    },
    "sas": {
        r"(DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|(WEEK|WORD)DAT[EX]|MONYY|YYMON|JULIAN|NLDATE|"
        r"EURDFD[DE]|(E|B|IS)8601DA)[\d.]*": Clock(DAY, "1960-01-01"),
        r"(DATETIME|DATEAMPM|MDYAMPM|DTDATE|DTMONYY|NLDATM|(E|B|IS)8601D[TZN])[\d.]*": Clock(1, "1960-01-01"),
        r"(TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIME|(E|B|IS)8601TM)[\d.]*": Clock(1),
    },
}


def clock_of(package: str, display: str) -> Clock | None:
    """What a number counts, if SPSS, Stata or SAS displays it as a date or a time."""
    formats = _DISPLAY_FORMATS[package].items()
    return next((clock for pattern, clock in formats if re.fullmatch(pattern, display.upper())), None)


def arrow_times(values: Column) -> pd.Series:
    """The column of an Arrow date, timestamp, time or duration. A time zone is kept."""
    kind = values.type
    if pa.types.is_time(kind):
        values = values.cast(pa.time64("us"), safe=False).cast(pa.int64())
    is_date = pa.types.is_date(kind) or pa.types.is_timestamp(kind)
    target = pa.timestamp("us", getattr(kind, "tz", None)) if is_date else pa.duration("us")
    return pd.Series(values.cast(target, safe=False).to_pandas().array)


_ISO = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?( ?(Z|UTC|[-+]\d\d(:?\d\d)?))?)?$"
_ZONE = r" ?(Z|UTC|[-+]\d\d(?::?\d\d)?)$"
_LENGTH = r"^(-?)(?:(\d{1,5}) days?,? )?(\d{1,7}):([0-5]\d):([0-5]\d(?:\.\d+)?)$"
_TWO_PARTS = r"^(-?)(\d{1,7}):([0-5]\d(?:\.\d+)?)$"
_LIKE_A_DATE = (
    r"^(\d{1,4}[-/.]\d\d?[-/.]\d{1,4}|\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d{2,4}|[A-Za-z]{3,9} \d\d?, \d{4})"
)
_DAYS = (
    *("%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y.%m.%d", "%Y-%m-%d"),
    *("%d-%b-%Y", "%d%b%Y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y"),
)
_TIMES = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")


def _matching(cells: Cells, pattern: str) -> Flags:
    return flags(pc.match_substring_regex(cells.texts, pattern))


def _iso_dates(cells: Cells, texts: pd.Series) -> pd.Series:
    """Times with one offset are read as on the clock there, and those with several in UTC."""
    texts = texts.where(_matching(cells, _ISO))
    zones = texts.str[10:].str.extract(_ZONE)[0]
    if zones[texts.notna()].nunique(dropna=False) == 1:
        texts = texts.str[:10] + texts.str[10:].str.replace(_ZONE, "", regex=True)
    texts = texts.str.replace(" ?UTC$", "Z", regex=True)
    return pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True).dt.tz_localize(None)


def _in_format(cells: Cells, texts: pd.Series, written: str) -> pd.Series:
    try:
        return pd.to_datetime(texts, format=written, errors="coerce", utc=True).dt.tz_localize(None)
    except (ValueError, re.error):
        raise cells.error(f'has the date_format "{written}", which is not one such as "%d/%m/%Y".') from None


def _dates(cells: Cells, texts: pd.Series) -> pd.Series:
    """Each distinct text as a date, or missing. The days must show whether day or month comes first."""
    if written := cells.rules.date_format:
        stored = _iso_dates(cells, texts) if cells.raw.timed else None
        dates = _in_format(cells, texts, written)
        return dates if stored is None else stored.fillna(dates)
    iso = _iso_dates(cells, texts)
    if not len(others := texts[iso.isna() & _matching(cells, _LIKE_A_DATE)]):
        return iso
    readings = {}
    for day in _DAYS:
        dates = _in_format(cells, others, day)
        for time in _TIMES[1:] if others.str.contains(":").any() else ():
            dates = dates.fillna(_in_format(cells, others, day + time))
        readings[day] = dates
    most = max(dates.count() for dates in readings.values())
    best, *rivals = (day for day, dates in readings.items() if dates.count() == most)
    for rival in rivals:
        differs = (readings[rival] != readings[best]) & readings[best].notna()
        if differs.any():
            where = cells.where(differs.reindex(texts.index, fill_value=False).to_numpy())
            raise cells.error(
                f"has dates in which the day or the month may come first: {where}. Under columns, give it "
                f'date_format: "{best}" or date_format: "{rival}".'
            )
    return iso.fillna(readings[best])


def _durations(cells: Cells, texts: pd.Series) -> pd.Series:
    """Each distinct text as a duration, or missing."""
    parts = texts.str.extract(_LENGTH)
    days, hours, minutes, seconds = parts[[1, 2, 3, 4]].astype(float).to_numpy().T
    lengths = np.nan_to_num(days) * DAY + hours * 3600 + minutes * 60 + seconds
    lengths[(parts[0] == "-").to_numpy()] *= -1
    if (short := _matching(cells, _TWO_PARTS)).any():
        unit = {"%H:%M": 60, "%M:%S": 1}.get(cells.rules.date_format or "")
        if unit is None:
            raise cells.error(
                f"has times that may be hours and minutes, or minutes and seconds: {cells.where(short)}. "
                'Under columns, give it date_format: "%H:%M" or date_format: "%M:%S".'
            )
        parts = texts[short].str.extract(_TWO_PARTS)
        signs = np.where(parts[0] == "-", -1, 1)
        lengths[short] = signs * unit * (parts[1].astype(float) * 60 + parts[2].astype(float))
    return Clock(1).read(pa.array(lengths)).to_pandas()


def _kind_shown(cells: Cells, role: Role) -> str | None:
    """The kind of time that every value has, in a column that is not known to be labels."""
    rules = cells.rules
    raw = cells.raw
    has_rules = rules.type or rules.numeric or rules.values or rules.recode or rules.value_labels
    if has_rules or role != "value" or raw.order or raw.value_labels or cells.in_analysis:
        return None
    top = pc.utf8_trim_whitespace(raw.values.drop_null()[:200])
    for kind, pattern in (("date", _ISO), ("duration", _LENGTH)):
        if pc.any(pc.match_substring_regex(top, pattern)).as_py():
            return kind if (_matching(cells, pattern) == cells.present).all() else None
    return None


def _kind_stated(cells: Cells) -> str | None:
    rules = cells.rules
    if rules.type in ("date", "duration"):
        return rules.type
    if rules.date_format:
        return "duration" if rules.date_format in ("%H:%M", "%M:%S") else "date"
    return None


def text_times(cells: Cells, role: Role) -> pd.Series | None:
    """A column of text as dates or durations, if it is declared so or can be nothing else."""
    stated = _kind_stated(cells)
    if (kind := stated or _kind_shown(cells, role)) is None:
        return None
    texts = pd.Series(pd.array(cells.texts.cast(pa.large_string()), dtype="str"))
    times = _dates(cells, texts) if kind == "date" else _durations(cells, texts)
    if (strays := cells.present & times.isna().to_numpy()).any():
        if not stated:
            return None
        example = "2024-03-31, or as its date_format says" if kind == "date" else "25:30:00"
        raise cells.error(
            f"must be a {kind}, written as {example}: {cells.where(strays)}. "
            "Correct it, or declare it missing."
        )
    return pd.Series(times.dt.as_unit("us").to_numpy()[cells.picks])
