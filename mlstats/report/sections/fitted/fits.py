"""Blocks for the tables that every fitted model has."""

import numpy as np
import pandas as pd

from mlstats.report.content import AnalysisView, Block, Grid, Paragraph, deviance_name, headed
from mlstats.report.sections.fitted.pooling import FMI, imputations_of

_ESTIMATE = {"term": "Term", "estimate": "Estimate", "std_error": "SE", "lower": "Lower", "upper": "Upper"}


def r_squared_text(fit: pd.Series) -> str:
    """A sentence to follow another, if the row of `fits` has R²."""
    if pd.isna(fit.get("r2_marginal")):
        return ""
    return f" Marginal R² {fit['r2_marginal']:.3f}, conditional R² {fit['r2_conditional']:.3f}."


def fit_facts(view: AnalysisView) -> list[Block]:
    """The formula, the counts and the criteria."""
    fit = view.table("fits").iloc[0]
    criterion = deviance_name(fit["method"])
    facts = (
        f"{view.sample(fit)}. {criterion} {fit['deviance']:.2f}, AIC {fit['aic']:.2f}, BIC {fit['bic']:.2f}."
    )
    if imputations := imputations_of(view):
        facts = f"{view.sample(fit)}, pooled over {imputations} imputations."
    facts += r_squared_text(fit)
    return [Paragraph(fit["formula"], code=True, headline=True), Paragraph(facts, headline=True)]


def estimate_blocks(view: AnalysisView) -> list[Block]:
    """Fixed effects, contrasts, the random part and tests."""
    table, tests = view.table("estimates"), view.table("tests")
    fmi = {"fmi": "FMI"} if imputations_of(view) else {}
    parts = [
        ("Fixed effects", headed(table[table["kind"] == "fixed"], **_ESTIMATE, df="df", p_value="p", **fmi)),
        ("Contrasts", headed(table[table["kind"] == "contrast"], **_ESTIMATE, df="df", p_value="p", **fmi)),
        ("Random part", headed(table[~table["kind"].isin(["fixed", "contrast"])], **_ESTIMATE, **fmi)),
    ]
    if not np.isfinite(table["df"].to_numpy(float)).any():
        parts = [(title, frame.drop(columns="df", errors="ignore")) for title, frame in parts]
    decimals = dict.fromkeys(fmi.values(), 2)
    blocks: list[Block] = [
        Grid(
            f"{title}, with {view.percent} intervals",
            frame,
            [FMI] * (bool(fmi) and not number),
            decimals,
            True,
        )
        for number, (title, frame) in enumerate(parts)
        if len(frame)
    ]
    if len(tests):
        frame = headed(
            tests,
            hypothesis="Hypothesis",
            test="Test",
            statistic="Statistic",
            df="df",
            denominator_df="Denominator df",
            p_value="p",
        )
        blocks.append(Grid("Tests", frame, decimals={"Denominator df": 1}, headline=True))
    return blocks
