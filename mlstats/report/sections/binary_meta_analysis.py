"""The report's section on a meta-analysis by the binomial likelihood."""

import numpy as np
import pandas as pd

from mlstats.report.content import AnalysisView, Block, Grid, Section, headed
from mlstats.report.findings.studies import odds_ratio_findings
from mlstats.report.sections.fitted.fits import estimate_blocks, fit_facts
from mlstats.report.sections.meta.plots import Effect

_LIMITS = {"estimate": "Estimate", "lower": "Lower", "upper": "Upper"}


def _forests(view: AnalysisView) -> list[Block]:
    """Each study's own log odds ratio. A pooled one is drawn unless a moderator changes it."""
    table = view.table("study_effects")
    blocks = list[Block]()
    estimates = view.table("estimates").set_index("term")
    ratios = view.table("back_transformed")
    for term, rows in table.groupby("effect", sort=False) if len(table) else ():
        moderated = any(term in name.split(":") and name != term for name in estimates.index)
        pooled = None if moderated else estimates.loc[term]
        limits = ratios.set_index("term").loc[term, ["estimate", "prediction_lower", "prediction_upper"]]
        predicted = pd.Series(np.log(limits.to_numpy(float)), list(_LIMITS))
        rows = rows.assign(fitted=np.nan, shrunken=np.nan)
        name = f"Log odds ratio for “{view.names.term(term)}”"
        effect = Effect(
            name, rows, pooled, predicted if predicted.notna().all() else None, view.settings["level"]
        )
        blocks += effect.plots()[:1]
    return blocks


def _refit_grids(view: AnalysisView) -> list[Block]:
    table = view.table("leave_one_out")
    grids = list[Block]()
    for term, rows in table.groupby("term", sort=False) if len(table) else ():
        frame = headed(
            rows, study="Study left out", estimate="Estimate", std_error="SE", lower="Lower", upper="Upper"
        )
        grids.append(
            Grid(
                f"Leaving out each study: {view.names.term(term)}, as log odds",
                frame,
                group="Leaving out each study",
            )
        )
    return grids


def section(view: AnalysisView) -> Section:
    """The odds ratios, the model, and each study's own result."""
    ratios = view.table("back_transformed")
    grids: list[Block] = []
    if len(ratios):
        frame = headed(
            ratios, term="Term", **_LIMITS, prediction_lower="New study, from", prediction_upper="to"
        )
        grids.append(
            Grid(
                f"Odds ratios, with {view.percent} intervals", frame.dropna(axis=1, how="all"), headline=True
            )
        )
    methods = (
        "Each arm's events were modelled as binomial, in a multilevel logistic model fitted by ML, with no "
        "correction for empty cells. Coefficients have normal intervals. In the forest plot alone, a half is "
        "added to the cells of a table that has an empty one."
    )
    if pupils := view.settings["pupils"]:
        methods += (
            f" Pupils' own outcomes in {', '.join(pupils)} joined the counts in one likelihood, with their "
            "own levels and covariates (Goldstein et al. 2000)."
        )
    return Section(
        findings=odds_ratio_findings(view),
        blocks=[*fit_facts(view), *grids, *estimate_blocks(view), *_forests(view), *_refit_grids(view)],
        methods=methods,
    )
