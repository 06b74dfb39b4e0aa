"""Show results as text and as HTML, from one description."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import pandas as pd

from mlstats.notes import Note


def format_number(value: float, column: str = "") -> str:
    """Round for reading: four significant digits, and never fewer than the whole part has."""
    if math.isnan(value):
        return ""
    if column == "p_value":
        return "<0.001" if value < 0.001 else f"{value:.3f}"
    if math.isinf(value) or value == 0:
        return f"{value + 0.0:g}"
    if column == "df":
        return f"{value:.1f}".removesuffix(".0")
    if not 1e-4 <= abs(value) < 1e12:
        return f"{value:.3e}"
    return f"{value:.{max(0, 3 - math.floor(math.log10(abs(value))))}f}"


def format_table(table: pd.DataFrame) -> pd.DataFrame:
    """Turn every cell into text; a missing value is blank."""
    return pd.DataFrame(
        {
            name: [
                ""
                if pd.isna(value)
                else format_number(value, str(name))
                if isinstance(value, float)
                else str(value)
                for value in column.tolist()
            ]
            for name, column in table.items()
        }
    )


def text_table(table: pd.DataFrame) -> str:
    """Align a table in columns of plain text."""
    columns = []
    for name, cells in format_table(table).items():
        width = max(map(len, [str(name), *cells]))
        align = str.rjust if table[name].dtype.kind in "iuf" else str.ljust
        columns.append([align(cell, width) for cell in (str(name), *cells)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


@dataclass(frozen=True)
class Summary:
    """A title, some lines of facts, titled tables and notes."""

    title: str
    facts: Sequence[str]
    tables: Sequence[tuple[str, pd.DataFrame]]
    notes: Sequence[Note] = ()

    def text(self) -> str:
        """Lay it out for a terminal."""
        parts = ["\n".join([self.title, *self.facts])]
        parts += [f"{title}\n{text_table(table)}" for title, table in self.tables if len(table)]
        parts += ["\n".join(f"Note: {note}" for note in self.notes)] if self.notes else []
        return "\n\n".join(parts)

    def html(self) -> str:
        """Lay it out for a notebook."""
        parts = [f"<p><strong>{escape(self.title)}</strong><br>{'<br>'.join(map(escape, self.facts))}</p>"]
        for title, table in self.tables:
            if len(table):
                parts.append(
                    f"<p><em>{escape(title)}</em></p>{format_table(table).to_html(index=False, border=0)}"
                )
        parts += [f"<p><strong>Note:</strong> {escape(note.message)}</p>" for note in self.notes]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


class Displayed:
    """A result that prints its summary in a terminal and a notebook."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()
