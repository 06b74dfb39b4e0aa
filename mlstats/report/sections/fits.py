"""Blocks for the tables that `fit_tables` writes."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mlstats.display import format_number
from mlstats.report.content import COLOURS, AnalysisView, Block, Grid, Paragraph, Plot, headed
from mlstats.report.sections.bootstraps import first_intervals, interval_name
from mlstats.report.sections.families import is_discrete
from mlstats.report.sections.structures import has_several_responses, share_conditions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ESTIMATE = {"term": "Term", "estimate": "Estimate", "std_error": "SE", "lower": "Lower", "upper": "Upper"}


def _percent(view: AnalysisView) -> str:
    return f"{100 * view.settings['level']:g}%"


def _icc_opening(view: AnalysisView, level: str) -> str:
    response, _, level = level.rpartition(" | ")
    where = share_conditions(view)
    of = f" in {view.label(response)}" if response else ""
    latent = " on the latent scale" if is_discrete(view) else ""
    return f"{where} share of unexplained variance{of}{latent} at the {view.label(level)} level is"


def _finding(view: AnalysisView, row: Mapping[Any, Any], resampled: Mapping[str, tuple[float, float]]) -> str:
    """An estimate with its intervals; an ICC is put in words, as a percentage."""
    icc = row["kind"] == "icc"

    def written(value: float) -> str:
        return f"{value:z.1%}" if icc else format_number(value, std_error=row["std_error"])

    spans = [(f"{_percent(view)} interval", row["lower"], row["upper"])]
    if row["term"] in resampled:
        spans.append(
            (f"by the {view.table('bootstrap')['method'].iloc[0]} bootstrap,", *resampled[row["term"]])
        )
    shown = [f"{name} {written(low)} to {written(high)}" for name, low, high in spans if pd.notna(low)]
    opening = _icc_opening(view, row["term"].removeprefix("icc(")[:-1]) if icc else f"{row['term']}:"
    return f"{opening} {written(row['estimate'])}" + (f" ({'; '.join(shown)})." if shown else ".")


def fit_findings(view: AnalysisView) -> list[str]:
    """The first few contrasts or coefficients, and the ICCs, with any first kind of bootstrap interval."""
    table, resampled = view.table("estimates"), first_intervals(view)
    effects = table[table["kind"] == "contrast"]
    if effects.empty and not (is_discrete(view) and len(view.table("ratios"))):  # those say it better
        thresholds = table["term"].str.fullmatch(r"[^:]*\|[^:]*") & is_discrete(view)
        effects = table[(table["kind"] == "fixed") & (table["term"] != "Intercept") & ~thresholds]
    iccs = table[table["kind"] == "icc"]
    determined = iccs["std_error"].notna() | (iccs["estimate"] == 0)  # one not identified is no finding
    rows = pd.concat([effects[:4], iccs[determined]]).to_dict("records")
    return [_finding(view, row, resampled) for row in rows]


def r_squared_text(fit: pd.Series) -> str:
    """A sentence to follow another, if the row of `fits` has R²."""
    if pd.isna(fit.get("r2_marginal")):
        return ""
    return f" Marginal R² {fit['r2_marginal']:.3f}, conditional R² {fit['r2_conditional']:.3f}."


def fit_facts(view: AnalysisView) -> list[Block]:
    """The formula, the counts and the criteria."""
    fit = view.table("fits").iloc[0]
    counts = ", ".join(
        filter(
            None, [f"{fit['n_obs']:,} {'values' if has_several_responses(view) else 'rows'}", fit["units"]]
        )
    )
    criterion = "REML criterion" if fit["method"] == "reml" else "Deviance"
    facts = f"{counts}. {criterion} {fit['deviance']:.2f}, AIC {fit['aic']:.2f}, BIC {fit['bic']:.2f}."
    facts += r_squared_text(fit)
    return [Paragraph(fit["formula"], code=True, headline=True), Paragraph(facts, headline=True)]


def estimate_blocks(view: AnalysisView) -> list[Block]:
    """Fixed effects, contrasts, the random part and tests."""
    table, tests = view.table("estimates"), view.table("tests")
    parts = [
        ("Fixed effects", headed(table[table["kind"] == "fixed"], **_ESTIMATE, df="df", p_value="p")),
        ("Contrasts", headed(table[table["kind"] == "contrast"], **_ESTIMATE, df="df", p_value="p")),
        ("Random part", headed(table[~table["kind"].isin(["fixed", "contrast"])], **_ESTIMATE)),
    ]
    if not np.isfinite(table["df"].to_numpy(float)).any() and is_discrete(view):
        parts = [(title, frame.drop(columns="df", errors="ignore")) for title, frame in parts]
    blocks: list[Block] = [
        Grid(f"{title}, with {_percent(view)} intervals", frame, headline=True)
        for title, frame in parts
        if len(frame)
    ]
    if len(tests):
        frame = headed(
            tests,
            hypothesis="Hypothesis",
            test="Test",
            statistic="Statistic",
            df="df",
            denominator_df="Denominator df",
            p_value="p",
        )
        blocks.append(Grid("Tests", frame, decimals={"Denominator df": 1}, headline=True))
    return blocks


def _draw_curve(rows: pd.DataFrame, x_label: str, y_label: str, percent: str, figure: "Figure") -> None:
    axes, categories = figure.subplots(), rows["label"].notna().all()
    for number, (interval, band) in enumerate(rows.groupby("interval", sort=False)):
        colour, style = COLOURS[(number + 1) % len(COLOURS)], ("--", ":", "-.")[number % 3]
        name = f"{percent} {interval_name(str(interval))}" + (" bootstrap" if number else "")
        if number == 0:
            axes.plot(
                band["x"],
                band["estimate"],
                "o" if categories else "-",
                color=COLOURS[0],
                lw=2,
                label="Estimate",
            )
        if categories:
            axes.vlines(band["x"] + 0.06 * number, band["lower"], band["upper"], colour, label=name)
            axes.set_xticks(band["x"], band["label"])
            axes.set_xlim(-0.5, len(band) - 0.5)
        else:
            axes.plot(band["x"], band["lower"], style, color=colour, label=name)
            axes.plot(band["x"], band["upper"], style, color=colour)
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.legend()


def curve_plots(view: AnalysisView, response: str) -> list[Block]:
    """Each curve with its pointwise bands, as in Figure 2 of Carpenter et al."""
    table, plots = view.table("curves"), list[Block]()
    for name, curve in view.settings["curves"].items():
        rows, x = table[table["curve"] == name], view.label(curve["x"])
        ends = [
            f"{format_number(row['estimate'])} at "
            f"{format(row['x'], 'g') if pd.isna(row['label']) else row['label']}"
            for row in (rows.iloc[0], rows.iloc[-1])
        ]
        alt = (
            f"{response} predicted against {x}, from {ends[0]} to {ends[1]}, with pointwise "
            f"{_percent(view)} limits."
        )
        plots.append(Plot(name, alt, partial(_draw_curve, rows, x, response, _percent(view))))
    return plots
