"""`standardise_studies`: put a meta-analysis's studies on one scale."""

from typing import TYPE_CHECKING, cast

from mlstats.errors import InputError
from tasks.definition import task
from tasks.validate import ValidData

if TYPE_CHECKING:
    from schemas.kinds.meta_analysis import MetaAnalysisSettings
    from tasks.kinds.studies import Studies


def has_studies(data: ValidData, name: str) -> bool:
    """Whether an analysis is one that `standardise_studies` applies to."""
    return data.analysis(name).settings.kind == "meta_analysis"


@task("{name}: standardise")
def standardise_studies(data: ValidData, name: str) -> "Studies":
    """Turn what each study reported into effects with variances, and scale each pupil-level study."""
    from tasks.kinds.studies import gather_studies  # only the kinds in use are imported

    if not has_studies(data, name):
        raise InputError(f"'{name}' is not a meta-analysis, so it has no studies. Go straight to fit_model.")
    return gather_studies(cast("MetaAnalysisSettings", data.analysis(name).settings), data.sets)
