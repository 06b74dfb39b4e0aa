"""The functions that a formula may call. There are no others."""

from collections.abc import Callable

import numpy as np

from mlstats.arrays import Floats
from mlstats.data.columns import Factor
from mlstats.data.times import Dates, Durations
from mlstats.formula.bands import cut
from mlstats.formula.call import Call, Value
from mlstats.formula.curves import b_spline, natural_spline, poly, spline
from mlstats.formula.dates import CALENDAR
from mlstats.formula.factors import FACTORS
from mlstats.formula.group_means import group_mean, means_by
from mlstats.formula.normal_scores import normal_scores
from mlstats.formula.recoding import as_numeric, between, case, if_else, number, rounded
from mlstats.formula.syntax import Node

_TRUE = Node("number", "1", spelling="TRUE")


def _elementwise(function: Callable[[Floats], Floats]) -> Callable[[Call], Value]:
    return lambda call: function(call.on.numbers(call.arguments("x")["x"]))


def _identity(call: Call) -> Value:
    return call.on.value(call.arguments("x")["x"])


def _centre(call: Call) -> Value:
    given = call.arguments("x", "at", "by")
    values = call.on.numbers(given["x"])
    if len(given) == 3:
        raise call.error("give 'at' or 'by', not both")
    if "at" in given and given["at"].columns():  # centre(x, school)
        given["by"] = given.pop("at")
    if "by" in given:
        return values - means_by(call, values, given["by"])
    if "at" not in given:
        return values - call.learn("mean", values, np.mean)
    if given["at"].kind == "text":  # a date or a duration
        return call.on.numbers(Node("binary", "-", (given["x"], given["at"])))
    if isinstance(call.on.times(given["x"]), Dates):
        raise call.error('centre dates at a date in quotes, such as "2024-03-02"')
    return values - call.constant(given["at"])


def _scale(call: Call) -> Value:
    """As in R: `centre` and `scale` are each TRUE, FALSE or a number."""
    given = call.arguments("x", "centre", "scale")
    values = call.on.numbers(given["x"])
    centre, scale = (given.get(name, _TRUE) for name in ("centre", "scale"))
    if not centre.spelling:
        values = values - call.constant(centre)
    elif call.constant(centre):
        values = values - call.learn("mean", values, np.mean)
    if not scale.spelling:
        return values / call.constant(scale)
    if not call.constant(scale):
        return values
    if call.learn("range", values, np.ptp) == 0:
        raise call.error("the column is constant")
    return np.asarray(values / call.learn("spread", values, lambda x: np.sqrt(np.sum(x**2) / (len(x) - 1))))


def _log(call: Call) -> Value:
    given = call.arguments("x", "base")
    logarithm = np.log(call.on.numbers(given["x"]))
    return logarithm / np.log(call.constant(given["base"])) if "base" in given else logarithm


def _summary(summarise: Callable[[Floats], Floats], keeps_dates: bool = True) -> Callable[[Call], Value]:
    """One figure for a whole column, from the rows that have a value."""

    def repeated(call: Call) -> Value:
        if sum(child.kind != "keyword" for child in call.node.children) > 1:
            raise call.error("this summarises one column; within a row, use pmin, pmax or row_mean")
        node = call.arguments("x", keywords=("na.rm",))["x"]
        times = call.on.times(node)
        values = call.on.numbers(node) if times is None else times.seconds
        figure = np.full(len(values), call.learn("summary", values, summarise))
        if isinstance(times, Dates):
            return Dates(figure) if keeps_dates else Durations(figure)
        return figure if times is None else Durations(figure, times.unit)

    return repeated


def _pairwise(function: Callable[[Floats, Floats], Floats]) -> Callable[[Call], Value]:
    return lambda call: function(*map(call.on.numbers, call.arguments("x", "y", required=2).values()))


def _quantile_groups(call: Call) -> Value:
    """Groups 1, 2, ... cut at quantiles; a value on a cut goes to the lower group."""
    given = call.arguments("x", "groups", "ref", required=2)
    values = call.on.numbers(given["x"])
    shares = call.constants(given["groups"])
    if len(shares) == 1 and shares[0] >= 1:
        shares = list(np.linspace(0, 1, call.count(given["groups"], 2, 100) + 1)[1:-1])
    if not shares or not all(0 < share < 1 for share in shares):
        raise call.error("groups must be a count, or a list of shares between 0 and 1")
    cuts = call.learn("cuts", values, lambda x: np.quantile(x, sorted(shares)))
    if len(np.unique(cuts)) < len(cuts):
        raise call.error("tied values make two cuts equal; use fewer groups")
    codes = np.where(np.isnan(values), -1, np.searchsorted(cuts, values))
    return call.with_reference(
        Factor(codes, tuple(str(i + 1) for i in range(len(cuts) + 1))), given.get("ref")
    )


FUNCTIONS: dict[str, Callable[[Call], Value]] = {
    "I": _identity,
    "log": _log,
    "log1p": _elementwise(np.log1p),
    "exp": _elementwise(np.exp),
    "sqrt": _elementwise(np.sqrt),
    "abs": _elementwise(np.abs),
    "log2": _elementwise(np.log2),
    "log10": _elementwise(np.log10),
    "floor": _elementwise(np.floor),
    "ceiling": _elementwise(np.ceil),
    "sin": _elementwise(np.sin),
    "cos": _elementwise(np.cos),
    "round": rounded,
    "pmin": _pairwise(np.minimum),
    "pmax": _pairwise(np.maximum),
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "min": _summary(np.min),
    "max": _summary(np.max),
    "sd": _summary(lambda x: np.array(x.std(ddof=1)), keeps_dates=False),
    "number": number,
    "as.numeric": as_numeric,
    "as.integer": lambda call: np.trunc(as_numeric(call)),
    "between": between,
    "if_else": if_else,
    "ifelse": if_else,
    "case": case,
    "cut": cut,
    **FACTORS,
    "centre": _centre,
    "center": _centre,
    "group_mean": group_mean,
    "scale": _scale,
    "normal_scores": normal_scores,
    "poly": poly,
    "spline": spline,
    "ns": natural_spline,
    "bs": b_spline,
    **CALENDAR,
    "as.Date": CALENDAR["date"],
    "quantile_groups": _quantile_groups,
}
