"""The report's section on a model."""

from mlstats.formula.terms import parse_formula
from tasks.report.content import AnalysisView, Section
from tasks.report.fits import bootstrap_blocks, curve_plots, estimate_blocks, fit_facts, fit_findings

_CARPENTER = (
    "Carpenter, J. R., Goldstein, H. and Rasbash, J. (2003). A novel bootstrap procedure for assessing "
    "the relationship between class size and achievement. Applied Statistics, 52, 431-443."
)
_SCHEMES = {
    "residual": "resampled the residuals of every level, centred and reflated to the fitted covariances",
    "parametric": "drew normal effects and errors with the fitted covariances",
}


def section(view: AnalysisView) -> Section:
    """Estimates, bootstrap results and curves."""
    settings = view.settings
    response = view.label(str(parse_formula(settings["formula"]).response))
    methods = (
        f"The model was fitted by {settings['method'].upper()}. Fixed effects have t intervals with "
        "Satterthwaite's degrees of freedom. Variances and ICCs have delta-method intervals, on the log and "
        "logit scales, from the observed information."
    )
    if bootstrap := settings["bootstrap"]:
        methods += (
            f" Each of {bootstrap['replicates']:,} bootstrap replicates {_SCHEMES[bootstrap['method']]}, and "
            f"refitted the model (Carpenter et al. 2003; seed {view.seed})."
        )
    return Section(
        findings=fit_findings(view),
        blocks=[
            *fit_facts(view),
            *estimate_blocks(view),
            *curve_plots(view, response),
            *bootstrap_blocks(view),
        ],
        methods=methods,
        references=[_CARPENTER] if bootstrap else [],
    )
