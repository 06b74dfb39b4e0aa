"""The data sets that come with an install. An analysis file names one as `path: example:star`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from mlstats.errors import require_choice
from mlstats.io.raw import RawTable

PREFIX = "example:"
FOLDER = Path(__file__).parents[2] / "flows" / "demo"  # its README gives each file's source and licence

_CATEGORIES = {
    "for_fun": ["Daily", "Weekly", "Monthly", "Hardly ever"],
    "homework": ["None", "Under 1 hour", "1 to 2 hours", "Over 2 hours"],
    "television": ["Up to 2 hours", "3 to 5 hours", "6 hours or more"],
    "school_type": ["Mixed", "Boys", "Girls"],
}


@dataclass(frozen=True)
class Example:
    """A bundled file, and the labels that a CSV file cannot hold."""

    file: str
    labels: Mapping[str, str]

    @property
    def path(self) -> Path:
        """Where the file is."""
        return FOLDER / self.file

    def described(self, table: RawTable) -> RawTable:
        """The table with its columns' labels, and their categories in order."""
        columns = {
            name: replace(column, label=self.labels.get(name), order=_CATEGORIES.get(name, ()))
            for name, column in table.columns.items()
        }
        return replace(table, columns=columns)


def _plausible(pattern: str, count: int, label: str) -> dict[str, str]:
    return {pattern.format(value): label for value in range(1, count + 1)}


EXAMPLES = {
    "star": Example(
        "star.csv",
        {
            "size": "Class size",
            "read": "Grade 1 reading score",
            "pre": "Kindergarten reading score",
            "sex": "Sex",
            "free_lunch": "Free lunch",
        },
    ),
    "exam": Example(
        "exam.csv",
        {"exam": "Exam score", "reading": "Intake reading score", "sex": "Sex", "school_type": "School type"},
    ),
    "scotland": Example(
        "scotland.csv",
        {
            "primary": "Primary school",
            "second": "Secondary school",
            "attain": "Attainment at 16",
            "verbal": "Verbal reasoning score",
            "social": "Social class",
            "sex": "Sex",
        },
    ),
    "star_teachers": Example(
        "star_teachers.csv",
        {"grade": "Grade", "small": "Small class", "math": "Maths score", "read": "Reading score"},
    ),
    "chemistry": Example(
        "chemistry.csv",
        {"points": "Chemistry points", "top_grade": "Top grade", "gcse": "Mean GCSE score", "sex": "Sex"},
    ),
    "growth": Example(
        "growth.csv",
        {"year": "Year", "maths": "Maths score", "sex": "Sex", "low_income": "Percentage on low incomes"},
    ),
    "brandsma": Example(
        "brandsma.csv",
        {
            "language": "Language score",
            "language_pre": "Language pre-test",
            "arithmetic": "Arithmetic score",
            "arithmetic_pre": "Arithmetic pre-test",
            "iq": "Verbal IQ",
            "ses": "Socio-economic status",
            "sex": "Sex",
            "minority": "Minority",
            "repeated": "Years repeated",
            "denomination": "Denomination",
            "school_ses": "School's socio-economic status",
        },
    ),
    "assessment": Example(
        "assessment.csv.gz",
        {
            "CNT": "Country",
            "CNTSCHID": "School",
            "sex": "Sex",
            "ESCS": "Socio-economic status",
            **_plausible("PV{}MATH", 10, "Maths score"),
            **_plausible("PV{}READ", 10, "Reading score"),
        },
    ),
    "survey": Example(
        "survey.csv",
        {
            "sex": "Sex",
            "for_fun": "Reading for fun",
            "homework": "Homework a day",
            "television": "Television a day",
            **_plausible("read{}", 5, "Reading score"),
        },
    ),
    "teacher_expectancy": Example(
        "teacher_expectancy.csv",
        {"year": "Year", "weeks": "Weeks of prior contact", "y": "Standardised mean difference"},
    ),
    "school_calendars": Example(
        "school_calendars.csv", {"year": "Year", "y": "Standardised mean difference"}
    ),
    "class_size_studies": Example("class_size_studies.csv", {"size": "Class size"}),
    "tutoring_review": Example("tutoring_review.csv", {"tutor": "Tutor", "weeks": "Weeks of tutoring"}),
    "reported_studies": Example("reported_studies.csv", {"size": "Class size"}),
}


def example_at(location: str) -> Example | None:
    """The bundled data set that a location such as example:star names, if it has that form."""
    if not location.startswith(PREFIX):
        return None
    name = location.removeprefix(PREFIX)
    require_choice("An example's name", name, EXAMPLES)
    return EXAMPLES[name]
