"""A fitted model's findings: a few sentences that can be quoted, and say no more than the numbers do."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mlstats.report.content import AnalysisView
from mlstats.report.findings.coefficients import (
    coefficient_findings,
    contrast_findings,
    mean_findings,
    top_level,
)
from mlstats.report.findings.quoting import Quoted, ratio_text

NOT_CONVERGED = "The fit did not converge, so no finding is drawn from it."
_SLOPE = re.compile(r"var\((?!(.*:)?Intercept \|)(?!Residual\b)(?!.* \| (Residual|Error)\b)")


def _share_conditions(view: AnalysisView) -> str:
    """The rows for which an ICC or a median ratio holds."""
    terms = view.table("estimates")["term"]
    conditions = []
    if any(map(_SLOPE.match, terms)):
        conditions.append("the variables with random slopes are 0")
    if precision := view.settings.get("precision"):
        conditions.append(f"{view.label(precision)} is 1")
    if terms.str.contains("| mm(", regex=False).any():
        conditions.append("a row has one unit of weight 1")
    return f", where {' and '.join(conditions)}" if conditions else ""


def _percentage(share: float) -> str:
    return f"{share:z.1%}"


def share_findings(view: AnalysisView) -> list[str]:
    """How the variation divides between the levels. A share that is not identified is no finding."""
    table = view.table("estimates")
    table = table[(table["kind"] == "icc") & (table["std_error"].notna() | (table["estimate"] == 0))]
    shares: dict[str, list[str]] = {}
    for row in table.to_dict("records"):
        response, _, level = row["term"].removeprefix("icc(")[:-1].rpartition(" | ")
        between = f"lies between {view.names.units(level)}"
        name = view.names.variable(response) if response else view.response
        shares.setdefault(name, []).append(Quoted.of(view, row).text(_percentage, between))
    left = " that the predictors leave unexplained" * any(view.formula.fixed)
    latent = ", on the latent scale" * (view.link != "identity")
    return [
        f"Of the variation in {name}{left}{latent}{_share_conditions(view)}, {', and '.join(own)}."
        for name, own in shares.items()
    ]


def _median_findings(view: AnalysisView) -> list[str]:
    findings = []
    for row in view.table("ratios").to_dict("records"):
        if row["kind"].startswith("median"):
            category, _, level = row["term"][:-1].partition("median(")
            logs = {name: np.log(row[name]) for name in ("estimate", "lower", "upper")}
            findings.append(
                f"Between the higher and the lower of two {view.names.units(level)} taken at random, the "
                f"{row['kind']}{f' of {category[:-1]}' * bool(category)} is "
                f"{Quoted.of(view, logs, resampled=False).text(ratio_text)}{_share_conditions(view)}."
            )
    return findings


def scope_findings(view: AnalysisView, facts: pd.Series) -> list[str]:
    """What the findings rest on; `facts` has n_obs, n_dropped and units."""
    opening = "These are associations in" if any(view.formula.fixed) else "This rests on"
    sentence = f"{opening} {view.sample(facts)}"
    if pd.notna(dropped := facts.get("n_dropped")) and dropped:
        sentence += f"; {dropped:,.0f} other row{'s were' if dropped > 1 else ' was'} left out"
    return [f"{sentence}."]


def odds_cautions(view: AnalysisView, findings: list[str]) -> list[str]:
    """How to read any odds among some findings."""
    if view.link != "logit" or not any(finding.startswith("The odds") for finding in findings):
        return []
    units = view.names.units(top_level(view)) if view.formula.random else None
    alike = f", and hold within or between {units} that are otherwise alike" if units else ""
    return [f"The ratios are of odds, not of probabilities{alike}."]


def _category_findings(view: AnalysisView) -> list[str]:
    """The order of a response's grades, or its reference category: the direction of every coefficient."""
    has_categories = view.family in ("ordinal", "multinomial") and any(view.formula.fixed)
    return [f"{view.table('families')['response'].iloc[0]}."] if has_categories else []


def fit_findings(view: AnalysisView, before: Sequence[str] = (), after: Sequence[str] = ()) -> list[str]:
    """From the tables `estimates` and `fits`. A kind's own findings go `before` or `after` the model's."""
    facts = view.table("fits").iloc[0]
    if not facts["converged"]:
        return [NOT_CONVERGED]
    separated = (
        "Some predictor separates the responses completely, so not every coefficient can be estimated."
    )
    asked = [*before, *contrast_findings(view)]
    coefficients = coefficient_findings(view, alone=not asked)
    return [
        *[separated] * view.has_note("separation"),
        *asked,
        *coefficients,
        *mean_findings(view),
        *_category_findings(view),
        *odds_cautions(view, coefficients),
        *(share_findings(view) or _median_findings(view)),
        *after,
        *scope_findings(view, facts),
    ]
