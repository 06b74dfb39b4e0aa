"""Work out which columns each data set must supply, and which of them group its rows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from glob import has_magic

import pandas as pd

from mlstats.errors import listing, suggestion
from mlstats.formula.evaluation import EQUALITIES, parse_expression
from mlstats.formula.factors import FACTORS
from mlstats.formula.syntax import Node, parse
from mlstats.formula.terms import group_mean_columns, parse_formula
from mlstats.io.keys import is_spelt
from mlstats.io.raw import Selection, folded
from mlstats.model.structures.level_one import parse_correlation
from mlstats.survey.design.studies import units_of
from schemas.analysis_file import AnalysisFile
from schemas.settings import Analysis
from schemas.source import Source
from schemas.survey import DesignSettings
from tasks.reading.dataset import Dataset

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
    return [term.grouping for term in parse_formula(formula).random if term.grouping] if formula else []


def other_ids(analysis: Analysis) -> Iterator[str]:
    """The places of each mm(), and the units of a series."""
    if formula := _right_side(analysis):
        yield from (place for members in parse_formula(formula).memberships for place in members.places)
    if isinstance(correlation := getattr(analysis, "correlation", None), str):
        yield from parse_correlation(correlation).ids


def breakdowns(analysis: Analysis) -> list[str]:
    """The columns of the key `by`, in the kinds that have it."""
    return _named(analysis, "by")


def design_ids(analysis: Analysis, data: str) -> Iterator[str]:
    """The strata, PSUs, schools and countries that a survey design names, or its preset looks for."""
    for cycle in analysis.cycles() if hasattr(analysis, "cycles") else [analysis]:
        design = getattr(cycle, "design", None)
        if isinstance(design, DesignSettings) and getattr(cycle, "data", data) == data:
            presets = units_of(design.preset).values() if design.preset else ()
            for key in _DESIGN_IDS:
                yield from _named(design, key) or [
                    name for each in presets for name in each.columns.get(key, ())
                ]


def grouped_by(tree: Node) -> Iterator[str]:
    """The columns that an expression makes a factor of, groups by, or compares with a label like 1.10."""
    yield from group_mean_columns(tree)
    for node in tree.walk():
        if node.kind == "call" and node.value in FACTORS:
            named = node.children if node.value == "interaction" else node.children[:1]
            yield from (child.value for child in named if child.kind == "name")
        elif node.kind == "binary" and node.value in EQUALITIES:
            items = [item for child in node.children for item in child.items()]
            if any(item.kind in ("number", "text") and is_spelt(item.value) for item in items):
                yield from (child.value for child in node.children if child.kind == "name")


def other_groups(analysis: Analysis) -> Iterator[str]:
    """The columns that group rows, but are neither ids nor `by`."""
    for key in _GROUPING_KEYS:
        yield from _named(analysis, key)
    for block, key in (("bootstrap", "strata"), ("jackknife", "strata"), ("design", "post_strata")):
        yield from _named(getattr(analysis, block, None), key)
    if formula := _right_side(analysis):
        yield from grouped_by(parse(formula))
    if variance_model := getattr(analysis, "variance_model", None):
        yield from grouped_by(parse(f"y {variance_model}"))


@dataclass
class Needs:
    """Names and patterns of one data set's columns."""

    required: list[str] = field(default_factory=list)  # in the end, from its files, joins or derive
    optional: list[str] = field(default_factory=list)
    ids: list[str] = field(default_factory=list)
    groups: list[str] = field(default_factory=list)
    codes: list[str] = field(default_factory=list)
    ranked: list[str] = field(default_factory=list)
    tolerated: list[str] = field(default_factory=list)
    filtered: bool = False

    def selection(self) -> Selection:
        """What to look for in the files."""
        names = list(dict.fromkeys([*self.required, *self.optional]))
        return Selection(
            names,
            [*self.ids, *self.ranked],
            self.groups,
            self.codes,
            self.ranked,
            tolerated=[name for name in self.tolerated if name not in self.required],
            filtered=self.filtered,
            in_analysis=True,
        )


