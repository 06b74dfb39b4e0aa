"""The rows of a stated design: nested units, and the predictors measured on them."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Ints
from mlstats.errors import InputError, require_choice, require_count
from mlstats.model.design import RESIDUAL

MOST_ROWS = 10_000_000
_KEYS = ("level", "values", "counts", "mean", "sd")


def _is_list(given: object) -> bool:
    return isinstance(given, Sequence | np.ndarray) and not isinstance(given, str) and len(given) > 0


def _nest(units: Mapping[str, int | Sequence[int]]) -> dict[str, tuple[Ints, Ints]]:
    """For each level: the unit of every row, and each unit's position within its parent."""
    levels = dict[str, tuple[Ints, Ints]]()
    count = 1
    for name, given in units.items():
        pattern: list[Any] = list(given) if _is_list(given) else [given]  # type: ignore[arg-type]
        for size in pattern:
            require_count(f"The number of '{name}' units", size, 1, MOST_ROWS)
        sizes = np.resize(pattern, count)
        if (count := int(sizes.sum())) > MOST_ROWS:
            raise InputError(f"The design has more than {MOST_ROWS:,} rows. Each count is per unit above it.")
        levels = {above: (np.repeat(codes, sizes), places) for above, (codes, places) in levels.items()}
        levels[name] = np.arange(count), np.arange(count) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return levels


def _predictor(name: str, given: Mapping[str, Any], places: Ints, generator: np.random.Generator) -> Any:
    """A value for each unit of the predictor's level."""
    if "values" not in given:
        mean, sd = given.get("mean", 0.0), given.get("sd", 1.0)
        if (
            "counts" in given
            or not all(isinstance(x, Real) and np.isfinite(float(x)) for x in (mean, sd))
            or sd <= 0
        ):
            raise InputError(f"Give the predictor '{name}' either values, or a mean and an sd above zero.")
        return generator.normal(mean, sd, len(places))
    values = given["values"]
    if "mean" in given or "sd" in given or not _is_list(values):
        raise InputError(f"Give the predictor '{name}' either a list of values, or a mean and an sd.")
    counts = given.get("counts", [1] * len(values))
    if not _is_list(counts) or len(counts) != len(values):
        raise InputError(f"The predictor '{name}' needs one count for each of its {len(values)} values.")
    for count in counts:
        require_count(f"Each count of '{name}'", count, 1, MOST_ROWS)
    if sum(counts) > places.max() + 1:
        raise InputError(
            f"The predictor '{name}' has {sum(counts):,} values to give out, but they start again in each "
            f"unit above its level, which holds at most {places.max() + 1:,}. Is its level right?"
        )
    return np.repeat(np.asarray(values), counts)[places % sum(counts)]


def nested_design(
    units: Mapping[str, int | Sequence[int]],
    predictors: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Lay out the rows of a study, with an id column for each level and a column for each predictor.

    Args:
        units: How many units of each level there are in one unit above it, outermost first and
            ending with "Residual", the rows. A list of counts is taken in turn.
        predictors: For each column, the `level` at which it varies (by default the rows), and
            either normal values with a `mean` and `sd`, or `values` to give out in turn within
            each unit above, each repeated as `counts` says.
        seed: Fixes the normal predictors.

    Examples:
        >>> predictors = {"arm": {"level": "school", "values": [0, 1]}}
        >>> mlstats.nested_design({"school": 2, "Residual": 2}, predictors)
           school  arm
        0       1    0
        1       1    0
        2       2    1
        3       2    1
    """
    if not isinstance(units, Mapping) or list(units)[-1:] != [RESIDUAL]:
        raise InputError(
            f"units must run from the top level down to '{RESIDUAL}', the rows, as in "
            f"{{'school': 20, 'class': 3, '{RESIDUAL}': 25}}."
        )
    require_count("seed", seed, 0, 2**63 - 1)
    levels = _nest(units)
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(1, 0)))
    columns = {name: codes + 1 for name, (codes, _) in levels.items() if name != RESIDUAL}
    for name, given in (predictors or {}).items():
        if name in levels or not isinstance(given, Mapping):
            raise InputError(
                f"The predictor '{name}' needs a name of its own, and settings such as {{'sd': 1}}."
            )
        for key in given:
            require_choice(f"A key of the predictor '{name}'", key, _KEYS)
        require_choice(f"The level of '{name}'", given.get("level", RESIDUAL), levels)
        codes, places = levels[given.get("level", RESIDUAL)]
        columns[name] = _predictor(name, given, places, generator)[codes]
    return pd.DataFrame(columns, index=pd.RangeIndex(len(levels[RESIDUAL][0])))
