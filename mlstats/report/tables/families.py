"""The result tables of a discrete response."""

from collections.abc import Mapping

import pandas as pd

from mlstats.imputation.pooled import PooledFit
from mlstats.model.design import Design
from mlstats.model.families.methods import approximation_in_words, response_in_words
from mlstats.model.families.response_scale import RATIOS
from mlstats.model.result import Fit
from mlstats.model.summaries.proportional_odds import proportional_terms
from mlstats.notes import Note
from mlstats.report.tables import Keys, Outcome
from mlstats.report.tables.fits import curve_table
from mlstats.survey.multilevel.fitting import SurveyFit

_REJECTED = 0.001  # a note should not come by chance


def _with_category(table: pd.DataFrame) -> pd.DataFrame:
    """Only an ordinal or multinomial response has categories; the others' are missing."""
    return table if "category" in table else table.assign(category=None)


def family_tables(settings: Keys, fit: Fit | PooledFit | SurveyFit) -> dict[str, pd.DataFrame]:
    """The tables `families`, `ratios` and `marginal_effects`; none for a Gaussian fit."""
    if fit.family == "gaussian":
        return {}
    facts = {
        "family": fit.family,
        "link": fit.link,
        "response": response_in_words(fit._design),
        "approximation": approximation_in_words(fit.quadrature),
    }
    tables = {"families": pd.DataFrame([facts])}
    if fit.link in RATIOS:
        tables["ratios"] = fit.ratios()
    if settings["marginal_effects"] and fit.converged:
        tables["marginal_effects"] = _with_category(fit.marginal_effects())
    return tables


def _can_average(design: Design, grid: pd.DataFrame) -> bool:
    """Whether a curve says where the variables with random slopes are."""
    variables = [variable for own in design.formula.random for term in own.terms for variable in term]
    return bool(design.levels) and all(name in grid for own in variables for name in own.columns())


def prediction_table(fit: Fit | PooledFit, curves: Mapping[str, Keys]) -> pd.DataFrame:
    """The table `predictions`, from the arguments of each curve."""
    parts = []
    for name, curve in curves.items():
        grid = fit._curve_grid(**curve)
        places = curve_table(
            name, "", pd.concat([grid.iloc[:, :1], fit.predict(grid).groupby(level=0).first()], axis=1)
        )
        places = places.drop(columns=["interval", "estimate", "lower", "upper"])
        parts.append(fit.predict(grid).join(places).assign(units="typical"))
        if _can_average(fit._design, grid):
            parts.append(fit.predict_averaged(grid).join(places).assign(units="averaged"))
    return _with_category(pd.concat(parts, ignore_index=True))


def proportional_odds_outcome(fit: Fit) -> Outcome:
    """The table `proportional_odds`, if the fit has anything to test."""
    if not (fit.converged and proportional_terms(fit._design)):
        return Outcome({})
    table = fit.proportional_odds_test()
    notes = []
    if (overall := table["p_value"].iloc[-1]) < _REJECTED:
        worst = table[: max(len(table) - 1, 1)].nsmallest(1, "p_value")["term"].iloc[0]
        message = (
            f"The effects differ between the thresholds (p = {overall:.1g}), most of all that of {worst}. To "
            f"give it a coefficient at each, add non_proportional: [{worst}]."
        )
        notes.append(Note("non_proportional_odds", message))
    return Outcome({"proportional_odds": table}, notes)
