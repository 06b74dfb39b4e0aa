"""The columns by which an analysis groups rows, and so whose labels must stay apart."""

from collections.abc import Iterator

from mlstats.formula.syntax import Node, parse
from mlstats.formula.terms import parse_formula
from mlstats.survey.presets import preset_named
from schemas.settings import Analysis
from schemas.survey import DesignSettings

_DESIGN_IDS = ("strata", "psu", "school", "country")
_GROUPING_KEYS = ("items", "subset", "variance_by", "error_by", "study")


def _right_side(analysis: Analysis) -> str | None:
    formula = getattr(analysis, "formula", None)
    return f"y ~ {formula.partition('~')[2]}" if formula else None  # a response may be a pattern


def _named(settings: object, key: str) -> list[str]:
    given = getattr(settings, key, None) or []
    return [given] if isinstance(given, str) else list(given)


def random_groupings(analysis: Analysis) -> list[tuple[str, ...]]:
    """The columns after each of a formula's bars, which are ids whether or not a hierarchy says so."""
    formula = _right_side(analysis)
    return [tuple(term.grouping) for term in parse_formula(formula).random] if formula else []


def breakdowns(analysis: Analysis) -> list[str]:
    """The columns of the key `by`, in the kinds that have it."""
    return _named(analysis, "by")


def design_ids(analysis: Analysis, data: str) -> Iterator[str]:
    """The strata, PSUs, schools and countries that a survey design names, or its preset looks for."""
    for cycle in analysis.cycles() if hasattr(analysis, "cycles") else [analysis]:
        design = getattr(cycle, "design", None)
        if isinstance(design, DesignSettings) and getattr(cycle, "data", data) == data:
            usual = preset_named(design.preset).columns if design.preset else {}
            for key in _DESIGN_IDS:
                yield from _named(design, key) or usual.get(key, ())


def grouped_by(tree: Node) -> Iterator[str]:
    """The columns that an expression makes a factor of, or takes group means by."""
    for node in tree.walk():
        if node.kind == "keyword" and node.value == "by":
            yield from node.children[0].columns()
        elif node.kind == "call" and node.value in ("factor", "centre", "center", "group_mean"):
            groups = node.children[:1] if node.value == "factor" else node.children[1:2]
            yield from (child.value for child in groups if child.kind == "name")


def other_groups(analysis: Analysis) -> Iterator[str]:
    """The columns that group rows, but are neither ids nor `by`."""
    for key in _GROUPING_KEYS:
        yield from _named(analysis, key)
    for block, key in (("bootstrap", "strata"), ("jackknife", "strata"), ("design", "post_strata")):
        yield from _named(getattr(analysis, block, None), key)
    if formula := _right_side(analysis):
        yield from grouped_by(parse(formula))
