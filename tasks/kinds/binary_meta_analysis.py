"""`kind: binary_meta_analysis`: counts and pupils' own outcomes in one logistic model."""

from functools import partial

from mlstats.errors import Problems, collecting
from mlstats.meta.binary import BinaryMetaAnalysis, binary_meta_analysis
from mlstats.meta.pooling.pupils import pupil_study
from mlstats.report.tables.meta import binary_meta_outcome
from schemas.arguments import given_arguments
from schemas.kinds.binary_meta_analysis import BinaryArguments, BinaryMetaAnalysisSettings
from tasks.kinds import Data, Done, Fitted, Jobs, Outcome


def _pooled(settings: BinaryMetaAnalysisSettings, data: Data) -> BinaryMetaAnalysis:
    problems = list[str]()
    pupils = {}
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
    return binary_meta_outcome(settings.model_dump(), pooled, done.get("leave one out"))


def check(settings: BinaryMetaAnalysisSettings, data: Data) -> None:
    """Fit the model, which tries everything that refers to its terms."""
    _tabulate(settings, _pooled(settings, data), {})


def fit(settings: BinaryMetaAnalysisSettings, data: Data, seed: int) -> Fitted:
    """Pool the studies, and plan the refits without each."""
    pooled = _pooled(settings, data)
    jobs: Jobs = {"leave one out": pooled._leave_one_out_job} if settings.leave_one_out else {}
    return Fitted(jobs, partial(_tabulate, settings, pooled))
