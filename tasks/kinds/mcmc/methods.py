"""The methods paragraph: what was run, from the stored scenarios."""

from mlstats.formula.terms import parse_formula
from tasks.kinds.mcmc.stored import Scenarios

_REFERENCES = {
    "Goldstein et al. 2008": "Goldstein, H., Kounali, D. and Robinson, A. (2008). Modelling "
    "measurement errors "
    "and category misclassifications in multilevel models. Statistical Modelling, 8, 243-261.",
    "Huang and Wand 2013": "Huang, A. and Wand, M. P. (2013). Simple marginally noninformative prior "
    "distributions for covariance matrices. Bayesian Analysis, 8, 439-452.",
    "Vehtari et al. 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of MCMC. "
    "Bayesian Analysis, 16, 667-718.",
}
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
    settings, run = stored.settings, stored.run
    response = str(parse_formula(settings["formula"]).response)
    erring = [key for key, values in stored.assumed.items() if key[0] != "reliability" or values.min() < 1]
    if not erring:
        return []
    sentences = ["Errors were allowed for by the model of Goldstein et al. 2008, as stated in the tables."]
    if any(key[1] != response for key in erring):
        forms = " or, in other scenarios, ".join(_TRUE_VALUES[form] for form in run["true_values"].unique())
        sentences.append(f"True values were {forms}.")
    if any(key[1] != response and key[1] not in settings["cluster_means"] for key in erring):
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
    if any(key[1] == response for key in erring):
        sentences += [_RESPONSE_ERROR[form] for form in run["response_error"].unique()]
    for name, mean in settings["cluster_means"].items():
        target = "long-run mean" if mean["size"] is None else "mean over all its members"
        sentences.append(
            f"{name}, the mean of {stored.view.label(mean['of'])} in each {mean['by']}, was taken to "
            f"measure its {target}."
        )
    return sentences


def methods(stored: Scenarios) -> tuple[str, list[str]]:
    """The paragraph, and the works that it cites."""
    settings = stored.settings
    chains = f"{settings['chains']} chain{'s' * (settings['chains'] > 1)}"
    thinned = f", one in every {settings['thin']}," if settings["thin"] > 1 else ""
    sentences = [
        f"The {'probit' if settings['link'] == 'probit' else 'normal'} model was fitted by blocked "
        "Gibbs sampling: "
        f"{chains} of {settings['draws']:,} draws{thinned} after a burn-in of {settings['burn_in']:,}"
        f"{' in each scenario' * (len(stored.run) > 1)} (seed {stored.view.seed}).",
        *_error_sentences(stored),
        *["Missing responses were imputed."] * (len(stored.view.table("imputed")) > 0),
        "Coefficients had normal priors, and standard deviations half-t ones (Huang and Wand 2013), "
        "with the predictors of any correlated random slopes centred.",
        "Estimates are posterior means, with equal-tailed intervals. R-hat and effective sample sizes are "
        "rank-normalised (Vehtari et al. 2021), from arviz-stats.",
    ]
    text = " ".join(sentences).replace("Goldstein et al. 2008", "Goldstein et al. (2008)")
    return text, [reference for key, reference in _REFERENCES.items() if key in " ".join(sentences)]
