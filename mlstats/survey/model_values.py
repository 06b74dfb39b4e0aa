"""A survey model's arguments, and its design matrices for each plausible value."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.errors import InputError, listing
from mlstats.formula.terms import parse_formula
from mlstats.formula.values import require_columns
from mlstats.model.design import Design, build_design
from mlstats.notes import Note
from mlstats.survey.columns import Wanted, coded, weights_in
from mlstats.survey.design import SurveyDesign
from mlstats.survey.level_weights import with_scaled_weights
from mlstats.survey.model_countries import nest_in_countries
from mlstats.survey.request import Names, read_subset, require_same_count
from mlstats.survey.resolution import plausible_columns, preset_of

_PATTERN_RESPONSE = re.compile(r"\s*`?([\w.]*[*?][\w.*?]*)`?\s*(~.*)", re.DOTALL)


@dataclass(frozen=True)
class ModelOptions:
    """The arguments of `survey_model`, but for the data and the design."""

    formula: str
    weights: Mapping[str, str] | None = None
    scaling: str = "size"
    conditional: bool = True
    plausible_values: Mapping[str, Names] | None = None
    hierarchy: Sequence[str] | None = None
    level: float = 0.95
    subset: Mapping[str, Any] | None = None

    def named(self) -> tuple[str, dict[str, Names]]:
        """The formula with a pattern for its response in backticks, and the plausible values by name."""
        plausible = dict(self.plausible_values or {})
        if found := _PATTERN_RESPONSE.fullmatch(str(self.formula)):
            return f"`{found[1]}` {found[2]}", {found[1]: found[1]} | plausible
        return self.formula, plausible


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
        model = build_design(options.named()[0], frame, hierarchy=options.hierarchy, weights=options.weights)
        return with_scaled_weights(model, options.scaling, options.conditional)


def read_models(data: pd.DataFrame, design: SurveyDesign | None, options: ModelOptions) -> Models:
    text, named = options.named()
    formula, preset = parse_formula(text), preset_of(design) if design else None
    if not formula.random:
        raise InputError(
            "The formula has no random term. For one level, use regression(...) in summary_table."
        )
    if unused := [name for name in named if name not in formula.columns]:
        raise InputError(f"plausible_values names {listing(unused)}, which the formula does not use.")
    columns = {name: plausible_columns(data, given, name, preset) for name, given in named.items()}
    require_same_count(columns)
    subset, country = read_subset(data, options.subset), design.country if design else None
    if design and design.weight:
        subset &= weights_in(data, [design.weight])[0] > 0
        if not subset.any():
            raise InputError(f"The weight '{design.weight}' is zero in every row that the model could use.")
    rows, wanted = np.flatnonzero(subset), Wanted(data, subset, country)
    plausible = {name: wanted.scores(own)[:, rows] for name, own in columns.items()}
    for values in plausible.values():
        values[:, np.isnan(values.sum(axis=0))] = np.nan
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
