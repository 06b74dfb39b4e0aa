"""The report's section on a Bayesian model and its sensitivity to error."""

import math

import pandas as pd

from mlstats.bayes.posterior.predictive import misfits
from mlstats.bayes.posterior.summaries import LEAST_ESS, MOST_R_HAT, unmixed
from mlstats.errors import listing
from mlstats.formula.terms import parse_formula
from mlstats.report.content import AnalysisView, Block, Grid, Paragraph, Section, headed
from mlstats.report.findings import scope_findings, share_findings
from mlstats.report.findings.coefficients import coefficient_findings
from mlstats.report.sections.mcmc_plots import Scenarios, chain_plots, coefficient_plots

_ACROSS = 5  # scenarios in one table
_MOST_HEADLINE = 12
_ESTIMATE = {
    "term": "Term",
    "estimate": "Estimate",
    "median": "Median",
    "std_error": "SE",
    "lower": "Lower",
    "upper": "Upper",
}
_UNMIXED = "† The chains have not mixed: do not rely on these figures."


def places(sd: float) -> int:
    """The decimals that show a posterior SD to two significant digits."""
    return max(0, 1 - math.floor(math.log10(sd))) if 0 < sd < math.inf else 3


def _cells(stored: Scenarios) -> pd.DataFrame:
    """Mean (SD), with a row for each term and a column for each scenario."""
    table = stored.estimates
    digits = table.groupby("term")["std_error"].transform("min").map(places)
    flags = unmixed(table, stored.settings["chains"]).map({True: " †", False: ""})
    text = [
        f"{mean:.{n}f} ({sd:.{n}f}){flag}"
        for mean, sd, n, flag in zip(table["estimate"], table["std_error"], digits, flags, strict=True)
    ]
    wide = table.assign(text=text).pivot(index="term", columns="scenario", values="text")
    return wide.loc[table["term"].unique()].rename(index=stored.label)


def side_by_side(stored: Scenarios) -> list[Block]:
    """The assumptions over the estimates, as in Table 1 of Goldstein et al."""
    assumed = stored.assumed.map(lambda value: "" if pd.isna(value) else f"{value:.3g}")
    assumed = assumed.set_axis([stored.assumption(key) for key in assumed], axis=1)
    whole = pd.concat([assumed.T, stored.forms.T, _cells(stored)]).fillna("")
    names = list(stored.run.index)
    footnotes = ["Assumptions, then posterior means with posterior SDs in brackets."]
    if any(key[0] == "misclassification" for key in stored.assumed):
        footnotes.append("P(a|b) is the chance that a true b is recorded as a.")
    grids: list[Block] = []
    for at in range(0, len(names), _ACROSS):
        chosen = names[at : at + _ACROSS]
        part = f" ({at + 1} to {at + len(chosen)} of {len(names)})" if len(names) > _ACROSS else ""
        flagged = not stored.run.loc[chosen, "converged"].all()
        frame = whole[chosen].reset_index(names="Parameter", allow_duplicates=True)
        grids.append(Grid(f"The scenarios side by side{part}", frame, [*footnotes, *[_UNMIXED] * flagged]))
    return grids


def overview(stored: Scenarios) -> Grid:
    """The first coefficients in every scenario, narrow enough for a terminal."""
    terms = stored.coefficients[:3]
    means = stored.estimates.pivot(index="scenario", columns="term", values="estimate")
    sds = stored.estimates.groupby("term")["std_error"].min()
    names = stored.view.names.each(terms)
    frame = means.reindex(stored.all.index)[terms].rename(columns=names)
    frame = frame.reset_index(names="Scenario", allow_duplicates=True)
    state = (
        stored.all["converged"]
        .map({True: "mixed", False: "NOT MIXED"})
        .where(stored.all["admissible"], "not run")
    )
    frame.insert(len(frame.columns), "Chains", state.to_numpy(), allow_duplicates=True)
    cells = [name for name in stored.all.index if name not in stored.settings["scenarios"]]
    short = len(frame) <= _MOST_HEADLINE
    footnotes = [f"{name}: {stored.all.loc[name, 'assumed']}." for name in cells if short]
    return Grid(
        "Posterior means by scenario",
        frame,
        footnotes,
        {names[term]: places(sds[term]) for term in terms},
        short,
    )


