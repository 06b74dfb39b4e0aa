"""The pooled effect in each subgroup, and the test that they are the same."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Floats, Ints
from mlstats.data.columns import as_factor
from mlstats.display import Displayed, Summary, format_number
from mlstats.errors import InputError, listing
from mlstats.formula.matrix import Matrix
from mlstats.meta.pooling.estimation import Testing, fit_evidence
from mlstats.meta.pooling.evidence import Evidence
from mlstats.meta.pooling.heterogeneity import coefficient_spread
from mlstats.meta.pooling.influence import without_idle_levels
from mlstats.model.inference import Test
from mlstats.notes import Note

NOT_STATED = "(not stated)"
_NUMBERS = ["estimate", "std_error", "lower", "upper", "df", "p_value"]


@dataclass(frozen=True, repr=False, eq=False)
class Subgroups(Displayed):
    """A subgroup analysis. Make one with `MetaAnalysis.subgroups`."""

    by: str
    estimates: pd.DataFrame
    """subgroup, n_studies, n_effects, estimate, std_error, lower, upper, df, p_value, variance"""
    test: Test
    """that every subgroup has the same mean effect"""
    notes: tuple[Note, ...]

    def _summary(self) -> Summary:
        fact = f"Same effect in each: p {format_number(self.test.p_value, 'p_value')}, by {self.test.name}"
        return Summary(f"Subgroups by {self.by}", [fact], [("Pooled effects", self.estimates)], self.notes)


def subgroup_codes(values: pd.Series) -> tuple[Ints, list[str]]:
    """Each row's subgroup, and their names. Rows with no value are a last subgroup."""
    factor = as_factor(values)
    factor = factor.recoded(factor.used(), str(values.name))
    missing = factor.codes < 0
    return np.where(missing, len(factor.levels), factor.codes), [
        *factor.levels,
        *[NOT_STATED] * int(missing.any()),
    ]


def _differences(count: int, width: int) -> Floats:
    """Contrasts of the first `count` subgroups with the first."""
    return np.eye(width)[1:count] - np.eye(width)[0]


def _together(
    evidence: Evidence, testing: Testing, codes: Ints, names: list[str], compared: int
) -> tuple[pd.DataFrame, Test, list[Note]]:
    indicators = np.zeros((len(evidence.study), len(names)), order="F")
    indicators[np.arange(len(codes)), codes] = 1.0
    fixed = Matrix(indicators, tuple(names), tuple(names))
    fit = fit_evidence(evidence.with_fixed(fixed), testing)
    table = fit.estimates[_NUMBERS][: len(names)]
    test = fit._inference.wald_test(_differences(compared, len(names)))
    variance = coefficient_spread(evidence, fit).get("Intercept", 0.0)
    return table.assign(variance=variance), test, list(fit.notes)


def _apart(
    evidence: Evidence, testing: Testing, codes: Ints, names: list[str], compared: int
) -> tuple[pd.DataFrame, Test, list[Note]]:
    study = evidence.study[: len(codes)]
    spanning = pd.Series(codes).groupby(study).nunique() > 1
    if spanning.any():
        raise InputError(
            f"Study {listing(evidence.names[code] for code in spanning.index[spanning])} has effects in "
            "several subgroups, so separate fits would not be independent. Leave out separate."
        )
    rows, notes = [], []
    for code, name in enumerate(names):
        own = without_idle_levels(evidence.subset(np.isin(evidence.study, [-1, *study[codes == code]])))
        own = replace(own, plain=replace(own.plain, notes=()))
        fit = fit_evidence(
            own, testing if own.n_studies > 1 else replace(testing, knapp_hartung=False, robust=None)
        )
        variance = coefficient_spread(own, fit).get("Intercept", 0.0 if own.n_studies > 1 else np.nan)
        rows.append(fit.estimates[_NUMBERS][:1].assign(variance=variance))
        notes += [Note(note.code, f"{name}: {note.message}") for note in fit.notes]
    table = pd.concat(rows, ignore_index=True)
    means = table["estimate"][:compared]
    weights = table["std_error"][:compared] ** -2
    q = float(weights @ (means - np.average(means, weights=weights)) ** 2)
    return (
        table,
        Test("Q between subgroups", q, compared - 1, np.inf, float(special.chdtrc(compared - 1, q))),
        notes,
    )


def subgroup_analysis(evidence: Evidence, testing: Testing, values: pd.Series, separate: bool) -> Subgroups:
    """Compare the subgroups that `values`, a column of the table's rows, define."""
    by = str(values.name)
    codes, names = subgroup_codes(values)
    compared = len(names) - bool(values.isna().any())
    if compared < 2 or len(names) == len(codes):
        raise InputError(
            f"'{by}' has {compared:,} different {'value' if compared == 1 else 'values'} in {len(codes):,} "
            "rows, so it makes no subgroups to compare. Put a continuous moderator in the formula."
        )
    table, test, notes = (_apart if separate else _together)(evidence, testing, codes, names, compared)
    studies = pd.Series(evidence.study[: len(codes)]).groupby(codes)
    counts = pd.DataFrame({"subgroup": names, "n_studies": studies.nunique(), "n_effects": studies.size()})
    if compared < len(names):
        message = (
            f"{values.isna().sum():,} rows lack '{by}'. They are pooled apart, and left out of the test."
        )
        notes.append(Note("subgroup_not_stated", message))
    return Subgroups(by, counts.join(table), test, tuple(notes))
