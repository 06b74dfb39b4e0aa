"""The report's section on a model, with its caterpillar, QQ and zeta plots."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from mlstats.display import format_number
from mlstats.formula.terms import parse_formula
from mlstats.report.content import COLOURS, AnalysisView, Block, Grid, Section, headed
from mlstats.report.figures import GREY, Panel, panel_plot
from mlstats.report.persons import withheld
from mlstats.report.sections.bootstraps import (
    bootstrap_blocks,
    bootstrap_methods,
    cited,
    interval_footnotes,
    units_name,
)
from mlstats.report.sections.checks import collinearity_blocks, influence_plot, residual_plots
from mlstats.report.sections.families import (
    family_blocks,
    family_facts,
    family_methods,
    is_discrete,
    ratio_findings,
)
from mlstats.report.sections.fits import curve_plots, estimate_blocks, fit_facts, fit_findings
from mlstats.report.sections.structures import structure_methods
from mlstats.report.sections.summaries import effect_size_findings, summary_blocks, summary_methods

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_UNITS = 400  # in a caterpillar; more are thinned evenly by rank
_MOST_NAMED = 30


def _effect_name(view: AnalysisView, level: object, effect: object) -> str:
    if level == "Residual":
        return f"Level-1 residuals: {view.label(str(effect))}" if effect else "Level-1 residuals"
    return f"{view.label(str(level))}: {'intercept' if effect == 'Intercept' else view.label(str(effect))}"


def _draw_caterpillar(rows: pd.DataFrame, z: float, named: bool, axes: "Axes") -> None:
    ranks = np.unique(np.linspace(0, len(rows) - 1, _MOST_UNITS).round().astype(int))
    estimate, margin = rows["estimate"].to_numpy()[ranks], z * rows["std_error"].to_numpy()[ranks]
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
    table, level = view.table("effects"), view.settings["level"]
    if table.empty or not view.settings["diagnostics"]:
        return []
    groups = [
        (key, rows) for key, rows in table.groupby(["level", "effect"], sort=False) if rows["estimate"].any()
    ]
    z, panels, facts = special.ndtri(0.5 + level / 2), list[Panel](), []
    for key, rows in groups:
        name, apart = _effect_name(view, *key), (rows["estimate"].abs() > z * rows["std_error"]).sum()
        named = len(rows) <= _MOST_NAMED and len(groups) <= 2 and view.naming.allows(str(key[0]))
        shown = name if len(rows) <= _MOST_UNITS else f"{name} ({_MOST_UNITS} of {len(rows):,} shown)"
        panels.append((shown, partial(_draw_caterpillar, rows.sort_values("estimate"), z, named)))
        low, high = map(format_number, (rows["estimate"].min(), rows["estimate"].max()))
        facts.append(
            f"{name} runs from {low} to {high}, and {apart:,} of {len(rows):,} intervals exclude zero."
        )
    title = f"Shrunken effects with {100 * level:g}% intervals; those that exclude zero are orange"
    labels = ("Units in rank order", "Effect")
    return (
        [panel_plot(title, " ".join(["Caterpillar plots.", *facts]), panels, labels, 2.5)] if panels else []
    )


def _draw_quantiles(rows: pd.DataFrame, axes: "Axes") -> None:
    """The band holds 95% of each order statistic, whose tail share follows a beta distribution."""
    count, x = int(rows["n"].iloc[0]), rows["theoretical"].to_numpy()
    ranks = rows["share"].to_numpy() * count + 0.5
    shares = special.betaincinv(ranks, count + 1 - ranks, np.array([[0.025], [0.975]]))
    normal = rows["distribution"].iloc[0] == "normal"
    band = special.ndtri(shares) if normal else special.chdtri(int(rows["df"].iloc[0]), 1 - shares)
    axes.fill_between(x, band[0], band[1], color="#dddddd", lw=0)
    axes.plot(x[[0, -1]], x[[0, -1]], color=GREY, lw=0.8)
    axes.plot(x, rows["observed"], "o", color=COLOURS[0], ms=2.5)


def quantile_plots(view: AnalysisView) -> list[Block]:
    """Normal QQ plots at each level, and the chi-square one of the lowest level's units."""
    table, panels, facts = view.table("quantiles"), list[Panel](), []
    if table.empty:
        return []
    for (level, effect, distribution), rows in table.groupby(["level", "effect", "distribution"], sort=False):
        name = _effect_name(view, level, effect)
        if distribution != "normal":
            name = (
                f"{view.label(str(level))}: Mahalanobis distances, against χ² on {int(rows['df'].iloc[0])} df"
            )
        far = rows.iloc[int(np.argmax((rows["observed"] - rows["theoretical"]).abs()))]
        facts.append(f"{name}: {far['observed']:.1f} where {far['theoretical']:.1f} is expected.")
        panels.append((name, partial(_draw_quantiles, rows)))
    alt = " ".join(["QQ plots. The largest departures are these.", *facts])
    title = "QQ plots of standardised residuals, with pointwise 95% bands for normal data"
    return [panel_plot(title, alt, panels, ("Expected quantile", "Observed quantile"), 2.2)]


