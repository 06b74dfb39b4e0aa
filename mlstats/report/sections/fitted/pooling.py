"""What a report says of a model that is pooled over imputations."""

from functools import partial
from textwrap import shorten
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mlstats.display import decimal_places
from mlstats.imputation.shifts import COMPLETE_CASES, IMPUTED
from mlstats.naming import capitalised, in_words
from mlstats.report.content import COLOURS, AnalysisView, Block, Entry, Grid, Plot
from mlstats.report.figures import GREY, Panel, panel_plot
from mlstats.report.findings.coefficients import is_predictor
from mlstats.report.findings.quoting import Quoted
from mlstats.report.sections.fitted.bootstraps import scheme_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FMI = "FMI is the fraction of missing information: the share of an estimate's variance that the gaps cause."
_MOST_PANELS = 12
_NEGLIGIBLE = 0.1  # standard errors


def imputations_of(view: AnalysisView) -> int:
    """How many imputations a model is pooled over; 0 if it was fitted to one frame."""
    count = next(iter(view.table("fits").get("imputations", ())), None)
    return 0 if count is None or pd.isna(count) else int(count)


def _coefficients(view: AnalysisView) -> pd.DataFrame:
    """The predictors' rows of `missing_data_estimates`, or else the intercept's, if any were pooled."""
    table = view.table("missing_data_estimates")
    if table.empty or IMPUTED not in set(table["basis"]):
        return pd.DataFrame()
    fixed = table[table["kind"] == "fixed"]
    predictors = fixed[fixed["term"].map(is_predictor).astype(bool)]
    return predictors if len(predictors) else fixed


def _largest_move(view: AnalysisView, pooled: pd.DataFrame, other: pd.DataFrame) -> str:
    """The coefficient that another basis moves by the most standard errors."""
    moves = ((other["estimate"] - pooled["estimate"]).abs() / pooled["std_error"]).dropna()
    if moves.empty or moves.max() < _NEGLIGIBLE:
        whose = "predictor's " * any(map(is_predictor, pooled.index))  # a shift does move the intercept
        return f"no {whose}coefficient moves by {_NEGLIGIBLE} standard errors"
    term = moves.idxmax()
    number = Quoted(pooled["estimate"][term], pooled["std_error"][term], ()).number
    return (
        f"the coefficient of “{view.names.term(term)}” moves most: from "
        f"{number(pooled['estimate'][term])} to {number(other['estimate'][term])}, or {moves[term]:.1f} "
        "standard errors"
    )


def _complete_case_finding(view: AnalysisView, pooled: pd.DataFrame, complete: pd.DataFrame) -> list[str]:
    if (rows := complete["n_obs"].iloc[0]) == pooled["n_obs"].iloc[0]:
        return []
    move = _largest_move(view, pooled, complete)
    return [f"With only the {rows:,.0f} rows that have all the formula's variables, {move}."]


def _side(rows: pd.DataFrame) -> pd.Series:
    """1 or -1 for an interval above or below zero, and otherwise 0."""
    return (rows["lower"] > 0).astype(int) - (rows["upper"] < 0).astype(int)


def _shift_finding(view: AnalysisView, name: str, pooled: pd.DataFrame, shifted: pd.DataFrame) -> str:
    opening = (
        f"Under the shift '{name}' ({shifted['shift'].iloc[0]}), {_largest_move(view, pooled, shifted)}."
    )
    sides = _side(shifted).reindex(pooled.index)
    words = {0: "includes zero", 1: "lies above zero", -1: "lies below zero"}
    changes = [
        f"the interval of {view.names.term(str(term))} now {words[side]}"
        for term, side in sides[sides != _side(pooled)].dropna().items()
    ]
    return f"{opening} {capitalised(in_words(changes)) or 'The same intervals exclude zero'}."


def missing_data_findings(view: AnalysisView) -> list[str]:
    """How far imputation moves the estimates, and whether a shift changes what is clear of zero."""
    if (table := _coefficients(view)).empty:
        return []
    bases = {str(basis): rows.set_index("term") for basis, rows in table.groupby("basis", sort=False)}
    pooled = bases.pop(IMPUTED)
    complete = bases.pop(COMPLETE_CASES, None)
    findings = [] if complete is None else _complete_case_finding(view, pooled, complete)
    return findings + [_shift_finding(view, name, pooled, rows) for name, rows in bases.items()]


def _comparison_grid(title: str, table: pd.DataFrame, with_fmi: bool) -> Grid:
    bases = {str(basis): rows.set_index("term") for basis, rows in table.groupby("basis", sort=False)}
    pooled = bases[IMPUTED]
    places = [decimal_places(row.estimate, std_error=10 * row.std_error) for row in pooled.itertuples()]
    columns: list[tuple[str, str, object]] = [("", "Term", list(pooled.index))]
    for basis, rows in bases.items():
        own = rows.reindex(pooled.index)
        for heading, name in (("Estimate", "estimate"), ("SE", "std_error")):
            columns.append((capitalised(basis), heading, list(map(Entry, own[name], places))))
        if basis == IMPUTED and with_fmi:
            columns.append((capitalised(basis), "FMI", [Entry(share, 2) for share in own["fmi"]]))
    spanners, headings, cells = zip(*columns, strict=True)
    frame = pd.DataFrame(dict(enumerate(cells))).set_axis(headings, axis=1)
    footnotes = [
        f"{capitalised(basis)}: {rows['shift'].iloc[0] or format(rows['n_obs'].iloc[0], ',.0f') + ' rows'}."
        for basis, rows in bases.items()
    ]
    return Grid(title, frame, [" ".join(footnotes), *[FMI] * with_fmi], spanners=[spanners], stub=1)


