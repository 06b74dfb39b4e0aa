"""The report's headline blocks, for a terminal."""

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from tasks.report.cells import numeric_columns, text_cells
from tasks.report.content import Grid, Paragraph
from tasks.report.document import Document


def _print_grid(console: Console, grid: Grid) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for heading, numeric in zip(grid.frame.columns, numeric_columns(grid), strict=True):
        table.add_column(
            Text(heading), justify="right" if numeric else "left", no_wrap=numeric, overflow="fold"
        )
    for row in text_cells(grid).to_numpy():
        table.add_row(*map(Text, row))
    console.print(
        Text(f"\n{grid.title}", style="italic"),
        table,
        *(Text(line, "dim") for line in grid.footnotes),
        sep="\n",
    )


def print_document(console: Console, document: Document) -> None:
    """Print each analysis. Users' text is never read as markup."""
    for note in document.data_notes:
        console.print(Text(f"Note: {note}", style="yellow"))
    for chapter in document.chapters:
        console.print(Text(f"\n{chapter.view.title}", style="bold underline"))
        for block in chapter.section.blocks:
            if isinstance(block, Grid) and block.headline:
                _print_grid(console, block)
            elif isinstance(block, Paragraph) and block.headline:
                console.print(Text(block.text))
        for note in chapter.notes:
            console.print(Text(f"Note: {note}", style="yellow"))
