"""Arithmetic on dates and durations, and the functions that make and take them apart."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.data.columns import Factor
from mlstats.data.times import DAY, Dates, Durations, Times, stored_times
from mlstats.errors import InputError, listing
from mlstats.formula.call import Call, Scope, Value
from mlstats.formula.syntax import Node

_UNITS = {"seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": DAY, "weeks": 7 * DAY}
_UNITS |= {"months": 365.25 * DAY / 12, "years": 365.25 * DAY}
_R_UNITS = {"secs": "seconds", "mins": "minutes"}


def _seconds(on: Scope, node: Node, beside: Node) -> Floats:
    """A length of time. A plain number is in the unit of the date or duration `beside` it."""
    own, other = on.times(node), on.times(beside)
    if own is not None:
        return own.seconds
    on.numbers(beside)  # which says what that unit is
    return on.numbers(node) * (other.unit if isinstance(other, Durations) else DAY)


def time_arithmetic(on: Scope, node: Node) -> Value | None:
    """Work out a sum, difference, multiple or ratio of times. None if they count as plain numbers."""
    symbol = node.value
    left, right = node.children
    a, b = on.times(left), on.times(right)
    if a is None and b is None:
        return None
    if symbol == "-" and isinstance(a, Dates) and isinstance(b, Dates):
        return Durations(a.since(b))
    if symbol in ("+", "-"):
        if isinstance(b, Dates) and (symbol == "-" or isinstance(a, Dates)):
            raise InputError(
                f"'{node}' has no meaning for dates. For days since 1970, write number({right})."
            )
        sign = 1.0 if symbol == "+" else -1.0
        total = _seconds(on, left, right) + sign * _seconds(on, right, left)
        if isinstance(a, Dates) or isinstance(b, Dates):
            return Dates(total)
        return Durations(total, min(each.unit for each in (a, b) if isinstance(each, Durations)))
    if symbol == "/" and isinstance(a, Durations) and isinstance(b, Durations):
        return a.seconds / b.seconds
    return None


def comparable_times(on: Scope, nodes: tuple[Node, ...]) -> list[Floats] | None:
    """Seconds by which to compare times; None if there is no time among them."""
    times = [on.times(node) for node in nodes]
    first = next((node for node, own in zip(nodes, times, strict=True) if own is not None), None)
    if first is None:
        return None
    origin = on.times(first)
    found = []
    for node, own in zip(nodes, times, strict=True):
        if isinstance(origin, Dates) and isinstance(own, Dates):
            found.append(own.since(origin))
        elif isinstance(origin, Dates) or isinstance(own, Dates):
            date, other = (first, node) if isinstance(origin, Dates) else (node, first)
            raise InputError(
                f"'{date}' is a date, but {other} is not. Write a date in quotes, as in \"2024-03-02\"; or "
                f"compare year({date}), or number({date}), which is days since 1970."
            )
        else:
            found.append(_seconds(on, node, first))
    return found


def _formatted_dates(call: Call, factor: Factor, pattern: Node) -> Dates:
    if pattern.kind != "text":
        raise call.error('the format goes in quotes, as in "%d/%m/%Y"')
    try:
        stamps = pd.to_datetime(pd.Series([*factor.levels, None]), format=pattern.value, errors="coerce")
        seconds = stored_times(stamps).seconds[factor.codes]
    except (ValueError, re.error) as error:
        raise call.error(f"the format cannot be used ({error})") from None
    unread = Factor(factor.codes[np.isnan(seconds)], factor.levels).used()
    if unread := tuple(filter(str.strip, unread)):
        raise call.error(f"these do not have that format: {listing(unread)}")
    return Dates(seconds)


def _dates(call: Call, node: Node) -> Dates:
    dates = call.on.times(node)
    if not isinstance(dates, Dates):
        raise call.error(
            f"'{node}' must be dates, such as \"2024-03-02\". For text in another form, or numbers such as "
            f'20240302, give the format: date({node}, "%d/%m/%Y")'
        )
    return dates


def _date(call: Call) -> Value:
    """Read text as dates, or drop the time of day."""
    given = call.arguments("x", "format")
    if "format" in given and not isinstance(call.on.value(given["x"]), Dates):
        return _formatted_dates(call, call.categories(given["x"]), given["format"])
    return Dates(np.floor(_dates(call, given["x"]).numbers()) * DAY)


def _part(name: str) -> Callable[[Call], Value]:
    def part(call: Call) -> Value:
        stamps = _dates(call, call.arguments("x")["x"]).stamps()
        return np.asarray(getattr(stamps, name), dtype=float)

    return part


def _in_unit(unit: float) -> Callable[[Call], Value]:
    def measure(call: Call) -> Value:
        node = call.arguments("x")["x"]
        times: Times | None = call.on.times(node)
        if times is None:
            raise call.error(f"'{node}' must be a duration, such as one date less another")
        return times.seconds / unit

    return measure


def measured(call: Call, seconds: Floats, units: Node | None) -> Floats:
    """Seconds in the unit that an argument names as R does; by default, days."""
    name = "days" if units is None else _R_UNITS.get(units.value, units.value)
    if name not in _UNITS:
        raise call.error(f"units must be one of {', '.join(_UNITS)}, in quotes")
    return seconds / _UNITS[name]


def _difftime(call: Call) -> Value:
    given = call.arguments("time1", "time2", "units", required=2)
    seconds = _dates(call, given["time1"]).since(_dates(call, given["time2"]))
    return measured(call, seconds, given.get("units"))


CALENDAR: dict[str, Callable[[Call], Value]] = {
    "date": _date,
    **{name: _part(name) for name in ("year", "month", "day")},
    **{name: _in_unit(unit) for name, unit in _UNITS.items()},
    "difftime": _difftime,
}
