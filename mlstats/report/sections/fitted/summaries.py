"""Blocks and wording for term tests, marginal means, comparisons, slopes and effect sizes."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mlstats.display import format_number
from mlstats.errors import listing, names_in
from mlstats.model.families.response_scale import RATIOS
from mlstats.naming import in_words
from mlstats.report.content import COLOURS, AnalysisView, Block, Grid, Plot, headed
from mlstats.report.figures import GREY
from mlstats.report.findings.outcomes import about, on_scale
from mlstats.report.findings.predictors import conditions, interacting_columns
from mlstats.report.findings.quoting import Quoted
from mlstats.report.sections.fitted.bootstraps import interval_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NUMBERS = {"estimate": "Estimate", "std_error": "SE", "lower": "Lower", "upper": "Upper"}
MOST_DRAWN = 60
_MOST_WORDED = 3
_ADJUSTMENTS = {
    "tukey": "Intervals and p-values are adjusted by Tukey's method",
    "holm": "p-values are adjusted by Holm's method, and intervals by Bonferroni's",
    "benjamini-hochberg": "p-values are adjusted by Benjamini and Hochberg's method, and intervals by "
    "Bonferroni's",
    "bonferroni": "Intervals and p-values are adjusted by Bonferroni's method",
    "none": "Nothing is adjusted for the number of comparisons",
}
_ADJUSTMENTS["bh"] = _ADJUSTMENTS["benjamini-hochberg"]


def _noted(rows: pd.DataFrame, name: Callable[[str], str] = str) -> list[str]:
    """A footnote for each distinct note; `name` words a row's term."""
    names = rows["term"].map(name)
    if "by" in rows:
        names += (" (" + rows["by"] + ")").replace(" ()", "")
    return [
        f"{'Throughout' if len(own) == len(rows) > 1 else listing(own.unique(), most=6)}: {note}."
        for note, own in names.groupby(rows["note"].to_numpy())
        if note
    ]


def _anova_blocks(view: AnalysisView) -> list[Block]:
    if (table := view.table("anova")).empty:
        return []
    frame = headed(table, term="Term", statistic="F", df="df", denominator_df="Denominator df", p_value="p")
    if not np.isfinite(table["denominator_df"]).any():
        frame = frame.assign(F=frame["F"] * frame["df"].astype(float)).rename(columns={"F": "χ²"})
        frame = frame.drop(columns="Denominator df")
    title = f"Type {'I' * view.settings['anova']['type']} tests"
    return [
        Grid(
            title,
            frame,
            _noted(table, view.names.term),
            {"F": 2, "χ²": 2, "Denominator df": 1},
            headline=True,
        )
    ]


def _how_averaged(view: AnalysisView, settings: Mapping[str, Any]) -> list[str]:
    weights = "equally" if settings["weights"] == "equal" else "in proportion to their rows"
    stated = "".join(
        f"; {view.label(name)} is {listing(value if isinstance(value, list) else [value], most=8)}"
        for name, value in (settings["at"] or {}).items()
    )
    footnotes = [
        f"Any other factors are weighted {weights}, and other covariates are at their means{stated}."
    ]
    if view.family != "gaussian":
        scales = {"link": "the linear predictor", "response": "the response", "ratio": "odds or rate ratios"}
        footnotes.append(f"On the scale of {scales[settings['scale']]}, in an average unit.")
    return footnotes


def _grid(view: AnalysisView, title: str, rows: pd.DataFrame, term: str, footnotes: list[str]) -> Grid:
    labels = ({"by": "Within"} if rows["by"].any() else {}) | {"term": term}
    tests = ({"df": "df"} if np.isfinite(rows["df"]).any() else {}) | (
        {"p_value": "p"} if "p_value" in rows else {}
    )
    frame = headed(rows, **labels, **_NUMBERS, **tests)
    return Grid(f"{title}, with {view.percent} intervals", frame, [*footnotes, *_noted(rows)], headline=True)


def _draw_means(rows: pd.DataFrame, labels: tuple[str, str], figure: "Figure") -> None:
    axes = figure.subplots()
    levels = pd.Index(rows["term"].unique())
    groups = rows.groupby("by", sort=False)
    for number, (group, own) in enumerate(groups):
        x = levels.get_indexer(own["term"]) + min(0.08, 0.5 / len(groups)) * (number - (len(groups) - 1) / 2)
        colour = COLOURS[number % len(COLOURS)]
        marker = "os^Dv"[number % 5]
        axes.vlines(x, own["lower"], own["upper"], colour)
        axes.plot(x, own["estimate"], marker, color=colour, ls=":" if len(groups) > 1 else "", label=group)
    crowded = sum(map(len, levels)) > 60
    axes.set_xticks(range(len(levels)), levels, rotation=45 * crowded, ha="right" if crowded else "center")
    axes.set(xlabel=labels[0], ylabel=labels[1], xlim=(-0.5, len(levels) - 0.5))
    if len(groups) > 1:
        figure.legend(loc="outside right upper", fontsize=8)


