"""The report's section on a model, with its caterpillar and QQ plots."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from mlstats.display import format_number
from mlstats.naming import capitalised
from mlstats.report.content import COLOURS, AnalysisView, Block, Section
from mlstats.report.figures import GREY, Panel, panel_plot
from mlstats.report.findings import fit_findings
from mlstats.report.sections.fitted.checks import collinearity_blocks, residual_plots
from mlstats.report.sections.fitted.curves import curve_plots
from mlstats.report.sections.fitted.families import (
    family_blocks,
    family_facts,
    family_methods,
    is_discrete,
)
from mlstats.report.sections.fitted.fits import estimate_blocks, fit_facts
from mlstats.report.sections.fitted.pooling import (
    imputations_of,
    missing_data_blocks,
    pooled_findings,
    pooling_cautions,
    pooling_methods,
)
from mlstats.report.sections.fitted.structures import structure_methods
from mlstats.report.sections.fitted.summaries import (
    effect_size_findings,
    pairwise_findings,
    summary_blocks,
    summary_methods,
)
from mlstats.report.sections.resampling import (
    bootstrap_test_blocks,
    resampling_blocks,
    resampling_findings,
    resampling_methods,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_UNITS = 400  # in a caterpillar; more are thinned evenly by rank
_MOST_NAMED = 30


def _effect_name(view: AnalysisView, level: object, effect: object) -> str:
    if level == "Residual":
        return f"Level-1 residuals: {view.label(str(effect))}" if effect else "Level-1 residuals"
    return f"{capitalised(view.names.units(str(level)))}: {view.names.effect(str(effect))}"


def _draw_caterpillar(rows: pd.DataFrame, z: float, named: bool, axes: "Axes") -> None:
    ranks = np.unique(np.linspace(0, len(rows) - 1, _MOST_UNITS).round().astype(int))
    estimate = rows["estimate"].to_numpy()[ranks]
    margin = z * rows["std_error"].to_numpy()[ranks]
    apart = np.abs(estimate) > margin
    for chosen, colour in ((~apart, COLOURS[5]), (apart, COLOURS[1])):  # one line each, broken by NaN
        ends = np.column_stack([estimate - margin, estimate + margin, np.full(len(ranks), np.nan)])[chosen]
        axes.plot(np.repeat(ranks[chosen] + 1, 3), ends.ravel(), color=colour, lw=min(1.5, 70 / len(ranks)))
    axes.plot(ranks + 1, estimate, "o" if len(ranks) <= 60 else "-", color=COLOURS[6], ms=2.5, lw=1.2)
    axes.axhline(0, color=GREY, lw=0.8)
    if named:
        axes.set_xticks(ranks + 1, [unit[:20] for unit in rows["unit"]], rotation=90)


def caterpillar_plots(view: AnalysisView) -> list[Block]:
    """Each level's shrunken effects in rank order; an effect without variance is left out."""
    table = view.table("effects")
    level = view.settings["level"]
    if table.empty or not view.settings["diagnostics"]:
        return []
    groups = [
        (key, rows) for key, rows in table.groupby(["level", "effect"], sort=False) if rows["estimate"].any()
    ]
    z = special.ndtri(0.5 + level / 2)
    panels = list[Panel]()
    facts = []
    for key, rows in groups:
        name = _effect_name(view, *key)
        apart = (rows["estimate"].abs() > z * rows["std_error"]).sum()
        named = len(rows) <= _MOST_NAMED and len(groups) <= 2 and view.disclosure.allows(str(key[0]))
        shown = name if len(rows) <= _MOST_UNITS else f"{name} ({_MOST_UNITS} of {len(rows):,} shown)"
        panels.append((shown, partial(_draw_caterpillar, rows.sort_values("estimate"), z, named)))
        low, high = map(format_number, (rows["estimate"].min(), rows["estimate"].max()))
        facts.append(
            f"{name} runs from {low} to {high}, and {apart:,} of {len(rows):,} intervals exclude zero."
        )
    title = f"Shrunken effects with {100 * level:g}% intervals; those that exclude zero are orange"
    labels = ("Units in rank order", "Effect")
    return (
        [panel_plot("caterpillar", title, " ".join(["Caterpillar plots.", *facts]), panels, labels, 2.5)]
        if panels
        else []
    )


