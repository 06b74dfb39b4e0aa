"""The tables of a review's further analyses: each effect, subgroups and publication bias."""

from contextlib import suppress

import numpy as np
import pandas as pd

from mlstats.errors import InputError
from mlstats.meta.pooling.moments import MOMENT_NAMES, is_univariate
from mlstats.meta.pooling.subgroups import subgroup_codes
from mlstats.meta.result import MetaAnalysis
from mlstats.model.design import known_variances
from mlstats.model.inference import INTERVAL_COLUMNS, t_columns
from mlstats.notes import Note
from mlstats.report.tables import Keys, Outcome
from mlstats.report.tables.fits import tests_table


def _effect_rows(fit: MetaAnalysis, by: str | None) -> pd.DataFrame:
    evidence = fit._evidence
    found = t_columns(
        evidence.plain.response, known_variances(evidence.plain) ** 0.5, np.array(np.inf), fit.level
    )
    table = pd.DataFrame({name: found[name] for name in INTERVAL_COLUMNS})
    table["study"] = np.array(evidence.names)[evidence.study]
    if by is not None:
        codes, names = subgroup_codes(fit._column(by))
        table["subgroup"] = np.array(names)[codes]
    return table


def review_outcome(settings: Keys, fit: MetaAnalysis) -> Outcome:
    """What was asked for, and what the model has unasked."""
    tables = {}
    notes = []
    if fit._pools_effects:
        tables["effect_rows"] = _effect_rows(
            fit, settings["subgroups"][0]["by"] if settings["subgroups"] else None
        )
    if is_univariate(fit._evidence) and fit.method not in MOMENT_NAMES and fit.q_test.df:
        tables["q_profile"] = fit.q_profile
    with suppress(InputError):
        tables["back_transformed"] = fit.back_transformed
    if subgroups := [fit.subgroups(**own) for own in settings["subgroups"]]:
        tables["subgroups"] = pd.concat(own.estimates.assign(by=own.by) for own in subgroups)
        tables["tests"] = tests_table({f"Same effect at each {own.by}": own.test for own in subgroups})
        notes += [
            Note(note.code, f"Subgroups by {own.by}: {note}")
            for own in subgroups
            for note in own.notes
            if note not in fit.notes
        ]
    if settings["publication_bias"]:
        bias = fit.publication_bias(**settings["publication_bias"])
        tables |= {"publication_bias": bias.estimates, "filled_studies": bias.filled}
        notes += bias.notes
    return Outcome({name: table for name, table in tables.items() if len(table)}, notes)
