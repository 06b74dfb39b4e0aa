"""A survey model's design for each plausible value, with scaled weights and units read within countries."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.data.frames import require_columns
from mlstats.data.units import Hierarchy, has_ids, identifying_columns, of_units, require_nested, unit_codes
from mlstats.errors import InputError, listing
from mlstats.formula.terms import Formula, parse_formula
from mlstats.model.design import RESIDUAL, Design
from mlstats.model.families.designs import Categories, family_design
from mlstats.notes import Note
from mlstats.survey.columns import Coded, Wanted, coded, nested, weights_in
from mlstats.survey.design.presets import plausible_columns, preset_of
from mlstats.survey.design.specification import SurveyDesign
from mlstats.survey.multilevel.weights import with_scaled_weights
from mlstats.survey.tables.request import Names, read_subset, require_same_count


def _with_country(ids: Coded, country: Coded) -> pd.Categorical:
    """Labels such as "792:5001". A missing id stays so."""
    pair = nested(country.codes, ids.codes)
    labels: list[str | None] = []
    for own, code in zip(of_units(pair, country.codes), of_units(pair, ids.codes), strict=True):
        text = ids.label(code) if code >= 0 else None
        labels.append(f"{country.label(own)}:{text}" if own >= 0 and text else text)
    return pd.Categorical(labels).take(pair)


def nest_in_countries(
    frame: pd.DataFrame, country: Coded, formula: Formula, hierarchy: Sequence[str]
) -> tuple[pd.DataFrame, tuple[Note, ...]]:
    """Relabel each level whose labels recur between countries, unless it is a group of whole countries."""
    notes = []
    for grouping in sorted(dict.fromkeys(term.grouping for term in formula.random), key=len):
        columns = identifying_columns(grouping, hierarchy)
        known = has_ids(frame, columns)
        units = unit_codes(frame, columns)[known]
        own = country.codes[known]
        labels, countries, both = (len(np.unique(each)) for each in (units, own, nested(own, units)))
        if both > max(labels, countries):
            finest = max(columns, key=lambda name: frame[name].nunique())
            frame = frame.assign(**{finest: _with_country(coded(frame, finest), country)})
            message = (
                f"Labels of '{':'.join(grouping)}' recur between countries, so they are read within "
                f"'{country.name}': {both:,} units, not {labels:,}."
            )
            notes.append(Note("nested_in_country", message))
    return frame, tuple(notes)


_PATTERN_RESPONSE = re.compile(r"\s*`?([\w.]*[*?][\w.*?]*)`?\s*(~.*)", re.DOTALL)
# Within an expression, only what cannot be a product: in backticks, after PV, or with the star last.
_PATTERN_WITHIN = re.compile(r"`([\w.]*[*?][\w.*?]*)`|\b((?:PV|pv)\*[\w.]+|[\w.]+\*(?=\s*[<>=!,)]))")


@dataclass(frozen=True)
class ModelOptions:
    """The arguments of `survey_model`, but for the data and the design."""

    formula: str
    weights: Mapping[str, str] | None
    scaling: str
    conditional: bool
    plausible_values: Mapping[str, Names] | None
    hierarchy: Hierarchy | None
    level: float
    subset: Mapping[str, Any] | None
    family: str = "gaussian"
    link: str | None = None
    quadrature: int | str = "auto"
    categories: Categories | None = None
    non_proportional: Sequence[str] | None = None

    def named(self) -> tuple[str, dict[str, Names]]:
        """The formula as it is parsed, and the plausible values by name."""
        formula, pattern = quote_pattern(self.formula)
        return formula, ({pattern: pattern} if pattern else {}) | dict(self.plausible_values or {})


def quote_pattern(formula: str) -> tuple[str, str | None]:
    """Put backticks round a response that is a pattern, such as PV*READ, or that has one; return it too."""
    found = _PATTERN_RESPONSE.fullmatch(str(formula))
    if found:
        return f"`{found[1]}` {found[2]}", found[1]
    response, tilde, rest = str(formula).partition("~")
    if not (found := _PATTERN_WITHIN.search(response)):
        return formula, None
    pattern = found[1] or found[2]
    return response.replace(found[0], f"`{pattern}`") + tilde + rest, pattern


@dataclass(frozen=True)
class Models:
    """The model of each plausible value, built when it is needed."""

    options: ModelOptions
    rows: Ints  # of the data, which are in the subset and have weight in the design
    frame: pd.DataFrame
    plausible: Mapping[str, Floats]  # each (plausible values, rows)
    notes: tuple[Note, ...] = ()

    def __len__(self) -> int:
        return max(map(len, self.plausible.values()), default=1)

    def build(self, value: int) -> tuple[Design, float]:
        """The model, and the mean of its top-level weights, by which they have been divided."""
        options = self.options
        frame = self.frame.assign(**{name: own[value % len(own)] for name, own in self.plausible.items()})
        model = family_design(
            options.named()[0],
            frame,
            family=options.family,
            link=options.link,
            quadrature=options.quadrature,
            categories=options.categories,
            non_proportional=options.non_proportional,
            hierarchy=options.hierarchy,
            weights=options.weights,
        )
        require_nested(model.groupings, "A survey model")
        return with_scaled_weights(model, options.scaling, options.conditional)


def read_models(data: pd.DataFrame, design: SurveyDesign | None, options: ModelOptions) -> Models:
    text, named = options.named()
    formula = parse_formula(text)
    preset = preset_of(design) if design else None
    if options.family == "binomial" and len(formula.responses) > 1:
        raise InputError(
            f"A survey model weights each person, so it does not take counts such as {formula.response}. "
            "Give each trial a row, with a response of 0 or 1."
        )
    formula.require_plain("A survey model")
    if not formula.random:
        raise InputError(
            "The formula has no random term. For one level, use regression(...) in summary_table."
        )
    if unused := [name for name in named if name not in formula.columns]:
        raise InputError(f"plausible_values names {listing(unused)}, which the formula does not use.")
    columns = {name: plausible_columns(data, given, name, preset) for name, given in named.items()}
    require_same_count(columns)
    subset = read_subset(data, options.subset)
    country = design.country if design else None
    if design and design.weight:
        subset &= weights_in(data, [design.weight])[0] > 0
        if not subset.any():
            raise InputError(f"The weight '{design.weight}' is zero in every row that the model could use.")
    rows = np.flatnonzero(subset)
    wanted = Wanted(data, subset, country)
    plausible = {name: wanted.scores(own)[:, rows] for name, own in columns.items()}
    for values in plausible.values():
        values[:, np.isnan(values.sum(axis=0))] = np.nan
    if design and options.weights == {RESIDUAL: design.weight}:  # a design's weight is an overall one
        options = replace(options, conditional=False)
    weights = list(options.weights.values()) if isinstance(options.weights, Mapping) else []
    used = [name for name in (*formula.columns, *(options.hierarchy or ()), *weights) if name not in named]
    require_columns(data, used)
    weights_in(data, weights)
    frame = data[list(dict.fromkeys(used))].iloc[rows]
    if country is None:
        return Models(options, rows, frame, plausible)
    countries = coded(data[[country]].iloc[rows], country)
    frame, notes = nest_in_countries(frame, countries, formula, list(options.hierarchy or ()))
    return Models(options, rows, frame, plausible, notes)
