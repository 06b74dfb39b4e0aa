"""Move imputed values, to ask what would follow if data were not missing at random.

This is a pattern-mixture model: those who lack a value differ, by a stated amount, from those like them who
have one. Other variables keep the values that they were given.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from zlib import crc32

import numpy as np
import pandas as pd

from mlstats.arrays import Flags
from mlstats.data.columns import as_factor, label
from mlstats.data.units import constant_within
from mlstats.errors import InputError, listing
from mlstats.formula.evaluation import parse_expression
from mlstats.imputation.gaps import ImputedVariable

COMPLETE_CASES = "complete cases"  # with IMPUTED, the estimates that those under shifts are set beside
IMPUTED = "imputed"
Delta = float | Mapping[str | float | bool, float]  # an amount to add, or the share to move to each category


def _in_words(name: str, delta: Delta) -> str:
    if not isinstance(delta, Mapping):
        return f"{name} {'lowered' if delta < 0 else 'raised'} by {abs(delta):g}"
    moves = [f"to {label(category)} in {100 * share:g}%" for category, share in delta.items()]
    return f"{name} set {' and '.join(moves)} of imputed cases"


@dataclass(frozen=True)
class Shift:
    """The arguments of `Imputations.shifted`."""

    by: Mapping[str, Delta]
    where: str | None

    @property
    def columns(self) -> list[str]:
        """Those that its condition reads."""
        return parse_expression(self.where).columns() if self.where else []

    def __str__(self) -> str:
        changes = [_in_words(name, delta) for name, delta in self.by.items()]
        return "; ".join(changes) + (f", where {self.where}" if self.where else "")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and bool(np.isfinite(float(value)))


def _added(variable: ImputedVariable, delta: Delta, chosen: Flags) -> pd.DataFrame:
    if isinstance(delta, Mapping) or not _is_number(delta):
        name = variable.column.name
        raise InputError(f"'{name}' is continuous, so shift it by a number, as in {{'{name}': -5}}.")
    return variable.drawn.astype(float) + delta * chosen


def _moved(variable: ImputedVariable, delta: Delta, chosen: Flags, seed: int) -> pd.DataFrame:
    """Each case has one random number, so a larger share moves those that a smaller one did, and more."""
    name = variable.column.name
    observed = variable.observed
    factor = as_factor(observed)
    if not isinstance(delta, Mapping) or not delta:
        raise InputError(
            f"'{name}' holds categories, so say what share of its imputed values to move to which, as in "
            f"{{'{name}': {{'{factor.used()[-1]}': 0.2}}}}."
        )
    if (
        not all(_is_number(share) and share >= 0 for share in delta.values())
        or sum(delta.values()) > 1 + 1e-9
    ):
        raise InputError(f"The shares of '{name}' to move must be 0 or more, and add up to at most 1.")
    cases, case = np.unique(variable.case[variable.drawn.index], return_inverse=True)
    generator = np.random.default_rng([seed, crc32(str(name).encode())])
    uniforms = generator.random((len(cases), variable.drawn.shape[1]))[case]
    target = np.searchsorted(np.cumsum(list(delta.values())), uniforms, side="right")
    moved = variable.drawn
    for position, (category, code) in enumerate(zip(delta, factor.find(delta), strict=True)):
        if code is None or code not in factor.codes:
            raise InputError(
                f"'{name}' is never observed to be {category!r}. It has {listing(factor.used(), most=12)}."
            )
        moved = moved.mask(chosen & (target == position), observed.iloc[np.argmax(factor.codes == code)])
    return moved


def shift_values(variable: ImputedVariable, delta: Delta, where: Flags, seed: int) -> pd.DataFrame:
    """A variable's shifted values. `where` marks the cells of its `drawn` that may move."""
    name = variable.column.name
    case = variable.case[variable.drawn.index]
    if not all(constant_within(case, own) for own in where.T):
        raise InputError(
            f"'{name}' has one value for each unit, but where picks only some of a unit's rows. Choose whole "
            "units."
        )
    chosen = where & variable.unknown[:, None]
    if not chosen.any():
        raise InputError(f"No imputed value of '{name}' is in the rows chosen, so nothing would be shifted.")
    if variable.kind == "continuous":
        return _added(variable, delta, chosen)
    return _moved(variable, delta, chosen, seed)
