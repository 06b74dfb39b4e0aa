"""Read the names of statistics."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from mlstats.errors import InputError, suggestion

_FORMS = (
    "mean",
    "sd",
    "percent",
    "p50",
    "median",
    "at_least(400)",
    "below(400)",
    "between(400, 475)",
    "levels(400, 475, 550)",
    "benchmarks",
    "correlation(x)",
    "regression(x + z)",
    "components(fixed)",
    "components(random)",
)


@dataclass(frozen=True)
class Statistic:
    """`kind` is mean, sd, percent, percentile, band, correlation, regression or components."""

    name: str
    kind: str
    numbers: tuple[float, ...] = ()  # a percentile's share; a band's lower and upper limit
    argument: str = ""


def _band(name: str, lower: float = -math.inf, upper: float = math.inf) -> Statistic:
    return Statistic(name, "band", (lower, upper))


def _bands(text: str, function: str, argument: str) -> list[Statistic]:
    written = [part.strip() for part in argument.split(",")]
    try:
        cuts = [float(part) for part in written]
    except ValueError:
        cuts = [math.nan]
    count = {"at_least": 1, "below": 1, "between": 2}.get(function, len(cuts))
    if len(cuts) != count or not all(map(math.isfinite, cuts)) or any(a >= b for a, b in pairwise(cuts)):
        example = next(form for form in _FORMS if form.startswith(function + "("))
        raise InputError(
            f"The statistic '{text}' needs rising cut scores, as in {example}. In a YAML list in square "
            "brackets, put quotes round a name that has a comma."
        )
    if function == "levels":
        pairs = zip(pairwise(written), pairwise(cuts), strict=True)
        return [
            _band(f"below({written[0]})", upper=cuts[0]),
            *(_band(f"between({a}, {b})", *limits) for (a, b), limits in pairs),
            _band(f"at_least({written[-1]})", cuts[-1]),
        ]
    return [_band(text, upper=cuts[0]) if function == "below" else _band(text, *cuts)]


def _parse(text: str, benchmarks: Sequence[int]) -> list[Statistic]:
    function, bracket, rest = text.partition("(")
    function, argument = function.strip(), rest.removesuffix(")").strip()
    if text in ("mean", "sd", "percent"):
        return [Statistic(text, text)]
    if text == "median" or re.fullmatch(r"p\d+(\.\d+)?", text):
        share = 0.5 if text == "median" else float(text[1:]) / 100
        if not 0 < share < 1:
            raise InputError(f"The percentile '{text}' must lie between p0 and p100.")
        return [Statistic(text, "percentile", (share,))]
    if text == "benchmarks":
        if not benchmarks:
            raise InputError(
                "Only TIMSS and PIRLS presets have benchmarks. Give the cuts, as in at_least(400)."
            )
        return [_band(f"at_least({cut})", cut) for cut in benchmarks]
    if bracket and function in ("at_least", "below", "between", "levels"):
        return _bands(text, function, argument if rest.endswith(")") else "")
    if function in ("correlation", "regression") and argument and rest.endswith(")"):
        return [Statistic(text, function, argument=argument)]
    if text in ("components", "components(fixed)", "components(random)"):
        return [Statistic(text, "components", argument=argument or "fixed")]
    raise InputError(
        f"There is no statistic '{text}'.{suggestion(text, _FORMS)} The forms are {', '.join(_FORMS)}."
    )


def parse_statistics(names: str | Sequence[str], benchmarks: Sequence[int] = ()) -> tuple[Statistic, ...]:
    """Read a list of names; `levels` and `benchmarks` each stand for several."""
    texts = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    found = tuple(dict.fromkeys(each for text in texts for each in _parse(str(text).strip(), benchmarks)))
    if not found:
        raise InputError("statistics is empty. Name at least one, such as mean.")
    return found
