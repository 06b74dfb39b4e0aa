"""The report's findings and headline blocks, for a terminal."""

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mlstats.report.cells import cells_of
from mlstats.report.content import Grid, Paragraph
from mlstats.report.document import Document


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


def print_document(console: Console, document: Document) -> None:
    """Print each analysis that has something to say here."""

    def line(text: str, style: str = "") -> None:
        console.print(_text(text, style), soft_wrap=True)

    for note in document.data.notes:
        line(f"Note: {note}", "yellow")
    for chapter in document.analyses:
        blocks = [block for block in chapter.section.blocks if getattr(block, "headline", False)]
        if blocks or chapter.section.findings or chapter.notes:
            line(f"\n{chapter.title}", "bold underline")
        for finding in chapter.section.findings:
            line(f"- {finding}")
        for block in blocks:
            if isinstance(block, Grid):
                _print_grid(console, block)
            elif isinstance(block, Paragraph):
                line(block.text)
        for note in chapter.notes:
            line(f"Note: {note}", "yellow")
