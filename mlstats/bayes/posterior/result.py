"""The result of sampling."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.posterior.categories import misfit_notes, shape_notes
from mlstats.bayes.posterior.predictive import checks_table, imputed_shape_notes
from mlstats.bayes.posterior.summaries import draws_frame, mixing_notes, reported_terms, summarise, tail_notes
from mlstats.bayes.posterior.unobserved import (
    effects_table,
    imputed_table,
    true_value_names,
    true_values_table,
)
from mlstats.bayes.settings import Sampling
from mlstats.chunks import Part
from mlstats.data.conversion import any_frame
from mlstats.data.frames import require_columns
from mlstats.display import Displayed, Summary
from mlstats.errors import InputError
from mlstats.model.summaries.references import reference_categories
from mlstats.notes import Note


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(Displayed):
    """Draws from a posterior, and their summaries. Make one with `mlstats.mcmc`."""

    estimates: pd.DataFrame
    """term; estimate and std_error, the posterior mean and SD; lower, upper; ess (bulk), ess_tail, r_hat,
    mcse; kind; median"""
    draws: pd.DataFrame
    """a column for each term, indexed by chain and draw"""
    converged: bool
    """whether every term has mixed"""
    assumptions: pd.DataFrame
    """quantity, variable, detail, value: the errors assumed"""
    priors: pd.DataFrame
    """term, distribution, mean, scale, df"""
    effects: pd.DataFrame
    """level, unit, effect, n, estimate, std_error"""
    imputed: pd.DataFrame
    """estimate and std_error of each missing response, under the data's index"""
    true_values: pd.DataFrame | None
    """if kept: variable, estimate, std_error, under the data's index"""
    true_draws: Mapping[str, Floats] | None
    """if kept: each variable's draws, as (chains, draws, rows used)"""
    formula: str
    link: str
    n_obs: int
    n_dropped: int
    n_units: Mapping[str, int]
    level: float
    seed: int
    notes: tuple[Note, ...]
    checks: pd.DataFrame = field(default_factory=pd.DataFrame)
    """posterior predictive checks: feature and observed; expected, std_error, lower and upper for responses
    drawn from the model; and p_value, the chance that theirs is the greater"""
    _references: Mapping[str, str] = field(default_factory=dict)  # by coefficient, its reference category

    def to_arviz(self) -> Any:
        """The draws as the xarray DataTree that ArviZ takes."""
        return draws_to_arviz(long_draws(self))

    def _summary(self) -> Summary:
        table = self.estimates.drop(columns=["kind", "ess_tail"]).astype({"ess": float})
        table.insert(2, "median", table.pop("median"))
        table["ess"] = table["ess"].round().astype("Int64")
        fixed = self.estimates["kind"] == "fixed"
        chain, draw = self.draws.index[-1]
        counts = [f"{self.n_obs:,} rows", *self._naming.counts(self.n_units)]
        return Summary(
            f"{'Probit' if self.link == 'probit' else 'Normal'} model by MCMC: {self.formula}",
            [", ".join(counts), f"Chains: {chain + 1} of {draw + 1:,} draws; seed {self.seed}"],
            [
                ("Errors assumed", self.assumptions),
                (f"Fixed effects, with {100 * self.level:g}% credible intervals", table[fixed]),
                ("Random part", table[~fixed]),
            ],
            self.notes,
        )


def long_draws(posterior: Posterior) -> pd.DataFrame:
    """The draws as they are stored: chain, draw, term, value."""
    return posterior.draws.rename_axis(columns="term").stack().rename("value").reset_index()


@any_frame("draws")
def draws_to_arviz(draws: pd.DataFrame) -> Any:
    """Turn one scenario's rows of a stored `draws` table into the xarray DataTree that ArviZ takes."""
    import xarray

    require_columns(draws, ["chain", "draw", "term", "value"])
    if draws.duplicated(["chain", "draw", "term"]).any():
        raise InputError("These draws come from several analyses or scenarios. Select the rows of one.")
    wide = draws.astype({"chain": "int64", "draw": "int64"}).pivot(
        index=["chain", "draw"], columns="term", values="value"
    )
    # A DataTree reads a slash as a path.
    wide = wide[list(draws["term"].unique())].rename(columns=lambda term: term.replace("/", "÷"))
    return xarray.DataTree.from_dict({"posterior": xarray.Dataset.from_dataframe(wide)})


def _assumptions(model: Model) -> pd.DataFrame:
    """The errors as numbers; those that differ between rows are averaged."""
    measurement = model.measurement
    rows = [("reliability", name, "", value) for name, value in measurement.reliabilities.items()]
    names = measurement.names
    covariance = measurement.covariance.mean(axis=0)
    for i, j in zip(*np.triu_indices(len(names), 1), strict=True):
        value = covariance[i, j] / np.sqrt(covariance[i, i] * covariance[j, j])
        rows.append(("error_correlation", names[i], names[j], round(value, 10)))
    for each in measurement.categories:
        rows += [
            (
                "misclassification",
                each.name,
                f"P({each.levels[seen]}|{each.levels[true]})",
                each.matrix[true, seen],
            )
            for true, seen in np.argwhere(1 - np.eye(len(each.levels)))
        ]
    return pd.DataFrame(rows, columns=["quantity", "variable", "detail", "value"]).astype({"value": float})


def pool_chains(model: Model, sampling: Sampling, seed: int, parts: Sequence[Part]) -> Posterior:
    """Pool one scenario's chains."""
    design = model.design
    terms = reported_terms(model)
    values = np.array([part["draws"] for part in parts])
    estimates = summarise(values.transpose(2, 0, 1), terms, sampling.level)
    mixing = mixing_notes(estimates, sampling.chains)
    true_draws = None
    if sampling.keep_true_values == "draws":
        names = true_value_names(model)
        true_draws = {
            name: np.array([part["true_draws"][..., i] for part in parts]) for i, name in enumerate(names)
        }
    checks = checks_table(model, parts, sampling.level)
    cautions = [*misfit_notes(model, parts), *shape_notes(model, parts, estimates, checks)]
    cautions += [*imputed_shape_notes(model, checks), *tail_notes(estimates, sampling.level)]
    return Posterior(
        estimates=estimates,
        draws=draws_frame(values, list(estimates["term"])),
        converged=not mixing,
        assumptions=_assumptions(model),
        priors=model.priors.table(),
        effects=effects_table(model, parts),
        imputed=imputed_table(model, parts),
        true_values=true_values_table(model, parts) if sampling.keep_true_values else None,
        true_draws=true_draws,
        formula=design.formula.text,
        link="probit" if model.probit else "identity",
        n_obs=len(design.response),
        n_dropped=int((~design.used).sum()),
        n_units=model.observed.whole.n_units,
        level=sampling.level,
        seed=seed,
        notes=(*model.notes, *cautions, *mixing),
        checks=checks,
        _references=reference_categories(design),
    )
