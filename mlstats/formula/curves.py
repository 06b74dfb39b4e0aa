"""Bases for curves: polynomials, regression splines, and the B-splines of R's package splines."""

import numpy as np

from mlstats.arrays import Floats
from mlstats.data.columns import label
from mlstats.formula.call import Call, Columns, Value
from mlstats.formula.syntax import Node

_MOST_DEGREE = 10
_MOST_KNOTS = 100


def poly(call: Call) -> Value:
    """Orthonormal polynomials as in R, by the three-term recurrence; or raw powers."""
    given = call.arguments("x", "degree", "raw", required=2)
    values = call.on.numbers(given["x"])
    degree = call.count(given["degree"], 1, _MOST_DEGREE)
    suffixes = tuple(str(power) for power in range(1, degree + 1))
    if "raw" in given and call.constant(given["raw"]):
        return Columns(values[:, None] ** np.arange(1, degree + 1), suffixes)
    if call.learn("distinct", values, lambda x: np.array(len(np.unique(x)))) <= degree:
        raise call.error("the degree must be below the number of distinct values")
    values = values - call.learn("mean", values, np.mean)
    before = 0.0 * values
    current = 1.0 + 0.0 * values
    last_norm = np.array(1.0)
    basis = []
    for power in range(degree + 1):
        norm = call.learn(f"norm {power}", current**2, np.sum)
        shift = call.learn(f"shift {power}", values * current**2, np.sum) / norm
        basis.append(current / np.sqrt(norm))
        before, current, last_norm = current, (values - shift) * current - norm / last_norm * before, norm
    return Columns(np.column_stack(basis[1:]), suffixes)


def spline(call: Call) -> Value:
    """Powers of (x - centre), then (x - knot) to the degree beyond each knot."""
    given = call.arguments("x", "knots", "degree", "centre", required=2)
    values = call.on.numbers(given["x"])
    knots = sorted(set(call.constants(given["knots"])))
    degree = call.count(given["degree"], 1, _MOST_DEGREE) if "degree" in given else 2
    centre = call.constant(given["centre"]) if "centre" in given else 0.0
    low, high = call.learn("range", values, lambda x: np.array([x.min(), x.max()]))
    if not all(low < knot < high for knot in knots):
        raise call.error(f"each knot must lie inside the data's range, {low:g} to {high:g}")
    powers = [(values - centre) ** power for power in range(1, degree + 1)]
    pieces = [np.maximum(values - knot, 0.0) ** degree for knot in knots]
    suffixes = [*map(str, range(1, degree + 1)), *(f">{label(knot)}" for knot in knots)]
    return Columns(np.column_stack(powers + pieces), tuple(suffixes))


def _knots(call: Call, given: dict[str, Node], values: Floats, degree: int, spent: int) -> Floats:
    """Every knot, the two ends repeated. Without inner ones, the basis has `spent` columns."""
    if "Boundary.knots" in given:
        ends = np.array(sorted(call.constants(given["Boundary.knots"])))
    else:
        ends = call.learn("range", values, lambda x: np.array([x.min(), x.max()]))
    if len(ends) != 2:
        raise call.error("Boundary.knots must be two numbers")
    inner = np.array(sorted(call.constants(given["knots"])) if "knots" in given else [])
    if "df" in given and "knots" not in given:
        shares = np.linspace(0, 1, call.count(given["df"], spent, _MOST_KNOTS) - spent + 2)[1:-1]
        inside = np.where((values >= ends[0]) & (values <= ends[1]), values, np.nan)
        inner = call.learn("knots", inside, lambda x: np.quantile(x, shares))
    if len(inner) > _MOST_KNOTS or not (np.diff([ends[0], *inner, ends[1]]) > 0).all():
        raise call.error(
            f"the knots must differ, lie between {ends[0]:g} and {ends[1]:g}, and be at most {_MOST_KNOTS}; "
            "with many tied values, use a smaller df"
        )
    return np.concatenate([np.repeat(ends[0], degree + 1), inner, np.repeat(ends[1], degree + 1)])


def _splines(knots: Floats, degree: int, at: Floats, derivative: int = 0) -> Floats:
    """Each B-spline but the first, for which the intercept stands."""
    from scipy.interpolate import BSpline

    return np.asarray(BSpline(knots, np.eye(len(knots) - degree - 1), degree)(at, derivative)[:, 1:])


def _numbered(basis: Floats) -> Columns:
    return Columns(basis, tuple(str(column + 1) for column in range(basis.shape[1])))


def b_spline(call: Call) -> Value:
    """R's `bs`."""
    given = call.arguments("x", "df", "knots", "degree", keywords=("Boundary.knots",))
    values = call.on.numbers(given["x"])
    degree = call.count(given["degree"], 1, _MOST_DEGREE) if "degree" in given else 3
    return _numbered(_splines(_knots(call, given, values, degree, spent=degree), degree, values))


def natural_spline(call: Call) -> Value:
    """R's `ns`: the cubic splines that have no curvature at the ends, and are straight beyond them."""
    given = call.arguments("x", "df", "knots", keywords=("Boundary.knots",))
    values = call.on.numbers(given["x"])
    knots = _knots(call, given, values, degree=3, spent=1)
    inside = values.clip(knots[0], knots[-1])
    basis = _splines(knots, 3, inside) + (values - inside)[:, None] * _splines(knots, 3, inside, derivative=1)
    curvature = _splines(knots, 3, knots[[0, -1]], derivative=2)
    return _numbered(basis @ np.linalg.qr(curvature.T, mode="complete")[0][:, 2:])