def _draw_zeta(rows: pd.DataFrame, z: float, limits: pd.Series, axes: "Axes") -> None:
    axes.plot(rows["value"], rows["zeta"], color=COLOURS[0])
    for height in (-z, 0, z):
        axes.axhline(height, color=GREY, lw=0.5)
    for limit in limits.dropna():
        axes.axvline(limit, color=COLOURS[1], ls="--", lw=1.2)


def profile_blocks(view: AnalysisView) -> list[Block]:
    """The intervals and their zeta plots. A variance whose SD was profiled is plotted as that SD."""
    if not view.settings["profile"]:
        return []
    table, zeta, level = view.table("intervals"), view.table("zeta"), view.settings["level"]
    table = table[table["interval"] == "profile"]
    limits, z = table.set_index("term")[["lower", "upper"]], special.ndtri(0.5 + level / 2)
    panels: list[Panel] = [
        (str(term), partial(_draw_zeta, rows, z, limits.loc[term]))
        for term, rows in zeta.groupby("term", sort=False)
        if not (str(term).startswith("var(") and f"sd{str(term)[3:]}" in limits.index)
    ]
    title = f"{100 * level:g}% profile-likelihood intervals, by {view.settings['profile']['method'].upper()}"
    frame = headed(table, term="Term", estimate="Estimate", lower="Lower", upper="Upper")
    blocks: list[Block] = [Grid(title, frame, interval_footnotes(table), headline=True)]
    if panels:
        alt = f"Zeta against the value of each of {len(panels)} terms, with the limits of the table above."
        title = "Zeta plots, with the limits dashed; a straight line means that normal theory suits the term"
        blocks.append(panel_plot(title, alt, panels, ("", "ζ")))
    return blocks


_MOST_INFLUENTIAL = 10


def _test_blocks(view: AnalysisView) -> list[Block]:
    tests = view.table("bootstrap_tests")
    if tests.empty:
        return []
    frame = headed(tests, hypothesis="Hypothesis", statistic="Statistic", p_value="p", mcse="MC error of p")
    footnotes = [
        f"{row.hypothesis}: {row.test} test of {row.null}, with {row.replicates:,} replicates."
        for row in tests.itertuples()
    ]
    return [Grid("Bootstrap tests", frame, footnotes, {"MC error of p": 3}, headline=True)]


def _test_findings(view: AnalysisView) -> list[str]:
    findings = []
    for row in view.table("bootstrap_tests").to_dict("records"):
        if pd.notna(row["p_value"]):
            least = row["p_value"] * (row["replicates"] - row["failed"] + 1) < 1.5
            remark = ", the least that its replicates allow" if least else ""
            findings.append(f"{row['hypothesis']}: p = {row['p_value']:.3g} by {row['test']} test{remark}.")
    return findings


def _influential(view: AnalysisView) -> pd.DataFrame:
    """The units of greatest Cook's distance, each with the fixed effect that it moves most."""
    units = (
        view.table("deletions").nlargest(_MOST_INFLUENTIAL, "cooks_distance").dropna(subset="cooks_distance")
    )
    estimates = view.table("estimates")
    fixed = estimates[estimates["kind"] == "fixed"].set_index("term")["std_error"]
    changes = view.table("influence").merge(units.drop(columns="analysis", errors="ignore"), on="unit")
    changes["full_error"] = fixed.reindex(changes["term"]).to_numpy(float)
    changes = changes.assign(shift=changes["change"] / changes["full_error"]).dropna(subset="shift")
    largest = changes.sort_values("shift", key=abs, ascending=False).drop_duplicates("unit")
    return largest.sort_values("cooks_distance", ascending=False)


