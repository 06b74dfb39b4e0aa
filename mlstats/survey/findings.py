"""Pool blocks into estimates with flags, and take differences within a sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.survey.cells import COUNTED, TOTAL, Block
from mlstats.survey.variance import VarianceRule

FLAGS = {  # from the gravest
    "too_few": "Withheld: the cell is below the reporting minimum.",
    "undefined": "The statistic is not defined in this cell.",
    "not_converged": "The variance-component model could not be fitted.",
    "single_unit": "No standard error: the pupils are all in one sampling unit.",
    "vanishes": "No standard error: the statistic is not defined in every replicate.",
    "no_variation": "No replicate differs from the estimate, so a standard error of zero understates "
    "the doubt.",
    "no_linking_error": "No linking error was given for this statistic, so its standard error is too small.",
    "different_countries": "The two averages are not over the same countries.",
    "some_countries": "The average leaves out countries that have no value here.",
    "merged_levels": "The cell cannot tell some levels apart; the variance beneath includes theirs.",
    "": "",
}
FLAG_CODES = {name: code for code, name in enumerate(FLAGS)}
NO_FLAG = FLAG_CODES[""]
PAIRS = -2  # compare every two groups; TOTAL or a group's code compares each with that


@dataclass(frozen=True)
class Findings:
    """Finished statistics of some cells; the arrays from `estimate` on are (cells, outputs)."""

    outputs: Sequence[int]
    keys: Ints
    counts: Ints
    estimate: Floats
    variance: Floats
    df: Floats
    flag: Ints
    more: Mapping[str, Floats | Ints | int] = field(default_factory=dict)  # further columns, by name


def _flags(estimate: Floats, variance: Floats, varied: Ints) -> Ints:
    flag = np.where(np.isfinite(variance), NO_FLAG, FLAG_CODES["vanishes"])
    flag[varied < 2] = FLAG_CODES["single_unit"]
    flag[~np.isfinite(estimate)] = FLAG_CODES["undefined"]
    return flag


def pool_block(block: Block, rule: VarianceRule) -> Findings:
    """Combine a block's deviations and plausible values."""
    pooled, counts = rule.pool(block.values), block.cells.counts
    varied = counts[:, COUNTED.index("varied")] if block.varied is None else block.varied
    variance = pooled.variance
    flag = _flags(pooled.estimate, variance, varied)
    still = variance <= 1e-28 * pooled.estimate**2
    if block.varied is None:
        flag[still & (flag == NO_FLAG)] = FLAG_CODES["no_variation"]
    if block.too_few is not None:
        flag[block.too_few] = FLAG_CODES["too_few"]
    variance[still] = 0.0
    more = {"design_effect": np.where(still, np.nan, pooled.sampling / block.simple)}
    df = np.where(still, np.nan, pooled.df)
    return Findings(block.outputs, block.cells.keys, counts, pooled.estimate, variance, df, flag, more)


def pairs_along(keys: Ints, dimension: int, against: int) -> Ints:
    """Pairs of rows of `keys` that differ in one dimension: the later group, then what it is set against."""
    families: dict[tuple[int, ...], dict[int, int]] = {}
    for row, key in enumerate(keys.tolist()):
        families.setdefault((*key[:dimension], *key[dimension + 1 :]), {})[key[dimension]] = row
    pairs: list[tuple[int, int]] = []
    for rows in families.values():
        groups = [rows[code] for code in sorted(rows) if code not in (TOTAL, against)]
        if against == PAIRS:
            pairs += [(later, earlier) for earlier, later in combinations(groups, 2)]
        elif against in rows:
            pairs += [(row, rows[against]) for row in groups]
    return np.array(pairs, dtype=np.int64).reshape(-1, 2).T


def differences(
    blocks: Sequence[tuple[Block, Findings]], rule: VarianceRule, dimension: int, against: int
) -> Findings:
    """Subtract cells replicate by replicate, and plausible value by plausible value."""
    values = np.concatenate([block.values for block, _ in blocks])
    keys, counts, variances, flags = (
        np.concatenate([getattr(found, name) for _, found in blocks])
        for name in ("keys", "counts", "variance", "flag")
    )
    left, right = pairs_along(keys, dimension, against)
    pooled = rule.pool(values[left] - values[right])
    more = {
        "compared": dimension,
        "versus": keys[right, dimension, None],
        "covariance": (variances[left] + variances[right] - pooled.variance) / 2,
    }
    least, flag = np.minimum(counts[left], counts[right]), np.minimum(flags[left], flags[right])
    flag[(pooled.variance == 0) & (flag == NO_FLAG)] = FLAG_CODES["no_variation"]
    return Findings(
        blocks[0][0].outputs, keys[left], least, pooled.estimate, pooled.variance, pooled.df, flag, more
    )
