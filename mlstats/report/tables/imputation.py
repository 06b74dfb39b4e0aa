"""The tables of imputations, and of a model's estimates with and without them."""

from collections.abc import Mapping
from contextlib import suppress

import pandas as pd

from mlstats.errors import InputError
from mlstats.fitting import fit
from mlstats.imputation.designs import learnt_scales
from mlstats.imputation.gaps import histogram_table
from mlstats.imputation.pooled import PooledFit, pooled_fit
from mlstats.imputation.result import Imputations
from mlstats.imputation.shifts import COMPLETE_CASES, IMPUTED
from mlstats.model.result import FittedModel
from mlstats.notes import Note
from mlstats.report.tables import Outcome

FEWEST_SHOWN = 5  # cases imputed; a summary of fewer would be close to their own values
OF_THE_FIT = "In the pooled fit: "  # opens a note that is not the imputations' own
_SHARED_ARGUMENTS = ("family", "link", "categories", "hierarchy")  # of impute and fit


def _on_basis(basis: str, fitted: FittedModel, shift: str = "") -> pd.DataFrame:
    table = fitted.estimates.reindex(
        columns=["term", "estimate", "std_error", "lower", "upper", "p_value", "fmi", "kind"]
    )
    return table.assign(basis=basis, n_obs=fitted.n_obs, shift=shift)


def missing_data_outcome(pooled: PooledFit, shifts: Mapping[str, Imputations]) -> Outcome:
    """The table `missing_data_estimates`. A basis whose fit does not converge is left out."""
    if pooled._imputed is None:
        return Outcome({})
    model = pooled._model
    fits: list[tuple[str, FittedModel, str]] = []
    with suppress(InputError):  # too few rows may be complete
        complete = model.fit(model.design(pooled._imputed.data, learnt_scales(pooled._design)))
        fits.append((COMPLETE_CASES, complete, ""))
    fits.append((IMPUTED, pooled, ""))
    fits += [(name, pooled_fit(model, own), str(own._shifts[-1])) for name, own in shifts.items()]
    parts = [_on_basis(basis, own, shift) for basis, own, shift in fits if own.converged]
    return Outcome({"missing_data_estimates": pd.concat(parts)} if parts else {})


def _by_level(imputed: Imputations, level: str) -> pd.DataFrame:
    """Counts alone, since a unit may be a person."""
    units = imputed.by_cluster(level)
    share = units["share"]
    counts = pd.DataFrame({"none": share == 0, "some": (share > 0) & (share < 1), "all": share == 1})
    return counts.groupby(units["variable"], sort=False).sum().reset_index().assign(level=level)


def imputation_tables(imputed: Imputations) -> dict[str, pd.DataFrame]:
    """Who lacks what, observed beside imputed values, and the chains. None holds a person's values."""
    variables = imputed._incomplete
    shown = {name: own for name, own in variables.items() if len(own.imputed) >= FEWEST_SHOWN}
    summaries = imputed.comparison()
    withheld = [f"mean(imputed {name})" for name in variables if name not in shown]
    traces = imputed.traces.drop(columns=withheld, errors="ignore")
    tables = {
        "imputation_variables": imputed.variables.assign(n_rows=len(imputed.data)),
        "missing_patterns": imputed.patterns(),
        "imputed_summaries": summaries[summaries["variable"].isin(shown)],
        "imputed_histograms": histogram_table(shown),
        "imputation_convergence": imputed.convergence,
        "imputation_traces": traces.melt(var_name="term", ignore_index=False).reset_index(),
    }
    if imputed._levels:
        tables["missing_by_level"] = pd.concat(_by_level(imputed, level) for level in imputed._levels)
    return tables


def imputation_outcome(imputed: Imputations, shifts: Mapping[str, Imputations]) -> Outcome:
    """Those tables, and the estimates of the imputations' own formula."""
    tables = imputation_tables(imputed)
    given = {name: imputed.settings[name] for name in _SHARED_ARGUMENTS if name in imputed.settings}
    try:
        pooled: PooledFit = fit(imputed.formula, imputed, **given)
        tables |= missing_data_outcome(pooled, shifts).tables
        notes = [note for note in pooled.notes if note not in imputed.notes]
    except InputError as error:  # other models may still use the imputations
        notes = [Note("not_pooled", str(error))]
    return Outcome(tables, [*imputed.notes, *(Note(own.code, OF_THE_FIT + own.message) for own in notes)])
