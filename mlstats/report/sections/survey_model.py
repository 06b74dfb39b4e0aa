"""The report's section on a multilevel model of survey data."""

from dataclasses import replace

from mlstats.errors import names_in
from mlstats.model.design import RESIDUAL
from mlstats.report.content import AnalysisView, Block, Paragraph, Section
from mlstats.report.findings import fit_findings
from mlstats.report.sections.fitted.families import family_blocks, family_facts, family_methods
from mlstats.report.sections.fitted.fits import estimate_blocks, r_squared_text
from mlstats.report.sections.fitted.summaries import pairwise_findings, summary_blocks, summary_methods
from mlstats.report.survey.designs import plausible_value_methods, variance_methods
from mlstats.report.survey.wording import scores_label, subset_words

_SCALINGS = {
    "none": "were not scaled",
    "size": "were scaled to total each cluster's size",
    "effective": "were scaled to total each cluster's effective size",
}


def _methods(view: AnalysisView) -> str:
    settings = view.settings
    design = view.table("designs").iloc[0]
    weights = [
        f"{column} for {'pupils' if level == RESIDUAL else view.names.units(level)}"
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
        f"{how}{plausible_value_methods(design['plausible_values'], design['sampling_variance'])} "
        f"Intervals use {'the normal distribution' if design['df_rule'] == 'normal' else 't'}, "
        "on the log scale for variances and the logit scale for ICCs."
    )


def _with_response_label(view: AnalysisView) -> AnalysisView:
    """A set of plausible values is called by the label of its first."""
    response = str(view.formula.response)
    named = view.settings["plausible_values"] or {}
    columns = names_in("plausible_values", named.get(response, response))
    label = scores_label(view, columns)
    is_plain = response in view.labels or label.startswith(columns[0])
    return view if is_plain else replace(view, labels={**view.labels, response: label})


def section(view: AnalysisView) -> Section:
    """The pooled estimates."""
    view = _with_response_label(view)
    fit = view.table("fits").iloc[0]
    blocks: list[Block] = [
        Paragraph(fit["formula"], code=True, headline=True),
        Paragraph(f"{view.sample(fit)}{subset_words(view)}.{r_squared_text(fit)}", headline=True),
        *family_facts(view),
        *estimate_blocks(view),
        *family_blocks(view),
        *summary_blocks(view, view.response),
    ]
    subset = [f"The model is only of the rows{subset_words(view)[1:]}."] * bool(view.settings["subset"])
    methods = _methods(view) + family_methods(view) + summary_methods(view)
    return Section(fit_findings(view, list(pairwise_findings(view)), subset), blocks, methods)
