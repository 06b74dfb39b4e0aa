"""The priors: defaults that follow the data's scale, and what a user sets instead."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from mlstats.arrays import Floats
from mlstats.bayes.measurement.columns import centring
from mlstats.bayes.measurement.variables import Measurement
from mlstats.bayes.settings import ErrorPriorName, as_mapping, number, require_keys
from mlstats.errors import InputError
from mlstats.model.conditioning import orthonormal_basis
from mlstats.model.design import RESIDUAL, Design
from mlstats.options import require

RESIDUAL_TERM = f"var({RESIDUAL})"
TRUE_VALUES = "true_values"
_DF = 2.0
_WIDTH = 10.0  # a coefficient's prior SD, in SDs of the response per SD of its column
_TRUE_VALUES = {"sd": _WIDTH, "scale": 1.0, "df": _DF, "logit_sd": 2.5}
_MOST_GROUPS = 20


@dataclass(frozen=True)
class Priors:
    """Each prior's settings, by term: `mean` and `sd` if normal, `scale` and `df` if half-t.

    Those of random effects are for the centred columns.
    """

    by_term: Mapping[str, Mapping[str, float]]
    true_values: Mapping[str, float]  # on the standardised scale

    def table(self) -> pd.DataFrame:
        """A row for each term."""
        rows = [
            (term, "normal", own["mean"], own["sd"], np.nan)
            if "sd" in own
            else (term, "half-t on the SD", np.nan, own["scale"], own["df"])
            for term, own in self.by_term.items()
        ]
        return pd.DataFrame(rows, columns=["term", "distribution", "mean", "scale", "df"])


def _own_spread(columns: Floats) -> Floats:
    """Each column's root mean square after regression on the others."""
    return 1 / np.linalg.norm(orthonormal_basis(columns).to_user, axis=1)


def _defaults(design: Design, centre: float, unit: float) -> dict[str, dict[str, float]]:
    priors = {
        name: {"mean": centre if name == "Intercept" else 0.0, "sd": _WIDTH * unit / spread}
        for name, spread in zip(design.fixed.names, _own_spread(design.fixed.values), strict=True)
    }
    for level in reversed(design.levels):
        for block in level.blocks:
            for name, spread in zip(block.names, _own_spread(block.values @ centring(block)), strict=True):
                priors[f"var({name} | {level.name})"] = {"scale": unit / spread, "df": _DF}
    return priors


def make_priors(given: object, design: Design, centre: float, unit: float, probit: bool) -> Priors:
    """Fill in the defaults, for a response of that `centre` and spread."""
    priors = _defaults(design, centre, unit) | ({} if probit else {RESIDUAL_TERM: {"scale": unit, "df": _DF}})
    priors[TRUE_VALUES] = dict(_TRUE_VALUES)
    stated = as_mapping("priors", given, "{'size': {'mean': 0, 'sd': 1}}")
    require_keys("priors", stated, list(priors))
    for term, own in stated.items():
        what = f"The prior of '{term}'"
        require_keys(what, as_mapping(what, own, str(dict.fromkeys(priors[term], 1))), list(priors[term]))
        for key, value in (own or {}).items():
            priors[term][key] = number(f"{what}: {key}", value, -np.inf if key == "mean" else 0)
    for level in design.levels:
        for block in level.blocks:
            terms = [f"var({name} | {level.name})" for name in block.names]
            dfs = {priors[term]["df"] for term in terms if "df" in (stated.get(term) or {})} or {_DF}
            if len(dfs) > 1:
                raise InputError(
                    f"Correlated effects share one df, but the priors of {', '.join(terms)} differ."
                )
            for term in terms:
                priors[term]["df"] = min(dfs)
    true_values = priors.pop(TRUE_VALUES)
    return Priors(priors, true_values)


@dataclass(frozen=True)
class ErrorPrior:
    """Each group's Ω is inverse-Wishart with `df` and the scale matrix ξ `scale` ξ."""

    df: float
    spread: float  # the SD of each log ξ; 0 if the prior is not scaled
    stated: Floats  # (groups, k, k), on the user's scale
    scale: Floats


def make_error_prior(given: Mapping[str, Any] | None, measurement: Measurement) -> ErrorPrior | None:
    """Centre a prior on the stated error covariances, if there is one and there are any."""
    own = as_mapping("error_prior", given, "{'distribution': 'inverse-wishart', 'df': 100}")
    distribution = own.get("distribution", "inverse-wishart")
    k = len(measurement.names)
    require("error_prior's distribution", distribution, ErrorPriorName)
    scaled = distribution != "inverse-wishart"
    require_keys("error_prior", own, ["distribution", "df", *["spread"] * scaled])
    if given is None or k == 0:
        return None
    df = number("error_prior's df", own.get("df", k + 1 if scaled else None), k - 1)
    codes = measurement.groups.codes
    stated = measurement.covariance[np.unique(codes, return_index=True)[1]]
    if len(stated) > _MOST_GROUPS or (stated[codes] != measurement.covariance).any():
        raise InputError(
            f"error_prior needs one error covariance for each of at most {_MOST_GROUPS} groups of error_by, "
            "not one for each row."
        )
    sds = np.sqrt(np.diagonal(stated, axis1=1, axis2=2))
    if sds.min() == 0 or np.linalg.eigvalsh(stated / sds[:, :, None] / sds[:, None]).min() < 1e-9:
        raise InputError("error_prior needs some error in every group, and correlations inside (-1, 1).")
    if not scaled:
        return ErrorPrior(df, 0.0, stated, df * stated)
    spread = number("error_prior's spread", own.get("spread", 0.25), 0)
    # At ξ = 1, each error variance has the stated one as its median.
    return ErrorPrior(df, spread, stated, 2 * gammaincinv((df - k + 1) / 2, 0.5) * stated)