def in_full(stored: Scenarios) -> list[Block]:
    """Each scenario's estimates, with their diagnostics."""
    chains = stored.settings["chains"]
    several = len(stored.all) > 1
    grids = list[Block]()
    rule = (
        f"SE is the posterior SD, and ESS the effective sample size. A term has mixed if R-hat is at most "
        f"{MOST_R_HAT} and both ESS are at least {LEAST_ESS * chains:,}."
    )
    decimals = {"R-hat": 3, "Bulk ESS": 0, "Tail ESS": 0}
    for scenario in stored.run.index:
        own = stored.of(scenario).reset_index()
        flags = unmixed(own, chains)
        shown = {
            name: heading for name, heading in _ESTIMATE.items() if name in own and own[name].notna().any()
        }
        own["term"] = own["term"].map(stored.label) + flags.map({True: " †", False: ""})
        title = f"with {stored.percent} credible intervals"
        flagged = [_UNMIXED] * bool(flags.any())
        checks = {"mcse": "MC error", "ess": "Bulk ESS", "ess_tail": "Tail ESS", "r_hat": "R-hat"}
        if several:
            frame = headed(own, **shown, **checks)
            grids.append(
                Grid(
                    f"{scenario}, {title}",
                    frame,
                    [rule, *flagged],
                    decimals,
                    group="Each scenario in full",
                    named=True,
                )
            )
        else:
            grids.append(
                Grid(f"Posterior means, {title}", headed(own, **shown), flagged, headline=True, named=True)
            )
            grids.append(
                Grid(
                    "Convergence", headed(own, term="Term", **checks), [rule, *flagged], decimals, named=True
                )
            )
    return grids


def predictive_checks(stored: Scenarios) -> list[Block]:
    """Features of the response beside those that each scenario's model gives. Older stores have none."""
    table = stored.view.table("predictive_checks")
    several = len(stored.all) > 1
    grids = list[Block]()
    footnotes = [
        "Expected, SE and the limits are those of new responses, drawn from the model given the true values "
        "and effects of a posterior draw. p is the chance that a new response's is the greater."
    ]
    for scenario, own in table.groupby("scenario", sort=False) if len(table) else ():
        odd = misfits(own)
        own = own.assign(feature=own["feature"] + odd.map({True: " ‡", False: ""}))
        frame = headed(
            own,
            feature="Feature",
            observed="Observed",
            expected="Expected",
            std_error="SE",
            lower="Lower",
            upper="Upper",
            p_value="p",
        )
        title = f"{scenario}: predictive checks" if several else "Posterior predictive checks"
        notes = [*footnotes, *["‡ The model does not reproduce this."] * bool(odd.any())]
        grids.append(
            Grid(title, frame, notes, {"p": 2}, group="Posterior predictive checks" if several else "")
        )
    return grids


def priors(stored: Scenarios) -> Grid:
    """The priors as run."""
    table = stored.view.table("priors")
    frame = headed(table, term="Term", distribution="Prior", mean="Mean", scale="SD or scale", df="df")
    return Grid("Priors", frame)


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


def methods(stored: Scenarios) -> str:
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


def _finding(stored: Scenarios, term: str, rows: pd.DataFrame) -> str:
    n = places(rows["std_error"].min())
    name = stored.label(term)
    low = rows.loc[rows["estimate"].idxmin()]
    high = rows.loc[rows["estimate"].idxmax()]
    scale = f", on the {stored.view.link} scale" * (stored.view.link != "identity")
    clear = int(((rows["lower"] > 0) | (rows["upper"] < 0)).sum())
    where = (
        "every scenario"
        if clear == len(rows)
        else f"{clear} of {len(rows)} scenarios"
        if clear
        else "no scenario"
    )
    return (
        f"The coefficient of “{name}” runs from {low['estimate']:.{n}f} ({low['scenario']}) to "
        f"{high['estimate']:.{n}f} ({high['scenario']}){scale}; its {stored.percent} interval excludes "
        f"zero in {where}."
    )


def _findings(stored: Scenarios) -> list[str]:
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
        findings += [*coefficient_findings(stored.view), *share_findings(stored.view)]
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


def _facts(stored: Scenarios) -> list[Block]:
    main = stored.run.loc[stored.main]
    facts = f"{stored.view.sample(main)}."
    if len(stored.all) == 1:
        values = stored.assumed.iloc[0].items()
        facts += (
            "".join(f" {stored.assumption(key)} = {value:.3g}." for key, value in values)
            or " No error assumed."
        )
    return [Paragraph(stored.settings["formula"], code=True, headline=True), Paragraph(facts, headline=True)]


def section(view: AnalysisView) -> Section:
    """The scenarios compared, then each in full, then the chains and the priors."""
    stored = Scenarios(view)
    compared = (
        [overview(stored), *side_by_side(stored), *coefficient_plots(stored)] if len(stored.all) > 1 else []
    )
    blocks = [
        *_facts(stored),
        *compared,
        *in_full(stored),
        *predictive_checks(stored),
        *chain_plots(stored),
        priors(stored),
    ]
    return Section(_findings(stored), blocks, methods(stored))