def _draw_intervals(
    rows: pd.DataFrame, names: list[str], label: str, null: float | None, figure: "Figure"
) -> None:
    axes = figure.subplots()
    y = np.arange(len(rows))
    if null is not None:
        axes.axvline(null, color=GREY, lw=0.8)
    axes.hlines(y, rows["lower"], rows["upper"], COLOURS[0])
    axes.plot(rows["estimate"], y, "o", color=COLOURS[0])
    axes.set_yticks(y, [fill(name, 45) for name in names], fontsize=9)
    axes.set(xlabel=label, ylim=(len(rows) - 0.5, -0.5))


def _range_text(rows: pd.DataFrame) -> str:
    low, high = map(format_number, (rows["estimate"].min(), rows["estimate"].max()))
    return f"{len(rows)} estimates with their intervals, from {low} to {high}."


def interval_plot(
    kind: str, title: str, rows: pd.DataFrame, names: Iterable[str], label: str, null: float | None
) -> list[Block]:
    """Estimates with their intervals, one above another, unless they are too many."""
    if not 0 < rows["estimate"].count() <= len(rows) <= MOST_DRAWN:
        return []
    draw = partial(_draw_intervals, rows, list(names), label, null)
    return [Plot(kind, title, _range_text(rows), draw, (7.0, 1.0 + 0.3 * len(rows)))]


def _entries(view: AnalysisView, key: str) -> Iterator[tuple[str, Mapping[str, Any], pd.DataFrame]]:
    """Each entry's name, settings and rows. Its groups, stored as "sex = F", get their columns' labels."""
    table = view.table(key)
    for name, settings in view.settings.get(key, {}).items():
        rows = table[table["name"] == name]
        for column in names_in("by", settings["by"] or []):
            stored = f"(^|, ){re.escape(column)} = "
            label = view.label(column).replace("\\", r"\\")
            rows["by"] = [re.sub(stored, rf"\g<1>{label} = ", group, count=1) for group in rows["by"]]
        yield name, settings, rows


def _factor_label(view: AnalysisView, settings: Mapping[str, Any]) -> str:
    return " and ".join(map(view.label, names_in("factor", settings["factor"])))


def _means_blocks(view: AnalysisView, response: str) -> list[Block]:
    blocks: list[Block] = []
    for name, settings, rows in _entries(view, "marginal_means"):
        factor = _factor_label(view, settings)
        blocks.append(_grid(view, f"{name}: marginal means", rows, factor, _how_averaged(view, settings)))
        on_link = settings["scale"] == "link" and view.family != "gaussian"
        if rows["estimate"].count() and len(rows) <= MOST_DRAWN:
            draw = partial(_draw_means, rows, (factor, response + " (linear predictor)" * on_link))
            blocks.append(
                Plot("means", f"{name}: marginal means of {response}", _range_text(rows), draw, (7.0, 3.4))
            )
    return blocks


def _pairwise_blocks(view: AnalysisView) -> list[Block]:
    blocks: list[Block] = []
    for name, settings, rows in _entries(view, "pairwise"):
        ratio = settings["scale"] == "ratio"
        grouped = bool(rows["by"].any())
        compared = f"slopes of {view.label(settings['slope'])}" if settings["slope"] else "marginal means"
        title = f"{name}: {'ratios of' if ratio else 'differences in'} {compared}"
        footnotes = [f"{_ADJUSTMENTS[settings['adjust'].lower()]}{', within each group' * grouped}."]
        blocks.append(
            _grid(view, title, rows, _factor_label(view, settings), footnotes + _how_averaged(view, settings))
        )
        names = rows["by"] + ": " + rows["term"] if grouped else rows["term"]
        blocks += interval_plot(
            "pairwise", title, rows, names, "Ratio" if ratio else "Difference", float(ratio)
        )
    return blocks


def _slope_blocks(view: AnalysisView) -> list[Block]:
    blocks: list[Block] = []
    for name, settings, rows in _entries(view, "slopes"):
        title = f"{name}: slopes of {view.label(settings['x'])}"
        blocks.append(
            _grid(
                view,
                title,
                rows.assign(term=view.label(settings["x"])),
                "Slope of",
                _how_averaged(view, settings),
            )
        )
        blocks += interval_plot(
            "slopes", title, rows, rows["by"].where(rows["by"] != "", "Overall"), "Slope", 0.0
        )
    return blocks


def _denominator(view: AnalysisView, stored: object) -> str:
    """The stored words end with the arms' term, as the formula writes it."""
    opening, only, term = str(stored).partition(" with only ")
    return opening + only + view.names.term(term)


def _effect_size_blocks(view: AnalysisView) -> list[Block]:
    if (table := view.table("effect_sizes")).empty:
        return []
    kinds = [kind if kind == "analytic" else f"{interval_name(kind)} bootstrap" for kind in table["interval"]]
    table = table.assign(interval=kinds).sort_values(
        "name", key=lambda names: names.factorize()[0], kind="stable"
    )
    footnotes = [
        f"{row.name}: divided by {format_number(row.sd)}, the {_denominator(view, row.denominator)}."
        for row in table.drop_duplicates("name").itertuples()
    ]
    frame = headed(table, name="Effect", term="Term", versus="Against", interval="Interval", **_NUMBERS)
    title = f"Effect sizes (Hedges' g), with {view.percent} intervals"
    return [
        Grid(
            title,
            frame,
            [*footnotes, *_noted(table, view.names.term)],
            dict.fromkeys(_NUMBERS.values(), 3),
            headline=True,
        )
    ]


