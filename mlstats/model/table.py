"""The table of a model's parameters, and the scales on which their intervals are symmetric."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Floats, Ints
from mlstats.compiled.jit import kernel, subroutine
from mlstats.data.frames import frame_of, text_array
from mlstats.model.estimate import Covariance
from mlstats.model.parameters import Parameters

_COLUMNS = ("term", "estimate", "std_error", "lower", "upper", "df", "statistic", "p_value", "kind")
_ESTIMATE, _STD_ERROR, _LOWER, _UPPER, _DF, _STATISTIC, _P_VALUE = range(7)
_PLAIN, _LOG, _LOGIT, _FISHER = range(4)
_SCALES = {"variance": _LOG, "dispersion": _LOG, "icc": _LOGIT, "autocorrelation": _FISHER}


def _scales_of(kinds: Iterable[str]) -> Ints:
    return np.array([_SCALES.get(kind, _PLAIN) for kind in kinds], dtype=np.int64)


@subroutine
def _limit(estimate: float, margin: float, scale: int) -> float:
    if scale == _LOG:
        return estimate * math.exp(margin / estimate)
    if scale == _LOGIT:
        logit = math.log(estimate / (1 - estimate)) + margin / (estimate * (1 - estimate))
        return 1 / (1 + math.exp(-logit))
    if scale == _FISHER:
        return math.tanh(math.atanh(estimate) + margin / (1 - estimate**2))
    return estimate + margin


@kernel
def _move(estimates: Floats, margins: Floats, scales: Ints, out: Floats) -> None:
    for line in range(len(out)):
        for i in range(len(scales)):
            out[line, i] = _limit(estimates[i], margins[line, i], scales[i])


def delta_limit(estimate: Floats, margins: Floats, kinds: Iterable[str]) -> Floats:
    """Move estimates by (lines, estimates) signed margins: on the log scale for a variance, the logit for an
    ICC, and Fisher's z for an autocorrelation.
    """
    scales = _scales_of(kinds)
    limits = np.empty(margins.shape)
    if not estimate.shape == scales.shape == margins.shape[1:]:  # the kernel does not check
        raise ValueError("each estimate needs a kind and its margins")
    _move(estimate, margins, scales, limits)
    return limits


@subroutine
def _variance_of_sum(row: Floats, covariance: Floats) -> float:
    """A coefficient without a variance spoils only the sums that it has a part in."""
    variance = 0.0
    for a in range(len(row)):
        for b in range(len(row) if row[a] else 0):
            variance += row[a] * covariance[a, b] * row[b] if row[b] else 0.0
    return variance


@kernel
def _fill(basis: Floats, fixed: Floats, random: Floats, scales: Ints, quantiles: Floats, out: Floats) -> None:
    """From the estimates, fill in the errors, limits and statistics. The p-values' place gets minus |t|."""
    p = len(basis)
    for i in range(len(scales)):
        estimate = out[_ESTIMATE, i]
        if i < p:
            error = math.sqrt(max(_variance_of_sum(basis[i], fixed), 0.0))
        else:
            error = math.sqrt(random[i - p, i - p]) or math.nan  # a variance of zero has none
        out[_STD_ERROR, i] = error
        out[_LOWER, i] = _limit(estimate, -quantiles[i] * error, scales[i])
        out[_UPPER, i] = _limit(estimate, quantiles[i] * error, scales[i])
        out[_STATISTIC, i] = estimate / error if i < p else math.nan
        out[_P_VALUE, i] = -abs(out[_STATISTIC, i])


def parameter_table(
    parameters: Parameters,
    values: Floats,
    covariance: Covariance,
    fixed_df: Floats,
    variance_df: Floats | None,
    level: float,
) -> pd.DataFrame:
    """A row for each parameter. Without `variance_df`, the random part has normal intervals."""
    p = parameters.n_fixed
    kinds = parameters.kinds
    basis = covariance.basis
    fixed = covariance.fixed[0]
    random = covariance.random[0]
    if basis.shape != (p, len(fixed)) or p + len(random) != len(kinds):  # the kernel does not check
        raise ValueError("the covariance does not match the parameters")
    numbers = np.empty((_P_VALUE + 1, len(kinds)))
    numbers[_ESTIMATE] = values
    df, p_values = numbers[_DF], numbers[_P_VALUE]
    df[:p] = fixed_df
    df[p:] = np.inf if variance_df is None else variance_df
    _fill(basis, fixed, random, _scales_of(kinds), special.stdtrit(df, 0.5 + level / 2), numbers)
    special.stdtr(df, p_values, out=p_values)
    p_values += p_values
    if variance_df is None:
        df[p:] = np.nan
    arrays = [text_array(parameters.terms), numbers, text_array(kinds)]
    return frame_of(_COLUMNS, arrays, pd.RangeIndex.from_range(range(len(kinds))))
