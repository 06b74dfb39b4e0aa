"""A report's tables as HTML, LaTeX and Markdown."""

import re
from html import escape
from textwrap import wrap

from mlstats.report.cells import Cell, Cells, Span, cells_of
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
        "▲": r"\ensuremath{\blacktriangle}",
        "▼": r"\ensuremath{\blacktriangledown}",
        "†": r"\dag{}",
        "‡": r"\ddag{}",
        "χ": r"\ensuremath{\chi}",
    }
)
_PREAMBLE = r"""\documentclass{article}
\usepackage[a4paper, landscape, margin=2cm]{geometry}
\usepackage{amssymb, array, booktabs, longtable, iftex}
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


# The characters that fit across a landscape page in each size, and the space beside each column.
_LATEX_SIZES = ((125, "normalsize", 6), (165, "footnotesize", 3), (200, "scriptsize", 2), (0, "tiny", 1))
_LONG_HEADING = 12


def _latex_cell(cell: Cell, strong: bool) -> str:
    if cell.value is None or "e" in cell.unmarked:
        return rf"\textbf{{{_latex(cell.text)}}}" if strong else _latex(cell.text)
    number = rf"$\mathbf{{{cell.unmarked}}}$" if strong else f"${cell.unmarked}$"
    return number + (rf"\rlap{{\textsuperscript{{{_latex(cell.mark)}}}}}" if cell.mark else "")


def _latex_heading(text: str, room: int, align: str) -> str:
    """A heading in as many lines as keep it near the width of what stands under it."""
    lines = wrap(text, max(room, _LONG_HEADING), break_long_words=False, break_on_hyphens=False)
    if len(lines) < 2:
        return _latex(text)
    stacked = r" \\ ".join(map(_latex, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}{align}@{{}}}}{stacked}\end{{tabular}}"


def _latex_spanner(spans: list[Span], widths: list[int]) -> str:
    headings = []
    lines = ""
    for text, first, width in spans:
        heading = _latex_heading(text, sum(widths[first : first + width]), "c")
        headings.append(rf"\multicolumn{{{width}}}{{c}}{{{heading}}}")
        lines += rf"\cmidrule(lr){{{first + 1}-{first + width}}}" if text else ""
    return rf"{' & '.join(headings)} \\ {lines}"


def _latex_columns(cells: Cells) -> str:
    columns = []
    for position, numeric in enumerate(cells.numeric):
        own = [row[position] for row in cells.rows]
        marks = max((len(cell.mark) for cell in own if cell.value is not None), default=0)
        if numeric:
            columns.append(rf"r<{{\hspace{{{0.5 * marks}em}}}}" if marks else "r")  # marks hang to the right
        else:
            columns.append("p{8cm}" if any(len(cell.text) > 70 for cell in own) else "l")
    return "".join(columns)


def latex_table(grid: Grid) -> str:
    """One table, which needs the packages amssymb, array, booktabs and longtable."""
    cells = cells_of(grid)
    widths = cells.widths
    headings = [
        _latex_heading(text, width, "r" if numeric else "l")
        for text, width, numeric in zip(cells.headings, widths, cells.numeric, strict=True)
    ]
    spanners = [_latex_spanner(spans, widths) for spans in cells.spanners]
    head = " ".join([r"\toprule", *spanners, " & ".join(headings), r"\\ \midrule"])
    rows = [
        r"\midrule " * (number in grid.rules)
        + " & ".join(_latex_cell(cell, number in grid.strong) for cell in row)
        + r" \\"
        for number, row in enumerate(cells.rows)
    ]
    needed = sum(min(width, 45) + 2 for width in widths)
    _, size, gap = next((each for each in _LATEX_SIZES if needed <= each[0]), _LATEX_SIZES[-1])
    lines = [
        rf"\begingroup\{size}\setlength{{\tabcolsep}}{{{gap}pt}}",
        rf"\begin{{longtable}}{{{_latex_columns(cells)}}}",
        rf"\caption{{{_latex(grid.title)}}} \\",
        head + r" \endfirsthead",
        head + r" \endhead",
        *rows,
        r"\bottomrule",
        r"\end{longtable}\endgroup",
    ]
    return "\n".join(lines + [rf"\noindent{{\footnotesize {_latex(note)}\par}}" for note in grid.footnotes])


_MOST_WORDS = 7  # in a cell whose column may be squeezed


def _classes(**wanted: bool) -> str:
    names = " ".join(name for name, holds in wanted.items() if holds)
    return f' class="{names}"' if names else ""


def _html_cell(cell: Cell, numeric: bool, marked: bool) -> str:
    text = escape(cell.text)
    if cell.mark and cell.value is not None:
        text = f'{escape(cell.unmarked)}<span class="mark">{escape(cell.mark)}</span>'
    prose = len(cell.text.split()) > _MOST_WORDS
    return f"<td{_classes(number=numeric, marked=marked, error=cell.bracketed, prose=prose)}>{text}</td>"


def _html_span(span: Span) -> str:
    if not span.text:
        return f'<td colspan="{span.width}"></td>'
    return f'<th scope="colgroup" colspan="{span.width}" class="spanner">{escape(span.text)}</th>'


def html_table(grid: Grid) -> str:
    """One table, as a figure with its caption and footnotes."""
    cells = cells_of(grid)
    marked = [
        any(row[column].mark and row[column].value is not None for row in cells.rows)
        for column in range(len(cells.headings))
    ]
    head = ["".join(map(_html_span, spans)) for spans in cells.spanners]
    head.append(
        "".join(
            f'<th scope="col"{_classes(number=numeric, marked=has_marks)}>{escape(text)}</th>'
            for text, numeric, has_marks in zip(cells.headings, cells.numeric, marked, strict=True)
        )
    )
    body = [
        f"<tr{_classes(strong=number in grid.strong, ruled=number in grid.rules)}>"
        f"{''.join(map(_html_cell, row, cells.numeric, marked))}</tr>"
        for number, row in enumerate(cells.rows)
    ]
    lines = [
        f"<figure{_classes(long=len(body) > 25)}><figcaption>{escape(grid.title)}</figcaption>",
        f'<div class="scroll"><table{_classes(dense=len(marked) > 12, tiny=len(marked) > 24)}>',
        f"<thead>{''.join(f'<tr>{row}</tr>' for row in head)}</thead>",
        "<tbody>",
        *body,
        "</tbody></table></div>",
        *(f'<p class="small">{escape(note)}</p>' for note in grid.footnotes),
        "</figure>",
    ]
    return "\n".join(lines)


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~#])", r"\\\1", " ".join(text.split()))


def markdown_table(grid: Grid) -> str:
    """One table. Markdown merges no cells, so a heading repeats those that span it."""
    cells = cells_of(grid)
    rows = [
        list(map(_markdown, cells.full_headings)),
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
        parts += map(latex_table, chapter.grids)
    return "\n\n".join([*parts, "\\end{document}\n"])


def markdown_tables(document: Document) -> str:
    """Every table, under its analysis's heading."""
    parts = [f"# {_markdown(document.record['name'])}"]
    for chapter in document.chapters:
        parts += [
            f"## {_markdown(chapter.title)}",
            *(f"Warning: {_markdown(note)}" for note in chapter.notes),
        ]
        parts += map(markdown_table, chapter.grids)
    return "\n\n".join(parts) + "\n"