def _own_needs(source: Source, needs: Needs) -> None:
    keys = [name for join in source.join for name in join.keys]
    expressions = [*source.derive.values(), *source.filter]
    needs.required[:0] = source.declared
    needs.optional += [
        *keys,
        *source.derive,
        *(name for text in expressions for name in parse_expression(text).columns()),
    ]
    needs.codes += [name for text in expressions for name in grouped_by(parse_expression(text))]
    needs.codes += filter(None, [source.occasion])
    needs.filtered = bool(source.filter)
    needs.ids += [*source.levels, *keys, *filter(None, [source.file_column])]


def _without_prefix(names: Sequence[str], prefix: str) -> list[str]:
    return [name.removeprefix(prefix) for name in names if name.startswith(prefix)]


def find_needs(settings: AnalysisFile) -> dict[str, Needs]:
    """The needs of each data set, in the order in which to read them."""
    needs = {name: Needs() for name in settings.reading_order}
    for analysis in settings.analyses.values():
        for name, columns in analysis.columns().items():
            needs[name].required += columns
            needs[name].ids += [column for grouping in random_groupings(analysis) for column in grouping]
            needs[name].ids += other_ids(analysis)
            needs[name].ranked += design_ids(analysis, name)
            needs[name].codes += other_groups(analysis)
            needs[name].groups += breakdowns(analysis)
        for name, columns in analysis.optional_columns().items():
            needs[name].optional += columns
            needs[name].tolerated += columns if analysis.checks_optional_columns else []
    for name, own in reversed(needs.items()):
        _own_needs(settings.data[name], own)
        for join in settings.data[name].join:
            other = needs[join.data]
            keys = list(join.keys.values())
            other.required += keys
            other.optional += _without_prefix(own.selection().names, join.prefix)
            other.ids += [*keys, *_without_prefix(own.ids, join.prefix)]
            other.groups += _without_prefix(own.groups, join.prefix)
            other.codes += _without_prefix(own.codes, join.prefix)
            other.ranked += _without_prefix(own.ranked, join.prefix)
    return needs


def _spelling(column: str, wanted: str) -> str | None:
    """How `wanted`, a name or a pattern, spells a column that it matches in another letter case."""
    if folded(column) == folded(wanted):
        return wanted
    if has_magic(wanted):
        return next(
            (each for each in (column, column.upper(), column.lower()) if fnmatchcase(each, wanted)), None
        )
    return None


def respell(dataset: Dataset, selection: Selection) -> Dataset:
    """Name columns as the analysis file does; one that it spells in two ways is there twice."""
    frame = dataset.frame
    labels = dict(dataset.labels)
    asked = set(selection.names)
    columns = {name: frame[name] for name in frame.columns}
    by_folded = {folded(name): name for name in frame.columns}
    for wanted in selection.names:
        if wanted in columns or (has_magic(wanted) and any(fnmatchcase(name, wanted) for name in columns)):
            continue
        for name in frame.columns if has_magic(wanted) else filter(None, [by_folded.get(folded(wanted))]):
            if (spelling := _spelling(name, wanted)) and spelling not in columns:
                columns[spelling] = frame[name]
                labels |= {spelling: labels[name]} if name in labels else {}
                if name not in asked:
                    columns.pop(name, None)
    if list(columns) == list(frame.columns):
        return dataset
    kept = {name: text for name, text in labels.items() if name in columns}
    return replace(dataset, frame=pd.DataFrame(columns, frame.index, copy=False), labels=kept)


def absent_columns(
    dataset: Dataset, names: list[str], mention: Callable[[str], str] = lambda _: ""
) -> list[str]:
    """A message for each name or pattern that no column has; `mention` says where it was written."""
    return [
        f"{dataset.file}: there is no column '{name}'."
        + (suggestion(name, dataset.available) or f" It has {listing(map(repr, dataset.available), most=8)}.")
        + mention(name)
        for name in dict.fromkeys(names)
        if name not in dataset.frame and not any(fnmatchcase(each, name) for each in dataset.frame.columns)
    ]
