"""Validate and standardise the studies that a meta-analysis names."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandera.errors import SchemaErrors

from mlstats.data.columns import label
from mlstats.errors import Problems, collecting
from mlstats.formula.terms import parse_formula
from mlstats.meta.analysis import meta_analysis
from mlstats.meta.effect_sizes.standardisation import Standardised, standardise
from mlstats.meta.effect_sizes.table import blanked, numbers, source_columns, value_problem
from mlstats.meta.pooling.assembly import EFFECT
from mlstats.meta.pooling.pupils import PupilStudy, pupil_study
from mlstats.meta.result import MetaAnalysis
from schemas.arguments import given_arguments
from schemas.kinds.meta_analysis import (
    MetaAnalysisSettings,
    PoolingArguments,
    PupilSettings,
    StandardiseSettings,
)
from schemas.studies import study_schema
from tasks.reading.dataset import Dataset


class Studies:
    """Everything to pool, on one scale."""

    def __init__(self, table: pd.DataFrame | Standardised, pupils: dict[str, PupilStudy]) -> None:
        self.table = table
        self.pupils = pupils

    def pooled(self, settings: MetaAnalysisSettings, **changes: object) -> MetaAnalysis:
        """Fit the model that the settings describe, or a variant of it."""
        arguments = given_arguments(settings, PoolingArguments) | {"pupils": self.pupils} | changes
        return meta_analysis(data=self.table, **arguments)


def _sheet(dataset: Dataset) -> pd.DataFrame:
    """In a formula, `effect` is read as an id, which the data set's missing codes do not reach."""
    frame = dataset.frame
    codes = list(map(label, dataset.source.missing))
    if EFFECT not in frame or not codes:
        return frame
    values = numbers(frame[EFFECT])
    coded = frame[EFFECT].isin(codes) | np.isin(values, numbers(pd.Series(codes)))
    return frame.assign(**{EFFECT: frame[EFFECT].mask(coded)})


def _standardised(frame: pd.DataFrame, settings: StandardiseSettings) -> Standardised:
    """Report bad values and comparisons that lack figures together, each once."""
    sources = source_columns(frame.columns, settings.columns)
    problems = list[str]()
    table = pd.DataFrame({source: blanked(frame[source]) for source in sources.values()})
    studies = table[sources["study"]]
    faulty = []
    try:
        study_schema(sources).validate(table, lazy=True)
    except SchemaErrors as failed:
        for error in failed.schema_errors:
            name = str(error.schema.name)
            rows = error.failure_cases["index"].tolist()
            problems += [
                value_problem(studies[row], row, name, table[name][row], error.check.error) for row in rows
            ]
            faulty += studies[rows].tolist()
    sound = frame[~studies.isin(faulty)]
    with collecting(problems):
        if len(sound):
            result = standardise(sound, **settings.model_dump(exclude={"sensitivity"}))
    if problems:
        raise Problems(problems)
    return result


def _pupil_study(settings: MetaAnalysisSettings, study: PupilSettings, dataset: Dataset) -> PupilStudy:
    """Fix the study's covariates by the largest model, so that the smaller ones are nested in it."""
    formulas = map(parse_formula, [settings.formula, *settings.likelihood_ratio_tests.values()])
    shared = {
        name for formula in formulas for term in formula.fixed for part in term for name in part.columns()
    }
    own = [name for name in parse_formula(study.formula).columns if name not in shared]
    return pupil_study(
        study.formula,
        dataset.frame,
        hierarchy=dataset.hierarchy,
        values=study.values,
        reference=study.reference,
        standardiser=study.standardiser,
        covariates=own if study.covariates is None else study.covariates,
    )


def gather_studies(settings: MetaAnalysisSettings, data: Mapping[str, Dataset]) -> Studies:
    """Standardise the table if asked, and scale each pupil-level study."""
    table: pd.DataFrame | Standardised = data[settings.data].frame
    problems = list[str]()
    pupils = {}
    with collecting(problems):
        if settings.standardise:
            table = _standardised(_sheet(data[settings.data]), settings.standardise)
    for name, study in settings.pupils.items():
        with collecting(problems, f"Study {name}: "):
            pupils[name] = _pupil_study(settings, study, data[study.data])
    if problems:
        raise Problems(problems)
    return Studies(table, pupils)
