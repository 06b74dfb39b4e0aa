"""Resample the clusters of a frame that still has its gaps."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.bayes.missing.variables import id_columns
from mlstats.data.columns import Factor, as_factor
from mlstats.data.units import clean_ids, constant_within, read_hierarchy
from mlstats.errors import InputError
from mlstats.formula.terms import parse_formula
from mlstats.imputation.result import Imputations
from mlstats.model.contrasts import fixed_columns, group_columns
from mlstats.model.design import Design
from mlstats.model.estimate import ROWS
from mlstats.resampling.units import Units


@dataclass(frozen=True)
class Clusters:
    """The rows of each unit that is resampled, and the ids that must tell its copies apart."""

    data: pd.DataFrame
    rows: list[Ints]  # of each unit
    ids: dict[str, Factor]

    @classmethod
    def of(cls, imputed: Imputations, design: Design, units: Units) -> Self:
        """The units of the model's rows. Labels that start again in each unit, as classes' may, can stay."""
        imputation = parse_formula(imputed.formula)
        names = [*id_columns(design.formula, members=True), *id_columns(imputation, members=True)]
        names += read_hierarchy(imputed.settings.get("hierarchy"))
        names += design.level_one.series.grouping.ids if design.level_one.series else []
        predictors = set(fixed_columns(design)) - group_columns(design)
        own = [] if units.level == ROWS else units.name.split(":")

        responses = design.level_one.responses
        unit = units.codes if responses is None else units.codes[np.unique(responses.source, True)[1]]
        conditions = {name for shift in imputed._shifts for name in shift.columns}
        needed = {*names, *design.data, *imputation.columns, *imputed.variables["variable"]}
        needed |= conditions
        data = imputed.data.loc[design.used, [name for name in imputed.data if name in needed]]
        ids = {}
        for name in dict.fromkeys(names):
            factor = as_factor(clean_ids(data[name]))
            known = factor.codes >= 0
            if name not in predictors and (name in own or constant_within(factor.codes[known], unit[known])):
                ids[name] = factor
        if used := conditions & set(ids) or (set(own) if set(own).isdisjoint(ids) else set()):
            raise InputError(
                f"Each copy of a resampled unit gets a new id, so '{min(used)}' cannot also be a predictor, "
                "or choose the rows to shift. Put what is meant in a column of its own."
            )
        order = np.argsort(unit, kind="stable")
        return cls(data, np.split(order, np.cumsum(np.bincount(unit))[:-1]), ids)

    def resample(self, counts: Floats) -> pd.DataFrame:
        """A frame with so many copies of each unit, every one a unit in its own right."""
        drawn = [self.rows[unit] for unit in np.repeat(np.arange(len(counts)), counts.astype(np.int64))]
        rows = np.concatenate(drawn)
        copy = np.repeat(np.arange(len(drawn)), [len(own) for own in drawn])
        frame = self.data.iloc[rows].reset_index(drop=True)
        labels = pd.Index(dict.fromkeys(level for factor in self.ids.values() for level in factor.levels))
        for name, factor in self.ids.items():  # the columns of an mm() share their labels
            codes = np.append(labels.get_indexer(factor.levels), np.nan)[factor.codes[rows]]
            frame[name] = copy * len(labels) + codes
        return frame
