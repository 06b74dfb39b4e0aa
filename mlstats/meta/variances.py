"""The between-study variances with their profile intervals, and I²."""

import numpy as np
import pandas as pd

from mlstats.meta.evidence import Evidence
from mlstats.meta.heterogeneity import CommonEffect, i_squared
from mlstats.model.design import RESIDUAL
from mlstats.model.profile import profile
from mlstats.model.result import Fit

COLUMNS = ["term", "estimate", "lower", "upper", "reason"]


def variance_table(fit: Fit, evidence: Evidence, common: CommonEffect) -> pd.DataFrame:
    """Profile the likelihood that was maximised. I² has an interval if one variance decides it."""
    optimum = fit._optimum
    own = [
        (parameter, value)
        for parameter, value in zip(optimum.problem.parameters.all, optimum.values, strict=True)
        if parameter.level in evidence.shared_levels or parameter.term == f"var({RESIDUAL})"
    ]
    rows = [(parameter.term, value, np.nan, np.nan, "") for parameter, value in own]
    if own and fit.converged:
        found = profile(fit, [row[0] for row in rows], fit.level, method=fit.method).intervals
        rows = [(*row[:2], *limits) for row, limits in zip(rows, found[COLUMNS[2:]].to_numpy(), strict=True)]
    shares = i_squared(evidence, optimum, common)
    limits = {}
    if len(own) == 1 and own[0][0].level != RESIDUAL and common.freedom:
        column = evidence.weighted_levels()[-1].blocks[0].values[: len(common.spare)]
        between = np.array(rows[0][2:4]) * np.mean(column**2)
        limits["I²"] = between / (between + common.typical_variance(np.ones(len(column), dtype=bool)))
    rows += [(term, share, *limits.get(term, (np.nan, np.nan)), "") for term, share in shares.items()]
    return pd.DataFrame(rows, columns=COLUMNS)
