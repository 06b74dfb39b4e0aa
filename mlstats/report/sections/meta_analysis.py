"""The report's section on a meta-analysis, and its tables."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from mlstats.meta.pooling.studies import fitted_as
from mlstats.naming import capitalised
from mlstats.report.content import AnalysisView, Block, Grid, Plot, Section, headed
from mlstats.report.findings.studies import effect_name, meta_findings, pools_arms, scale_name
from mlstats.report.sections.fitted.bootstraps import bootstrap_blocks
from mlstats.report.sections.fitted.fits import fit_facts
from mlstats.report.sections.fitted.summaries import summary_blocks, summary_methods
from mlstats.report.sections.meta.forest import MOST_EFFECTS, Forest
from mlstats.report.sections.meta.plots import MOST_NAMED, Effect, curve_plots
from mlstats.report.sections.meta.review import bias_blocks, cumulative_blocks, subgroup_grids
from mlstats.report.sections.meta.wording import by_moments, methods

_LIMITS = {"estimate": "Estimate", "lower": "Lower", "upper": "Upper"}
_ESTIMATE = {"estimate": "Estimate", "std_error": "SE", "lower": "Lower", "upper": "Upper"}
_LONG = 40  # rows; a longer table is folded away


def _folded(title: str, frame: pd.DataFrame) -> str | None:
    return title if len(frame) > _LONG else None


def _gaps(table: pd.DataFrame, key: str, name: Callable[[str], str] = str) -> list[str]:
    return [
        f"{', '.join(map(name, rows[key].unique()))}: {reason}."
        for reason, rows in table.groupby("reason")
        if reason
    ]


def _standardisation_grids(view: AnalysisView) -> list[Grid]:
    """Each row's values; its route and assumptions are lettered footnotes."""
    table = view.table("standardisation")
    if table.empty:
        return []
    told = table["route"] + np.where(table["assumed"] == "", "", "; assumed: " + table["assumed"])
    codes, routes = pd.factorize(told)
    letters = [chr(ord("a") + i % 26) * (1 + i // 26) for i in range(len(routes))]
    headings = {
        "study": "Study",
        "comparison": "Comparison",
        "outcome": "Outcome",
        "arm": "Arm",
        "n": "Pupils",
    }
    headings |= {
        "adjusted_mean": "Mean",
        "pooled_sd": "Pooled SD",
        "y": "Standardised",
        "effect": "Effect size",
        "effect_error": "Its SE",
    }
    repeated = table["y"].equals(table["effect"]) or view.settings["standardise"]["measure"] not in (
        "means",
        "effects",
    )
    table = table.assign(effect_error=table["effect_variance"] ** 0.5, y=np.nan if repeated else table["y"])
    frame = headed(table, **headings)
    unused = [
        name for name in frame.columns[1:] if frame[name].isna().all() or set(frame[name]) in ({""}, {"1"})
    ]
    frame = frame.drop(columns=unused).assign(Route=np.array(letters)[codes])
    notes = [f"{letter}: {capitalised(route)}." for letter, route in zip(letters, routes, strict=True)]
    if table["is_reference"].any():
        notes.append("An arm's effect size is against the arm of its comparison that has none.")
    decimals = {"Pupils": 0, "Standardised": 3, "Effect size": 3, "Its SE": 3}
    title = "Standardisation of the studies"
    return [
        Grid(
            title,
            frame,
            notes,
            {name: decimals[name] for name in frame if name in decimals},
            group=_folded(title, frame),
        )
    ]


def _pupil_studies_grids(view: AnalysisView) -> list[Grid]:
    """Each pupil-level study alone."""
    estimates = view.table("preliminary")
    grids = []
    for _, study in view.table("pupil_studies").iterrows():
        note = (
            f"{study['formula']}, by ML on {study['n_obs']:,} pupils. Scores less {study['origin']:.5g}, "
            f"over an SD of {study['scale']:.4g}."
        )
        frame = headed(estimates[estimates["study"] == study["study"]], term="Term", **_ESTIMATE)
        grids.append(Grid(f"{study['study']} alone, on the standardised scale", frame, [note]))
    return grids


def _estimates_grids(view: AnalysisView) -> list[Grid]:
    """Coefficients and contrasts, heterogeneity, and the variances within pupil-level studies."""
    table = view.table("estimates")
    spread = view.table("heterogeneity")
    level = view.percent
    pooled = table["kind"].isin(["fixed", "contrast"])
    by_t = view.settings["knapp_hartung"] or view.settings.get("robust")
    tests = {"df": "df", "p_value": "p"} if by_t else {"p_value": "p"}
    within = table[~pooled & ~table["term"].isin(spread["term"])]
    caution = _gaps(spread, "term", view.names.term)
    spread = spread.dropna(subset="estimate")
    for _, row in view.table("q_profile").iterrows():
        caution.append(
            f"The Q-profile interval of “{view.names.term(row['term'])}” is {row['lower']:.3g} to "
            f"{row['upper']:.3g}."
        )
    if pools_arms(view):
        caution.append("For arms, I² and the rows' Q also reflect the studies' different origins.")
    grids = [
        Grid(
            f"Pooled estimates, with {level} intervals",
            headed(table[pooled], term="Term", **_ESTIMATE, **tests),
            headline=True,
        ),
        Grid(
            f"Heterogeneity, with {level} {'Q-' * by_moments(view)}profile intervals",
            headed(spread, term="Term", **_LIMITS),
            caution,
            headline=True,
        ),
        Grid(
            f"Variances within pupil-level studies, with {level} intervals",
            headed(within, term="Term", **_ESTIMATE),
        ),
    ]
    return [grid for grid in grids if len(grid.frame)]


def _hypothesis(view: AnalysisView, text: str) -> str:
    """A hypothesis, with a reader's name for any term that it ends in."""
    opening, colon, term = text.partition(": ")
    return opening + colon + view.names.term(term) if term in view.names.terms else text


def _tests_grids(view: AnalysisView) -> list[Grid]:
    """Every test, as chi-square or F."""
    table = view.table("tests")
    if table.empty:
        return []
    large = np.isinf(table["denominator_df"])
    wald = large & table["test"].str.startswith("Wald")
    table = table.assign(
        statistic=table["statistic"] * np.where(wald, table["df"].astype(float), 1.0),
        test=table["test"].mask(wald, "Wald"),
        df=[
            f"{df}" if plain else f"{df}, {rest:.4g}"
            for df, rest, plain in zip(table["df"], table["denominator_df"], large, strict=True)
        ],
    )
    table["hypothesis"] = [_hypothesis(view, text) for text in table["hypothesis"]]
    frame = headed(table, hypothesis="Hypothesis", test="Test", statistic="Statistic", df="df", p_value="p")
    return [
        Grid("Tests", frame, ["A statistic with one df figure is chi-square; with two, F."], {"Statistic": 2})
    ]


def _study_effects_grid(view: AnalysisView, term: str, rows: pd.DataFrame) -> Grid:
    """The numbers behind a forest plot."""
    frame = headed(rows, study="Study", **_ESTIMATE, shrunken="Shrunken", shrunken_std_error="Shrunken SE")
    notes = ["A study with no estimate of its own borrows from the others."] * bool(
        rows["estimate"].isna().any()
    )
    return Grid(f"{effect_name(view, term)} in each study", frame, notes, group="Each study's estimates")


def _refits(table: pd.DataFrame, key: str, heading: str, term: str) -> pd.DataFrame:
    shares = 100 * table.loc[table["term"] == "I²", "estimate"].to_numpy()
    return headed(table[table["term"] == term], **{key: heading}, **_ESTIMATE).assign(**{"I² (%)": shares})


def _robustness_grids(view: AnalysisView, terms: list[str]) -> list[Grid]:
    """How the coefficients move without each study, and under other pre-test correlations."""
    left = view.table("leave_one_out")
    assumed = view.table("pretest_sensitivity")
    grids = []
    for term in terms if len(left) else []:
        frame = _refits(left, "study", "Study left out", term)
        title = f"Leaving out each study: {view.names.term(term)}"
        gaps = _gaps(left[left["term"] == term], "study")
        grids.append(Grid(title, frame, gaps, {"I² (%)": 1}, group=_folded("Leaving out each study", frame)))
    for term in terms if len(assumed) else []:
        frame = _refits(assumed, "correlation", "Correlation", term)
        grids.append(
            Grid(
                f"Under other pre-test correlations: {view.names.term(term)}",
                frame,
                decimals={"Correlation": 2, "I² (%)": 1},
            )
        )
    return grids


_MOST_TERMS = 4  # in the tables of refits


def _row(table: pd.DataFrame, term: str) -> pd.Series | None:
    return next((row for _, row in table.iterrows() if row["term"] == term), None)


def _pooled(view: AnalysisView, term: str, rows: pd.DataFrame) -> pd.Series | None:
    """A coefficient's row, if it is the effect that the model gives every study."""
    row = _row(view.table("estimates"), term)
    return row if row is not None and fitted_as(rows, row["estimate"]) else None


def _response(view: AnalysisView) -> str:
    if view.settings["standardise"]:
        return "Standardised mean" if pools_arms(view) else capitalised(scale_name(view) or "effect size")
    return view.response


def _effect_plots(view: AnalysisView, effect: Effect, alone: bool) -> list[Plot]:
    """The forest and the funnel. Dependent effects, subgroups or many studies need the fuller forest."""
    plots = effect.plots()
    rows = view.table("effect_rows")
    subgroups = view.table("subgroups")
    if len(view.table("publication_bias")):  # it has a funnel of its own
        plots = plots[:1]
    if len(subgroups):
        first = subgroups["by"].iloc[0]
        subgroups = subgroups[subgroups["by"] == first].assign(by=view.label(first))
    fuller = len(subgroups) or len(rows) > min(len(effect.studies), MOST_NAMED)
    if alone and fuller and len(rows) <= MOST_EFFECTS:
        return [*Forest(effect, rows, subgroups).plots(), *plots[1:]]
    return plots


def section(view: AnalysisView) -> Section:
    """The pooled result and its plots first; then the checks on it, and how the studies were scaled."""
    plots = list[Block]()
    details = list[Block]()
    pooled = []
    for term, rows in view.table("study_effects").groupby("effect", sort=False):
        row = _pooled(view, term, rows)
        own = rows.dropna(subset="estimate")
        predicted = _row(view.table("prediction_intervals"), term)
        pooled += [] if row is None else [term]
        details.append(_study_effects_grid(view, term, rows))
        if len(own):
            effect = Effect(effect_name(view, term), own, row, predicted, view.settings["level"])
            plots += _effect_plots(view, effect, alone=term == "Intercept")
    estimates = view.table("estimates")
    followed = pooled or list(estimates.loc[estimates["kind"] == "fixed", "term"][:_MOST_TERMS])
    return Section(
        findings=meta_findings(view, pooled, _response(view)),
        blocks=[
            *fit_facts(view),
            *_estimates_grids(view),
            *subgroup_grids(view),
            *plots,
            *curve_plots(view, _response(view)),
            *_tests_grids(view),
            *summary_blocks(view, _response(view)),
            *(
                replace(block, headline=False) if isinstance(block, Grid) else block
                for block in bootstrap_blocks(view)
            ),
            *bias_blocks(view, effect_name(view, "Intercept")),
            *cumulative_blocks(
                view,
                {term: effect_name(view, term) if pooled else view.names.term(term) for term in followed},
            ),
            *_robustness_grids(view, followed),
            *_standardisation_grids(view),
            *_pupil_studies_grids(view),
            *details,
        ],
        methods=methods(view) + summary_methods(view),
    )