def _explained_blocks(view: AnalysisView) -> list[Block]:
    if (table := view.table("variance_explained")).empty:
        return []
    levels = table["level"].map(view.label)
    table = table.assign(level=levels, explained=100 * table["explained"])
    frame = headed(
        table, level="Level", empty="Empty model", unexplained="This model", explained="Explained (%)"
    )
    footnotes = ["Random slopes are averaged over the rows."]
    if (table["explained"] < 0).any():
        footnotes.append("A share is negative where a predictor uncovers differences between units.")
    return [Grid("Variance explained at each level", frame, footnotes, {"Explained (%)": 1}, headline=True)]


def summary_blocks(view: AnalysisView, response: str) -> list[Block]:
    """Whichever of the tables an analysis asked for, with their plots."""
    return [
        *_anova_blocks(view),
        *_effect_size_blocks(view),
        *_means_blocks(view, response),
        *_pairwise_blocks(view),
        *_slope_blocks(view),
        *_explained_blocks(view),
    ]


def effect_size_findings(view: AnalysisView) -> Iterator[str]:
    """Each effect size, with its analytic interval and its denominator."""
    for row in view.table("effect_sizes").to_dict("records"):
        if row["interval"] == "analytic":
            name = f"“{view.names.term(row['term'])}”"
            compared = f"{name} against {row['versus']}" if "[" in row["term"] else f"one unit more of {name}"
            yield (
                f"{row['name']}: the effect size of {compared} is {row['estimate']:z.2f} ({view.percent} "
                f"interval {row['lower']:z.2f} to {row['upper']:z.2f}), in units of the "
                f"{_denominator(view, row['denominator'])}{conditions(view, row['term'])}."
            )


def _compared_where(view: AnalysisView, settings: Mapping[str, Any]) -> str:
    """What a comparison holds fixed or averages over, as far as the answer depends on it."""
    stated = settings["at"] or {}
    own = [*names_in("factor", settings["factor"]), *filter(None, [settings["slope"]])]
    named = {*stated, *names_in("by", settings["by"] or [])}
    averaged = [view.label(name) for name in interacting_columns(view.formula, own) if name not in named]
    held = [
        f"{view.label(name)} is {' or '.join(map(str, value if isinstance(value, list) else [value]))}"
        for name, value in stated.items()
        if name not in own[:1]
    ]
    on_curved_scale = settings["scale"] == "response" and view.link != "identity"
    return (
        f", where {in_words(held)}" * bool(held)
        + f", on average over {in_words(averaged)}" * bool(averaged)
        + ", for an average row of an average unit" * on_curved_scale
    )


def pairwise_findings(view: AnalysisView) -> Iterator[str]:
    """Each comparison of an entry that has only a few; to pick from many would mislead."""
    for _, settings, rows in _entries(view, "pairwise"):
        ratio = settings["scale"] == "ratio"
        compared = f"slopes of {view.label(settings['slope'])}" if settings["slope"] else "adjusted means"
        scale = on_scale(view) * (settings["scale"] == "link")
        what = RATIOS.get(view.link, "ratio") if ratio else f"difference in {compared}"
        each_category = settings["scale"] == "response" and view.family in ("ordinal", "multinomial")
        opening = about(view, f"the probability of one category of {view.response}" * each_category)
        adjusted = len(rows) > rows["by"].nunique() and settings["adjust"].lower() != "none"
        for row in rows.dropna(subset="lower").to_dict("records") if len(rows) <= _MOST_WORDED else ():
            quoted = Quoted.of(view, row, resampled=False).text(between=scale)
            pair = f"“{_factor_label(view, settings)}: {row['term']}”"
            where = f", where {row['by']}," * bool(row["by"])
            yield (
                f"{opening} {what} for {pair}{where} is {quoted}"
                f"{_compared_where(view, settings)}{', allowing for the number of comparisons' * adjusted}."
            )


def summary_methods(view: AnalysisView) -> str:
    """Sentences to follow a methods paragraph, each after a space."""
    sentences = []
    if chosen := view.settings.get("anova"):
        sentences.append(
            "Type III tests average each term equally over the factors that it interacts with."
            if chosen["type"] == 3
            else "Type II tests adjust each term for all those that do not contain it."
        )
    if view.settings.get("effect_sizes"):
        sentences.append(
            "Effect sizes divide the adjusted difference by an SD from the same rows, fitted without "
            "covariates, and have Hedges' correction on that SD's Satterthwaite degrees of freedom. Their "
            "analytic intervals are by the delta method."
            + " Each bootstrap replicate refitted both models."
            * bool(view.settings["bootstrap"])
        )
    return "".join(f" {sentence}" for sentence in sentences)
