"""The tables of a meta-analysis: the pooled fit, with its tests and curves, and the studies that went in."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from mlstats.data.columns import label
from mlstats.errors import InputError
from mlstats.meta.binary import BinaryMetaAnalysis
from mlstats.meta.effect_sizes.standardisation import Standardised
from mlstats.meta.pooling.evidence import EXTERNAL, TABLE
from mlstats.meta.pooling.pupils import PupilStudy
from mlstats.meta.pooling.studies import default_effects, fitted_as
from mlstats.meta.result import MetaAnalysis
from mlstats.model.contrasts import prediction_rows
from mlstats.model.design import known_variances
from mlstats.model.inference import Test
from mlstats.notes import Note
from mlstats.report.content import CONFIDENCE, PREDICTION
from mlstats.report.tables import Keys, Outcome, joined
from mlstats.report.tables.fits import curve_table, fit_tables, tests_table
from mlstats.report.tables.reviews import review_outcome
from mlstats.report.tables.summaries import summary_tables

RESIDUAL_Q = "Rows vary only by sampling error"
SAME_EFFECT, NO_ASYMMETRY = "Same effect in every study", "No small-study effect"
_MOST_EFFECTS = 6  # shown unasked

Curves = Mapping[str, Keys]  # by name, the arguments of `Fit.curve`
Tests = Mapping[tuple[str, str], Test]  # by hypothesis and kind


def shown_effects(settings: Keys, fit: MetaAnalysis) -> list[str]:
    """Those asked for, or the library's default. The intercept of arms is no effect: their treatment is."""
    if settings["effects"]:
        return list(dict.fromkeys(settings["effects"]))
    evidence = fit._evidence
    fixed = fit._evidence.plain.fixed
    effects = default_effects(evidence)
    arms = "row_type" in fit._data and (fit._data["row_type"] == "arm").any()
    if effects == ["Intercept"] and (arms or settings["pupils"] or settings["versus"]):
        real = evidence.source != EXTERNAL
        varies = pd.DataFrame(fixed.values[real]).groupby(evidence.study[real]).nunique().max() > 1
        terms = [fixed.terms[i] for i in np.flatnonzero(varies) if fixed.names[i] not in evidence.covariates]
        within = [term for term in terms if term != "Intercept"][:1]
        effects = [
            name for name, term in zip(fixed.names, fixed.terms, strict=True) if term in within
        ] or effects
    return effects[:_MOST_EFFECTS]


def _effect_tests(fit: MetaAnalysis, studies: pd.DataFrame) -> list[tuple[str, Callable[[], Test]]]:
    tests: list[tuple[str, Callable[[], Test]]] = []
    for effect, rows in studies.groupby("effect", sort=False):
        suffix = "" if studies["effect"].nunique() == 1 else f": {effect}"
        tests.append((NO_ASYMMETRY + suffix, partial(fit.egger_test, str(effect))))
        if fit._pools_effects and fit.n_obs > fit.n_studies and fit._evidence.has_clusters:
            tests.append((NO_ASYMMETRY + suffix, partial(fit.egger_test, str(effect), robust=True)))
        if fitted_as(rows, rows["fitted"].mean()):
            tests.append((NO_ASYMMETRY + suffix, partial(fit.egger_test, str(effect), classical=True)))
            if fit.n_obs > fit.n_studies:  # otherwise it is the Q of the rows
                tests.insert(0, (SAME_EFFECT + suffix, partial(fit.homogeneity_test, str(effect))))
    return tests


def _run_tests(
    fit: MetaAnalysis, effects: pd.DataFrame, requested: Tests
) -> tuple[list[pd.DataFrame], list[Note]]:
    """Rows of `tests`. One that nobody asked for, and that these studies cannot support, becomes a note."""
    tests = {(RESIDUAL_Q, "Q"): fit.q_test} if fit.q_test.df else {}
    notes = []
    for hypothesis, run in _effect_tests(fit, effects):
        try:
            test = run()
            tests[hypothesis, test.name] = test
        except InputError as error:
            notes.append(Note("test_not_run", str(error)))
    tests |= requested
    notes += [note for test in tests.values() for note in test.notes]
    return [tests_table({hypothesis: test}) for (hypothesis, _), test in tests.items()], notes


def _table_rows(fit: MetaAnalysis) -> pd.DataFrame:
    return fit._evidence.plain.data.iloc[: int((fit._evidence.source == TABLE).sum())]


def wanted_curves(settings: Keys, fit: MetaAnalysis) -> Curves:
    """Those asked for, over the table's range; by default, one for each moderator of effects."""
    rows = _table_rows(fit)
    wanted = {name: {**curve, "at": curve["at"] or {}} for name, curve in settings["curves"].items()}
    read = {name for term in fit._design.formula.fixed for variable in term for name in variable.columns()}
    has_origin = bool(fit.predict(rows)["estimate"].notna().any())  # differences between arms give none
    if wanted and not has_origin:
        raise InputError(
            "Differences between arms give a curve no origin. Ask for contrasts instead of curves."
        )
    lone = read - set(fit._evidence.covariates)
    if not wanted and len(lone) == 1 and has_origin and _continuous(fit, x := lone.pop()):
        wanted = {x: {"x": x, "at": {}, "points": 50}}
    if not wanted and fit._pools_effects and has_origin:
        moderators = [name for name in fit._design.formula.columns if name in read]
        wanted = {x: {"x": x, "at": {}, "points": 50} for x in moderators[:_MOST_EFFECTS]}
    for curve in wanted.values():
        if curve["x"] in rows and curve["x"] not in curve["at"] and _continuous(fit, curve["x"]):
            span = np.linspace(rows[curve["x"]].min(), rows[curve["x"]].max(), curve["points"])
            curve["at"] = curve["at"] | {curve["x"]: span}
    return wanted


