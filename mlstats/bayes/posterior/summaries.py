"""Draws on the user's scale, summarised with the diagnostics of Vehtari et al. (2021)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mlstats.arrays import Floats
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.sampler.layout import Rows
from mlstats.compiled.matrices import map_rows
from mlstats.errors import listing
from mlstats.model.design import RESIDUAL
from mlstats.model.parameters import Parameter
from mlstats.notes import Note


def draws_frame(values: Floats, terms: Sequence[str]) -> pd.DataFrame:
    """(chains, draws, terms) values, indexed by chain and draw."""
    index = pd.MultiIndex.from_product([range(size) for size in values.shape[:2]], names=["chain", "draw"])
    return pd.DataFrame(values.reshape(len(index), len(terms)), index, list(terms))


def _error_terms(model: Model) -> list[Parameter]:
    """The entries of each unknown error covariance, by rows of its lower triangle."""
    names = model.measurement.names
    by = model.assumed.error_by
    terms = []
    for group in model.measurement.groups.levels if model.error_prior else ():
        where = f"Error, {by}[{group}]" if by else "Error"
        for i, j in zip(*np.tril_indices(len(names)), strict=True):
            term = f"var({names[i]} | {where})" if i == j else f"cov({names[j]}, {names[i]} | {where})"
            terms.append(Parameter(term, "error"))
    return terms


def reported_terms(model: Model) -> list[Parameter]:
    """The parameters of a plain fit, then the errors'. A probit's residual variance is 1, and left out."""
    own = [each for each in model.observed.parameters.all if not (model.probit and each.level == RESIDUAL)]
    return [*own, *_error_terms(model), *model.error_model.terms]


def _variances(model: Model, covariances: Floats, residual: Floats, effects_to_user: Floats) -> Floats:
    """The variances and covariances in a plain fit's order, the residual's last."""
    effects = [(level.name, name) for level in model.levels for name in level.effects]
    to_user = model.unit * effects_to_user
    columns = []
    for each in model.observed.parameters.all:
        if each.effects:
            a, b = (effects.index((each.level, name)) for name in (each.effects[0], each.effects[-1]))
            columns.append(np.einsum("dij,i,j->d", covariances, to_user[a], to_user[b]))
    if model.assumed.response_error == "residual":  # equation 3.7 of the paper
        residual = residual * model.measurement.reliabilities.get(str(model.design.formula.response), 1.0)
    return np.column_stack([*columns, residual * model.unit**2])


def _errors(model: Model, rows: Rows, spreads: Floats) -> list[Floats]:
    k = rows.variables
    sds = model.measurement.values.std(axis=0, ddof=1)
    row, column = np.tril_indices(k)
    columns = []
    for group in range(rows.groups):
        at = 1 + len(row) + group * (len(row) + k)
        factor = np.zeros((len(spreads), k, k))
        factor[:, row, column] = spreads[:, at : at + len(row)]
        factor[:, range(k), range(k)] = np.exp(factor[:, range(k), range(k)])
        columns.append((np.einsum("dik,djk->dij", factor, factor) * np.outer(sds, sds))[:, row, column])
    return columns


def reported_values(model: Model, rows: Rows, kept: Floats, covariances: Floats, to_user: Floats) -> Floats:
    """Draws as (draws, terms).

    `kept` holds `values` from β to the end of γ, and `covariances` those of the effects of `model.levels`,
    which `to_user` takes to the user's columns.
    """
    parameters = model.observed.parameters
    count = len(model.design.fixed.names)
    fixed = model.unit * map_rows(kept[:, :count], model.columns.fixed_map)
    fixed[:, 0] += model.centre
    variances = _variances(model, covariances, np.exp(2 * kept[:, count]), to_user)
    iccs = map_rows(variances, parameters.icc_parts) / map_rows(variances, parameters.icc_total[None])
    estimated = model.error_model.reported(kept[:, kept.shape[1] - rows.error_terms :])
    errors = _errors(model, rows, kept[:, count:])
    return np.hstack([fixed, variances[:, : -1 if model.probit else None], iccs, *errors, estimated])


MOST_R_HAT = 1.01
_WIDEST_SD = 2.0  # times that of a normal with the same interval
LEAST_ESS = 100  # for each chain


def diagnose(draws: Floats, wanted: Sequence[str]) -> dict[str, Floats]:
    """Any of ess, ess_tail, r_hat and mcse, from draws of shape (terms, chains, draws)."""
    from arviz_stats.base.array import array_stats  # slow to import

    mean = draws.mean(axis=(1, 2), keepdims=True)
    sd = draws.std(axis=(1, 2), ddof=1, keepdims=True)
    half = draws.shape[2] // 2
    with np.errstate(all="ignore"):
        standard = (draws - mean) / sd  # arviz takes a tiny range for a constant
        several = standard if draws.shape[1] > 1 else standard[:, 0, : 2 * half].reshape(-1, 2, half)
        diagnostics = {
            "ess": lambda: array_stats.ess(standard, method="bulk"),
            "ess_tail": lambda: array_stats.ess(standard, method="tail", prob=(0.05, 0.95)),
            "r_hat": lambda: array_stats.rhat(several, method="rank"),
            "mcse": lambda: array_stats.mcse(standard, method="mean") * sd.ravel(),
        }
        return {name: diagnostics[name]() for name in wanted}


def summarise(draws: Floats, parameters: Sequence[Parameter], level: float) -> pd.DataFrame:
    """The table of estimates, from draws of shape (terms, chains, draws)."""
    pooled = draws.reshape(len(draws), -1)
    lower, median, upper = np.quantile(pooled, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=1)
    return pd.DataFrame(
        {
            "term": [each.term for each in parameters],
            "estimate": pooled.mean(axis=1),
            "std_error": pooled.std(axis=1, ddof=1),
            "lower": lower,
            "upper": upper,
            **diagnose(draws, ["ess", "ess_tail", "r_hat", "mcse"]),
            "kind": [each.kind for each in parameters],
            "median": median,
        }
    )


def unmixed(estimates: pd.DataFrame, chains: int) -> "pd.Series[bool]":
    """Which terms fail a diagnostic, or have none."""
    enough = estimates[["ess", "ess_tail"]].ge(LEAST_ESS * chains).all(axis=1)
    return ~(enough & (estimates["r_hat"] <= MOST_R_HAT))


def mixing_notes(estimates: pd.DataFrame, chains: int) -> list[Note]:
    """A caution if any term has not mixed."""
    bad = estimates[unmixed(estimates, chains)]
    if bad.empty:
        return []
    message = (
        f"The chains have not mixed for {listing(bad['term'])}: R-hat is up to {bad['r_hat'].max():.3f} "
        f"(wanted at most {MOST_R_HAT}) and the effective sample size down to "
        f"{bad[['ess', 'ess_tail']].min(axis=None):,.0f} (wanted at least {LEAST_ESS * chains:,}). Do not "
        "rely on these estimates: raise draws and burn_in."
    )
    return [Note("not_mixed", message)]


def tail_notes(estimates: pd.DataFrame, level: float) -> list[Note]:
    """A caution if a few far draws make a coefficient's SD, and so unsettle its mean."""
    fixed = estimates[estimates["kind"] == "fixed"]
    implied = (fixed["upper"] - fixed["lower"]) / (2 * ndtri(0.5 + level / 2))
    far = fixed[fixed["std_error"] > _WIDEST_SD * implied]
    message = (
        f"A few draws of {listing(far['term'])} lie very far out, as when a rare true category is at times "
        "empty, and the prior alone holds its coefficient. So the mean and the SD mislead: quote the median "
        "and the interval, or give it a narrower prior."
    )
    return [Note("long_tails", message)] * (len(far) > 0)
