"""`cut`: bands that start at each break, as benchmarks do, or R's intervals between breaks."""

from itertools import pairwise

import numpy as np

from mlstats.arrays import Floats
from mlstats.data.columns import Factor, label
from mlstats.formula.call import Call, Value
from mlstats.formula.syntax import Node

_MOST_INTERVALS = 100
_ONLY_IN_R = ("right", "include.lowest")


def _labels(call: Call, given: Node, count: int, reason: str) -> list[str]:
    items = given.items()
    if any(item.kind != "text" for item in items) or not len(items) == len(set(items)) == count:
        raise call.error(f"give {count} different labels in quotes, {reason}")
    return [item.value for item in items]


def _bands(call: Call, values: Floats, breaks: list[float], labels: Node | None) -> Factor:
    """Each band includes its lower end, and there is one more below the first break."""
    inner = [f"{label(low)} to under {label(high)}" for low, high in pairwise(breaks)]
    names = [f"under {label(breaks[0])}", *inner, f"{label(breaks[-1])} or more"]
    if labels is not None:
        names = _labels(call, labels, len(names), "one more than there are breaks")
    return Factor(np.where(np.isnan(values), -1, np.searchsorted(breaks, values, side="right")), tuple(names))


def _equal_intervals(values: Floats, count: int) -> Floats:
    """Breaks at equal steps, the outer two moved out by a thousandth of the range, as in R."""
    breaks = np.linspace(values.min(), values.max(), count + 1)
    breaks[[0, -1]] += np.array([-1, 1]) * np.ptp(values) / 1000
    return breaks


def _ends(breaks: list[float]) -> list[str]:
    """The breaks to three digits, or as many more as tell them apart."""
    for digits in range(3, 18):
        texts = [label(float(f"{end:.{digits}g}")).replace("inf", "Inf") for end in breaks]
        if len(set(texts)) == len(texts):
            break
    return texts


def _intervals(call: Call, values: Floats, breaks: list[float], given: dict[str, Node]) -> Value:
    """R's cut. A value outside the breaks is missing."""
    if len(breaks) == 1:
        count = call.count(given["breaks"], 2, _MOST_INTERVALS)
        breaks = call.learn("breaks", values, lambda x: _equal_intervals(x, count)).tolist()
        if len(set(breaks)) < len(breaks):
            raise call.error("the column is constant")
    right = call.flag(given.get("right"), default=True)
    codes = np.searchsorted(breaks, values, side="left" if right else "right") - 1
    opening, closing = "(]" if right else "[)"
    names = [f"{opening}{low},{high}{closing}" for low, high in pairwise(_ends(breaks))]
    if call.flag(given.get("include.lowest"), default=False):
        end = 0 if right else -1
        codes[values == breaks[end]] = end % len(names)
        names[end] = f"[{names[end][1:-1]}]"
    codes[codes >= len(names)] = -1
    if "labels" in given and given["labels"].kind == "number":  # labels=FALSE
        return np.where(codes < 0, np.nan, codes + 1.0)
    if "labels" in given:
        names = _labels(call, given["labels"], len(names), "one for each interval")
    return Factor(codes, tuple(names))


def _is_as_in_r(given: dict[str, Node], breaks: list[float]) -> bool:
    """Whether the call makes sense only with R's meaning."""
    if any(key in given for key in _ONLY_IN_R) or np.isinf(breaks).any():
        return True
    if "labels" not in given or given["breaks"].kind == "list":
        return False
    return given["labels"].kind == "number" or len(given["labels"].items()) != len(breaks) + 1


def _note_difference(call: Call, values: Floats, breaks: list[float], written: Node) -> None:
    """Say so if a call that R would also take puts some row in another group there."""
    if written.kind == "list":
        return
    if len(breaks) == 1:
        differs = breaks[0] in range(2, _MOST_INTERVALS + 1)
        meaning = f"makes two bands, split at {written}. R would make {written} intervals of equal width"
    else:
        differs = bool((np.isin(values, breaks) | (values < breaks[0]) | (values > breaks[-1])).any())
        meaning = (
            "puts a value on a break in the band above, and keeps values beyond the breaks. R would put it "
            "in the band below, and make those missing"
        )
    if differs:
        call.on.note(
            "differs_from_r",
            f"{call.node} {meaning}. For R's meaning add right=TRUE; to keep this one, write the breaks as "
            f"[{', '.join(map(label, breaks))}].",
        )


def cut(call: Call) -> Value:
    """Group numbers into bands."""
    given = call.arguments("x", "breaks", "labels", required=2, keywords=_ONLY_IN_R)
    values = call.on.numbers(given["x"])
    breaks = call.constants(given["breaks"], infinite=True)
    if not breaks or any(low >= high for low, high in pairwise(breaks)):
        raise call.error("the breaks must rise")
    if _is_as_in_r(given, breaks):
        return _intervals(call, values, breaks, given)
    _note_difference(call, values, breaks, given["breaks"])
    return _bands(call, values, breaks, given.get("labels"))
