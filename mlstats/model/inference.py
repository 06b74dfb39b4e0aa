"""Standard errors, intervals and Wald tests from an optimum's curvature."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from mlstats.arrays import Floats
from mlstats.errors import require_level
from mlstats.frames import frame_of, text_array
from mlstats.model.optimum import Optimum


def t_columns(estimate: Floats, std_error: Floats, df: Floats, level: float) -> dict[str, Floats]:
    """The interval and test of estimates that follow t distributions; df may be infinite."""
    require_level(level)
    with np.errstate(divide="ignore", invalid="ignore"):
        margin, statistic = special.stdtrit(df, 0.5 + level / 2) * std_error, estimate / std_error
    return {
        "estimate": estimate,
        "std_error": std_error,
        "lower": estimate - margin,
        "upper": estimate + margin,
        "df": df,
        "statistic": statistic,
        "p_value": 2.0 * special.stdtr(df, -np.abs(statistic)),
    }


def linear_combinations(optimum: Optimum, contrasts: Floats, level: float) -> dict[str, Floats]:
    """Estimate each row of `contrasts` times the fixed effects."""
    internal = contrasts @ optimum.problem.parameters.fixed_map
    std_error = np.sqrt(((internal @ optimum.curvature.fixed) * internal).sum(axis=1))
    estimate = contrasts @ optimum.values[: contrasts.shape[1]]
    return t_columns(estimate, std_error, optimum.curvature.degrees_of_freedom(internal), level)


def delta_limit(estimate: Floats, margin: Floats, kinds: NDArray[np.str_]) -> Floats:
    """Move estimates by a signed margin: on the log scale for a variance, the logit for an ICC."""
    with np.errstate(all="ignore"):
        logit = special.expit(special.logit(estimate) + margin / (estimate * (1 - estimate)))
        plain = np.where(kinds == "icc", logit, estimate + margin)
        return np.where(kinds == "variance", estimate * np.exp(margin / estimate), plain)


def _variance_columns(optimum: Optimum, p: int, level: float) -> dict[str, Floats]:
    kinds = np.array([parameter.kind for parameter in optimum.problem.parameters.all[p:]], dtype=str)
    estimate, std_error = optimum.values[p:], np.sqrt(np.diag(optimum.curvature.variances))
    std_error = np.where(std_error > 0, std_error, np.nan)  # a variance of zero has none
    lower, upper = delta_limit(
        estimate, special.ndtri([[0.5 - level / 2], [0.5 + level / 2]]) * std_error, kinds
    )
    return {"estimate": estimate, "std_error": std_error, "lower": lower, "upper": upper}


def estimates_table(optimum: Optimum, level: float) -> pd.DataFrame:
    """A row for each reported parameter."""
    parameters = optimum.problem.parameters
    p = len(parameters.origin)
    fixed, random = linear_combinations(optimum, np.eye(p), level), _variance_columns(optimum, p, level)
    blank = np.full(len(parameters.all) - p, np.nan)
    numbers = {name: np.concatenate([values, random.get(name, blank)]) for name, values in fixed.items()}
    kinds = [parameter.kind for parameter in parameters.all]
    arrays = [text_array(parameters.terms), *numbers.values(), text_array(kinds)]
    return frame_of(["term", *numbers, "kind"], arrays, pd.RangeIndex(len(kinds)))


def wald_f(optimum: Optimum, contrasts: Floats) -> tuple[float, int, float, float]:
    """Test that all the contrasts are zero: F, its two df (Fai and Cornelius), and p."""
    internal = contrasts @ optimum.problem.parameters.fixed_map
    covariance = internal @ optimum.curvature.fixed @ internal.T
    scales = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance)
    if values[0] < 1e-10 * values[-1]:  # very unequal units would hide a direction
        values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
        vectors = vectors / scales[:, None]
    independent = vectors[:, values > 1e-13 * values[-1]].T @ contrasts
    each = linear_combinations(optimum, independent, 0.95)
    count, statistic, dfs = len(independent), float(np.mean(each["statistic"] ** 2)), each["df"]
    if np.isinf(dfs).all():
        return statistic, count, np.inf, float(special.chdtrc(count, count * statistic))
    if count == 1 or (dfs <= 2).any():
        df = float(dfs[0]) if count == 1 else 2.0
    else:
        expected = np.sum(1 / (1 - 2 / dfs))
        df = float(2 * expected / (expected - count))
    return statistic, count, df, float(special.fdtrc(count, df, statistic))
