"""What a discrete design's coefficients and effects add to each of its equations."""

from dataclasses import replace

import numpy as np

from mlstats.arrays import Floats
from mlstats.errors import InputError
from mlstats.model.design import Design
from mlstats.model.family import GAUSSIAN, Discrete
from mlstats.model.parameters import Parameters


def discrete_family(design: Design, action: str) -> Discrete:
    """A design's family; refuse the Gaussian."""
    if not isinstance(design.family, Discrete):
        raise InputError(f"{action} is for a discrete response, such as family='binomial'; this is Gaussian.")
    return design.family


def as_one_equation(design: Design) -> Design:
    """The design with each of the formula's columns once, for building those columns from new data."""
    if not isinstance(design.family, Discrete):
        return design
    sources = [design.family.source_column(name) for name in design.fixed.names]
    distinct = tuple(dict.fromkeys(sources))
    fixed = design.fixed if design.family.plain else design.fixed.select([*map(sources.index, distinct)])
    return replace(design, family=GAUSSIAN, fixed=replace(fixed, names=distinct))


def fixed_equations(design: Design, values: Floats) -> Floats:
    """The (equations, rows) fixed part with its offset, from the values of all the parameters."""
    loadings = discrete_family(design, "An equation").loadings(design.fixed.names)
    equations = (loadings * values[: loadings.shape[1]]) @ design.fixed.values.T
    return equations if design.offset is None else equations + design.offset


def effect_equations(design: Design, level: int, effects: Floats) -> Floats:
    """What a level's (units, q) effects add to the (equations, rows)."""
    own = design.levels[level]
    return own.contribution(discrete_family(design, "An equation").loadings(own.effects)[:, None] * effects)


def dispersion_in(parameters: Parameters, values: Floats) -> float:
    """The family's own parameter among the values of all; NaN if it has none."""
    kinds = parameters.kinds
    return float(values[kinds.index("dispersion")]) if "dispersion" in kinds else np.nan
