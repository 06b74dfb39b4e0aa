"""A report in a terminal: its main tables, and last what matters, on one screen."""

from collections.abc import Callable, Sequence
from itertools import zip_longest
from textwrap import TextWrapper

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mlstats.report.cells import cells_of
from mlstats.report.content import Grid, Paragraph
from mlstats.report.document import Chapter, Document

_WARNING = "Note: "
_USUAL_HEIGHT = 24  # rows
_FRAME_ROWS = 4  # around the findings: their heading, a pointer to the rest, a gap, and the next prompt


def _text(text: str, style: str = "") -> Text:
    """Users' text as typed: it is not markup."""
    return Text(text.replace("\t", " "), style)


def _print_grid(console: Console, grid: Grid) -> None:
    cells = cells_of(grid)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    needed = 0  # a table too wide for the screen overruns it, since a cut number is a wrong one
    for position, (heading, numeric) in enumerate(zip(cells.full_headings, cells.numeric, strict=True)):
        widest = max(map(cell_len, [heading, *(row[position].text for row in cells.rows)]))
        needed += 2 + (widest if numeric else min(widest, 24))
        table.add_column(
            _text(heading), justify="right" if numeric else "left", no_wrap=numeric, overflow="fold"
        )
    for number, row in enumerate(cells.rows):
        table.add_row(*(_text(cell.text) for cell in row), style="bold" if number in grid.strong else None)
    if not console.is_terminal or needed > console.width:
        table.width = console.measure(table, options=console.options.update_width(10_000)).maximum
    console.print(_text(f"\n{grid.title}", "italic"), soft_wrap=True)
    console.print(table, crop=False)
    for footnote in grid.footnotes:
        console.print(_text(footnote, "dim"), soft_wrap=True)


def _heading(chapter: Chapter) -> str:
    count = len(chapter.notes)
    return chapter.title + f" ({count} warning{'s' * (count > 1)})" * bool(count)


def _remarks(chapter: Chapter) -> list[str]:
    """A chapter's findings and warnings, the most pressing first."""
    findings = [f"- {finding}" for finding in chapter.section.findings]
    return [*findings[:1], *(f"{_WARNING}{note}" for note in chapter.notes), *findings[1:]]


def _closing(chapters: Sequence[Chapter], rows_of: Callable[[str], int], room: int) -> list[list[str]]:
    """The remarks of each chapter that fit in `room` rows, by turns. The last may be left out."""
    shown: list[list[str]] = []
    for chapter in chapters:
        if (room := room - rows_of(_heading(chapter))) < 0:
            return shown
        shown.append([])
    for turn in zip_longest(*map(_remarks, chapters)):
        longest = max(map(len, shown))
        for own, remark in zip(shown, turn, strict=True):
            if remark and len(own) == longest and rows_of(remark) <= room:
                own.append(remark)
                room -= rows_of(remark)
        if max(map(len, shown)) == longest:
            break
    return shown


class _Screen:
    """Prints sentences. A terminal gets them wrapped between words; a file gets each on one line."""

    def __init__(self, console: Console) -> None:
        self.console = console

    def _lines(self, text: str) -> list[str]:
        indent = "  " * text.startswith(("- ", _WARNING))
        wrapper = TextWrapper(self.console.width, subsequent_indent=indent, break_on_hyphens=False)
        return [line for part in text.split("\n") for line in wrapper.wrap(part) or [""]]

    def rows_of(self, text: str) -> int:
        return len(self._lines(text))

    def say(self, text: str, style: str = "") -> None:
        shown = "\n".join(self._lines(text)) if self.console.is_terminal else text
        self.console.print(_text(shown, style or "yellow" * text.startswith(_WARNING)), soft_wrap=True)

    def say_all(self, remarks: Sequence[str]) -> None:
        for remark in sorted(remarks, key=lambda remark: remark.startswith(_WARNING)):
            self.say(remark)


def _print_details(screen: _Screen, chapter: Chapter, remarks: Sequence[str]) -> None:
    blocks = [block for block in chapter.section.blocks if getattr(block, "headline", False)]
    if blocks or remarks:
        screen.say(f"\n{chapter.title}", "bold underline")
    for block in blocks:
        if isinstance(block, Grid):
            _print_grid(screen.console, block)
        elif isinstance(block, Paragraph):
            screen.say(block.text)
    if remarks:
        screen.say("")
    screen.say_all(remarks)


def print_document(console: Console, document: Document, ending: str = "") -> None:
    """Print each analysis's main tables, and then as many findings and warnings as fit on one screen.

    What does not fit is printed with the tables. `ending` is what the caller will print next.
    """
    screen = _Screen(console)
    chapters = [each for each in (*document.analyses, document.data) if _remarks(each)]
    height = console.height if console.is_terminal else _USUAL_HEIGHT
    closing = _closing(chapters, screen.rows_of, height - _FRAME_ROWS - screen.rows_of(ending))
    whole = [chapter for chapter, own in zip(chapters, closing, strict=False) if own == _remarks(chapter)]
    for chapter in (document.data, *document.analyses):
        _print_details(screen, chapter, [] if any(chapter is each for each in whole) else _remarks(chapter))

    if chapters:
        screen.say("\nFindings", "bold underline")
    for chapter, remarks in zip(chapters, closing, strict=False):
        screen.say(_heading(chapter), "bold")
        screen.say_all(remarks)
    if len(whole) < len(chapters):
        left = sum(len(chapter.notes) for chapter in chapters[len(closing) :])
        warned = f", with {left:,} further warning{'s' * (left > 1)}," * bool(left)
        screen.say(f"The rest{warned} is above, and in the report.", "dim")
