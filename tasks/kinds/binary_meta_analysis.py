"""`kind: binary_meta_analysis`: counts and pupils' own outcomes in one logistic model."""

from functools import partial

import pandas as pd

from mlstats.errors import Problems, collecting
from mlstats.meta.binary import BinaryMetaAnalysis, binary_meta_analysis
from mlstats.meta.pooling.pupils import pupil_study
from schemas.arguments import given_arguments
from schemas.kinds.binary_meta_analysis import BinaryArguments, BinaryMetaAnalysisSettings
from tasks.kinds import Data, Done, Fitted, Jobs, Outcome
from tasks.kinds.fit_tables import fit_tables, tests_table


def _pooled(settings: BinaryMetaAnalysisSettings, data: Data) -> BinaryMetaAnalysis:
    problems, pupils = list[str](), {}
    for name, study in settings.pupils.items():
        own = data[study.data]
        with collecting(problems, f"Study {name}: "):
            arguments = study.model_dump(exclude={"data"})
            pupils[name] = pupil_study(
                data=own.frame, hierarchy=own.hierarchy, family="binomial", **arguments
            )
    if problems:
        raise Problems(problems)
    arguments = given_arguments(settings, BinaryArguments) | {"pupils": pupils}
    return binary_meta_analysis(data=data[settings.data].frame, **arguments)


def _tabulate(settings: BinaryMetaAnalysisSettings, pooled: BinaryMetaAnalysis, done: Done) -> Outcome:
    tests = {name: pooled.wald_test(terms) for name, terms in settings.tests.items()}
    tables = fit_tables(pooled) | {
        "back_transformed": pooled.odds_ratios,
        "study_effects": pooled.study_effects(),
        "tests": tests_table(tests),
        "leave_one_out": done.get("leave one out", pd.DataFrame()),
    }
    notes = [*pooled.notes, *(note for test in tests.values() for note in test.notes)]
    return Outcome({name: table for name, table in tables.items() if len(table)}, notes)


def check(settings: BinaryMetaAnalysisSettings, data: Data) -> None:
    """Fit the model, which tries everything that refers to its terms."""
    _tabulate(settings, _pooled(settings, data), {})


def fit(settings: BinaryMetaAnalysisSettings, data: Data, seed: int) -> Fitted:
    """Pool the studies, and plan the refits without each."""
    pooled = _pooled(settings, data)
    jobs: Jobs = {"leave one out": pooled._leave_one_out_job} if settings.leave_one_out else {}
    return Fitted(jobs, partial(_tabulate, settings, pooled))
