"""The report's section on an efficiency study."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mlstats.report.content import COLOURS, AnalysisView, Block, Grid, Paragraph, Plot, Section, headed
from mlstats.simulation.efficiency import COMPONENTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COMPARED = {"jackknife SE": "Jackknife", "model SE of the plain mean": "Variance components"}


def _draw(samples: pd.DataFrame, target: float, figure: "Figure") -> None:
    axes = figure.subplots()
    shown = samples[samples["estimator"].isin(list(_COMPARED))].dropna(subset="value")
    bins = np.histogram_bin_edges(shown["value"], 30).tolist()
    for (name, label), colour, style in zip(_COMPARED.items(), COLOURS[1::-1], ("--", "-"), strict=True):
        values = shown.loc[shown["estimator"] == name, "value"]
        axes.hist(values, bins, histtype="step", color=colour, linestyle=style, lw=1.8, label=label)
    axes.axvline(target, color="black", lw=1, linestyle=":", label="SD of the mean")
    axes.set(xlabel="Estimated standard error of the plain mean", ylabel="Simulated samples")
    axes.legend()


def _methods(view: AnalysisView) -> str:
    settings = view.settings
    variances = ", ".join(
        f"{name} {value:g}" for name, value in (settings["components"] or COMPONENTS).items()
    )
    plan = settings["data"] or settings["plan"] or "lumpy"
    if isinstance(plan, dict) or settings["data"]:
        source = "balanced" if isinstance(plan, dict) else f"that of {plan}"
    else:
        source = "his Table 5" if plan == "lumpy" else f"simulated, with the totals of his set '{plan}'"
    thinned = ", thinned once by his lumpy subsampling" * settings["subsample"]
    return (
        f"Following Longford (1992), {settings['replicates']:,} normal samples were simulated with the "
        f"variances {variances} (seed {view.seed}). The design is {source}{thinned}. The variance-component "
        f"model was fitted by maximum likelihood, with {settings['strata']} strata. The jackknife replaces "
        "each stratum's first PSU by its second, and its mean is the average of those pseudosamples."
    )


def section(view: AnalysisView) -> Section:
    """The table of estimators, and the spread of the two standard errors."""
    table = view.table("efficiency")
    jackknife, model = (table.set_index("estimator").loc[name] for name in _COMPARED)
    finding = (
        f"The jackknife's standard error of the mean varies {jackknife['sd'] / model['sd']:.2f} times as "
        f"much as the variance-component one ({jackknife['df']:.0f} against {model['df']:.0f} degrees of "
        "freedom)."
    )
    level = (
        f"They average {jackknife['mean']:.3g} and {model['mean']:.3g}; the mean's actual SD is "
        f"{model['target']:.3g}."
    )
    facts = ", ".join(
        f"{model[name]:,.0f} {name.replace('psu', 'PSU')}" for name in ("pupils", "schools", "psus", "strata")
    )
    frame = headed(
        table, estimator="Estimator", mean="Mean", sd="SD", mcse="MC error", target="Target", df="df"
    )
    note = "Target is the SD of the mean that a standard error is for. MC error is that of the column Mean."
    digits = dict.fromkeys(
        ["Mean", "SD", "MC error", "Target"], max(0, 2 - int(np.floor(np.log10(model["target"]))))
    )
    draw = partial(_draw, view.table("efficiency_samples"), model["target"])
    blocks: list[Block] = [
        Paragraph(f"Each simulated sample has {facts}.", headline=True),
        Grid("Estimators over the simulated samples", frame, [note], digits, headline=True),
        Plot(
            "efficiency", "Two estimators of the standard error", f"Two histograms. {finding} {level}", draw
        ),
    ]
    return Section([finding, level], blocks, _methods(view))
