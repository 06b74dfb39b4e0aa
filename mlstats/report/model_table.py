"""`model_table`: fitted models side by side, in each medium."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import pandas as pd

from mlstats.data.columns import label
from mlstats.data.labels import shared_labels
from mlstats.data.origin import origin_of
from mlstats.errors import InputError, require_choice, require_count
from mlstats.imputation.pooled import PooledFit
from mlstats.model.result import FittedModel
from mlstats.model.summaries.methods import fit_measures
from mlstats.naming import Names
from mlstats.notes import Note
from mlstats.report.cells import Cell, cells_of, plain_frame
from mlstats.report.content import Grid
from mlstats.report.markup import html_table, latex_table, markdown_table
from mlstats.report.side_by_side import ModelColumn, comparison_notes, counts_of, criteria_of, model_grid

_FORMATS = (".txt", ".html", ".tex", ".md", ".docx", ".xlsx")


def write_file(path: Path, content: str | bytes) -> None:
    """Write a file that the user named."""
    try:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from error


@dataclass(frozen=True, repr=False, eq=False)
class ModelTable:
    """Models side by side. It prints as text, and shows as HTML in a notebook."""

    notes: tuple[Note, ...]
    """why the models may not be comparable; they are also the table's last footnotes"""
    _grid: Grid

    @property
    def frame(self) -> pd.DataFrame:
        """The table's numbers at full precision."""
        return plain_frame(self._grid)

    def to_text(self) -> str:
        """Aligned columns."""
        cells = cells_of(self._grid)
        body = [[row[0].text, *map(_aligned, row[1::2])] for row in cells.rows]
        for position, row in enumerate(body):
            row[0] = row[0] if position in self._grid.strong else f"  {row[0]}"
        errors = [[row[column].text for row in cells.rows] for column in range(2, len(cells.headings), 2)]
        for column, own in enumerate(errors, 1):
            for row, error in zip(body, own, strict=True):
                row[column] += error.ljust(max(map(len, own)))
        names = ["", *(span.text for span in cells.spanners[0][1:])]
        widths = [max(map(len, column)) for column in zip(names, *body, strict=True)]
        head = "   ".join(map(str.center, names, widths))
        lines = ["   ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in body]
        rule = "-" * len(head)
        return "\n".join(map(str.rstrip, [self._grid.title, head, rule, *lines, rule, *self._grid.footnotes]))

    def to_html(self) -> str:
        """One figure element."""
        return html_table(self._grid)

    def to_latex(self) -> str:
        """One table, which needs the packages amssymb, array, booktabs and longtable."""
        return latex_table(self._grid)

    def to_markdown(self) -> str:
        """One table."""
        return markdown_table(self._grid)

    def save(self, path: str | Path) -> None:
        """Write a file of the kind that its name ends in: .txt, .html, .tex, .md, .docx or .xlsx."""
        path = Path(path)
        require_choice(f"The ending of {path.name}", path.suffix.lower(), _FORMATS)
        content = self._content(path.suffix.lower())
        write_file(path, content if isinstance(content, bytes) else f"{content}\n")

    def _content(self, suffix: str) -> str | bytes:
        if suffix == ".docx":
            from mlstats.report.word import word_tables

            return word_tables([self._grid])
        if suffix == ".xlsx":
            from mlstats.report.excel import excel_tables

            return excel_tables([self._grid])
        if suffix == ".html":
            style = files("mlstats.report").joinpath("page.css").read_text(encoding="utf-8")
            return f'<!doctype html>\n<meta charset="utf-8">\n<style>{style}</style>\n{self.to_html()}'
        return {".txt": self.to_text, ".tex": self.to_latex, ".md": self.to_markdown}[suffix]()

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return f'<div class="tex2jax_ignore mathjax_ignore">{self.to_html()}</div>'


def _aligned(estimate: Cell) -> str:
    return f"{estimate.unmarked}{estimate.mark:<3} "


def _plain(column: pd.Series) -> pd.Series:
    """Numbers if every value reads as one, and otherwise text."""
    numbers = pd.to_numeric(column.astype(object), errors="coerce").astype(float)
    return numbers if numbers.count() == column.count() else column.astype(object).map(label)


def _content_of(data: pd.DataFrame) -> int:
    """A digest of some rows that neither their order, their index nor the columns' types change."""
    plain = {name: _plain(column) for name, column in data.reset_index(drop=True).items()}
    return int(pd.util.hash_pandas_object(pd.DataFrame(plain), index=False).sum())


def _rows_of(fit: FittedModel) -> pd.DataFrame:
    """The rows that a model used, as they were before any imputation."""
    design = fit._design
    if isinstance(fit, PooledFit) and fit._imputed is not None:
        return fit._imputed.data.loc[design.used].filter(design.data.columns)
    return design.data


def _same_rows(first: FittedModel, second: FittedModel) -> bool:
    a, b = _rows_of(first), _rows_of(second)
    if (first.n_obs, len(a)) != (second.n_obs, len(b)):
        return False
    shared = [name for name in a.columns if name in b.columns]
    return _content_of(a[shared]) == _content_of(b[shared]) if shared else set(a.index) == set(b.index)


def _column(name: str, fit: FittedModel, fits: Sequence[FittedModel], names: Names | None) -> ModelColumn:
    facts = {key: getattr(fit, key, None) for key in ("method", "deviance", "aic", "bic")}
    return ModelColumn(
        name=name,
        estimates=fit.estimates,
        counts=counts_of(fit.n_obs, fit.n_units, names, getattr(fit, "n_imputations", 0)),
        criteria=criteria_of(facts | fit_measures(fit)),
        rows=tuple(other is fit or _same_rows(fit, other) for other in fits),
        errors=fit._inference.method,
        converged=fit.converged,
        family=None if fit.family == "gaussian" else (fit.family, fit.link),
    )


def model_table(
    models: Mapping[str, FittedModel] | Sequence[FittedModel],
    *,
    title: str = "Models side by side",
    decimals: int | None = None,
    stars: bool = True,
) -> ModelTable:
    """Set fitted models side by side, with their variances, counts and fit.

    If their data has labels, as that from `read` may, terms and levels get readers' names, as in a report.

    Args:
        models: Results of `fit`, `survey_model` or `meta_analysis`, by the names that head their columns.
        title: The caption.
        decimals: For every estimate. By default each row stops at its standard error's second digit.
        stars: Whether to mark p-values below 0.05, 0.01 and 0.001.
    """
    if isinstance(models, list | tuple):
        models = {f"Model {number}": model for number, model in enumerate(models, 1)}
    if not (
        isinstance(models, Mapping) and models and all(isinstance(x, FittedModel) for x in models.values())
    ):
        raise InputError("model_table takes fitted models by name, as in {'Empty': first, 'Full': second}.")
    if not all(str(name).strip() for name in models):
        raise InputError("Each model needs a name, to head its column.")
    if decimals is not None:
        require_count("decimals", decimals, 0, 12)
    labels = shared_labels(origin_of(fit).labels for fit in models.values())
    names = Names(labels) if labels else None
    columns = [_column(str(name), fit, list(models.values()), names) for name, fit in models.items()]
    return ModelTable(
        tuple(comparison_notes(columns)), model_grid(columns, str(title), names, decimals, stars)
    )