def _jackknife_blocks(view: AnalysisView) -> list[Block]:
    table = view.table("jackknife")
    if table.empty:
        return []
    level = table["level"].iloc[0]
    units, named = units_name(level), view.naming.allows(level)
    frame = headed(
        table, term="Term", estimate="Estimate", bias="Bias", std_error="SE", acceleration="Acceleration"
    )
    title = f"Jackknife over {len(view.table('deletions')):,} {units}"
    blocks: list[Block] = [Grid(title, frame, decimals={"Acceleration": 3}, headline=True)]
    if len(largest := _influential(view)):
        headings = {"cooks_distance": "Cook's distance", "term": "Term moved most", "shift": "Change, in SEs"}
        footnotes = ["A change is the estimate without the unit, less that with it."]
        if not named:
            largest = largest.assign(unit=range(1, len(largest) + 1))
            footnotes.append(withheld(level))
        frame = headed(largest, unit="Unit" if named else "Rank", n="Rows", **headings)
        blocks.append(Grid(f"The most influential {units}", frame, footnotes, {"Change, in SEs": 2}))
    return [*blocks, *influence_plot(view, units, named)]


def _jackknife_findings(view: AnalysisView) -> list[str]:
    if view.table("jackknife").empty or (largest := _influential(view)).empty:
        return []
    first, level = largest.iloc[0], view.table("jackknife")["level"].iloc[0]
    who = first["unit"] if view.naming.allows(level) else "not named here"
    return [
        f"The most influential {'row' if level == 'Residual' else view.label(level)} is {who}: "
        f"leaving it out changes {first['term']} by "
        f"{format_number(first['change'], std_error=first['full_error'])}, or {abs(first['shift']):.2f} "
        "standard errors."
    ]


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
        *bootstrap_methods(view),
    ]
    if settings["bootstrap_tests"]:
        sentences.append(
            "Bootstrap tests drew their replicates from the model fitted under each null hypothesis "
            f"(seed {view.seed}); p is the share of statistics at least as large as the observed one, which "
            "is counted among them."
        )
    if chosen := settings["jackknife"]:
        within = f", with variation taken within strata of {chosen['strata']}" if chosen["strata"] else ""
        sentences.append(
            f"The jackknife refitted the model without each of the {units_name(chosen['level'])}{within}."
        )
    if chosen := settings["profile"]:
        sentences.append(f"Profile intervals invert the {chosen['method'].upper()} likelihood-ratio test.")
    if len(view.table("quantiles")):
        sentences.append("QQ plots divide each shrunken residual by its own SD under the model.")
    return " ".join(sentences) + summary_methods(view)


def _has_curves(view: AnalysisView) -> bool:
    """A discrete response has plots of its own, and needs these only for a bootstrap's bands."""
    return not is_discrete(view) or bool(len(view.table("curves")) and view.settings["bootstrap"])


def section(view: AnalysisView) -> Section:
    """Estimates and curves, then what resampling and profiling add, then the diagnostics."""
    response, methods = view.label(str(parse_formula(view.settings["formula"]).response)), _methods(view)
    return Section(
        findings=[
            *effect_size_findings(view),
            *ratio_findings(view),
            *fit_findings(view),
            *_test_findings(view),
            *_jackknife_findings(view),
        ],
        blocks=[
            *fit_facts(view),
            *family_facts(view),
            *estimate_blocks(view),
            *family_blocks(view),
            *_test_blocks(view),
            *summary_blocks(view, response),
            *(curve_plots(view, response) if _has_curves(view) else []),
            *bootstrap_blocks(view),
            *profile_blocks(view),
            *_jackknife_blocks(view),
            *caterpillar_plots(view),
            *residual_plots(view, partial(_effect_name, view)),
            *quantile_plots(view),
            *collinearity_blocks(view),
        ],
        methods=methods,
        references=cited(methods),
    )
