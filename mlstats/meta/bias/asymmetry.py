"""Egger's test: do the less precise studies show different effects?"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from mlstats.errors import InputError
from mlstats.meta.bias.regression import egger_notes
from mlstats.meta.pooling.estimation import Testing, fit_evidence
from mlstats.meta.pooling.evidence import Evidence, with_columns
from mlstats.meta.pooling.studies import effect_columns
from mlstats.model.inference import Test

_TERM = "(standard error)"


def _as_moderator(evidence: Evidence, testing: Testing, studies: pd.DataFrame) -> Test:
    """Let the effect depend on each study's standard error, in the fitted model."""
    effect = studies["effect"].iloc[0]
    errors = studies.set_index("study")["std_error"].reindex(evidence.names).fillna(0.0).to_numpy()
    # With the intercept's own term, the test does not depend on where the treatment is centred.
    columns = effect_columns(evidence, [effect])
    names = [name for name in dict.fromkeys(["Intercept", effect]) if name in columns]
    added = np.column_stack([columns[name] * np.append(errors, 0.0)[evidence.study] for name in names])
    fixed = with_columns(evidence.plain.fixed, added, [f"{name}:{_TERM}" for name in names])
    wider = replace(evidence.plain, fixed=fixed)
    fit = fit_evidence(replace(evidence, plain=wider), testing)
    kept = fit._design.fixed.names
    if kept[-1] != fixed.names[-1] or not fit.converged:
        raise InputError("Egger's test cannot tell the standard errors from the model's moderators.")
    return fit._inference.wald_test(np.eye(len(kept))[-1:], "Egger, in the model")


def _classical(studies: pd.DataFrame) -> Test:
    """Regress each study's estimate over its standard error on its precision, and test the intercept."""
    x = np.column_stack([np.ones(len(studies)), 1 / studies["std_error"]])
    z = (studies["estimate"] / studies["std_error"]).to_numpy()
    df = len(studies) - 2
    solver = np.linalg.pinv(x)
    residual = z - x @ (solver @ z)
    if residual @ residual <= 1e-20 * (z @ z):
        raise InputError("Egger's test needs estimates that scatter, but these lie on a line.")
    statistic = float((solver[0] @ z) ** 2 / (solver[0] @ solver[0]) / (residual @ residual / df))
    return Test("Egger, classical", statistic, 1, float(df), float(special.fdtrc(1, df, statistic)))


def egger_test(evidence: Evidence, testing: Testing, studies: pd.DataFrame, classical: bool) -> Test:
    """Test one effect, given its rows of `study_effects`. The statistic is z² or t²."""
    if len(studies) < 3:
        raise InputError(
            f"Egger's test needs 3 or more studies that estimate the effect, not {len(studies)}."
        )
    if np.ptp(studies["std_error"]) < 1e-8 * studies["std_error"].max():
        raise InputError(
            "Egger's test needs studies that differ in precision, but these have one standard error."
        )
    test = _classical(studies) if classical else _as_moderator(evidence, testing, studies)
    return replace(test, notes=egger_notes(len(studies)))