def _draw_bases(rows: pd.DataFrame, bases: list[str], named: bool, axes: "Axes") -> None:
    for row in rows.to_dict("records"):
        colour = {COMPLETE_CASES: GREY, IMPUTED: COLOURS[0]}.get(row["basis"], COLOURS[1])
        height = bases.index(row["basis"])
        axes.plot([row["lower"], row["upper"]], [height, height], color=colour)
        axes.plot(row["estimate"], height, "o", color=colour, ms=4)
    low, high = axes.get_xlim()
    if low < 0 < high:
        axes.axvline(0, color=GREY, lw=0.8, ls=":")
    axes.set_yticks(range(len(bases)), [shorten(capitalised(own), 30) * named for own in bases])
    axes.set_ylim(len(bases) - 0.5, -0.5)


def _comparison_plot(view: AnalysisView, table: pd.DataFrame) -> Plot:
    bases = list(dict.fromkeys(table["basis"]))
    terms = list(table.groupby("term", sort=False))[:_MOST_PANELS]
    across = 2 if len(terms) == 4 else 3
    panels: list[Panel] = [
        (view.names.term(str(term)), partial(_draw_bases, rows, bases, number % across == 0))
        for number, (term, rows) in enumerate(terms)
    ]
    percent = f"{100 * view.settings.get('level', 0.95):g}%"
    title = f"Coefficients with and without imputation, with {percent} intervals"
    alt = " ".join([f"A panel for each of {len(panels)} coefficients.", *missing_data_findings(view)])
    return panel_plot("comparison", title, alt, panels, height=0.8 + 0.22 * len(bases))


def missing_data_blocks(view: AnalysisView) -> list[Block]:
    """Complete-case beside pooled estimates, and those under each shift."""
    if (coefficients := _coefficients(view)).empty:
        return []
    table = view.table("missing_data_estimates")
    table = table[np.isfinite(table["estimate"])]
    blocks: list[Block] = [
        _comparison_grid("Complete cases beside imputations", table[table["shift"] == ""], True)
    ]
    if table["shift"].any():
        shifted = table[(table["basis"] != COMPLETE_CASES) & (table["kind"] == "fixed")]
        blocks.append(_comparison_grid("Coefficients if values are not missing at random", shifted, False))
    return [*blocks, _comparison_plot(view, coefficients)]


def pooled_findings(view: AnalysisView) -> list[str]:
    """What a pooled model's findings rest on."""
    if not (count := imputations_of(view)):
        return []
    assumed = "as shifted" if view.has_note("shifted") else "which take the values to be missing at random"
    if view.table("missing_data_estimates").empty:  # the frames were made elsewhere
        return [f"The estimates are pooled over {count} completed data sets."]
    return [f"The estimates are pooled over {count} imputations, {assumed}.", *missing_data_findings(view)]


def pooling_cautions(view: AnalysisView) -> list[str]:
    """What voids some of the numbers."""
    cautions = {
        "not_mixed": "The imputation's chains did not mix, so the standard errors may be too small.",
        "not_in_imputation_model": "The imputation model lacks part of this one, which biases the estimates.",
        "never_observed": "A variable is missing throughout a category, whose estimates cannot be relied on.",
        "identical_frames": "Some imputations are copies of others, so the standard errors are too small.",
    }
    return [text for code, text in cautions.items() if view.has_note(code)]


def _bootstrap_methods(view: AnalysisView, count: int) -> list[str]:
    if (summary := view.table("bootstrap")).empty:
        return []
    first = summary.iloc[0]
    scheme = scheme_text(view, {**view.settings["bootstrap"], "method": first["method"]})
    if first["reimputed"]:
        return [
            f"Each of {first['replicates'] // 2:,} bootstrap replicates {scheme}, imputed the gaps twice "
            f"afresh, and refitted the model to both (seed {view.seed}). An analysis of variance parted "
            "sampling from imputation (von Hippel and Bartlett 2021)."
        ]
    return [
        f"In each imputation, {first['replicates'] // count:,} bootstrap replicates {scheme}, and refitted "
        f"the model (seed {view.seed}). Their variances were pooled by Rubin's rules."
    ]


def pooling_methods(view: AnalysisView) -> list[str]:
    """Sentences for the methods paragraph."""
    source = f" of the analysis '{name}'" if (name := view.settings.get("imputation")) else ""
    count = imputations_of(view)
    return [
        f"The model was fitted to each of {count} imputations{source}, and pooled by the rules of Rubin "
        "(1987), with the degrees of freedom of Barnard and Rubin (1999). Joint tests are D1 (Li et al. "
        "1991), with those of Reiter (2007).",
        *_bootstrap_methods(view, count),
        *["Residual plots and checks are of the first imputation."] * bool(view.settings["diagnostics"]),
    ]
