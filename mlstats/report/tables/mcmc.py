"""The tables of a Bayesian model, under one scenario or many."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from mlstats.bayes.posterior.result import Posterior, long_draws
from mlstats.bayes.sensitivity import Sensitivity, stacked
from mlstats.bayes.settings import NO_ERRORS, ONLY_SCENARIO, Assumptions, describe
from mlstats.display import unit_counts
from mlstats.notes import Note
from mlstats.report.tables import Outcome
from mlstats.report.tables.fits import reference_tables


def _error_prior(assumed: Assumptions) -> str:
    if assumed.error_prior is None:
        return ""
    given = dict(assumed.error_prior)
    name = (
        given.pop("distribution", "inverse-wishart").replace("d-inverse", "d inverse").replace("wish", "Wish")
    )
    return ", ".join([name, *(f"{key} {value:g}" for key, value in given.items())])


def _scenarios(result: Sensitivity, listed: Mapping[str, Assumptions], main: str) -> pd.DataFrame:
    posterior = result.posteriors[main]
    return result.scenarios.assign(
        main=result.scenarios["scenario"] == main,
        true_values=[each.true_values for each in listed.values()],
        response_error=[each.response_error for each in listed.values()],
        error_prior=[_error_prior(each) for each in listed.values()],
        residuals=[each.residuals for each in listed.values()],
        n_obs=posterior.n_obs,
        n_dropped=posterior.n_dropped,
        units=unit_counts(posterior.n_units),
    )


def _main(own: Assumptions, run: Mapping[str, Assumptions]) -> tuple[str, list[Note]]:
    """The scenario with the analysis's own assumptions, or else the first."""

    def plain(assumed: Assumptions) -> Assumptions:
        return replace(assumed, error_correlation=assumed.error_correlation or 0)

    for name, assumed in run.items():
        if plain(assumed) == plain(own):
            return name, []
    first = next(iter(run))
    message = f"No scenario run has the analysis's own assumptions, so the table 'estimates' is of {first}."
    return first, [] if own == NO_ERRORS else [Note("main_scenario", message)]


def mcmc_outcome(
    result: Sensitivity, listed: Mapping[str, Assumptions], own: Assumptions, keep_true_values: bool
) -> Outcome:
    """The tables of the `listed` scenarios. That with the `own` assumptions gives the estimates."""
    posteriors = result.posteriors
    main, notes = _main(own, {name: listed[name] for name in posteriors})
    tables = {
        "estimates": posteriors[main].estimates.drop(columns=["ess_tail", "median"]),
        "effects": posteriors[main].effects,
        "priors": posteriors[main].priors,
        "scenarios": _scenarios(result, listed, main),
        "scenario_estimates": result.estimates,
        "assumptions": stacked(posteriors, "assumptions"),
        "predictive_checks": stacked(posteriors, "checks"),
        "draws": pd.concat(long_draws(each).assign(scenario=name) for name, each in posteriors.items()),
        **reference_tables(posteriors[main]._references),
    }
    for name in ("imputed", *["true_values"] * keep_true_values):
        tables[name] = stacked(posteriors, name).reset_index(names="row")
    return Outcome({name: table for name, table in tables.items() if len(table)}, [*result.notes, *notes])


def only_scenario(posterior: Posterior, assumed: Assumptions) -> Sensitivity:
    """A posterior as a sensitivity analysis of one scenario."""
    posteriors = {ONLY_SCENARIO: posterior}
    facts = {"assumed": describe(assumed), "admissible": True, "converged": posterior.converged, "reason": ""}
    scenarios = pd.DataFrame([{"scenario": ONLY_SCENARIO, **facts}])
    return Sensitivity(
        stacked(posteriors, "estimates"), scenarios, posteriors, posterior.seed, posterior.notes
    )