def _continuous(fit: MetaAnalysis, column: str) -> bool:
    """Whether a column holds several numbers, which no term reads as categories."""
    variables = [
        variable for term in fit._design.formula.fixed for variable in term if column in variable.columns()
    ]
    values = _table_rows(fit)[column]
    memory = fit._design.memory
    return (
        values.dtype.kind in "iuf"
        and values.nunique() > 1
        and not any(memory["levels", v] for v in variables)
    )


def _points(fit: MetaAnalysis, name: str, curve: pd.DataFrame) -> pd.DataFrame:
    """The table's rows that share the curve's categories, and are not differences between arms."""
    evidence = fit._evidence
    rows = _table_rows(fit)
    x = str(curve.columns[0])
    count = len(rows)
    fixed = evidence.plain.fixed
    columns = fixed.values[:count, [fixed.names.index(term) for term in fit._design.fixed.names]]
    shown = np.isclose(prediction_rows(fit._design, rows), columns).all(axis=1)
    for other in curve.columns[1:-6]:
        if other in rows and rows[other].dtype.kind not in "iuf":
            shown &= (rows[other].astype(str) == str(curve[other].iloc[0])).to_numpy()
    places = rows[x]
    if not _continuous(fit, x):  # numbered as in the curve
        places = places.map(label).map({label(value): place for place, value in enumerate(curve.iloc[:, 0])})
    shown &= places.notna().to_numpy()
    points = {
        "curve": name,
        "study": np.array(evidence.names)[evidence.study[:count]],
        "x": places.to_numpy(float),
        "estimate": evidence.plain.response[:count],
        "std_error": known_variances(evidence.plain)[:count] ** 0.5,
    }
    return pd.DataFrame(points)[shown]


def curve_tables(fit: MetaAnalysis, wanted: Curves) -> tuple[list[pd.DataFrame], list[pd.DataFrame]]:
    """Rows of `curves` and of `curve_points`."""
    bands, points = [], []
    for name, arguments in wanted.items():
        curve = fit.curve(**arguments)
        bands.append(curve_table(name, CONFIDENCE, curve))
        if fit._evidence.shared_levels and curve["prediction_lower"].notna().any():
            wider = curve.assign(lower=curve["prediction_lower"], upper=curve["prediction_upper"])
            bands.append(curve_table(name, PREDICTION, wider))
        categories = fit._pools_effects and curve.iloc[:, 0].dtype.kind not in "iufMm"
        if categories or _continuous(fit, arguments["x"]):
            points.append(_points(fit, name, curve))
    return bands, points


def input_outcome(studies: object, pupils: Mapping[str, PupilStudy]) -> Outcome:
    """How the study table was standardised, if it was, and each pupil-level study alone."""
    tables = {}
    if pupils:
        tables["pupil_studies"] = pd.DataFrame(
            {"study": name, "origin": each.origin, "scale": each.scale}
            | {"formula": each.preliminary.formula, "n_obs": each.preliminary.n_obs}
            for name, each in pupils.items()
        )
        tables["preliminary"] = pd.concat(each.estimates.assign(study=name) for name, each in pupils.items())
    if isinstance(studies, Standardised):
        tables["standardisation"] = studies.table.rename_axis("row").reset_index()
    return Outcome(tables)


def meta_outcome(settings: Keys, fit: MetaAnalysis, requested: Tests) -> Outcome:
    """What follows from the pooled fit, with the `requested` tests."""
    effects = fit.study_effects(shown_effects(settings, fit))
    parts = {name: [frame] for name, frame in (fit_tables(fit) | summary_tables(settings, fit)).items()}
    parts |= {
        "heterogeneity": [fit.heterogeneity],
        "prediction_intervals": [fit.prediction_intervals],
        "study_effects": [effects],
    }
    if settings["contrasts"]:
        parts["estimates"].append(fit.contrast(settings["contrasts"]).assign(kind="contrast"))
    parts["curves"], parts["curve_points"] = curve_tables(fit, wanted_curves(settings, fit))
    parts["tests"], notes = _run_tests(fit, effects, requested)
    tables = {name: pd.concat(frames) for name, frames in parts.items() if frames}
    return joined(Outcome(tables, [*fit.notes, *notes]), review_outcome(settings, fit))


def binary_meta_outcome(settings: Keys, fit: BinaryMetaAnalysis, left_out: pd.DataFrame | None) -> Outcome:
    """The odds ratios, each study's own, the tests, and any refits that have `left_out` a study."""
    tests = {name: fit.wald_test(terms) for name, terms in settings["tests"].items()}
    tables = fit_tables(fit) | {
        "back_transformed": fit.odds_ratios,
        "study_effects": fit.study_effects(),
        "tests": tests_table(tests),
        "leave_one_out": pd.DataFrame() if left_out is None else left_out,
    }
    notes = [*fit.notes, *(note for test in tests.values() for note in test.notes)]
    return Outcome({name: table for name, table in tables.items() if len(table)}, notes)
