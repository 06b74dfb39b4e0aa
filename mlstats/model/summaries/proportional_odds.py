"""The likelihood-ratio test that an ordinal model's effects are the same at every threshold."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Flags
from mlstats.errors import InputError
from mlstats.model.design import Design
from mlstats.model.estimate import Estimate
from mlstats.model.families.ordinal import Ordinal
from mlstats.model.solvers import solve

ALL_TERMS = "all terms"


def proportional_terms(design: Design) -> dict[str, Flags]:
    """The columns of each term that several thresholds share."""
    family = design.family
    if not isinstance(family, Ordinal) or family.n_equations == 1:
        return {}
    shared = np.array([family.equation_of(name) is None for name in design.fixed.names])
    terms = np.array(design.fixed.terms)
    return {str(term): shared & (terms == term) for term in terms[shared]}


def proportional_odds_table(estimate: Estimate) -> pd.DataFrame:
    """Relax each proportional term in turn, then all of them, with the fit's own points."""
    design = estimate.design
    family = design.family
    if not isinstance(family, Ordinal):
        raise InputError(f"Proportional odds are assumed by the ordinal family, not the {family.name} one.")
    tested = proportional_terms(design)
    if not tested:
        raise InputError("There is nothing to test: that needs three grades, and a term that they share.")
    if len(tested) > 1:
        tested[ALL_TERMS] = np.logical_or.reduce(list(tested.values()))
    rows = []
    for term, chosen in tested.items():
        wider = replace(design, fixed=family.relaxed(design.fixed, chosen), quadrature=estimate.quadrature)
        relaxed = solve(wider, reml=False)
        df = len(relaxed.values) - len(estimate.values)
        note = ""
        statistic = max(estimate.deviance - relaxed.deviance, 0.0)
        if not (estimate.converged and relaxed.converged):
            note = "the relaxed model did not converge; merge rare grades"
            statistic = np.nan
        elif relaxed.unidentified[: relaxed.parameters.n_fixed].any():
            note = "some category lacks a grade, so the p-value is rough"
        rows.append((term, statistic, df, float(special.chdtrc(df, statistic)), note))
    return pd.DataFrame(rows, columns=["term", "statistic", "df", "p_value", "note"])
