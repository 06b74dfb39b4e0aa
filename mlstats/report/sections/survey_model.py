"""The report's section on a multilevel model of survey data."""

from mlstats.model.design import RESIDUAL
from mlstats.report.content import AnalysisView, Paragraph, Section
from mlstats.report.sections.designs import pooling_methods, references_in, subset_words, variance_methods
from mlstats.report.sections.families import family_blocks, family_facts, family_methods, ratio_findings
from mlstats.report.sections.fits import estimate_blocks, fit_findings, r_squared_text
from mlstats.report.sections.summaries import summary_blocks, summary_methods

_SCALINGS = {
    "none": "were not scaled",
    "size": "were scaled to total each cluster's size",
    "effective": "were scaled to total each cluster's effective size",
}


def _methods(view: AnalysisView) -> str:
    settings, design = view.settings, view.table("designs").iloc[0]
    weights = [
        f"{column} for {'pupils' if level == RESIDUAL else level}"
        for level, column in (settings["weights"] or {}).items()
    ]
    if weights:
        divided = "" if settings["conditional"] else "were divided by those above, and "
        fitted = (
            "maximum pseudo-likelihood, following Rabe-Hesketh and Skrondal (2006), with the weights "
            f"{' and '.join(weights)}. Weights beneath the top level "
            f"{divided}{_SCALINGS[settings['scaling']]}"
        )
    else:
        fitted = "maximum likelihood, without weights"
    how = (
        "This is the sandwich estimator."
        if design["method"] == "taylor"
        else "Each replicate refitted the model."
    )
    return (
        f"The model was fitted by {fitted}. {variance_methods(design)} "
        f"{how}{pooling_methods(design['plausible_values'], design['sampling_variance'])} Intervals use "
        f"{'the normal distribution' if design['df_rule'] == 'normal' else 't'}, "
        "on the log scale for variances and the logit scale for ICCs."
    )


def section(view: AnalysisView) -> Section:
    """The pooled estimates."""
    fit, methods = view.table("fits").iloc[0], _methods(view) + family_methods(view) + summary_methods(view)
    facts = [
        Paragraph(fit["formula"], code=True, headline=True),
        Paragraph(
            f"{fit['n_obs']:,.0f} rows, {fit['units']}{subset_words(view)}.{r_squared_text(fit)}",
            headline=True,
        ),
    ]
    response = view.label(fit["formula"].partition("~")[0].strip())
    blocks = [
        *facts,
        *family_facts(view),
        *estimate_blocks(view),
        *family_blocks(view),
        *summary_blocks(view, response),
    ]
    return Section([*ratio_findings(view), *fit_findings(view)], blocks, methods, references_in(methods))
