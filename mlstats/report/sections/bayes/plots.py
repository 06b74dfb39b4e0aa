"""Plots of the coefficients in each scenario, and of the chains."""

from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.bayes.posterior.summaries import unmixed
from mlstats.display import format_number
from mlstats.report.content import COLOURS, Block, Plot
from mlstats.report.sections.bayes.scenarios import Scenarios

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = 6  # in one figure
_MOST_COEFFICIENTS = 24
_MOST_TRACES = 4  # terms in a figure, and scenarios with such a figure
_TRACE_POINTS = 400
_MARKERS = "osD^vPX"
_LINES = ("-", "--", ":", "-.")

Series = dict[str, "pd.Series[float]"]  # by legend entry, each scenario's place on the axis


def _series(stored: Scenarios, along: list[Any]) -> Series:
    """Group the scenarios that differ only in the reliabilities `along`."""
    others = stored.assumed.drop(columns=along)
    others = others.loc[:, others.nunique() > 1]
    others = pd.concat(
        [others.set_axis([stored.assumption(key) for key in others], axis=1), stored.forms], axis=1
    )
    complete = others.dropna()
    series = Series()
    for _, row in (complete if len(complete) else others).drop_duplicates().iterrows():
        # Without error there is no error correlation, so such a scenario joins every line.
        members = (others.eq(row) | others.isna()).all(axis=1)
        name = "; ".join(
            f"{key} = {value if isinstance(value, str) else f'{value:.3g}'}"
            for key, value in row.dropna().items()
        )
        series[name] = stored.assumed.loc[members, [along[0]]].iloc[:, 0].sort_values()
    return series


