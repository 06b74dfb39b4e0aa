"""What profiles, bootstrap tests and the jackknife add to a fit, with the bootstrap.

It is also a section of its own, for a result in hand whose fit's section would not show them.
"""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd
from scipy import special

from mlstats.display import format_number
from mlstats.report.content import COLOURS, AnalysisView, Block, Grid, Section, headed
from mlstats.report.figures import GREY, Panel, panel_plot
from mlstats.report.persons import withheld
from mlstats.report.sections.fitted.bootstraps import (
    bootstrap_blocks,
    bootstrap_methods,
    interval_footnotes,
    units_name,
)
from mlstats.report.sections.fitted.checks import influence_plot
from mlstats.report.sections.fitted.fits import fit_facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_INFLUENTIAL = 10


def _draw_zeta(rows: pd.DataFrame, z: float, limits: pd.Series, axes: "Axes") -> None:
    axes.plot(rows["value"], rows["zeta"], color=COLOURS[0])
    for height in (-z, 0, z):
        axes.axhline(height, color=GREY, lw=0.5)
    for limit in limits.dropna():
        axes.axvline(limit, color=COLOURS[1], ls="--", lw=1.2)


def _profile_blocks(view: AnalysisView) -> list[Block]:
    """The intervals and their zeta plots. A variance whose SD was profiled is plotted as that SD."""
    if not view.settings["profile"]:
        return []
    table, zeta = view.table("intervals"), view.table("zeta")
    table = table[table["interval"] == "profile"]
    level = table["level"].iloc[0]
    limits = table.set_index("term")[["lower", "upper"]]
    z = special.ndtri(0.5 + level / 2)
    panels: list[Panel] = [
        (view.names.term(str(term)), partial(_draw_zeta, rows, z, limits.loc[term]))
        for term, rows in zeta.groupby("term", sort=False)
        if not (str(term).startswith("var(") and f"sd{str(term)[3:]}" in limits.index)
    ]
    title = f"{100 * level:g}% profile-likelihood intervals, by {view.settings['profile']['method'].upper()}"
    frame = headed(table, term="Term", estimate="Estimate", lower="Lower", upper="Upper")
    blocks: list[Block] = [Grid(title, frame, interval_footnotes(view, table), headline=True)]
    if panels:
        alt = f"Zeta against the value of each of {len(panels)} terms, with the limits of the table above."
        title = "Zeta plots, with the limits dashed; a straight line means that normal theory suits the term"
        blocks.append(panel_plot("zeta", title, alt, panels, ("", "ζ")))
    return blocks


def bootstrap_test_blocks(view: AnalysisView) -> list[Block]:
    """The table of bootstrap tests."""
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
            findings.append(
                f"The hypothesis “{row['hypothesis']}” has p = {row['p_value']:.3g}, by {row['test']} test"
                f"{remark}."
            )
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
    units = units_name(view, level)
    named = view.disclosure.allows(level)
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
    first = largest.iloc[0]
    level = view.table("jackknife")["level"].iloc[0]
    who = first["unit"] if view.disclosure.allows(level) else "not named here"
    return [
        f"The most influential {view.names.unit(level)} is {who}: "
        f"leaving it out changes “{view.names.term(first['term'])}” by "
        f"{format_number(first['change'], std_error=first['full_error'])}, or {abs(first['shift']):.2f} "
        "standard errors."
    ]


def resampling_findings(view: AnalysisView) -> list[str]:
    """The bootstrap tests, and the most influential unit."""
    return [*_test_findings(view), *_jackknife_findings(view)]


def resampling_blocks(view: AnalysisView) -> list[Block]:
    """Whichever of the bootstrap, the profiles and the jackknife the analysis has."""
    return [*bootstrap_blocks(view), *_profile_blocks(view), *_jackknife_blocks(view)]


def resampling_methods(view: AnalysisView) -> list[str]:
    """Sentences for the methods paragraph."""
    settings = view.settings
    sentences = bootstrap_methods(view)
    if settings["bootstrap_tests"]:
        sentences.append(
            "Bootstrap tests drew their replicates from the model fitted under each null hypothesis "
            f"(seed {view.seed}); p is the share of statistics at least as large as the observed one, which "
            "is counted among them."
        )
    if chosen := settings["jackknife"]:
        within = (
            f", with variation taken within strata of {view.label(chosen['strata'])}"
            if chosen["strata"]
            else ""
        )
        units = units_name(view, chosen["level"])
        sentences.append(f"The jackknife refitted the model without each of the {units}{within}.")
    if chosen := settings["profile"]:
        sentences.append(f"Profile intervals invert the {chosen['method'].upper()} likelihood-ratio test.")
    return sentences


def section(view: AnalysisView) -> Section:
    """These alone, for a fit whose own section has no place for them."""
    blocks = [*fit_facts(view), *bootstrap_test_blocks(view), *resampling_blocks(view)]
    return Section(resampling_findings(view), blocks, " ".join(resampling_methods(view)))
