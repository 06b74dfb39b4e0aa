"""What a report says, apart from its medium. All text is plain: each medium escapes it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from mlstats.display import read_unit_counts
from mlstats.formula.terms import Formula, parse_formula
from mlstats.naming import Names, in_words
from mlstats.notes import Note
from mlstats.report.persons import Disclosure
from mlstats.report.references import works_cited
from mlstats.survey.multilevel.models import quote_pattern
from mlstats.text import Printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


@dataclass(frozen=True)
class Paragraph(Printable):
    """A few sentences, or a formula if `code`."""

    text: str
    code: bool = False
    headline: bool = False  # also shown in the terminal


@dataclass(frozen=True, slots=True)
class Entry:
    """A number in a grid's frame, set as in a publication. If it is missing, its mark stands alone."""

    value: float
    places: int | None  # None: scientific notation
    mark: str = ""  # such as an asterisk, which a footnote explains
    bracketed: bool = False  # as a standard error is


@dataclass(frozen=True)
class Grid(Printable):
    """A table with readers' headings. Numbers stay numbers; each medium rounds them.

    Columns headed "p" and "df" are rounded as such, and "Estimate", "Lower", "Upper" and "Bias"
    by their row's "SE". `decimals` fixes the rounding of others, by heading. A column may also
    hold an `Entry` in any cell. Headings may repeat, or be empty.
    """

    title: str
    frame: pd.DataFrame
    footnotes: Sequence[str] = ()
    decimals: Mapping[str, int] | None = None
    headline: bool = False
    group: str | None = None  # consecutive tables of one group may be folded under this heading
    # Rows of headings above the frame's own, top first, each with a text for every column.
    # Neighbours with the same text are merged, within the heading above them.
    spanners: Sequence[Sequence[str]] = ()
    stub: int = 0  # the columns that name the rows. With any, Excel gives the table its own, frozen sheet.
    strong: Collection[int] = ()  # the positions of rows in bold
    rules: Collection[int] = ()  # the positions of rows with a line above them
    named: bool = False  # otherwise a column headed "Term" holds stored terms, which are yet to be renamed


@dataclass(frozen=True)
class Plot(Printable):
    """A figure; `draw` is given an empty one of `size` inches."""

    kind: str  # by which `mlstats.plot` asks for it
    title: str
    alt: str
    draw: "Callable[[Figure], None]"
    size: tuple[float, float] = (7.0, 4.0)


Block = Paragraph | Grid | Plot


@dataclass(frozen=True)
class Section(Printable):
    """One analysis: its findings in a sentence or two each, its blocks, and what was run."""

    findings: Sequence[str]
    blocks: Sequence[Block]
    methods: str

    @property
    def references(self) -> list[str]:
        """The works that its methods cite."""
        return works_cited(self.methods)


@dataclass(frozen=True)
class AnalysisView:
    """One analysis of a stored run."""

    name: str
    settings: Mapping[str, Any]  # as recorded, defaults included
    seed: int
    labels: Mapping[str, str]  # of its data's columns
    table: Callable[[str], pd.DataFrame]  # its rows of a table; empty if there are none
    disclosure: Disclosure = field(default_factory=Disclosure)  # whose ids may be shown

    @property
    def title(self) -> str:
        """The heading."""
        return self.settings.get("title") or self.name

    def label(self, column: str) -> str:
        """What to call a column."""
        return self.labels.get(column, column)

    @cached_property
    def names(self) -> Names:
        """What to call its terms and levels."""
        tables = ("estimates", "coverage", "missing_data_estimates")
        terms = [term for table in tables for term in self.table(table).get("term", ())]
        return Names(self.labels, list(dict.fromkeys(terms)), self.settings.get("contrasts") or ())

    @property
    def percent(self) -> str:
        """The confidence level, as "95%"."""
        return f"{100 * self.settings['level']:g}%"

    @cached_property
    def formula(self) -> Formula:
        """Its model's formula, whose response may be a pattern of plausible values."""
        text = self.settings["formula"]
        return parse_formula(quote_pattern(text)[0] if self.settings["kind"] == "survey_model" else text)

    @property
    def response(self) -> str:
        """What to call its model's response; of a binomial's two columns, the successes."""
        text = next(iter(self.formula.responses)) if self.family == "binomial" else str(self.formula.response)
        return self.labels.get(text) or self.names.variable(text)

    @property
    def family(self) -> str:
        """Its response's distribution."""
        return str(self.settings.get("family", "gaussian"))

    @property
    def link(self) -> str:
        """The scale of its coefficients."""
        return str(
            next(iter(self.table("families").get("link", ())), self.settings.get("link") or "identity")
        )

    @cached_property
    def bootstrap_limits(self) -> dict[str, tuple[float, float]]:
        """Each term's limits, by the first kind of bootstrap interval."""
        if self.table("bootstrap").empty:
            return {}
        table = self.table("intervals")
        first = table[table["interval"] == next(each for each in table["interval"] if each != "profile")]
        return {row["term"]: (row["lower"], row["upper"]) for row in first.to_dict("records")}

    @cached_property
    def references(self) -> dict[str, str]:
        """What the coefficient of each category, or of a column of 0 and 1, is compared with."""
        table = self.table("reference_categories")
        return dict(zip(table.get("term", ()), table.get("reference", ()), strict=True))

    @cached_property
    def notes(self) -> list[Note]:
        """Its cautions, as they are stored."""
        return [Note(row["code"], row["message"]) for row in self.table("notes").to_dict("records")]

    def note(self, code: str) -> str:
        """The message of its first caution of some kind; empty if it has none."""
        return next((note.message for note in self.notes if note.code == code), "")

    def has_note(self, code: str) -> bool:
        """Whether the analysis has a caution of some kind."""
        return bool(self.note(code))

    def counts(self, stored: str) -> list[str]:
        """Such as "75 schools" and "225 classes", from a stored column `units`."""
        return self.names.counts(read_unit_counts(stored))

    def sample(self, facts: pd.Series) -> str:
        """Such as "4,011 rows from 75 schools and 225 classes", from a row with n_obs and units."""
        several = any(term.startswith("cov(") and term.endswith(" | Residual)") for term in self.names.terms)
        units = self.counts(facts["units"])
        return f"{facts['n_obs']:,.0f} {'values' if several else 'rows'}" + f" from {in_words(units)}" * bool(
            units
        )


def headed(frame: pd.DataFrame, **headings: str) -> pd.DataFrame:
    """Pick columns, in order, and give them readers' headings."""
    return frame[list(headings)].rename(columns=headings).reset_index(drop=True)


CONFIDENCE, PREDICTION = "normal theory", "prediction"


def deviance_name(method: str) -> str:
    """What to call the deviance of a fit by this method."""
    return "REML criterion" if method == "reml" else "Deviance"
