"""The functions that a formula may call. There are no others."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.data.columns import Factor, as_factor, label
from mlstats.data.units import clean_ids, identifying_columns
from mlstats.formula.call import Call, Columns, Value
from mlstats.formula.normal_scores import normal_scores
from mlstats.formula.recoding import between, case, cut, if_else, number, rounded
from mlstats.formula.syntax import Node

AVERAGE_GROUP = "(average)"  # in new data, a group whose mean is the overall one
NESTING = ("nesting", Node("list", ""))  # the key of the ids within which labels are read
HIERARCHY = ("hierarchy", Node("list", ""))  # its key in an evaluator's memory
_MOST_DEGREE = 10


def _elementwise(function: Callable[[Floats], Floats]) -> Callable[[Call], Value]:
    return lambda call: function(call.on.numbers(call.arguments("x")["x"]))


def _identity(call: Call) -> Value:
    return call.on.value(call.arguments("x")["x"])


def _factor(call: Call) -> Value:
    given = call.arguments("x", "ref")
    return call.with_reference(call.categories(given["x"]), given.get("ref"))


def _means_by(call: Call, values: Floats, by: Node) -> Floats:
    """Each row's group mean in the fitted data; a new group gets the mean of its new rows."""
    if any(node.kind != "name" and node.value not in (":", "/") for node in by.walk()):
        raise call.error("by must be a column, or columns joined by ':'")
    # A hierarchy, or (1 | school/class), makes class 1 of one school differ from class 1 of the next.
    hierarchy = call.on.memory.get(NESTING) or call.on.memory.get(HIERARCHY, ())
    names = identifying_columns(by.columns(), hierarchy)
    absent = [name for name in names if name not in call.on.data.columns]
    if absent:
        raise call.error(f"the data needs the column '{absent[0]}' to tell the groups apart")
    factors = [as_factor(clean_ids(call.on.data[name])) for name in names]
    keys = pd.MultiIndex([list(each.levels) for each in factors], [each.codes for each in factors])
    here = pd.Series(values, index=keys).groupby(level=list(range(len(names)))).transform("mean")
    fitted = call.on.remember("group means", call.node, lambda: here[~keys.duplicated()])
    known = fitted.reindex(keys).to_numpy()
    means = np.where(np.isnan(known), here.to_numpy(), known)
    overall = call.learn("mean", values, np.mean)
    for factor in factors:
        if AVERAGE_GROUP in factor.levels:
            means[factor.codes == factor.levels.index(AVERAGE_GROUP)] = overall
    return means


def _group_mean(call: Call) -> Value:
    given = call.arguments("x", "by", required=2)
    return _means_by(call, call.on.numbers(given["x"]), given["by"])


def _centre(call: Call) -> Value:
    given = call.arguments("x", "at", "by")
    values = call.on.numbers(given["x"])
    if len(given) == 3:
        raise call.error("give 'at' or 'by', not both")
    if "at" in given and given["at"].columns():  # centre(x, school)
        given["by"] = given.pop("at")
    if "by" in given:
        return values - _means_by(call, values, given["by"])
    return values - (call.constant(given["at"]) if "at" in given else call.learn("mean", values, np.mean))


def _scale(call: Call) -> Value:
    values = call.on.numbers(call.arguments("x")["x"])
    mean, sd = call.learn("moments", values, lambda x: np.array([x.mean(), x.std(ddof=1)]))
    if sd == 0:
        raise call.error("the column is constant")
    return np.asarray((values - mean) / sd)


def _poly(call: Call) -> Value:
    """Orthonormal polynomials as in R, by the three-term recurrence; or raw powers."""
    given = call.arguments("x", "degree", "raw", required=2)
    values, degree = call.on.numbers(given["x"]), call.count(given["degree"], 1, _MOST_DEGREE)
    suffixes = tuple(str(power) for power in range(1, degree + 1))
    if "raw" in given and call.constant(given["raw"]):
        return Columns(values[:, None] ** np.arange(1, degree + 1), suffixes)
    if call.learn("distinct", values, lambda x: np.array(len(np.unique(x)))) <= degree:
        raise call.error("the degree must be below the number of distinct values")
    values = values - call.learn("mean", values, np.mean)
    before, current, last_norm, basis = 0.0 * values, 1.0 + 0.0 * values, np.array(1.0), []
    for power in range(degree + 1):
        norm = call.learn(f"norm {power}", current**2, np.sum)
        shift = call.learn(f"shift {power}", values * current**2, np.sum) / norm
        basis.append(current / np.sqrt(norm))
        before, current, last_norm = current, (values - shift) * current - norm / last_norm * before, norm
    return Columns(np.column_stack(basis[1:]), suffixes)


def _spline(call: Call) -> Value:
    """Powers of (x - centre), then (x - knot) to the degree beyond each knot."""
    given = call.arguments("x", "knots", "degree", "centre", required=2)
    values, knots = call.on.numbers(given["x"]), sorted(set(call.constants(given["knots"])))
    degree = call.count(given["degree"], 1, _MOST_DEGREE) if "degree" in given else 2
    centre = call.constant(given["centre"]) if "centre" in given else 0.0
    low, high = call.learn("range", values, lambda x: np.array([x.min(), x.max()]))
    if not all(low < knot < high for knot in knots):
        raise call.error(f"each knot must lie inside the data's range, {low:g} to {high:g}")
    powers = [(values - centre) ** power for power in range(1, degree + 1)]
    pieces = [np.maximum(values - knot, 0.0) ** degree for knot in knots]
    suffixes = [*map(str, range(1, degree + 1)), *(f">{label(knot)}" for knot in knots)]
    return Columns(np.column_stack(powers + pieces), tuple(suffixes))


def _quantile_groups(call: Call) -> Value:
    """Groups 1, 2, ... cut at quantiles; a value on a cut goes to the lower group."""
    given = call.arguments("x", "groups", "ref", required=2)
    values, shares = call.on.numbers(given["x"]), call.constants(given["groups"])
    if len(shares) == 1 and shares[0] >= 1:
        shares = list(np.linspace(0, 1, call.count(given["groups"], 2, 100) + 1)[1:-1])
    if not shares or not all(0 < share < 1 for share in shares):
        raise call.error("groups must be a count, or a list of shares between 0 and 1")
    cuts = call.learn("cuts", values, lambda x: np.quantile(x, sorted(shares)))
    if len(np.unique(cuts)) < len(cuts):
        raise call.error("tied values make two cuts equal; use fewer groups")
    codes = np.where(np.isnan(values), -1, np.searchsorted(cuts, values))
    return call.with_reference(
        Factor(codes, tuple(str(i + 1) for i in range(len(cuts) + 1))), given.get("ref")
    )


FUNCTIONS: dict[str, Callable[[Call], Value]] = {
    "I": _identity,
    "log": _elementwise(np.log),
    "exp": _elementwise(np.exp),
    "sqrt": _elementwise(np.sqrt),
    "abs": _elementwise(np.abs),
    "log2": _elementwise(np.log2),
    "log10": _elementwise(np.log10),
    "floor": _elementwise(np.floor),
    "ceiling": _elementwise(np.ceil),
    "round": rounded,
    "number": number,
    "between": between,
    "if_else": if_else,
    "ifelse": if_else,
    "case": case,
    "cut": cut,
    "factor": _factor,
    "C": _factor,
    "relevel": _factor,
    "centre": _centre,
    "center": _centre,
    "group_mean": _group_mean,
    "scale": _scale,
    "normal_scores": normal_scores,
    "poly": _poly,
    "spline": _spline,
    "quantile_groups": _quantile_groups,
}
