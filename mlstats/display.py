"""Show results as text and as HTML, from one description."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape

import pandas as pd

from mlstats.data.origin import Recorded, origin_of
from mlstats.naming import Names
from mlstats.notes import Note
from mlstats.rewording import reworded
from mlstats.text import Printable, printable

_ON_ONE_SCALE = ("estimate", "std_error", "lower", "upper", "bias", "median", "observed", "expected")


def decimal_places(value: float, column: str = "", std_error: float = math.nan) -> int | None:
    """The decimals worth reading, or None for scientific notation.

    A value with a standard error stops at that error's third significant digit; any other
    keeps four of its own.
    """
    if column in ("p_value", "df"):
        return 3 if column == "p_value" else int(round(value, 1) % 1 != 0)
    size, digits = (std_error, 3) if 0 < std_error < math.inf else (abs(value), 4)
    if size == 0 or value == 0:
        return 0
    if size < 1e-6 or abs(value) >= 1e12:
        return None
    return max(0, digits - 1 - math.floor(math.log10(size)))


def with_places(value: float, places: int | None, column: str = "") -> str:
    """Write a number to so many decimals; a missing one is blank."""
    if not math.isfinite(value):
        return "" if math.isnan(value) else str(value)
    if column == "p_value" and value < 0.001:
        return "<0.001"
    return f"{value:.3e}" if places is None else f"{value:z.{places}f}"


def format_number(value: float, column: str = "", std_error: float = math.nan) -> str:
    """Round a number for reading."""
    return with_places(value, decimal_places(value, column, std_error) if math.isfinite(value) else 0, column)


def column_places(table: pd.DataFrame, position: int) -> list[int | None]:
    """The decimals of each cell of a column of floats, going by its row's standard error."""
    names = list(table.columns)
    values = table.iloc[:, position].to_numpy(float, na_value=math.nan)
    errors = [math.nan] * len(values)
    if (
        names[position] in _ON_ONE_SCALE
        and names.count("std_error") == 1
        and table["std_error"].dtype.kind == "f"
    ):
        errors = table["std_error"].to_numpy(float, na_value=math.nan).tolist()
    return [
        decimal_places(value, names[position], error) if math.isfinite(value) else 0
        for value, error in zip(values.tolist(), errors, strict=True)
    ]


def unit_counts(n_units: Mapping[str, int]) -> str:
    """The units of each level as a table stores them: "75 school units". `Names.counts` is for readers."""
    return ", ".join(f"{count:,} {level} units" for level, count in n_units.items())


def read_unit_counts(stored: str) -> dict[str, int]:
    """The counts by level, from the text of `unit_counts`."""
    pairs = re.findall(r"([0-9][0-9,]*) (.+?) units(?:, (?=[0-9])|$)", stored, re.DOTALL)
    return {level: int(count.replace(",", "")) for count, level in pairs}


def format_cell(value: object) -> str:
    """Write a cell of a column that is not all floats."""
    return "" if pd.isna(value) else format_number(value) if isinstance(value, float) else str(value)


def format_table(table: pd.DataFrame) -> pd.DataFrame:
    """Turn every cell into text."""
    columns = {}
    for position, (name, column) in enumerate(table.items()):
        if column.dtype.kind == "f":
            pairs = zip(column.astype(float), column_places(table, position), strict=True)
            columns[position] = [with_places(value, places, str(name)) for value, places in pairs]
        else:
            columns[position] = [format_cell(value) for value in column.tolist()]
    return pd.DataFrame(columns, dtype=object).set_axis(table.columns, axis=1)


def text_table(table: pd.DataFrame) -> str:
    """Align a table in columns of plain text."""
    columns = []
    for dtype, (name, cells) in zip(table.dtypes, format_table(table).items(), strict=True):
        width = max(map(len, [str(name), *cells]))
        align = str.rjust if dtype.kind in "iuf" else str.ljust
        columns.append([align(cell, width) for cell in (str(name), *cells)])
    return printable("\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True)))


def _html_table(table: pd.DataFrame) -> str:
    """A table for a notebook, whose own style would align words to the right too."""
    sides = ["right" if dtype.kind in "iuf" else "left" for dtype in table.dtypes]

    def row(tag: str, texts: Iterable[object]) -> str:
        cells = (
            f'<{tag} style="text-align: {side}">{escape(str(text))}</{tag}>'
            for side, text in zip(sides, texts, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    body = "\n".join(row("td", cells) for cells in format_table(table).to_numpy())
    return (
        f'<table class="dataframe">\n<thead>{row("th", table.columns)}</thead>\n<tbody>{body}</tbody></table>'
    )


@dataclass(frozen=True)
class Summary(Printable):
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
                parts.append(f"<p><em>{escape(title)}</em></p>{_html_table(table)}")
        parts += [f"<p><strong>Note:</strong> {escape(note.message)}</p>" for note in self.notes]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _terms_of(table: pd.DataFrame) -> list[str]:
    return [str(term) for term in table["term"]] if list(table.columns).count("term") == 1 else []


def _term_labels(names: Names) -> dict[str, str]:
    """The fixed terms whose names a column's label changes, with those names."""
    plain = Names(terms=names.terms)
    called = {term: names.term(term) for term in names.terms if names.labels and " | " not in term}
    return {term: name for term, name in called.items() if name != plain.term(term)}


def _labelled(table: pd.DataFrame, labels: Mapping[str, str]) -> pd.DataFrame:
    column = [labels.get(term, "") for term in _terms_of(table)]
    return table.assign(label=column) if any(column) and "label" not in table else table


class Displayed(Recorded):
    """A result that prints its summary in a terminal and a notebook."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    @property
    def _naming(self) -> Names:
        """What readers call the columns and levels of its data."""
        return Names(origin_of(self).labels)

    def _shown(self) -> Summary:
        """The summary, with the names that labels give its fixed terms beside them, and in its notes."""
        summary = self._summary()
        terms = [term for _, table in summary.tables for term in _terms_of(table)]
        names = replace(self._naming, terms=list(dict.fromkeys(terms)))
        labels = _term_labels(names)
        return replace(
            summary,
            tables=[(title, _labelled(table, labels)) for title, table in summary.tables],
            notes=[reworded(note, names, lambda term: labels.get(term, term)) for note in summary.notes],
        )

    def __repr__(self) -> str:
        return self._shown().text()

    def _repr_html_(self) -> str:
        return self._shown().html()
