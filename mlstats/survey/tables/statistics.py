"""Read the names of statistics."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from mlstats.errors import InputError, listing, suggestion
from mlstats.formula.evaluation import parse_expression
from mlstats.formula.syntax import parse
from mlstats.survey.design.scales import DOMAINS, domain_named, levels_of

_FORMS = (
    "mean",
    "sd",
    "percent",
    "total",
    "population",
    "missing",
    "missing(x)",
    "p50",
    "median",
    "p90 - p10",
    "standardised",
    "at_least(400)",
    "below(400)",
    "between(400, 475)",
    "levels(400, 475, 550)",
    "benchmarks",
    "proficiency",
    "proficiency(cumulative)",
    "correlation(x)",
    "regression(x + z)",
    "logistic(below(400) ~ x + z)",
    "quantile_regression(p50 ~ x + z)",
    "wald(regression(x + z))",
    "wald(a, b)",
    "rao_scott(a, b)",
    "components(fixed)",
    "components(random)",
    "components(by_stratum)",
)
REGRESSIONS = ("regression", "logistic", "quantile_regression")
ASSOCIATIONS = ("rao_scott", "wald")
_PERCENTILE = r"(median|p\d+(?:\.\d+)?)"
_QUOTES = "In a YAML list in square brackets, put quotes round a name that has a comma."


@dataclass(frozen=True)
class Statistic:
    """One thing to find in each cell.

    `kind` is the function that was named; or percentile, range or band; or joint, for a Wald test of the
    terms of `model`.
    """

    name: str
    kind: str
    numbers: tuple[float, ...] = ()  # the shares of percentiles, or the lower and upper limit of a band
    argument: str = ""  # the predictors, or a column
    columns: tuple[str, ...] = ()  # those of a test of association
    event: str = ""  # the response of a logistic regression, unless that is a band of the outcome
    level: str | None = None  # the name of a band that is a proficiency level
    model: "Statistic | None" = None

    @property
    def needs_outcome(self) -> bool:
        """Whether it is a statistic of the outcome."""
        if self.model:
            return self.model.needs_outcome
        if self.kind == "missing":
            return not self.argument
        return not self.event and self.kind not in ("percent", "total", "population", *ASSOCIATIONS)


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
        raise InputError(f"The statistic '{text}' needs rising cut scores, as in {example}. {_QUOTES}")
    if function == "levels":
        pairs = zip(pairwise(written), pairwise(cuts), strict=True)
        return [
            _band(f"below({written[0]})", upper=cuts[0]),
            *(_band(f"between({a}, {b})", *limits) for (a, b), limits in pairs),
            _band(f"at_least({written[-1]})", cuts[-1]),
        ]
    return [_band(text, upper=cuts[0]) if function == "below" else _band(text, *cuts)]


def _share(percentile: str) -> float:
    share = 0.5 if percentile == "median" else float(percentile[1:]) / 100
    if not 0 < share < 1:
        raise InputError(f"The percentile '{percentile}' must lie between p0 and p100.")
    return share


def _column(argument: str) -> str:
    return argument[1:-1] if re.fullmatch("`[^`]+`", argument) else argument


def _regression_with_response(text: str, function: str, argument: str) -> Statistic:
    response, tilde, terms = (part.strip() for part in argument.partition("~"))
    if function == "quantile_regression" and tilde and re.fullmatch(_PERCENTILE, response):
        return Statistic(text, function, (_share(response),), terms)
    if function == "quantile_regression" or not (response and tilde):
        example = next(form for form in _FORMS if form.startswith(function))
        raise InputError(f"The statistic '{text}' needs a response and predictors, as in {example}.")
    if band := re.fullmatch(r"(below|at_least|between) *\((.*)\)", response):
        return Statistic(text, function, _bands(response, band[1], band[2])[0].numbers, terms)
    parse_expression(response)
    return Statistic(text, function, argument=terms, event=response)


def _test(text: str, function: str, argument: str) -> Statistic:
    if function == "wald" and argument.startswith(tuple(f"{name}(" for name in REGRESSIONS)):
        [model] = _parse(argument, ())
        return Statistic(text, "joint", model=model)
    given = parse(text).children
    if len(given) != 2 or given[0] == given[1] or any(each.kind != "name" for each in given):
        raise InputError(f"The statistic '{text}' needs two columns, as in {function}(sex, books).")
    return Statistic(text, function, columns=tuple(each.value for each in given))


def _parse_call(text: str, function: str, argument: str) -> Statistic | None:
    if function in ("correlation", "missing"):
        return Statistic(text, function, argument=_column(argument))
    if function in ("regression", "proficiency"):
        return Statistic(text, function, argument=argument)
    if function in REGRESSIONS:
        return _regression_with_response(text, function, argument)
    if function in ASSOCIATIONS:
        return _test(text, function, argument)
    if function == "components" and argument in ("fixed", "random", "by_stratum"):
        return Statistic(text, function, argument=argument)
    return None


def _parse(text: str, benchmarks: Sequence[int]) -> list[Statistic]:
    function, bracket, rest = text.partition("(")
    function = function.strip()
    argument = rest.removesuffix(")").strip()
    if text in ("mean", "sd", "percent", "total", "population", "missing", "standardised", "proficiency"):
        return [Statistic(text, text)]
    if text == "components":
        return [Statistic(text, text, argument="fixed")]
    if re.fullmatch(_PERCENTILE, text):
        return [Statistic(text, "percentile", (_share(text),))]
    if ends := re.fullmatch(f"{_PERCENTILE} *- *{_PERCENTILE}", text):
        if _share(ends[1]) <= _share(ends[2]):
            raise InputError(f"In '{text}', put the higher percentile first, as in p90 - p10.")
        return [Statistic(text, "range", (_share(ends[1]), _share(ends[2])))]
    if text == "benchmarks":
        if not benchmarks:
            raise InputError(
                "Only TIMSS and PIRLS presets have benchmarks. Ask for proficiency, or give the cuts, as in "
                "at_least(400)."
            )
        return [_band(f"at_least({cut})", cut) for cut in benchmarks]
    if bracket and function in ("at_least", "below", "between", "levels"):
        return _bands(text, function, argument if rest.endswith(")") else "")
    if "`" not in text and text.count("(") > text.count(")"):
        raise InputError(f"There is no statistic '{text}', which lacks a closing bracket. {_QUOTES}")
    if argument and rest.endswith(")") and (found := _parse_call(text, function, argument)):
        return [found]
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


def proficiency_domain(statistic: Statistic, domain: str | None) -> str | None:
    """The domain that `proficiency(...)` names, or else the outcome's."""
    for word in (word.strip() for word in statistic.argument.split(",")):
        if word not in ("", "cumulative") and (domain := domain_named(word)) is None:
            raise InputError(
                f"In '{statistic.name}', '{word}' is neither cumulative nor a domain ({', '.join(DOMAINS)})."
            )
    return domain


def proficiency_bands(statistic: Statistic, preset: str | None, domain: str | None) -> list[Statistic]:
    """A band for each of the study's levels in a domain."""
    known = levels_of(preset)
    domain = proficiency_domain(statistic, domain)
    remedy = "give the cuts, as in levels(400, 475, 550)."
    if not known:
        raise InputError(
            f"{preset or 'A design without a preset'} has no proficiency levels built in: {remedy}"
        )
    if domain not in known:
        raise InputError(
            f"{preset} has proficiency levels for {listing(known)}, but the outcome is "
            f"{domain or 'not recognised'}. Name its domain, as in proficiency({next(iter(known))}), "
            f"or {remedy}"
        )
    return [
        replace(statistic, kind="band", numbers=(lower, upper), level=name)
        for name, lower, upper in known[domain].bands("cumulative" in statistic.argument)
    ]
