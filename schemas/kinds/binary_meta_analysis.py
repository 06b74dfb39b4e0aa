"""`kind: binary_meta_analysis`."""

from typing import Any, Literal

from pydantic import Field

import mlstats
from mlstats.formula.terms import parse_formula
from mlstats.meta.effect_sizes.unused import CLUSTER_LOOK_ALIKES
from schemas import studies
from schemas.arguments import arguments_of
from schemas.kinds.meta_analysis import Values
from schemas.results import EFFECTS, ESTIMATES, FITS, TESTS
from schemas.settings import Analysis, Formula, Name
from schemas.summaries import REFERENCE_CATEGORIES

_Pupils: Any = arguments_of(
    mlstats.pupil_study,
    only=["formula", "values", "covariates"],
    formula=Formula,
    values=Values,
    covariates=list[str] | None,
)


class BinaryPupilSettings(_Pupils):
    """The arguments of `mlstats.pupil_study` for a binary outcome."""

    data: Name
    """An entry under `data`."""


BinaryArguments: Any = arguments_of(
    mlstats.binary_meta_analysis, formula=Formula, pupils=dict[Name, BinaryPupilSettings]
)


class BinaryMetaAnalysisSettings(BinaryArguments, Analysis):
    """A meta-analysis of counts. The keys are the arguments of `mlstats.binary_meta_analysis`."""

    tables = (
        ESTIMATES,
        FITS,
        TESTS,
        EFFECTS,
        REFERENCE_CATEGORIES,
        studies.STUDY_EFFECTS,
        studies.BACK_TRANSFORMED,
        studies.LEAVE_ONE_OUT,
    )

    kind: Literal["binary_meta_analysis"]
    data: Name
    """An entry under `data`."""
    tests: dict[Name, list[str]] = Field(default_factory=dict)
    """Named Wald tests, each a list of terms."""
    leave_one_out: bool = True
    """Whether to refit without each study."""

    def columns(self) -> dict[str, list[str]]:
        needed = {self.data: [*parse_formula(self.formula).columns, self.n, self.study]}
        for study in self.pupils.values():
            needed.setdefault(study.data, []).extend(parse_formula(study.formula).columns)
        return needed

    def optional_columns(self) -> dict[str, list[str]]:
        shared = list(parse_formula(self.formula).columns)
        return {study.data: shared for study in self.pupils.values()} | {self.data: CLUSTER_LOOK_ALIKES}


SETTINGS = BinaryMetaAnalysisSettings
