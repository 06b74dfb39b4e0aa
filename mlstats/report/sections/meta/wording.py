"""What a meta-analysis did, in sentences."""

from mlstats.data.columns import label
from mlstats.meta.effect_sizes.scales import SCALE_NAMES
from mlstats.meta.pooling.moments import MOMENT_NAMES
from mlstats.report.content import AnalysisView
from mlstats.report.sections.fitted.bootstraps import bootstrap_methods


def by_moments(view: AnalysisView) -> bool:
    """Whether the variance came from Q, not from a likelihood."""
    return view.settings["method"].lower() in MOMENT_NAMES


def _adjustments(view: AnalysisView) -> list[str]:
    chosen = view.settings["standardise"]
    table = view.table("standardisation")
    sentences = []
    if table["route"].str.contains("pre-test(?! SD)").any():
        sentences.append("Adjustment for a pre-test was as in an analysis of covariance.")
        if chosen.get("standardiser") == "unadjusted":
            sentences.append("Differences were divided by the unadjusted SD.")
        else:
            sentences.append("Adjusted differences were divided by the residual SD.")
    if table["correlation_assumed"].any():
        sentences.append(
            f"A pre-test correlation of {chosen['pretest_correlation']:g} was assumed where none "
            "was reported."
        )
    if "design_effect" in table and table["design_effect"].notna().any():
        sentences.append("Cluster-randomised trials were corrected for their clustering (Hedges 2007).")
    return sentences


def _standardisation(view: AnalysisView) -> list[str]:
    chosen = view.settings["standardise"]
    table = view.table("standardisation")
    sentences = []
    if chosen and (table["route"].str.startswith("effect size as reported")).all():
        sentences.append("Effect sizes were taken as reported.")
    elif chosen and (chosen["measure"] not in ("means", "effects") or (table["row_type"] == "effect").all()):
        name = SCALE_NAMES.get(chosen["measure"], SCALE_NAMES["effects"])
        sentences.append(
            f"Each result was expressed as a {name}, by the route shown in the table of studies."
        )
    elif chosen:
        reference = {"first": "first arm", "last": "last arm"}.get(
            chosen["reference"], f"arm '{label(chosen['reference'])}'"
        )
        origin = "weighted mean" if chosen["origin"] == "mean" else reference
        sentences.append(
            f"Each arm was compared with its comparison's {reference} by Hedges' g (Hedges and Olkin 1985)."
            if chosen["measure"] == "effects"
            else f"Arms' means were taken about their comparison's {origin}, in units of its pooled SD, with "
            "sampling variance 1/n for each arm."
        )
    if chosen:
        sentences += _adjustments(view)
    if pupils := view.settings["pupils"]:
        kinds = sorted({own.get("standardiser", "residual") for own in pupils.values()})
        names = {"residual": "the level-1 SD of a preliminary ML model", "unadjusted": "their unadjusted SD"}
        divisor = " or ".join(names[kind] for kind in kinds)
        sentences.append(
            f"Pupils' scores in {', '.join(pupils)} were centred, divided by {divisor}, and joined "
            "the other rows in one likelihood, with their own levels and covariates."
        )
    return sentences


def _model(view: AnalysisView) -> list[str]:
    settings = view.settings
    correlation = view.settings["outcome_correlation"]
    method = MOMENT_NAMES.get(settings["method"].lower(), settings["method"].upper())
    estimated = "var(Residual)" in set(view.table("estimates")["term"])
    sentences = [
        f"A multilevel model (Goldstein et al. 2000) was fitted by {method}, with "
        f"sampling variances known{' up to an estimated multiple' * estimated}."
    ]
    if correlation is not None:
        source = f"read from {correlation}" if isinstance(correlation, str) else f"taken as {correlation:g}"
        sentences.append(f"The sampling correlation of outcomes was {source}.")
    if (shared := settings.get("sampling_correlation")) is not None:
        source = f"read from {shared}" if isinstance(shared, str) else f"taken as {shared:g}"
        sentences.append(f"The sampling correlation of effects from the same pupils was {source}.")
    if settings.get("sampling_covariance"):
        sentences.append("The sampling covariances within each study were given.")
    if settings["versus"]:
        sentences.append("A difference between arms was modelled as the difference of their terms.")
    if weight := settings["study_weights"]:
        sentences.append(f"Each study's random effects were divided by the root of its {view.label(weight)}.")
    if terms := ", ".join(settings["external"]):
        sentences.append(f"Outside estimates of {terms} entered as extra studies with no fixed part.")
    if settings.get("robust") == "CR2":
        errors = "CR2 standard errors, clustered by study, with Satterthwaite's df; joint tests are HTZ tests"
        return [*sentences, f"Coefficients have {errors}."]
    if settings.get("robust"):
        return [
            *sentences,
            "Coefficients have t intervals with uncorrected sandwich errors, clustered by study.",
        ]
    if settings["knapp_hartung"]:
        return [*sentences, "Coefficients have t intervals with scaled errors (Knapp and Hartung 2003)."]
    return [*sentences, "Coefficients have normal intervals."]


def methods(view: AnalysisView) -> str:
    """The methods paragraph."""
    sentences = [*_standardisation(view), *_model(view)]
    tests = view.table("tests")
    if view.table("heterogeneity")["term"].str.startswith("var(").any():
        kind = "Q-profile" if by_moments(view) else "profile-likelihood"
        sentences.append(f"Between-study variances have {kind} intervals.")
    sentences.append("Q and I² (Higgins and Thompson 2002) describe the study table's rows.")
    if len(tests) and tests["test"].str.startswith("Egger").any():
        sentences.append(
            "Funnel asymmetry was tested by regression on the standard error (Egger et al. 1997)."
        )
    if view.settings.get("publication_bias"):
        sentences.append(
            "Sensitivity to publication bias was judged by regression on the standard error (PET) and on the "
            "variance (PEESE), by trim and fill, and by a step-function selection model fitted by ML."
        )
    return " ".join([*sentences, *bootstrap_methods(view)])
