"""The report's tables: the scenarios side by side, then each in full."""

import math

import pandas as pd

from mlstats.bayes.diagnostics import LEAST_ESS, MOST_R_HAT, unmixed
from tasks.kinds.mcmc.stored import Scenarios
from tasks.report.content import Block, Grid, headed

_ACROSS = 5  # scenarios in one table
_MOST_HEADLINE = 12
_ESTIMATE = {"term": "Term", "estimate": "Estimate", "std_error": "SE", "lower": "Lower", "upper": "Upper"}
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
    whole, names = pd.concat([assumed.T, stored.forms.T, _cells(stored)]).fillna(""), list(stored.run.index)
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
    frame = means.reindex(stored.all.index)[terms].reset_index(names="Scenario", allow_duplicates=True)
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
        "Posterior means by scenario", frame, footnotes, {term: places(sds[term]) for term in terms}, short
    )


def in_full(stored: Scenarios) -> list[Block]:
    """Each scenario's estimates, with their diagnostics."""
    chains, several, grids = stored.settings["chains"], len(stored.all) > 1, list[Block]()
    rule = (
        f"SE is the posterior SD, and ESS the effective sample size. A term has mixed if R-hat is at most "
        f"{MOST_R_HAT} and both ESS are at least {LEAST_ESS * chains:,}."
    )
    decimals = {"R-hat": 3, "Bulk ESS": 0, "Tail ESS": 0}
    for scenario in stored.run.index:
        own = stored.of(scenario).reset_index()
        flags = unmixed(own, chains)
        own["term"] = own["term"].map(stored.label) + flags.map({True: " †", False: ""})
        title, flagged = f"with {stored.percent} credible intervals", [_UNMIXED] * bool(flags.any())
        checks = {"mcse": "MC error", "ess": "Bulk ESS", "ess_tail": "Tail ESS", "r_hat": "R-hat"}
        if several:
            frame = headed(own, **_ESTIMATE, **checks)
            grids.append(
                Grid(f"{scenario}, {title}", frame, [rule, *flagged], decimals, group="Each scenario in full")
            )
        else:
            grids.append(Grid(f"Posterior means, {title}", headed(own, **_ESTIMATE), flagged, headline=True))
            grids.append(Grid("Convergence", headed(own, term="Term", **checks), [rule, *flagged], decimals))
    return grids


def priors(stored: Scenarios) -> Grid:
    """The priors as run."""
    table = stored.view.table("priors")
    table = table.assign(term=table["term"].map(stored.label))
    frame = headed(table, term="Term", distribution="Prior", mean="Mean", scale="SD or scale", df="df")
    return Grid("Priors", frame)
