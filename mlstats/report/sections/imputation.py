"""The report's section on an imputation: who lacks what, the values imputed, and the chains."""

import re
from functools import partial
from textwrap import fill, shorten
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mlstats.display import decimal_places, format_number
from mlstats.imputation.gaps import ROW
from mlstats.naming import capitalised, in_words
from mlstats.report.content import COLOURS, AnalysisView, Block, Entry, Grid, Paragraph, Plot, Section, headed
from mlstats.report.figures import Panel, panel_plot
from mlstats.report.sections.fitted.pooling import (
    missing_data_blocks,
    missing_data_findings,
    pooling_cautions,
)
from mlstats.report.tables.imputation import FEWEST_SHOWN

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PATTERNS = 10
_MOST_MONITORED = 10
_MOST_TRACES = 6
_TRACE_POINTS = 300
_OBSERVED, _IMPUTED = COLOURS[5], COLOURS[1]


def _incomplete(view: AnalysisView) -> pd.DataFrame:
    """The variables that have gaps, the worst first."""
    table = view.table("imputation_variables")
    return table[table["n_missing"] > 0].sort_values("n_missing", ascending=False, kind="stable")


def _gap_findings(view: AnalysisView) -> list[str]:
    if (variables := _incomplete(view)).empty:
        return ["No value is missing."]
    patterns = view.table("missing_patterns")
    rows = patterns["n_rows"].sum()
    lacking = patterns["n_rows"][patterns["missing"] != ""].sum()
    worst = [f"{view.label(own.variable)} ({own.n_missing:,})" for own in variables[:3].itertuples()]
    return [
        f"{lacking:,} of {rows:,} rows ({lacking / rows:.1%}) lack a value"
        f"{', most often' * (len(variables) > 3)} of {in_words(worst)}. The gaps were filled "
        f"{view.settings['imputations']} times."
    ]


def _variable_grid(view: AnalysisView) -> Grid:
    table = view.table("imputation_variables")
    table = table.sort_values("role", key=lambda roles: roles != "response", kind="stable").assign(
        variable=table["variable"].map(view.label),
        level=table["level"].map(lambda level: "rows" if level == ROW else view.names.units(level)),
        percent=100 * table["n_missing"] / table["n_rows"],
    )
    headings = {"variable": "Variable", "role": "Role", "kind": "Imputed as", "level": "Belongs to"}
    frame = headed(table, **headings, n_missing="Rows that lack it", percent="Percent")
    return Grid("The variables and their gaps", frame, decimals={"Percent": 1}, headline=True)


def _level_grids(view: AnalysisView) -> list[Block]:
    if (table := view.table("missing_by_level")).empty:
        return []
    table = table.assign(variable=table["variable"].map(view.label))
    return [
        Grid(
            f"{capitalised(view.names.units(str(level)))} that lack each variable",
            headed(rows, variable="Variable", none="In no row", some="In some rows", all="In every row"),
        )
        for level, rows in table.groupby("level", sort=False)
    ]


def _draw_patterns(gaps: pd.DataFrame, counts: pd.Series, figure: "Figure") -> None:
    matrix, bars = figure.subplots(1, 2, sharey=True, width_ratios=[min(gaps.shape[1], 8), 3])
    rows, columns = np.indices(gaps.shape)
    for chosen, colour, size in ((~gaps, "#cccccc", 14), (gaps, _IMPUTED, 70)):
        matrix.scatter(columns[chosen], rows[chosen], size, colour, marker="s")
    slanted = gaps.shape[1] > 6
    names = [shorten(name, 32) if slanted else fill(name, 14) for name in gaps.columns]
    matrix.set_xticks(range(gaps.shape[1]), names, fontsize=8, rotation=90 * slanted)
    matrix.set(xlim=(-0.5, gaps.shape[1] - 0.5), ylim=(len(gaps) - 0.5, -0.5), yticks=[])
    matrix.spines["left"].set_visible(False)
    bars.bar_label(
        bars.barh(range(len(gaps)), counts, 0.6, color=_OBSERVED), fmt="{:,.0f}", padding=3, size=8
    )
    bars.set(xlabel="Rows", xlim=(0, 1.25 * counts.max()), xticks=[])


