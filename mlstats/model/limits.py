"""How large a model may be, checked before its columns take any memory."""

from collections.abc import Sequence

from mlstats.errors import InputError
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.matrix import count_columns
from mlstats.formula.terms import Formula

_MOST_PARAMETERS = 300
_MOST_PRODUCTS = 400_000_000
_FEW_ROWS = 10_000  # even the widest matrix is then small


def require_manageable(blocks: Sequence[int], level_one: int, fixed: int, groups: int) -> None:
    """Refuse too many variances, or too many cross-products.

    Args:
        blocks: The number of effects in each correlated block.
        level_one: The number of level-1 variances to estimate.
        fixed: The number of fixed columns.
        groups: The number of groups of rows that have cross-products of their own.
    """
    parameters = sum(size * (size + 1) // 2 for size in blocks) + level_one
    if parameters > _MOST_PARAMETERS:
        raise InputError(
            f"The model has {parameters:,} variances and covariances; the limit is {_MOST_PARAMETERS}. "
            "Is an id, or a factor of many levels, before a bar or in variance_by?"
        )
    width = sum(blocks) + fixed + 1
    if groups * width**2 > _MOST_PRODUCTS:
        raise InputError(
            f"{width:,} columns in each of {groups:,} units need more than {_MOST_PRODUCTS:,} "
            "cross-products. Make a factor of many levels a random term instead."
        )


def refuse_before_building(formula: Formula, on: Evaluator, units: int) -> None:
    """Apply `require_manageable` to a formula whose lowest level has so many units."""
    if len(on.data) <= _FEW_ROWS:
        return
    blocks = []
    for term in formula.random:
        effects = count_columns(term.terms, on)
        blocks += [effects] if term.correlated else [1] * effects
    require_manageable(blocks, 0, count_columns(formula.fixed, on), units)
