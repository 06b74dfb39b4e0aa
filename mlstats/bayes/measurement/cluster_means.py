"""Means of a few pupils as measurements of their cluster (the appendix of Goldstein et al. 2008)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats
from mlstats.bayes.settings import Assumptions, Inadmissible, Specification, as_mapping, number, require_keys
from mlstats.data.frames import require_columns
from mlstats.data.units import has_ids, read_hierarchy, unit_codes
from mlstats.errors import InputError
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.group_means import enclosing_columns
from mlstats.formula.syntax import Node
from mlstats.formula.terms import parse_formula

_SAME_MEAN = 0.98  # a column whose cluster means correlate so with a predictor is its source


def cluster_reliability(
    n: Any, vpc: Any, size: Any = None, reliability: Any = 1.0, *, as_printed: bool = False
) -> Any:
    """The reliability of the mean of `n` members of a cluster. Arguments may be arrays.

    Args:
        n: How many members the mean is taken over.
        vpc: The share of the true scores' variance that lies between clusters.
        size: The cluster's full size, if the target is the mean of all its members (equations A.6
            and A.7). By default the target is its long-run mean (A.3 and A.5).
        reliability: That of a member's score within its cluster (A.8).
        as_printed: Follow A.8 as printed, where a mean of n errors has 1/n² of their variance
            rather than 1/n, and the target keeps its own errors.
    """
    n, vpc, reliability = (np.asarray(each, dtype=float) for each in (n, vpc, reliability))
    size = np.asarray(np.inf if size is None else size, dtype=float)
    for holds, rule in (
        (n >= 1, "n must be at least 1"),
        ((vpc >= 0) & (vpc <= 1), "vpc must lie from 0 to 1"),
        (size >= n, "size must be at least n"),
        ((reliability > 0) & (reliability <= 1), "reliability must be above 0 and at most 1"),
    ):
        if not holds.all():
            raise InputError(f"{rule}.")
    within = 1 - vpc
    error = (1 - vpc) * (1 - reliability) / reliability
    if as_printed:
        return ((vpc + within / size + error / size**2) / (vpc + within / n + error / n**2))[()]
    return ((vpc + within / size) / (vpc + (within + error) / n))[()]


@dataclass(frozen=True)
class ClusterMean:
    """A column of cluster means, by row of the data given."""

    of: str
    by: str
    values: Floats
    error_variance: Floats


def follows(values: Floats, columns: Floats) -> Flags:
    """Which columns are nearly the same as some values, but for their origin and units."""
    values = values - values.mean()
    columns = columns - columns.mean(axis=0)
    return np.abs(values @ columns) >= _SAME_MEAN * np.linalg.norm(values) * np.linalg.norm(columns, axis=0)


def _own_error(of: str, values: Floats, assumed: Assumptions) -> float:
    """The error variance of the members' scores."""
    if of in assumed.misclassification:
        raise InputError(f"A cluster mean of the misclassified '{of}' is not supported.")
    setting = f"For a cluster mean, the error of '{of}'"
    if of in assumed.reliability:
        return (1 - number(setting, assumed.reliability[of])) * float(values.var(ddof=1))
    return number(setting, assumed.error_variance.get(of, 0.0))


def _components(values: Floats, codes: Any, what: str) -> tuple[float, float]:
    """The variances between and within clusters, by analysis of variance."""
    counts = np.bincount(codes)
    rows = len(values)
    units = len(counts)
    means = np.bincount(codes, values) / counts
    if not 1 < units < rows:
        raise InputError(f"{what} needs several clusters, and some with more than one row.")
    within = ((values - means[codes]) ** 2).sum() / (rows - units)
    excess = (counts * (means - values.mean()) ** 2).sum() - (units - 1) * within
    return max(excess / (rows - (counts**2).sum() / rows), 0.0), within


def _unit_columns(by: str, specification: Specification, data: pd.DataFrame) -> list[str]:
    """The columns that identify a cluster: `by`, and what the formula or the hierarchy nests it in."""
    named = by.split(":")
    groupings = sorted((each.grouping for each in parse_formula(specification.formula).random), key=len)
    for grouping in (each for each in groupings if set(named) <= set(each)):
        outer = set(grouping) - set(named)
        if grouping[-1] in named or outer in map(set, groupings):
            named = list(grouping)
            break
    hierarchy = list(read_hierarchy(specification.hierarchy))
    require_columns(data, [*named, *hierarchy, *(name for each in groupings for name in each)])
    ids, possible = enclosing_columns(data, named, hierarchy, groupings)
    if possible:
        raise InputError(
            f"A cluster mean by '{by}' would pool every {':'.join(possible)}. If labels start again in each, "
            f"write by: '{':'.join([*possible, by])}'; if not, add (1 | {by}) to the formula."
        )
    return ids


def _cluster_mean(
    name: str,
    given: Mapping[str, Any],
    data: pd.DataFrame,
    specification: Specification,
    assumed: Assumptions,
) -> ClusterMean:
    what = f"The cluster mean '{name}'"
    require_keys(what, given, ["of", "by", "size"])
    if not all(isinstance(given.get(key), str) for key in ("of", "by")):
        raise InputError(f"{what} needs the columns 'of' and 'by', such as {{'of': 'pre', 'by': 'class'}}.")
    of = given["of"]
    by = given["by"]
    size = given.get("size")
    ids = _unit_columns(by, specification, data)
    require_columns(data, [of, *ids, *([size] if isinstance(size, str) else [])])
    on = Evaluator(data, {})
    placed = has_ids(data, ids)
    scores = on.numbers(Node("name", of))
    every = unit_codes(data, ids)
    counted = placed & np.isfinite(scores)
    between, within = _components(scores[counted], pd.factorize(every[counted])[0], what)
    error = _own_error(of, scores[counted], assumed)
    if not 0 <= error < within:
        raise Inadmissible(
            f"The error variance of '{of}' is {error:.4g}, but must be from 0 to below its variance within "
            f"{by}, {within:.4g}: a reliability above {1 - within / scores[counted].var(ddof=1):.3f}."
        )
    n = np.bincount(every, counted)[every]
    known = placed & (n > 0)
    if isinstance(size, str):
        sizes = on.numbers(Node("name", size))[known]
    else:
        sizes = np.array(np.inf if size is None else number(f"{what}'s size", size, 0))
    if not (sizes >= n[known]).all():
        raise InputError(f"{what} has a cluster whose size is missing, or below its number of rows.")
    vpc = between / (between + within - error)
    observed = between + within / n[known]
    values, variance = np.full((2, len(data)), np.nan)
    values[known] = np.bincount(every, np.where(counted, scores, 0.0))[every][known] / n[known]
    variance[known] = observed * (1 - cluster_reliability(n[known], vpc, sizes, 1 - error / within))
    return ClusterMean(of, by, values, variance)


def make_cluster_means(
    specification: Specification, data: pd.DataFrame, assumed: Assumptions
) -> dict[str, ClusterMean]:
    """Compute the columns that `cluster_means` describes, from all the rows given."""
    example = "{'class_pre': {'of': 'pre', 'by': 'class'}}"
    means = {}
    for name, each in as_mapping("cluster_means", specification.cluster_means, example).items():
        if name in data.columns:
            raise InputError(f"The cluster mean '{name}' has the name of a column of the data. Rename it.")
        means[name] = _cluster_mean(
            name, as_mapping("cluster_means", each, example), data, specification, assumed
        )
    return means
