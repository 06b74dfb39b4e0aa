"""Blocks for the tables that every fitted model has."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mlstats.display import format_number
from mlstats.report.content import COLOURS, AnalysisView, Block, Grid, Paragraph, Plot, headed
from mlstats.report.sections.fitted.bootstraps import interval_name
from mlstats.report.sections.fitted.pooling import FMI, imputations_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ESTIMATE = {"term": "Term", "estimate": "Estimate", "std_error": "SE", "lower": "Lower", "upper": "Upper"}


def r_squared_text(fit: pd.Series) -> str:
    """A sentence to follow another, if the row of `fits` has R²."""
    if pd.isna(fit.get("r2_marginal")):
        return ""
    return f" Marginal R² {fit['r2_marginal']:.3f}, conditional R² {fit['r2_conditional']:.3f}."


def fit_facts(view: AnalysisView) -> list[Block]:
    """The formula, the counts and the criteria."""
    fit = view.table("fits").iloc[0]
    criterion = "REML criterion" if fit["method"] == "reml" else "Deviance"
    facts = (
        f"{view.sample(fit)}. {criterion} {fit['deviance']:.2f}, AIC {fit['aic']:.2f}, BIC {fit['bic']:.2f}."
    )
    if imputations := imputations_of(view):
        facts = f"{view.sample(fit)}, pooled over {imputations} imputations."
    facts += r_squared_text(fit)
    return [Paragraph(fit["formula"], code=True, headline=True), Paragraph(facts, headline=True)]


def estimate_blocks(view: AnalysisView) -> list[Block]:
    """Fixed effects, contrasts, the random part and tests."""
    table, tests = view.table("estimates"), view.table("tests")
    fmi = {"fmi": "FMI"} if imputations_of(view) else {}
    parts = [
        ("Fixed effects", headed(table[table["kind"] == "fixed"], **_ESTIMATE, df="df", p_value="p", **fmi)),
        ("Contrasts", headed(table[table["kind"] == "contrast"], **_ESTIMATE, df="df", p_value="p", **fmi)),
        ("Random part", headed(table[~table["kind"].isin(["fixed", "contrast"])], **_ESTIMATE, **fmi)),
    ]
    if not np.isfinite(table["df"].to_numpy(float)).any():
        parts = [(title, frame.drop(columns="df", errors="ignore")) for title, frame in parts]
    decimals = dict.fromkeys(fmi.values(), 2)
    blocks: list[Block] = [
        Grid(
            f"{title}, with {view.percent} intervals",
            frame,
            [FMI] * (bool(fmi) and not number),
            decimals,
            True,
        )
        for number, (title, frame) in enumerate(parts)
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
    axes = figure.subplots()
    categories = rows["label"].notna().all()
    for number, (interval, band) in enumerate(rows.groupby("interval", sort=False)):
        colour = COLOURS[(number + 1) % len(COLOURS)]
        style = ("--", ":", "-.")[number % 3]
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
    table = view.table("curves")
    plots = list[Block]()
    for name, curve in view.settings["curves"].items():
        rows = table[table["curve"] == name]
        x = view.label(curve["x"])
        ends = [
            f"{format_number(row['estimate'])} at "
            f"{format(row['x'], 'g') if pd.isna(row['label']) else row['label']}"
            for row in (rows.iloc[0], rows.iloc[-1])
        ]
        alt = (
            f"{response} predicted against {x}, from {ends[0]} to {ends[1]}, with pointwise "
            f"{view.percent} limits."
        )
        plots.append(Plot("curve", name, alt, partial(_draw_curve, rows, x, response, view.percent)))
    return plots
