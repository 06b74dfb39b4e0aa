"""The report's section on a Bayesian model and its sensitivity to error."""

import pandas as pd

from mlstats.errors import listing
from tasks.kinds.mcmc.methods import methods
from tasks.kinds.mcmc.plots import chain_plots, coefficient_plots
from tasks.kinds.mcmc.stored import Scenarios
from tasks.kinds.mcmc.tables import in_full, overview, places, priors, side_by_side
from tasks.report.content import AnalysisView, Block, Paragraph, Section

_MOST_FINDINGS = 3


def _finding(stored: Scenarios, term: str, rows: pd.DataFrame) -> str:
    n, name = places(rows["std_error"].min()), stored.label(term)
    low, high = rows.loc[rows["estimate"].idxmin()], rows.loc[rows["estimate"].idxmax()]
    if len(rows) == 1:
        limits = f"{low['lower']:.{n}f} to {low['upper']:.{n}f}"
        return f"{name}: {low['estimate']:.{n}f} ({stored.percent} credible interval {limits})."
    clear = int(((rows["lower"] > 0) | (rows["upper"] < 0)).sum())
    where = (
        "every scenario"
        if clear == len(rows)
        else f"{clear} of {len(rows)} scenarios"
        if clear
        else "no scenario"
    )
    return (
        f"The coefficient of {name} runs from {low['estimate']:.{n}f} ({low['scenario']}) to "
        f"{high['estimate']:.{n}f} ({high['scenario']}); its {stored.percent} interval excludes zero "
        f"in {where}."
    )


def _findings(stored: Scenarios) -> list[str]:
    findings, table = [], stored.estimates
    if len(unmixed := stored.run.index[~stored.run["converged"].astype(bool)]):
        where = f" in {listing(unmixed)}" * (len(stored.all) > 1)
        findings.append(f"The chains have not mixed{where}: do not rely on those estimates.")
    findings += [
        _finding(stored, term, table[table["term"] == term]) for term in stored.coefficients[:_MOST_FINDINGS]
    ]
    if len(refused := stored.all.index.difference(stored.run.index, sort=False)):
        findings.append(
            f"The errors assumed in {listing(refused)} cannot be true of these data, and were not run."
        )
    return findings


def _facts(stored: Scenarios) -> list[Block]:
    main = stored.run.loc[stored.main]
    facts = ", ".join(filter(None, [f"{main['n_obs']:,} rows", main["units"]])) + "."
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
    blocks = [*_facts(stored), *compared, *in_full(stored), *chain_plots(stored), priors(stored)]
    return Section(_findings(stored), blocks, *methods(stored))