def _pattern_plot(view: AnalysisView) -> list[Block]:
    every = view.table("missing_patterns").query("missing != ''")
    if (patterns := every[:_MOST_PATTERNS]).empty:
        return []
    names = _incomplete(view)["variable"]
    gaps = pd.DataFrame(
        {name: [f", {name}, " in f", {own}, " for own in patterns["missing"]] for name in names}
    )
    gaps = gaps.loc[:, gaps.any()].rename(columns=view.label)
    facts = [
        f"{count:,} rows lack {in_words(list(gaps.columns[row]))}."
        for row, count in zip(gaps.to_numpy(), patterns["n_rows"], strict=True)
    ]
    which = f": the commonest {len(patterns)} of {len(every):,} patterns" * (len(every) > len(patterns))
    title = f"Variables that rows lack together (large squares){which}"
    draw = partial(_draw_patterns, gaps, patterns["n_rows"].astype(float))
    height = 0.9 + 0.25 * len(gaps) + 1.2 * (gaps.shape[1] > 6)
    return [Plot("gaps", title, " ".join(facts), draw, (7.0, height))]


def _summary_grid(view: AnalysisView) -> list[Block]:
    if (table := view.table("imputed_summaries")).empty:
        return []
    rows = []
    for variable, own in table.groupby("variable", sort=False):
        places = decimal_places(1.0, std_error=own["observed"].iloc[-1])
        for number, row in enumerate(own.itertuples()):
            name = {"mean": "Mean", "sd": "SD", "share": f"Category {row.category} (%)"}[row.statistic]
            pair = (row.observed, row.imputed)
            cells = [Entry(100 * x, 1) if row.statistic == "share" else Entry(x, places) for x in pair]
            rows.append([view.label(str(variable)) * (number == 0), name, *cells])
    footnotes = [
        "The two should differ if those who lack a value differ in other ways. Look for what is implausible."
    ]
    if withheld := [name for name in _incomplete(view)["variable"] if name not in set(table["variable"])]:
        names = in_words([view.label(name) for name in withheld])
        footnotes.append(f"Not shown, since fewer than {FEWEST_SHOWN} cases were imputed: {names}.")
    frame = pd.DataFrame(rows, columns=["Variable", "Statistic", "Observed", "Imputed"])
    return [Grid("Observed and imputed values", frame, footnotes)]


def _draw_histograms(bins: pd.DataFrame, axes: "Axes") -> None:
    edges = [*bins["lower"], bins["upper"].iloc[-1]]
    axes.stairs(100 * bins["observed"], edges, fill=True, color=_OBSERVED)
    axes.stairs(100 * bins["imputed"], edges, color=_IMPUTED, lw=1.5)


def _draw_shares(rows: pd.DataFrame, axes: "Axes") -> None:
    places = np.arange(len(rows))
    axes.bar(places, 100 * rows["observed"], 0.7, color=_OBSERVED)
    axes.bar(places, 100 * rows["imputed"], 0.7, fill=False, edgecolor=_IMPUTED, lw=1.5)
    names = [name[:14] for name in rows["category"]]
    axes.set_xticks(places, names, rotation=90 * (len("  ".join(names)) > 30))


def _distribution_plot(view: AnalysisView) -> list[Block]:
    if (table := view.table("imputed_summaries")).empty:
        return []
    bins = view.table("imputed_histograms")
    panels: list[Panel] = []
    facts = []
    for variable, rows in table.groupby("variable", sort=False):
        name = view.label(str(variable))
        first = rows.iloc[0]
        if first["statistic"] == "share":
            panels.append((name, partial(_draw_shares, rows)))
            pair = f"{first['observed']:.0%} of observed and {first['imputed']:.0%} of imputed values"
            facts.append(f"{name} is {first['category']} in {pair}.")
        else:
            panels.append((name, partial(_draw_histograms, bins[bins["variable"] == variable])))
            pair = (
                f"{format_number(first['observed'])} observed and {format_number(first['imputed'])} imputed"
            )
            facts.append(f"The mean of {name} is {pair}.")
    title = "Observed values (filled) and imputed ones (outlined); the end bins hold all beyond them"
    return [panel_plot("imputed", title, " ".join(facts), panels, ("", "Percent"), 1.8)]