def _draw_coefficients(
    stored: Scenarios, terms: list[str], series: Series, x_label: str, figure: "Figure"
) -> None:
    columns = min(len(terms), 3) if len(terms) != 4 else 2
    panels = figure.subplots(-(-len(terms) // columns), columns, squeeze=False).ravel()
    places = sorted({place for each in series.values() for place in each})
    nudge = 0.08 * (places[-1] - places[0]) / max(len(series), 3)
    for axes, term in zip(panels, terms, strict=False):
        own = stored.estimates[stored.estimates["term"] == term].set_index("scenario")
        for number, (name, x) in enumerate(series.items()):
            rows = own.loc[x.index]
            colour = COLOURS[number % len(COLOURS)]
            x = x + nudge * (number - (len(series) - 1) / 2)
            line = _LINES[number // len(COLOURS) % len(_LINES)] if x_label else ""
            axes.plot(
                x, rows["estimate"], _MARKERS[number % len(_MARKERS)] + line, color=colour, ms=5, label=name
            )
            axes.vlines(x, rows["lower"], rows["upper"], colour, lw=1)
        axes.set_title(fill(stored.label(term), 72 // columns), fontsize="medium")
        if not x_label:
            axes.set_xticks(places, list(series[""].index), rotation=45, ha="right")
            axes.set_xlim(-0.5, places[-1] + 0.5)
        elif len(places) <= 5:
            axes.set_xticks(
                places, [f"{place:.2g}" if round(place, 2) == place else f"{place:.3g}" for place in places]
            )
    for axes in panels[len(terms) :]:
        axes.remove()
    panels[0].set_ylabel("Coefficient")
    if len(series) > 1:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", fontsize="small")
    figure.supxlabel(x_label, fontsize="medium")


def _axes_of(stored: Scenarios) -> list[tuple[str, Series]]:
    """An axis for each set of reliabilities that vary together; failing any, the scenarios in order."""
    together: dict[tuple[float, ...], list[Any]] = {}
    for key, values in stored.assumed.items():
        if key[0] == "reliability" and values.nunique() > 1:
            together.setdefault(tuple(values.round(3)), []).append(key)
    if not together:
        return [("", {"": pd.Series(range(len(stored.run)), stored.run.index, dtype=float)})]
    return [
        (
            f"Assumed reliability of {' and '.join(stored.view.label(key[1]) for key in keys)}",
            _series(stored, keys),
        )
        for keys in together.values()
    ]


def coefficient_plots(stored: Scenarios) -> list[Block]:
    """Each coefficient, with its interval, in every scenario."""
    plots = list[Block]()
    shown = stored.coefficients[:_MOST_COEFFICIENTS]
    for x_label, series in _axes_of(stored) if len(stored.run) > 1 else ():
        for terms in (shown[at : at + _PANELS] for at in range(0, len(shown), _PANELS)):
            ends = stored.estimates.groupby("term")["estimate"].agg(["min", "max"]).loc[terms]
            title = f"Coefficients by {x_label[:1].lower() + x_label[1:] or 'scenario'}"
            alt = f"Posterior means with {stored.percent} intervals. " + " ".join(
                f"{stored.label(term)} runs from {format_number(low)} to {format_number(high)}."
                for term, low, high in ends.itertuples()
            )
            height = 0.7 + 2.3 * -(-len(terms) // 3) + 0.2 * len(series) * (len(series) > 1)
            plots.append(
                Plot(
                    "scenarios",
                    title,
                    alt,
                    partial(_draw_coefficients, stored, terms, series, x_label),
                    (7.0, height),
                )
            )
    return plots


def _density(values: Floats) -> tuple[Floats, Floats]:
    """A normal-kernel estimate with Silverman's bandwidth, from binned draws."""
    low, high = np.quantile(values, [0.001, 0.999])
    width = 1.06 * min(values.std(), (high - low) / 4) * len(values) ** -0.2 or 1.0
    counts, edges = np.histogram(values, 128, (low - 2 * width, high + 2 * width))
    x = (edges[1:] + edges[:-1]) / 2
    kernels = np.exp(-0.5 * ((x[:, None] - x) / width) ** 2)
    return x, kernels @ counts / (len(values) * width * (2 * np.pi) ** 0.5)


def _draw_chains(stored: Scenarios, draws: pd.DataFrame, terms: list[str], figure: "Figure") -> None:
    panels = figure.subplots(len(terms), 2, squeeze=False, width_ratios=[3, 1], sharex="col", sharey="row")
    for (trace, density), term in zip(panels, terms, strict=True):
        for chain, rows in draws[draws["term"] == term].groupby("chain"):
            values = rows["value"].to_numpy(float)
            colour = COLOURS[int(chain) % len(COLOURS)]
            step = -(-len(values) // _TRACE_POINTS)
            x, height = _density(values)
            trace.plot(np.arange(0, len(values), step), values[::step], color=colour, lw=0.5, alpha=0.8)
            density.plot(height * draws.loc[draws["term"] == term, "value"].std(), x, color=colour, lw=1)
        trace.set_title(stored.label(term), fontsize="medium", loc="left")
        trace.locator_params(nbins=4)
        density.set_xticks([])
        density.yaxis.set_visible(False)
    panels[-1, 0].set_xlabel("Draw; a colour for each chain")
    panels[-1, 1].set_xlabel("Density")


def chain_plots(stored: Scenarios) -> list[Block]:
    """For the main scenario and those that have not mixed: the slow terms and first coefficients."""
    flagged = stored.run.index[~stored.run["converged"].astype(bool)]
    draws = stored.view.table("draws")
    plots = list[Block]()
    for scenario in list(dict.fromkeys([stored.main, *flagged]))[:_MOST_TRACES]:
        own = stored.of(scenario).sort_values("ess")
        failed = own.index[unmixed(own, stored.settings["chains"])]
        first = list(dict.fromkeys([*failed, *stored.coefficients]))[: _MOST_TRACES - 1]
        terms = [*first, *(term for term in own.index if term not in first)][:_MOST_TRACES]
        title = "Traces and densities" + (f": {scenario}" if len(stored.all) > 1 else "")
        verdict = "have not mixed" if scenario in flagged else "have mixed"
        alt = (
            f"Each chain's draws of {', '.join(map(stored.label, terms))}. By the diagnostics, the "
            f"chains {verdict}."
        )
        draw = partial(_draw_chains, stored, draws[draws["scenario"] == scenario], terms)
        plots.append(Plot("trace", title, alt, draw, (7.0, 0.6 + 1.25 * len(terms))))
    return plots
