"""Models side by side, as a paper shows them: from fits in hand, or from a run's stored tables."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mlstats.display import decimal_places, read_unit_counts
from mlstats.naming import Names, capitalised
from mlstats.notes import Note
from mlstats.report.content import AnalysisView, Entry, Grid, deviance_name

_PARTS = {"fixed": "Fixed effects", "contrast": "Contrasts", "random": "Random part"}
_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"))
_FIT_PLACES = {"Deviance": 1, "REML criterion": 1, "AIC": 1, "BIC": 1, "Marginal R²": 3, "Conditional R²": 3}


@dataclass(frozen=True)
class ModelColumn:
    """What the table shows of one model."""

    name: str
    estimates: pd.DataFrame
    counts: Mapping[str, int] = field(default_factory=dict)  # the rows, then each level's units
    criteria: Mapping[str, float] = field(default_factory=dict)  # named as in `_FIT_PLACES`
    rows: Hashable = None  # equal for models of the same rows
    errors: str = ""  # the name of a small-sample correction
    converged: bool = True
    family: tuple[str, str] | None = None  # and link, of a discrete response


def criteria_of(facts: Mapping[str, Any]) -> dict[str, float]:
    """Name the measures of fit among the columns of the table `fits`. A pseudo-likelihood gives none."""
    names = {"r2_marginal": "Marginal R²", "r2_conditional": "Conditional R²"}
    if pd.notna(facts.get("aic")):
        deviance = deviance_name(facts["method"])
        names = {"deviance": deviance, "aic": "AIC", "bic": "BIC"} | names
    return {name: float(facts[key]) for key, name in names.items() if pd.notna(facts.get(key))}


def counts_of(
    rows: int, n_units: Mapping[str, int], names: Names | None, imputations: int = 0
) -> dict[str, int]:
    """Name the counts of rows and units: for readers, or without `names` as the formula does."""
    levels = {level: capitalised(names.units(level)) if names else f"Units: {level}" for level in n_units}
    if len(set(levels.values())) < len(levels):
        return counts_of(rows, n_units, None, imputations)
    counts = {"Rows": rows} | {levels[level]: count for level, count in n_units.items()}
    return counts | ({"Imputations": imputations} if imputations else {})


def stored_column(view: AnalysisView) -> ModelColumn:
    """The column of a stored analysis."""
    if view.table("fits").empty:
        return ModelColumn(view.name, view.table("estimates"))
    facts = view.table("fits").iloc[0].dropna().to_dict()
    units = read_unit_counts(facts.get("units", ""))
    counts = counts_of(int(facts["n_obs"]), units, view.names, int(facts.get("imputations", 0)))
    families = view.table("families")
    return ModelColumn(
        name=view.name,
        estimates=view.table("estimates"),
        counts=counts,
        criteria=criteria_of(facts),
        rows=(counts["Rows"], facts.get("rows_digest")),
        errors=facts.get("correction", ""),
        converged=facts.get("converged", True),
        family=None if families.empty else (families["family"].iloc[0], families["link"].iloc[0]),
    )


def comparison_notes(models: Sequence[ModelColumn]) -> list[Note]:
    """Why the columns might mislead."""
    notes = []
    known = [model for model in models if model.rows is not None]
    if len({model.rows for model in known}) > 1:
        counts = "; ".join(f"{model.name}: {model.counts['Rows']:,}" for model in known)
        message = (
            f"The models used different rows ({counts}), so their estimates may differ for that reason "
            "alone, and their criteria cannot be compared. Drop incomplete rows before fitting any of them."
        )
        notes.append(Note("different_rows", message))
    if failed := [model.name for model in models if not model.converged]:
        notes.append(
            Note("not_converged", f"{', '.join(failed)} did not converge: do not use those estimates.")
        )
    return notes


def _pair(row: pd.Series | None, places: int | None, stars: bool) -> list[object]:
    """An estimate and its standard error."""
    if row is None:
        return ["", ""]
    p = row.get("p_value", np.nan)
    mark = next((sign for limit, sign in _STARS if stars and p < limit), "")
    return [Entry(row["estimate"], places, mark), Entry(row["std_error"], places, bracketed=True)]


def _places(rows: Sequence[pd.Series | None]) -> int | None:
    """Alike along a row: those that the most precise estimate deserves."""
    known = [row for row in rows if row is not None and np.isfinite(row["estimate"])]
    each = [decimal_places(row["estimate"], std_error=10 * row["std_error"]) for row in known]
    return None if None in each else max((places or 0 for places in each), default=0)


def _estimate_rows(
    models: Sequence[ModelColumn], names: Names | None, decimals: int | None, stars: bool
) -> dict[str, list[list[object]]]:
    tables = [{row["term"]: row for _, row in model.estimates.iterrows()} for model in models]
    kinds = {term: row["kind"] for table in tables for term, row in table.items()}
    parts: dict[str, list[list[object]]] = {title: [] for title in _PARTS.values()}
    contrasts = [term for term, kind in kinds.items() if kind == "contrast"]
    called = replace(names, terms=list(kinds), chosen=contrasts).each(kinds) if names else {}
    for term in sorted(kinds, key=lambda term: (kinds[term] == "icc", "Residual" in term)):
        rows = [table.get(term) for table in tables]
        places = _places(rows) if decimals is None else decimals
        cells = [cell for row in rows for cell in _pair(row, places, stars)]
        parts[_PARTS.get(kinds[term], _PARTS["random"])].append([called.get(term, term), *cells])
    return parts


def _fact_rows(facts: Sequence[Mapping[str, float]], names: Sequence[str]) -> list[list[object]]:
    return [
        [
            name,
            *(cell for own in facts for cell in (Entry(own.get(name, np.nan), _FIT_PLACES.get(name, 0)), "")),
        ]
        for name in names
        if any(name in own for own in facts)
    ]


def _family_footnotes(models: Sequence[ModelColumn]) -> list[str]:
    """The scale of each discrete model's estimates. A density and a probability are not on one scale."""
    discrete = [(model.name, *model.family) for model in models if model.family]
    footnotes = [
        f"{name} is {family.replace('_', ' ')}, on the {link} scale." for name, family, link in discrete
    ]
    if len({model.family is None for model in models if "AIC" in model.criteria}) > 1:
        footnotes.append("Criteria and R² do not compare a Gaussian model with a discrete one.")
    return [" ".join(footnotes)] if footnotes else []