def _monitored(view: AnalysisView, term: str) -> str:
    """Name "mean(imputed x)", or "response: term"."""
    if found := re.fullmatch(r"mean\(imputed (.+)\)", term, re.DOTALL):
        return f"Mean of imputed {view.label(found[1])}"
    response, _, term = term.partition(": ")
    found = re.fullmatch(r"mean\((.+) \| (.+)\)", term, re.DOTALL)
    name = f"{view.names.term(found[1])}, mean by {view.label(found[2])}" if found else view.names.term(term)
    return f"Model of {view.label(response)}: {name}"


def _draw_trace(rows: pd.DataFrame, axes: "Axes") -> None:
    for number, (_, chain) in enumerate(rows.groupby("chain")):
        shown = chain.iloc[:: -(-len(chain) // _TRACE_POINTS)]
        axes.plot(shown["draw"], shown["value"], color=COLOURS[number % len(COLOURS)], lw=0.5, alpha=0.8)


def _convergence_blocks(view: AnalysisView) -> list[Block]:
    if (table := view.table("imputation_convergence")).empty:
        return []
    named = table.assign(name=[_monitored(view, term) for term in table["term"]])
    named = named.sort_values("ess", kind="stable")
    frame = headed(named[:_MOST_MONITORED], name="Monitored", ess="Effective draws", r_hat="R-hat")
    which = f": the {len(frame)} slowest of {len(named)} terms" * (len(frame) < len(named))
    footnote = "R-hat should be near 1, and the effective draws well above the number of imputations."
    grid = Grid(f"Convergence of the chains{which}", frame, [footnote], {"Effective draws": 0, "R-hat": 3})
    if (traces := view.table("imputation_traces")).empty:
        return [grid]
    slowest = named[named["term"].isin(traces["term"])][:_MOST_TRACES]
    panels: list[Panel] = [
        (own.name, partial(_draw_trace, traces[traces["term"] == own.term])) for own in slowest.itertuples()
    ]
    alt = f"Traces of {in_words(list(slowest['name']))}."
    title = "The terms that mix most slowly, with a colour for each chain"
    return [grid, panel_plot("trace", title, alt, panels, ("Draw", ""), 1.7)]


def _methods(view: AnalysisView) -> str:
    settings = view.settings
    auxiliary = (
        in_words([view.label(name) for name in settings["auxiliary"]]) if settings["auxiliary"] else ""
    )
    chains = min(settings["chains"], settings["imputations"])
    sentences = [
        f"Missing values were imputed {settings['imputations']} times by MCMC, as missing at random, from a "
        "joint model that has the analysis model's levels, slopes and interactions"
        f"{f', and the auxiliary variables {auxiliary}' * bool(auxiliary)}.",
        f"{f'Each of {chains} chains' if chains > 1 else 'The chain'} discarded {settings['burn_in']:,} "
        f"iterations, and then gave an imputation every {settings['thin']:,} (seed {view.seed}).",
    ]
    if not (estimates := view.table("missing_data_estimates")).empty:
        sentences.append(
            "The formula was fitted to each imputation, and pooled by the rules of Rubin (1987)."
        )
        if estimates["shift"].any():
            sentences.append("A shift moves imputed values alone, after they are drawn.")
    return " ".join(sentences)


def section(view: AnalysisView) -> Section:
    """The gaps, what filled them, what difference that makes, and the chains."""
    return Section(
        findings=[*pooling_cautions(view), *_gap_findings(view), *missing_data_findings(view)],
        blocks=[
            Paragraph(view.settings["formula"], code=True, headline=True),
            _variable_grid(view),
            *_pattern_plot(view),
            *_level_grids(view),
            *_summary_grid(view),
            *_distribution_plot(view),
            *missing_data_blocks(view),
            *_convergence_blocks(view),
        ],
        methods=_methods(view),
    )
