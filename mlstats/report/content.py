"""What a report says, apart from its medium. All text is plain: each medium escapes it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from mlstats.report.persons import Naming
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


@dataclass(frozen=True)
class Plot(Printable):
    """A figure; `draw` is given an empty one of `size` inches."""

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
    references: Sequence[str] = ()


@dataclass(frozen=True)
class AnalysisView:
    """One analysis of a stored run."""

    name: str
    settings: Mapping[str, Any]  # as recorded, defaults included
    seed: int
    labels: Mapping[str, str]  # of its data's columns
    table: Callable[[str], pd.DataFrame]  # its rows of a table; empty if there are none
    naming: Naming = field(default_factory=Naming)  # whose ids may be shown

    @property
    def title(self) -> str:
        """The heading."""
        return self.settings.get("title") or self.name

    def label(self, column: str) -> str:
        """What to call a column."""
        return self.labels.get(column, column)


def headed(frame: pd.DataFrame, **headings: str) -> pd.DataFrame:
    """Pick columns, in order, and give them readers' headings."""
    return frame[list(headings)].rename(columns=headings).reset_index(drop=True)


CONFIDENCE, PREDICTION = "normal theory", "prediction"