def _footnotes(models: Sequence[ModelColumn], starred: bool) -> list[str]:
    corrected = "".join(f" Those of {model.name} are {model.errors}." for model in models if model.errors)
    footnotes = [f"Standard errors are in brackets.{corrected}", *_family_footnotes(models)]
    if starred:
        footnotes.append(", ".join(f"{sign} p < {limit:g}" for limit, sign in _STARS[::-1]) + ".")
    by_reml = [model.estimates for model in models if "REML criterion" in model.criteria]
    fixed_parts = {frozenset(table["term"][table["kind"] == "fixed"]) for table in by_reml}
    if len(fixed_parts) > 1 or (by_reml and any("Deviance" in model.criteria for model in models)):
        footnotes.append(
            "Under REML, criteria compare only models with the same fixed part; refit by ML for that."
        )
    return [*footnotes, *(f"Warning: {note}" for note in comparison_notes(models))]


def model_grid(
    models: Sequence[ModelColumn],
    title: str,
    names: Names | None,
    decimals: int | None = None,
    stars: bool = True,
) -> Grid:
    """Estimates, variances, counts and fit, with two columns for each model."""
    parts = _estimate_rows(models, names, decimals, stars)
    counts = [model.counts for model in models]
    parts["Counts"] = _fact_rows(counts, list(dict.fromkeys(name for own in counts for name in own)))
    parts["Fit"] = _fact_rows([model.criteria for model in models], list(_FIT_PLACES))
    rows = list[list[object]]()
    headings = []
    for heading, own in parts.items():
        if own:
            headings.append(len(rows))
            rows += [[heading, *[""] * 2 * len(models)], *own]
    starred = any(getattr(cell, "mark", "") for row in rows for cell in row)
    return Grid(
        title,
        pd.DataFrame(rows, columns=["Term", *["Estimate", "(SE)"] * len(models)]),
        _footnotes(models, starred),
        spanners=[["", *(model.name for model in models for _ in range(2))]],
        stub=1,
        strong=headings,
        rules=headings[1:],
        named=True,
    )
