"""The report's section on a coverage study."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from mlstats.errors import listing
from mlstats.naming import capitalised
from mlstats.report.content import COLOURS, AnalysisView, Block, Grid, Paragraph, Plot, Section, headed
from mlstats.report.figures import GREY, Panel, panel_plot
from mlstats.report.sections.fitted.bootstraps import interval_name, interval_sentences, scheme_text
from mlstats.report.sections.fitted.families import is_discrete
from mlstats.simulation.verdicts import (
    HIGH,
    HOLDS,
    LOW,
    NO_BOOTSTRAP,
    OFTEN_MISSING,
    UNCLEAR,
    enough_data_sets,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHARES = {"coverage": "Coverage (%)", "mcse": "MC error", "below": "Below (%)", "above": "Above (%)"}
_MARKS = {LOW: ("v", COLOURS[1]), HIGH: ("^", COLOURS[2]), OFTEN_MISSING: ("x", COLOURS[6])}
Groups = list[tuple[str, pd.DataFrame]]


def _groups(view: AnalysisView) -> Groups:
    """The rows of each kind of interval, under its name, with shares as percentages."""
    table = view.table("coverage")
    groups = []
    table = table.assign(**{name: 100 * table[name] for name in _SHARES})
    for (method, interval), rows in table.groupby(["method", "interval"], sort=False):
        name = interval_name(str(interval))
        groups.append((name if method == NO_BOOTSTRAP else f"{method} {name}", rows))
    return groups


def _finding(part: str, percent: str, groups: Groups) -> str:
    """Which intervals can be trusted for some terms, and which cannot."""
    sound = [name for name, rows in groups if rows["verdict"].isin([HOLDS, HIGH]).all()]
    short = [
        f"{name} ({rows['coverage'].min():.0f}%)" for name, rows in groups if LOW in rows["verdict"].tolist()
    ]
    gaps = [name for name, rows in groups if OFTEN_MISSING in rows["verdict"].tolist()]
    if sound:
        verdict = f"the {percent} level is held by: {', '.join(sound)}."
    elif any(UNCLEAR in rows["verdict"].tolist() for _, rows in groups):
        verdict = "there are too few data sets to show that any interval holds its level."
    else:
        verdict = f"no interval holds its {percent} level for every term."
    verdict += f" These fall short, with their least coverage: {', '.join(short)}." if short else ""
    return f"For the {part}, {verdict}" + (f" These are often missing: {', '.join(gaps)}." if gaps else "")


def _findings(view: AnalysisView, groups: Groups) -> list[str]:
    findings = []
    for part, fixed in (("fixed effects", True), ("random part", False)):
        own = [(name, rows[(rows["kind"] == "fixed") == fixed]) for name, rows in groups]
        if own := [(name, rows) for name, rows in own if len(rows)]:
            findings.append(_finding(part, view.percent, own))
    return findings


def _overview(view: AnalysisView, groups: Groups) -> Grid:
    rows = []
    for name, own in groups:
        worst = own.sort_values("coverage").iloc[0]
        held = f"{own['verdict'].isin([HOLDS, HIGH]).sum()} of {len(own)}"
        rows.append(
            {"Interval": name, "Holds for": held, "Least (%)": worst["coverage"], "Term": worst["term"]}
        )
    footnote = "Terms for which the interval holds its level, and its least coverage."
    title = f"Coverage of {view.percent} intervals"
    return Grid(title, pd.DataFrame(rows), [footnote], {"Least (%)": 1}, headline=True)


def _details(name: str, rows: pd.DataFrame) -> Grid:
    frame = headed(
        rows,
        term="Term",
        truth="Truth",
        **_SHARES,
        width="Width",
        bias="Mean error",
        missing="Missing",
        verdict="Verdict",
    )
    footnotes = ["Below and above: the interval lay wholly on that side of the truth. Width is the median."]
    if failed := rows["failed_replicates"].iloc[0]:
        footnotes.append(f"{failed:,} bootstrap replicates failed in all.")
    decimals = dict.fromkeys(_SHARES.values(), 1)
    return Grid(capitalised(name), frame, footnotes, decimals, group="Each interval in full")


def _draw_term(rows: pd.DataFrame, names: list[str], level: float, axes: "Axes") -> None:
    data_sets = int((rows["n"] + rows["missing"]).iloc[0])
    margin = 100 * special.ndtri(0.995) * np.sqrt(level * (1 - level) / data_sets)
    axes.axvspan(100 * level - margin, min(100 * level + margin, 100), color="#e4e4e4", lw=0)
    axes.axvline(100 * level, color=GREY, lw=0.8)
    for verdict, own in rows.groupby("verdict"):
        marker, colour = _MARKS.get(str(verdict), ("o", COLOURS[0]))
        axes.plot(own["coverage"], own["name"].map(names.index), marker, color=colour, ms=4.5)
    axes.set_yticks(range(len(names)), names)
    axes.tick_params(labelleft=axes.get_subplotspec().is_first_col())  # type: ignore[union-attr]
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(axis="y", color="#eeeeee", lw=0.6)


def _plot(view: AnalysisView, groups: Groups) -> Plot:
    names = [name for name, _ in groups]
    table = pd.concat(rows.assign(name=name) for name, rows in groups)
    terms = list(groups[-1][1]["term"])
    panels: list[Panel] = [
        (
            view.names.term(term),
            partial(_draw_term, table[table["term"] == term], names, view.settings["level"]),
        )
        for term in terms
    ]
    low = table.loc[table["verdict"] == LOW, "term"].unique()
    alt = f"Coverage of {len(names)} kinds of interval for each term. " + (
        f"Some fall short for {listing(map(view.names.term, low), most=12)}."
        if len(low)
        else "None is shown to fall short."
    )
    title = "Coverage, with the range of chance shaded: ▼ too low, ▲ too high, × often missing"
    return panel_plot("coverage", title, alt, panels, ("Coverage (%)", ""), 0.75 + 0.16 * len(names))


def _methods(view: AnalysisView, facts: pd.Series, tried: set[str]) -> str:
    settings = view.settings
    source = "the model fitted to the data" if settings["parameters"] is None else "the stated model"
    sentences = [
        f"{facts['data_sets']:,} data sets were simulated from {source}, on one fixed design, with "
        f"{facts['effects']} effects and {facts['errors']} errors (seed {view.seed}). Each was fitted by "
        f"{'ML' if is_discrete(view) else settings['method'].upper()}.",
        *(
            f"For '{name}', each of {settings['replicates']:,} replicates {scheme_text(view, scheme)}."
            for name, scheme in settings["methods"].items()
            if name in tried
        ),
        *interval_sentences(settings["intervals"]),
        "Coverage is the share of the intervals that exist. It is too low or too high if a two-sided exact "
        "binomial test rejects the nominal level at 1%, so about one sound cell in a hundred is flagged by "
        f"chance. Otherwise it holds, given at least {enough_data_sets(settings['level']):,} intervals and "
        "no more than a tenth missing.",
    ]
    return " ".join(sentences)


def section(view: AnalysisView) -> Section:
    """The verdicts, a plot of every coverage, and the full tables."""
    groups = _groups(view)
    facts = view.table("simulations").iloc[0]
    described = (
        f"{facts['data_sets']:,} simulated data sets of {view.sample(facts)}: {facts['effects']} effects, "
        f"{facts['errors']} errors."
    )
    blocks: list[Block] = [
        Paragraph(facts["formula"], code=True, headline=True),
        Paragraph(described, headline=True),
    ]
    blocks += [_overview(view, groups), _plot(view, groups), *(_details(name, rows) for name, rows in groups)]
    methods = _methods(view, facts, set(view.table("coverage")["method"]))
    return Section(_findings(view, groups), blocks, methods)
