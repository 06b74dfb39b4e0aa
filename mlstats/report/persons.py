"""Decide whose ids a report may show. Schools and studies are named; persons and unknown levels are not."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

# Stems, so that column names such as IDSTUD, CNTSCHID and pupil_no are known too.
_PERSON = re.compile(
    "pupil|stu(?!dy|di)|child|kid|learner|subj|person|respondent|participant|patient|candidate|"
    "teach|tch|tutor|lecturer|rater|examiner|parent|mother|father|family|household|"
    "eleve|élève|schueler|schüler|alumn|estudiante|ogrenci|öğrenci|leerling"
)
_INSTITUTION = re.compile(
    "sch|study|studies|trial|class|cls|district|authority|^lea$|region|province|state|county|country|cnt|"
    "nation|site|centre|center|college|universit|campus|dep(t|artment)|neighbou?rhood|primary|second|cohort|"
    "stratum|item|wave|year|okul|sinif|ecole|école|escuela|klasse|skol"
)


@dataclass(frozen=True)
class Disclosure:
    """What a run's record says of the levels of one analysis."""

    named: Sequence[str] = ()
    unnamed: Sequence[str] = ()
    ids: Sequence[str] = ()  # each data set's `id`
    above_ids: Sequence[str] = ()

    @classmethod
    def of(cls, record: Mapping[str, Any], data_sets: Sequence[str]) -> Self:
        """Read a record, which may be older than these keys."""
        privacy = record.get("privacy", {})
        data = [record["data"][name] for name in data_sets]
        declared = [each for each in data if each.get("id")]
        return cls(
            privacy.get("named", ()),
            privacy.get("unnamed", ()),
            [each["id"] for each in declared],
            [level for each in declared for level in each["account"].get("units", ())],
        )

    def allows(self, level: str) -> bool:
        """Whether the units of a level, such as `school` or `school:class`, may be shown by name."""
        if level in self.unnamed:
            return False
        if level in self.named or level == "Residual":  # whose units are only the numbers of rows
            return True
        if len(columns := re.split("[:/]", level)) > 1:
            return all(map(self.allows, columns))
        words = level.lower()
        if level in self.ids or _PERSON.search(words):
            return False
        return level in self.above_ids or bool(_INSTITUTION.search(words))


def withheld(level: str) -> str:
    """The sentence that says why a level's units have no names, and how to get them."""
    return f"Units of {level} may be persons, so they are not named. To name them, list it in privacy: named."
