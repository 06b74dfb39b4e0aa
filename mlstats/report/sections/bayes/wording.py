"""The findings and the methods of a Bayesian model, in words."""

import pandas as pd

from mlstats.errors import listing
from mlstats.formula.terms import parse_formula
from mlstats.report.findings import scope_findings, share_findings
from mlstats.report.findings.coefficients import coefficient_findings, mean_findings
from mlstats.report.findings.outcomes import about, on_scale
from mlstats.report.findings.predictors import conditions, quoted_term
from mlstats.report.sections.bayes.scenarios import Scenarios, places

_TRUE_VALUES = {
    "structural": "modelled given the other predictors, with cluster effects on continuous ones and on "
    "categories whose records cluster",
    "marginal": "drawn from distributions that ignore the other predictors and the clusters",
    "functional": "given a flat prior",
}
_RESPONSE_ERROR = {
    "classical": "The response's error variance was taken out of the level-1 variance.",
    "residual": "The response's reliability was applied to the level-1 variance.",
}


def _error_sentences(stored: Scenarios) -> list[str]:
    settings = stored.settings
    run = stored.run
    response = str(parse_formula(settings["formula"]).response)
    with_error = [
        key for key, values in stored.assumed.items() if key[0] != "reliability" or values.min() < 1
    ]
    if not with_error:
        return []
    sentences = ["Errors were allowed for by the model of Goldstein et al. (2008), as stated in the tables."]
    if any(key[1] != response for key in with_error):
        forms = " or, in other scenarios, ".join(_TRUE_VALUES[form] for form in run["true_values"].unique())
        sentences.append(f"True values were {forms}.")
    if any(key[1] != response and key[1] not in settings["cluster_means"] for key in with_error):
        sentences.append(
            "Each iteration also made a Hamiltonian move with the rows' true values integrated out."
        )
    if settings["error_by"]:
        sentences.append(
            f"Errors could differ by {stored.view.label(settings['error_by'])}; averages are shown."
        )
    sentences += [
        f"The error covariance had a prior ({prior})." for prior in run["error_prior"].unique() if prior
    ]
    for name, columns in (settings.get("replicates") or {}).items():
        sentences.append(f"The error variance of {name} was estimated from its repeats, {listing(columns)}.")
    for name, terms in (settings.get("error_model") or {}).items():
        sentences.append(
            f"The log of the error variance of {name} was linear in {terms.partition('~')[2].strip()}."
        )
    if any(key[1] == response for key in with_error):
        sentences += [_RESPONSE_ERROR[form] for form in run["response_error"].unique()]
    for name, mean in settings["cluster_means"].items():
        target = "long-run mean" if mean["size"] is None else "mean over all its members"
        sentences.append(
            f"{name}, the mean of {stored.view.label(mean['of'])} in each {mean['by']}, was taken to "
            f"measure its {target}."
        )
    return sentences


def _residual_sentences(stored: Scenarios) -> list[str]:
    mixed = stored.run.reindex(columns=["residuals"])["residuals"].isin(["mixture"])
    where = "" if mixed.all() else f" in {listing(stored.run.index[mixed])}"
    return [f"Level-1 residuals were a mixture of three normals{where}."] if mixed.any() else []


def mcmc_methods(stored: Scenarios) -> str:
    """The paragraph."""
    settings = stored.settings
    chains = f"{settings['chains']} chain{'s' * (settings['chains'] > 1)}"
    thinned = f", one in every {settings['thin']}," if settings["thin"] > 1 else ""
    sentences = [
        f"The {'probit' if settings['link'] == 'probit' else 'normal'} model was fitted by blocked Gibbs "
        f"sampling: {chains} of {settings['draws']:,} draws{thinned} after a burn-in of "
        f"{settings['burn_in']:,}{' in each scenario' * (len(stored.run) > 1)} (seed {stored.view.seed}).",
        *_error_sentences(stored),
        *["Missing responses were imputed."] * (len(stored.view.table("imputed")) > 0),
        *["Missing predictors were drawn in the chain, as missing at random."]
        * (settings.get("missing") == "impute"),
        *_residual_sentences(stored),
        "Coefficients had normal priors, and standard deviations half-t ones (Huang and Wand 2013), "
        "with the predictors of any correlated random slopes centred.",
        "Estimates are posterior means, with equal-tailed intervals. R-hat and effective sample sizes are "
        "rank-normalised (Vehtari et al. 2021), from arviz-stats.",
    ]
    return " ".join(sentences)


_MOST_FINDINGS = 3
_LONGEST_ASSUMED = 70  # characters
_FAILED = {
    "rests_on_shape",
    "categories_misfit",
    "unequal_spreads",
    "unequal_true_variances",
    "exact_cluster_mean",
    "imputed_not_normal",
    "never_observed",
    "mean_of_observed",
    "long_tails",
}


def _scenario(stored: Scenarios, name: str) -> str:
    """A grid's cells are only numbered, so they go by what they assume, if that is short."""
    assumed = str(stored.all.loc[name, "assumed"])
    return name if name in stored.settings["scenarios"] or len(assumed) > _LONGEST_ASSUMED else assumed


def _finding(stored: Scenarios, term: str, rows: pd.DataFrame) -> str:
    n = places(rows["std_error"].min())
    view = stored.view
    low = rows.loc[rows["estimate"].idxmin()]
    high = rows.loc[rows["estimate"].idxmax()]
    scale = f", {on_scale(view)}" * (view.link != "identity")
    clear = int(((rows["lower"] > 0) | (rows["upper"] < 0)).sum())
    where = (
        "every scenario"
        if clear == len(rows)
        else f"{clear} of {len(rows)} scenarios"
        if clear
        else "no scenario"
    )
    return (
        f"{about(view)} coefficient of {quoted_term(view, term)} runs from {low['estimate']:z.{n}f} "
        f"({_scenario(stored, low['scenario'])}) to {high['estimate']:z.{n}f} "
        f"({_scenario(stored, high['scenario'])}){scale}{conditions(view, term)}; its {stored.percent} "
        f"interval excludes zero in {where}."
    )


def mcmc_findings(stored: Scenarios) -> list[str]:
    """What could be quoted, after any reason not to."""
    findings = []
    table = stored.estimates
    if len(unmixed := stored.run.index[~stored.run["converged"].astype(bool)]):
        where = f" in {listing(unmixed)}" * (len(stored.all) > 1)
        findings.append(f"The chains have not mixed{where}: do not rely on those estimates.")
    if any(map(stored.view.has_note, _FAILED)):
        findings.append(
            "An assumption of the model fails in these data: read the notes before quoting a figure."
        )
    if len(stored.run) == 1:
        findings += [
            *coefficient_findings(stored.view),
            *mean_findings(stored.view),
            *share_findings(stored.view),
        ]
    else:
        terms = stored.coefficients[:_MOST_FINDINGS]
        findings += [_finding(stored, term, table[table["term"] == term]) for term in terms]
    if any(key[1] not in (stored.settings.get("replicates") or {}) for key in stored.assumed):
        findings.append(
            "The errors of measurement are assumed, not estimated, and each figure rests on them."
        )
    if len(refused := stored.all.index.difference(stored.run.index, sort=False)):
        findings.append(
            f"The errors assumed in {listing(refused)} cannot be true of these data, and were not run."
        )
    return [*findings, *scope_findings(stored.view, stored.run.loc[stored.main])]
