"""The report's section on a meta-analysis."""

from dataclasses import replace

import pandas as pd

from mlstats.formula.terms import parse_formula
from tasks.kinds.meta_analysis import grids, wording
from tasks.kinds.meta_analysis.bands import curve_plots
from tasks.kinds.meta_analysis.forest import Effect
from tasks.kinds.meta_analysis.testing import fitted_as
from tasks.report.bootstraps import bootstrap_blocks
from tasks.report.content import AnalysisView, Block, Grid, Section
from tasks.report.fits import fit_facts

_MOST_TERMS = 4  # in the tables of refits


def _row(table: pd.DataFrame, term: str) -> pd.Series | None:
    return next((row for _, row in table.iterrows() if row["term"] == term), None)


def _pooled(view: AnalysisView, term: str, rows: pd.DataFrame) -> pd.Series | None:
    """A coefficient's row, if it is the effect that the model gives every study."""
    row = _row(view.table("estimates"), term)
    return row if row is not None and fitted_as(rows, row["estimate"]) else None


def _response(view: AnalysisView) -> str:
    if view.settings["standardise"]:
        return "Standardised mean" if wording.pools_arms(view) else "Effect size"
    return view.label(str(parse_formula(view.settings["formula"]).response))


def section(view: AnalysisView) -> Section:
    """The pooled result and its plots first; then the checks on it, and how the studies were scaled."""
    plots, details, pooled = list[Block](), list[Block](), []
    for term, rows in view.table("study_effects").groupby("effect", sort=False):
        row, own = _pooled(view, term, rows), rows.dropna(subset="estimate")
        predicted = _row(view.table("prediction_intervals"), term)
        pooled += [] if row is None else [term]
        details.append(grids.study_effects(view, term, rows))
        if len(own):
            plots += Effect(
                wording.effect_name(view, term), own, row, predicted, view.settings["level"]
            ).plots()
    estimates = view.table("estimates")
    methods, references = wording.methods(view)
    return Section(
        findings=wording.findings(view, pooled),
        blocks=[
            *fit_facts(view),
            *grids.estimates(view),
            *plots,
            *curve_plots(view, _response(view)),
            *grids.tests(view),
            *(
                replace(block, headline=False) if isinstance(block, Grid) else block
                for block in bootstrap_blocks(view)
            ),
            *grids.robustness(
                view, pooled or list(estimates.loc[estimates["kind"] == "fixed", "term"][:_MOST_TERMS])
            ),
            *grids.standardisation(view),
            *grids.pupil_studies(view),
            *details,
        ],
        methods=methods,
        references=references,
    )
