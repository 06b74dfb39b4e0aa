"""The units that are resampled or deleted, and their strata."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mlstats.arrays import Ints
from mlstats.data.columns import label
from mlstats.data.conversion import as_series
from mlstats.data.units import clean_ids, unit_codes
from mlstats.errors import InputError, listing, require_choice, suggestion
from mlstats.model.design import RESIDUAL, Design
from mlstats.model.estimate import ROWS
from mlstats.naming import Names
from mlstats.notes import Note

Strata: TypeAlias = str | pd.Series | None


@dataclass(frozen=True)
class Units:
    """One level's units, numbered in order of first appearance."""

    name: str
    level: int  # in `Design.levels`, or ROWS
    codes: Ints  # (rows,)
    strata: Ints  # (units,) numbered from 0

    def __len__(self) -> int:
        return len(self.strata)

    @property
    def plural(self) -> str:
        """What messages call them."""
        return "rows" if self.level == ROWS else Names().units(self.name)

    def labels(self, design: Design) -> list[str]:
        """Each unit's id as text; a row's is its index."""
        if self.level == ROWS:
            return [label(value) for value in design.data.index.tolist()]
        return design.levels[self.level].grouping.labels()


def _stratum_column(design: Design, strata: Any) -> pd.Series:
    """The stratum of each row that the model uses."""
    if isinstance(strata, str):
        if strata not in design.data.columns:
            raise InputError(
                f"The model does not use a column '{strata}'.{suggestion(strata, design.data.columns)} "
                f"For strata from outside the model, pass the column itself: strata=data['{strata}']."
            )
        return design.data[strata]
    by_position = not isinstance(strata, pd.Series)
    strata = as_series(strata)
    if not isinstance(strata, pd.Series):
        raise InputError(f"strata must be a column or its name, not {type(strata).__name__}.")
    responses = design.level_one.responses
    source = np.arange(len(design.data)) if responses is None else responses.source
    rows = np.flatnonzero(design.used)[source]  # of the frame that was fitted
    if by_position:
        if len(strata) != len(design.used):
            raise InputError(f"strata has {len(strata):,} values for the data's {len(design.used):,} rows.")
        return strata.iloc[rows].set_axis(design.data.index)
    if len(strata) == len(design.used) and strata.index[rows].equals(design.data.index):
        return strata.iloc[rows]
    if not (strata.index.is_unique and design.data.index.nunique() == source[-1] + 1):
        raise InputError("strata must be a column of the data frame that was fitted, with the same index.")
    return strata.reindex(design.data.index)


def require_data_alone(design: Design, action: str) -> None:
    """Refuse to treat rows of external information, which follow the data's own, as sampled units."""
    if len(design.response) > len(design.data):
        raise InputError(
            f"The {action} would treat the fit's external information as one more sampled unit. Use the "
            "parametric or residual bootstrap, or fit the model without it."
        )


def _require_independent(design: Design, position: int) -> None:
    """Refuse units that cannot be taken whole, apart from the others."""
    if not design.outermost:
        reason = "levels are crossed" if not design.nested else "errors are correlated across its top level"
        raise InputError(
            f"The model's {reason}, so no units are independent of each other, to resample or delete. "
            "Use the parametric or residual bootstrap."
        )
    if position < len(design.levels) - 1 and (design.level_one.structures or not design.nested):
        raise InputError(
            f"In this model only whole {design.levels[-1].name} units can be resampled or deleted. Leave out "
            "level, or use the parametric or residual bootstrap."
        )


def find_units(design: Design, level: str | None = None, strata: Strata = None) -> Units:
    """The units of `level`, by default the top one; "Residual" names the rows."""
    names = [RESIDUAL, *(own.name for own in design.levels)]
    if RESIDUAL in names[1:]:
        raise InputError(
            f"'{RESIDUAL}' stands for the rows, so no level can have that name. Rename the column."
        )
    name = names[-1] if level is None else level
    require_choice("level", name, reversed(names))
    position = names.index(name) - 1
    codes = np.arange(len(design.response)) if position == ROWS else design.levels[position].grouping.codes
    _require_independent(design, position)
    of_unit = np.zeros(codes.max() + 1, dtype=np.int64)
    units = Units(name, position, codes, of_unit)
    if strata is None:
        return units
    column = clean_ids(_stratum_column(design, strata))
    if column.isna().any():
        raise InputError(
            f"The stratum is missing in rows {listing(column.index[column.isna()])}. Fill it in."
        )
    of_row = unit_codes(column.to_frame("stratum"), ["stratum"])
    of_unit[codes] = of_row
    if (split := codes[of_unit[codes] != of_row]).size:
        raise InputError(
            f"A stratum must hold whole {units.plural}, but '{column.name}' varies within {name} "
            f"{units.labels(design)[split[0]]}. Choose strata at that level or above."
        )
    if of_unit.max() + 1 == len(units):
        raise InputError(
            f"Each stratum of '{column.name}' holds just one of the {units.plural}, so none can be "
            "resampled. Use fewer, larger strata."
        )
    return units


FEW_CLUSTERS = 30


_SMALL_STRATUM = 10


def unit_notes(design: Design, units: Units, method: str, pooled: bool = False) -> list[Note]:
    """Warn of units below the top level, of few units, and of small strata.

    A fit that is `pooled` over imputations has neither studentised intervals nor coverage studies to advise.
    """
    notes = []
    sizes = np.bincount(units.strata)
    if units.level < len(design.levels) - 1:
        top = design.levels[-1].name
        message = (
            f"The {'jackknife' if method == 'jackknife' else 'cluster bootstrap'} treats {units.plural} as "
            f"independent, though those of one {top} are alike. Standard errors are too small for the "
            f"intercept and for terms that vary between {top} units, and intervals for variances can miss "
            f"altogether (Wang et al.). For inference, use the level {top}."
        )
        notes.append(Note("below_top_level", message))
    if len(units) < FEW_CLUSTERS:
        remedy = (
            "Allow for that with t quantiles" if method == "jackknife" else "Prefer studentised intervals"
        )
        message = (
            f"There are only {len(units)} {units.plural}. With fewer than {FEW_CLUSTERS}, their spread is "
            f"poorly known, and intervals tend to be too short, above all for variances."
        )
        advice = "" if pooled else f" {remedy}, and check them with a coverage study."
        notes.append(Note("few_clusters", message + advice))
    if method == "cluster" and len(sizes) > 1 and (sizes.mean() < _SMALL_STRATUM or sizes.min() == 1):
        message = (
            f"Resampling within a stratum of n {units.plural} misses 1/n of its variance, and the smallest "
            f"has {sizes.min()}: standard errors are about {1 - (1 - 1 / sizes.mean()) ** 0.5:.0%} too "
            "small. Merge small strata."
        )
        notes.append(Note("small_strata", message))
    elif sizes.min() == 1:
        message = f"Strata with just one of the {units.plural} add nothing to standard errors. Merge them."
        notes.append(Note("small_strata", message))
    return notes