def _draw_quantiles(rows: pd.DataFrame, axes: "Axes") -> None:
    """The band holds 95% of each order statistic, whose tail share follows a beta distribution."""
    count = int(rows["n"].iloc[0])
    x = rows["theoretical"].to_numpy()
    ranks = rows["share"].to_numpy() * count + 0.5
    shares = special.betaincinv(ranks, count + 1 - ranks, np.array([[0.025], [0.975]]))
    normal = rows["distribution"].iloc[0] == "normal"
    band = special.ndtri(shares) if normal else special.chdtri(int(rows["df"].iloc[0]), 1 - shares)
    axes.fill_between(x, band[0], band[1], color="#dddddd", lw=0)
    axes.plot(x[[0, -1]], x[[0, -1]], color=GREY, lw=0.8)
    axes.plot(x, rows["observed"], "o", color=COLOURS[0], ms=2.5)


def quantile_plots(view: AnalysisView) -> list[Block]:
    """Normal QQ plots at each level, and the chi-square one of the lowest level's units."""
    table = view.table("quantiles")
    panels = list[Panel]()
    facts = []
    if table.empty:
        return []
    for (level, effect, distribution), rows in table.groupby(["level", "effect", "distribution"], sort=False):
        name = _effect_name(view, level, effect)
        if distribution != "normal":
            name = (
                f"{capitalised(view.names.units(str(level)))}: Mahalanobis distances, χ² on "
                f"{int(rows['df'].iloc[0])} df"
            )
        far = rows.iloc[int(np.argmax((rows["observed"] - rows["theoretical"]).abs()))]
        facts.append(f"{name}: {far['observed']:.1f} where {far['theoretical']:.1f} is expected.")
        panels.append((name, partial(_draw_quantiles, rows)))
    alt = " ".join(["QQ plots. The largest departures are these.", *facts])
    title = "QQ plots of standardised residuals, with pointwise 95% bands for normal data"
    return [panel_plot("qq", title, alt, panels, ("Expected quantile", "Observed quantile"), 2.2)]


def _inference_words(view: AnalysisView) -> str:
    if is_discrete(view):
        return "Wald intervals"
    if view.settings.get("robust"):
        return (
            "CR2 standard errors, clustered on the top level, with Satterthwaite's degrees of freedom; joint "
            "tests are approximate Hotelling tests (HTZ)"
        )
    if view.settings.get("df", "").lower() == "kenward-roger":
        return "Kenward and Roger's standard errors, degrees of freedom and F tests"
    return "t intervals with Satterthwaite's degrees of freedom"


def _methods(view: AnalysisView) -> str:
    settings = view.settings
    sentences = [
        "The model was fitted by "
        f"{'ML' if is_discrete(view) else settings['method'].upper()}.{family_methods(view)}"
        f"{structure_methods(view)} Fixed effects "
        f"have {_inference_words(view)}. Variances and ICCs have delta-method intervals, on the log and "
        "logit scales, from the observed information.",
        *(pooling_methods(view) if imputations_of(view) else resampling_methods(view)),
    ]
    if len(view.table("quantiles")):
        sentences.append("QQ plots divide each shrunken residual by its own SD under the model.")
    return " ".join(sentences) + summary_methods(view)


def _has_curves(view: AnalysisView) -> bool:
    """A discrete response has plots of its own, and needs these only for a bootstrap's bands."""
    return not is_discrete(view) or bool(len(view.table("curves")) and view.settings["bootstrap"])


def section(view: AnalysisView) -> Section:
    """Estimates and curves, then what resampling and profiling add, then the diagnostics."""
    return Section(
        findings=[
            *pooling_cautions(view),
            *fit_findings(
                view, [*effect_size_findings(view), *pairwise_findings(view)], resampling_findings(view)
            ),
            *pooled_findings(view),
        ],
        blocks=[
            *fit_facts(view),
            *family_facts(view),
            *estimate_blocks(view),
            *family_blocks(view),
            *missing_data_blocks(view),
            *bootstrap_test_blocks(view),
            *summary_blocks(view, view.response),
            *(curve_plots(view, view.response) if _has_curves(view) else []),
            *resampling_blocks(view),
            *caterpillar_plots(view),
            *residual_plots(view, partial(_effect_name, view)),
            *quantile_plots(view),
            *collinearity_blocks(view),
        ],
        methods=_methods(view),
    )
