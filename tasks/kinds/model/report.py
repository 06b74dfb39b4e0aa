"""The report's section on a model."""

import pandas as pd

from mlstats.display import format_number
from mlstats.formula.terms import parse_formula
from tasks.kinds.model.diagnostics import caterpillar_plots, profile_blocks, quantile_plots
from tasks.report.bootstraps import bootstrap_blocks, bootstrap_methods, cited, units_name
from tasks.report.content import AnalysisView, Block, Grid, Section, headed
from tasks.report.fits import curve_plots, estimate_blocks, fit_facts, fit_findings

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
    units = units_name(table["level"].iloc[0])
    frame = headed(
        table, term="Term", estimate="Estimate", bias="Bias", std_error="SE", acceleration="Acceleration"
    )
    title = f"Jackknife over {len(view.table('deletions')):,} {units}"
    blocks: list[Block] = [Grid(title, frame, decimals={"Acceleration": 3}, headline=True)]
    if len(largest := _influential(view)):
        headings = {"cooks_distance": "Cook's distance", "term": "Term moved most", "shift": "Change, in SEs"}
        footnote = "A change is the estimate without the unit, less that with it."
        frame = headed(largest, unit="Unit", n="Rows", **headings)
        blocks.append(Grid(f"The most influential {units}", frame, [footnote], {"Change, in SEs": 2}))
    return blocks


def _jackknife_findings(view: AnalysisView) -> list[str]:
    if view.table("jackknife").empty or (largest := _influential(view)).empty:
        return []
    first, level = largest.iloc[0], view.table("jackknife")["level"].iloc[0]
    return [
        f"The most influential {'row' if level == 'Residual' else view.label(level)} is {first['unit']}: "
        f"leaving it out changes {first['term']} by "
        f"{format_number(first['change'], std_error=first['full_error'])}, or "
        f"{abs(first['shift']):.2f} standard errors."
    ]


def _methods(view: AnalysisView) -> str:
    settings = view.settings
    sentences = [
        f"The model was fitted by {settings['method'].upper()}. Fixed effects have t intervals with "
        "Satterthwaite's degrees of freedom. Variances and ICCs have delta-method intervals, on the log and "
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
    return " ".join(sentences)


def section(view: AnalysisView) -> Section:
    """Estimates and curves, then what resampling and profiling add, then the diagnostics."""
    response, methods = view.label(str(parse_formula(view.settings["formula"]).response)), _methods(view)
    return Section(
        findings=[*fit_findings(view), *_test_findings(view), *_jackknife_findings(view)],
        blocks=[
            *fit_facts(view),
            *estimate_blocks(view),
            *_test_blocks(view),
            *curve_plots(view, response),
            *bootstrap_blocks(view),
            *profile_blocks(view),
            *_jackknife_blocks(view),
            *caterpillar_plots(view),
            *quantile_plots(view),
        ],
        methods=methods,
        references=cited(methods),
    )
