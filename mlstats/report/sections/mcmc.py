"""The report's section on a Bayesian model and its sensitivity to error."""

import pandas as pd

from mlstats.bayes.posterior.predictive import misfits
from mlstats.bayes.posterior.summaries import LEAST_ESS, MOST_R_HAT, unmixed
from mlstats.report.content import AnalysisView, Block, Grid, Paragraph, Section, headed
from mlstats.report.sections.bayes.plots import chain_plots, coefficient_plots
from mlstats.report.sections.bayes.scenarios import Scenarios, places
from mlstats.report.sections.bayes.wording import mcmc_findings, mcmc_methods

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
    return Section(mcmc_findings(stored), blocks, mcmc_methods(stored))
