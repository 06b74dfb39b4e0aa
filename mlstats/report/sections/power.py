"""The report's section on a planned trial."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from mlstats.report.content import COLOURS, AnalysisView, Block, Grid, Paragraph, Plot, Section, headed
from mlstats.report.figures import GREY

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _draw(curve: pd.DataFrame, effect: float, target: float, figure: "Figure") -> None:
    left, right = figure.subplots(1, 2)
    margins = 1.96 * curve["mcse"].fillna(0)
    left.axhline(target, color=GREY, lw=0.8, ls="--")
    left.errorbar(curve["schools"], curve["power"], margins, fmt="o-", color=COLOURS[0], ms=4)
    left.set(xlabel="Schools", ylabel=f"Power for an effect of {effect:g}", ylim=(0, 1.02))
    right.axhline(abs(effect), color=GREY, lw=0.8, ls="--")
    right.plot(curve["schools"], curve["detectable_effect"].abs(), "o-", color=COLOURS[1], ms=4)
    right.set(xlabel="Schools", ylabel=f"Detectable effect at power {target:g}")
    right.set_ylim(bottom=0)
    for axes in (left, right):
        axes.locator_params("x", integer=True, nbins=6)


def _is_binary(view: AnalysisView) -> bool:
    return view.settings["baseline"] is not None or view.settings["family"] == "binomial"


def _finding(view: AnalysisView, trial: pd.Series, curve: pd.DataFrame) -> str:
    size = view.settings["effect"]
    effect = f"an effect of {size:g} standard deviations"
    if _is_binary(view):
        effect = f"a change of {100 * size:g} percentage points"
    if pd.isna(trial["schools_needed"]):
        last = curve.iloc[-1]
        return f"With {last['schools']:,.0f} schools, the power to detect {effect} is {last['power']:.0%}."
    about = "About " * (trial["method"] == "simulation")
    arms = "each with both arms" if view.settings["design"] == "multisite" else "in both arms together"
    return (
        f"{about}{trial['schools_needed']:,.0f} schools, {arms}, give a power of "
        f"{view.settings['target']:.0%} to detect {effect}."
    )


def _methods(view: AnalysisView, simulated: bool) -> str:
    settings = view.settings
    sentences = [
        "The effect is a change in the overall rate."
        if _is_binary(view)
        else "The effect is in total SDs of the unadjusted outcome.",
        f"The test is a two-sided t test at the level {settings['alpha']:g}, on the design's degrees of "
        "freedom.",
        f"Each point is from {settings['replicates']:,} simulated trials (seed {view.seed})."
        if simulated
        else "Power is from the non-central t distribution.",
    ]
    if settings["formula"]:
        sentences.append(f"The variances are those of {settings['formula']}, fitted to {settings['data']}.")
    return " ".join(sentences)


def section(view: AnalysisView) -> Section:
    """The assumptions, the table and the curves."""
    curve = view.table("power")
    trial = view.table("trials").iloc[0]
    target = view.settings["target"]
    simulated = trial["method"] == "simulation"
    finding = _finding(view, trial, curve)
    columns = {"schools": "Schools", "power": "Power"} | ({"mcse": "MC error"} if simulated else {})
    frame = headed(curve, **columns, detectable_effect="Detectable effect", df="df")
    footnote = f"The detectable effect is the smallest that has a power of {target:g}."
    decimals = dict.fromkeys(["Power", "MC error", "Detectable effect"], 3)
    draw = partial(_draw, curve, view.settings["effect"], target)
    blocks: list[Block] = [
        Paragraph(f"{trial['assumptions']}.", headline=True),
        Grid("Power by the number of schools", frame, [footnote], decimals, headline=True),
        Plot(
            "power",
            "Power and the smallest detectable effect",
            f"Two curves against the number of schools. {finding}",
            draw,
            (7.0, 3.2),
        ),
    ]
    assumed = f"That holds only under what was assumed: {trial['assumptions']}."
    return Section([finding, assumed], blocks, _methods(view, simulated))
