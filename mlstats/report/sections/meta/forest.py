"""A forest plot of every effect, grouped by study and subgroup, over as many pages as it needs."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from mlstats.report.content import COLOURS, Plot
from mlstats.report.figures import GREY
from mlstats.report.sections.meta.plots import Effect, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_EFFECTS = 1_000  # beyond it the studies are ranked, without names
_LINE, _EFFECT, _PAGE = 0.17, 0.055, 8.5  # inches


class _Band(NamedTuple):
    """A strip of the plot: a heading, a study's effects, a diamond, or a prediction interval."""

    kind: str
    name: str
    figures: str = ""
    rows: pd.DataFrame | None = None

    @property
    def height(self) -> float:
        if self.rows is None or self.kind != "study":
            return 1.5 * _LINE
        return min(max(_LINE, _EFFECT * (len(self.rows) + 1)), _PAGE)


@dataclass(frozen=True)
class Forest:
    """`rows` is the table `effect_rows`, and `subgroups` the pooled effects of its subgroups."""

    effect: Effect
    rows: pd.DataFrame
    subgroups: pd.DataFrame

    def _studies(self, rows: pd.DataFrame) -> Iterator[_Band]:
        """From the largest effect down. A study's own estimate is quoted if all its effects are here."""
        own = self.effect.studies.set_index("study")
        counts = self.rows["study"].value_counts()
        studies = rows.groupby("study", sort=False)
        means = studies["estimate"].mean()
        order = own["estimate"].reindex(means.index).where(studies.size() == counts[means.index], means)
        for study in order.sort_values(ascending=False, kind="stable").index:
            part = studies.get_group(study).sort_values("estimate", ascending=False)
            whole = len(part) == counts[study] and study in own.index
            figures = f"{len(part)} of its {counts[study]} effects"
            if whole or len(part) == 1:
                figures = self.effect.figures(own.loc[study] if whole else part.iloc[0])
            name = shortened(study) + (f" ({len(part)})" if len(part) > 1 else "")
            yield _Band("study", name, figures, part)

    def _summary(self, kind: str, name: str, row: pd.Series) -> _Band:
        figures = self.effect.figures(row)
        return _Band(kind, name, figures if kind == "pooled" else figures.partition(" ")[2], row.to_frame().T)

    def _bands(self) -> Iterator[_Band]:
        if self.subgroups.empty:
            yield from self._studies(self.rows)
        for _, subgroup in self.subgroups.iterrows():
            name = shortened(subgroup["subgroup"])
            yield _Band("heading", name)
            yield from self._studies(self.rows[self.rows["subgroup"] == subgroup["subgroup"]])
            yield self._summary("pooled", f"Pooled: {name}", subgroup)
        if self.effect.pooled is not None:
            yield self._summary("pooled", "Pooled", self.effect.pooled)
            if self.effect.predicted is not None:
                yield self._summary("predicted", "A new study", self.effect.predicted)

    def _pages(self) -> list[list[_Band]]:
        """Of about equal height. One starts only at a heading, or at a study that follows none."""
        bands = list(self._bands())
        total = sum(band.height for band in bands)
        target = total / np.ceil(total / _PAGE)
        pages = [list[_Band]()]
        filled = 0.0
        for band in bands:
            may_start = band.kind in ("study", "heading") and pages[-1] and pages[-1][-1].kind != "heading"
            if may_start and filled + band.height / 2 > target * len(pages):
                pages.append([])
            pages[-1].append(band)
            filled += band.height
        return pages

    def _limits(self) -> tuple[float, float]:
        """The same on every page: all the estimates, and all but the longest intervals."""
        lower = min(self.rows["estimate"].min(), self.rows["lower"].quantile(0.02), 0.0)
        upper = max(self.rows["estimate"].max(), self.rows["upper"].quantile(0.98), 0.0)
        if len(self.rows) <= 100:
            lower = min(lower, self.rows["lower"].min())
            upper = max(upper, self.rows["upper"].max())
        return lower - 0.04 * (upper - lower), upper + 0.04 * (upper - lower)

    def _draw_studies(self, axes: "Axes", studies: list[tuple[float, _Band]]) -> None:
        places = [top + np.linspace(0, band.height, len(band.rows) + 2)[1:-1] for top, band in studies]  # type: ignore[arg-type]
        rows = pd.concat([band.rows for _, band in studies])
        y = np.concatenate(places)
        for top, band in studies[::2]:
            axes.axhspan(top, top + band.height, color="#F0F0F0", lw=0, zorder=0)
        area = 4 + 16 * self.rows["std_error"].min() / rows["std_error"]
        axes.hlines(y, rows["lower"], rows["upper"], COLOURS[0], lw=0.7)
        axes.scatter(rows["estimate"], y, area, COLOURS[0], marker="s", lw=0, zorder=3)

    def _draw(self, bands: list[_Band], figure: "Figure") -> None:
        axes = figure.subplots()
        edges = np.cumsum([0, *(band.height for band in bands)])
        middles = (edges[1:] + edges[:-1]) / 2
        axes.axvline(0, color=GREY, lw=0.8)
        if self.effect.pooled is not None:
            axes.axvline(self.effect.pooled["estimate"], color=COLOURS[1], lw=0.8, ls="--")
        self._draw_studies(axes, [own for own in zip(edges, bands, strict=False) if own[1].kind == "study"])
        for middle, band in zip(middles, bands, strict=True):
            if band.rows is not None and band.kind == "pooled":
                corners = band.rows.iloc[0][["lower", "estimate", "upper", "estimate"]].astype(float)
                axes.fill(corners, middle + _LINE * np.array([0, 0.4, 0, -0.4]), color="black")
            elif band.rows is not None and band.kind == "predicted":
                axes.plot(band.rows.iloc[0][["lower", "upper"]], [middle] * 2, "|--", color="black", lw=1)
        axes.set(xlabel=self.effect.name, xlim=self._limits(), ylim=(edges[-1], 0))
        for side, field in ((axes, "name"), (axes.secondary_yaxis("right"), "figures")):
            side.set_yticks(middles, [getattr(band, field) for band in bands])
            side.tick_params(axis="y", length=0, labelsize=8)
            side.spines[["left", "right"]].set_visible(False)
        for text, band in zip(axes.get_yticklabels(), bands, strict=True):
            text.set_fontweight("normal" if band.kind == "study" else "bold")

    def plots(self) -> list[Plot]:
        """A plot for each page."""
        pages = self._pages()
        plots = []
        grouping = "study" if self.subgroups.empty else f"{self.subgroups['by'].iloc[0]} and study"
        for number, bands in enumerate(pages, 1):
            part = f" ({number} of {len(pages)})" * (len(pages) > 1)
            title = f"Every effect, by {grouping}, with {100 * self.effect.level:g}% intervals{part}"
            names = [band.name for band in bands if band.kind == "study"]
            alt = (
                f"Forest plot of {len(self.rows):,} effects in {self.rows['study'].nunique():,} studies"
                f"{part}, from {names[0]} to {names[-1]}. The figures are each study's own estimate."
            )
            height = 0.7 + sum(band.height for band in bands)
            plots.append(Plot("forest", title, alt, partial(self._draw, bands), (7.0, height)))
        return plots
