"""A report's tables as LaTeX and as Markdown."""

import re

from mlstats.report.cells import cells_of
from mlstats.report.content import Grid
from mlstats.report.document import Document

_LATEX_SIGNS = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*`"}  # these would join a command or a ligature before them
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\textquotedbl{}",
        "'": r"\textquotesingle{}",
        "≥": r"\ensuremath{\geq}",
        "≤": r"\ensuremath{\leq}",
        "−": r"\ensuremath{-}",
        "√": r"\ensuremath{\surd}",
    }
)
_PREAMBLE = r"""\documentclass{article}
\usepackage[a4paper, landscape, margin=2cm]{geometry}
\usepackage{booktabs, longtable, iftex}
\ifPDFTeX
  \usepackage[T1]{fontenc}
  \IfFileExists{textalpha.sty}{\usepackage{textalpha}}{}
\else
  \usepackage{fontspec}
  \IfFontExistsTF{DejaVu Serif}{\setmainfont{DejaVu Serif}}{}
\fi
\setlength{\LTcapwidth}{\textwidth}
\begin{document}
"""


def _latex(text: str) -> str:
    return re.sub(r"(?<=([-,]))(?=\1)", "{}", " ".join(text.split()).translate(_LATEX_SIGNS))


def _latex_table(grid: Grid) -> str:
    cells = cells_of(grid)
    long = [any(len(row[i].text) > 70 for row in cells.rows) for i in range(len(cells.headings))]
    columns = "".join(
        "r" if numeric else "p{8cm}" if wraps else "l"
        for numeric, wraps in zip(cells.numeric, long, strict=True)
    )
    head = rf"\toprule {' & '.join(map(_latex, cells.headings))} \\ \midrule"
    rows = [
        " & ".join(
            f"${cell.text}$" if cell.value is not None and "e" not in cell.text else _latex(cell.text)
            for cell in row
        )
        + r" \\"
        for row in cells.rows
    ]
    lines = [
        rf"\begin{{longtable}}{{{columns}}}",
        rf"\caption{{{_latex(grid.title)}}} \\",
        head + r" \endfirsthead",
    ]
    lines += [head + r" \endhead", *rows, r"\bottomrule", r"\end{longtable}"]
    return "\n".join(lines + [rf"\noindent{{\footnotesize {_latex(note)}\par}}" for note in grid.footnotes])


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~#])", r"\\\1", " ".join(text.split()))


def _markdown_table(grid: Grid) -> str:
    cells = cells_of(grid)
    rows = [
        list(map(_markdown, cells.headings)),
        ["---:" if numeric else "---" for numeric in cells.numeric],
        *([_markdown(cell.text) for cell in row] for row in cells.rows),
    ]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    return "\n\n".join(
        [f"### {_markdown(grid.title)}", table, *(f"Note: {_markdown(note)}" for note in grid.footnotes)]
    )


def latex_tables(document: Document) -> str:
    """A document that compiles as it is, from which single tables can be copied."""
    parts = [_PREAMBLE]
    for chapter in document.chapters:
        parts += [
            rf"\section*{{{_latex(chapter.title)}}}",
            *(f"Warning: {_latex(note)}" for note in chapter.notes),
        ]
        parts += map(_latex_table, chapter.grids)
    return "\n\n".join([*parts, "\\end{document}\n"])


def markdown_tables(document: Document) -> str:
    """Every table, under its analysis's heading."""
    parts = [f"# {_markdown(document.record['name'])}"]
    for chapter in document.chapters:
        parts += [
            f"## {_markdown(chapter.title)}",
            *(f"Warning: {_markdown(note)}" for note in chapter.notes),
        ]
        parts += map(_markdown_table, chapter.grids)
    return "\n\n".join(parts) + "\n"
