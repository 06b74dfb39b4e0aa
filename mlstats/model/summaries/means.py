"""Marginal means, simple slopes and their comparisons."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.data.columns import as_factor, label
from mlstats.errors import InputError, listing
from mlstats.model.inference import Inference, t_columns
from mlstats.model.summaries.columns import FixedPart
from mlstats.model.summaries.grid import ReferenceGrid
from mlstats.model.summaries.multiplicity import adjusted

Scale = Literal["link", "response"]
ComparisonScale = Literal["link", "response", "ratio"]
_NOT_ESTIMABLE = "not estimable: it needs a cell that is empty, or a coefficient that was dropped"
_MOST_COMPARISONS = 20_000


class Quantities(NamedTuple):
    """Functions of the fixed effects, with their gradients in the formula's columns."""

    values: Floats
    gradients: Floats  # (quantities, columns)

    def minus(self, other: "Quantities", divisor: float = 1.0) -> "Quantities":
        """The differences, divided by a number."""
        return Quantities(
            (self.values - other.values) / divisor, (self.gradients - other.gradients) / divisor
        )

    def take(self, which: Any) -> "Quantities":
        """Some of them."""
        return Quantities(self.values[which], self.gradients[which])


@dataclass(frozen=True)
class Means:
    """What a fit says of the cells of a reference grid."""

    part: FixedPart
    grid: ReferenceGrid
    inference: Inference
    level: float

    @property
    def _family(self) -> Any:
        return self.part.design.family

    def _at(self, scale: str, moved: dict[str, float] | None = None) -> Quantities:
        rows, family = self.grid.rows(moved), self._family
        coefficients = self.part.coefficients(rows)
        predictor = coefficients @ self.inference.values[: coefficients.shape[1]]
        if scale != "response" or family.name == "gaussian":
            return Quantities(predictor, rows)
        rows = np.where(self.part.estimable(rows)[:, None], rows, np.nan)
        return Quantities(family.mean(predictor), family.mean_slope(predictor)[:, None] * rows)

    def _quantities(self, scale: str, slope: str | None) -> Quantities:
        if slope is None:
            return self._at(scale)
        step = self.grid.step(slope)
        return self._at(scale, {slope: step}).minus(self._at(scale, {slope: -step}), 2 * step)

    def _infer(self, quantities: Quantities) -> pd.DataFrame:
        """The columns of `t_columns`, by the delta method, and a note."""
        known = self.part.estimable(quantities.gradients)
        gradients = self.part.coefficients(quantities.gradients[known])
        varies = np.flatnonzero(known)[gradients.any(axis=1)]
        std_error, df = np.full((2, len(known)), np.nan)
        found = self.inference.linear_combinations(gradients[gradients.any(axis=1)], self.level)
        std_error[varies], df[varies] = found["std_error"], found["df"]
        table = pd.DataFrame(t_columns(np.where(known, quantities.values, np.nan), std_error, df, self.level))
        table = table[["estimate", "std_error", "df", "lower", "upper", "statistic", "p_value"]]
        notes = np.where(known, "the model fixes this value", _NOT_ESTIMABLE)
        notes[varies] = ""
        return table.assign(note=notes)

    def means(self, scale: str) -> pd.DataFrame:
        """Each cell's mean. On the scale of the response, the limits are those of the link, carried back."""
        table = self._infer(self._at("link")).drop(columns=["statistic", "p_value"])
        if scale == "response" and (family := self._family).name != "gaussian":
            table["std_error"] *= family.mean_slope(table["estimate"].to_numpy())
            for name in ("estimate", "lower", "upper"):
                table[name] = family.mean(table[name].to_numpy())
        return pd.concat([self.grid.cells, table], axis=1)

    def slopes(self, x: str, scale: str) -> pd.DataFrame:
        """Each cell's derivative along a covariate."""
        return pd.concat([self.grid.cells, self._infer(self._quantities(scale, x))], axis=1)

    def comparisons(
        self, factors: int, control: Any, slope: str | None, adjust: str, scale: str
    ) -> pd.DataFrame:
        """Compare the cells of the first few `factors`, as one family in each cell of the others."""
        if scale == "ratio":
            self._require_ratios(slope)
        cells, quantities = self.grid.cells, self._quantities(scale, slope)
        compared = cells.iloc[:, :factors].drop_duplicates()
        names = [" ".join(_level_names(row)) for row in compared.itertuples(index=False)]
        first, second = np.array(_pairs(compared, control)).T
        if len(first) * len(cells) // len(names) > _MOST_COMPARISONS:
            raise InputError(
                f"That is more than {_MOST_COMPARISONS:,} comparisons. Give a control, or use at."
            )
        sign = "/" if scale == "ratio" else "-"
        terms = pd.DataFrame(
            {"term": [f"{names[a]} {sign} {names[b]}" for a, b in zip(first, second, strict=True)]}
        )

        families = []
        for start in range(0, len(cells), len(names)):
            table = self._infer(quantities.take(start + first).minus(quantities.take(start + second)))
            tested = table["statistic"].notna().to_numpy()
            means = len({*first[tested], *second[tested]})
            table = self._adjusted(table, adjust, means)
            by = cells.iloc[[start] * len(terms), factors:].reset_index(drop=True)
            families.append(pd.concat([terms, by, _as_ratios(table) if scale == "ratio" else table], axis=1))
        return pd.concat(families, ignore_index=True)

    def _adjusted(self, table: pd.DataFrame, adjust: str, means: int) -> pd.DataFrame:
        tested = table.dropna(subset="statistic")
        if tested.empty:
            return table
        p, multiples = adjusted(
            tested["statistic"].to_numpy(), tested["df"].to_numpy(), adjust, means, self.level
        )
        margin = multiples * tested["std_error"]
        p_value = pd.Series(p, tested.index)
        return table.assign(
            lower=tested["estimate"] - margin, upper=tested["estimate"] + margin, p_value=p_value
        )

    def _require_ratios(self, slope: str | None) -> None:
        family = self._family
        if family.name == "gaussian" or family.link.name not in ("logit", "log") or slope:
            raise InputError(
                "A ratio compares means under a logit or log link, as odds or rates. Use scale='link' or "
                "'response' here."
            )


def _level_names(values: Sequence[Any]) -> list[str]:
    return [f"{value:g}" if isinstance(value, float) and value % 1 else label(value) for value in values]


def _pairs(compared: pd.DataFrame, control: Any) -> list[tuple[int, int]]:
    """Each earlier level less each later one, or each level less the control."""
    count = len(compared)
    if count < 2:
        raise InputError(f"{listing(compared.columns)} has one value here, so there is nothing to compare.")
    if control is None:
        return list(combinations(range(count), 2))
    wanted = list(control) if np.ndim(control) else [control]
    matches = np.full(count, len(wanted) == compared.shape[1])
    for (_, column), value in zip(compared.items(), wanted, strict=False):
        factor = as_factor(column)
        matches &= factor.codes == factor.find([value])[0]
    if not matches.any():
        known = "; ".join(f"{name} has {listing(own.unique(), most=12)}" for name, own in compared.items())
        raise InputError(f"control must give a value of each factor compared, not {control!r}: {known}.")
    return [(int(other), int(matches.argmax())) for other in np.flatnonzero(~matches)]


def _as_ratios(table: pd.DataFrame) -> pd.DataFrame:
    ratios = np.exp(table[["estimate", "lower", "upper"]])
    return table.assign(**ratios, std_error=table["std_error"] * ratios["estimate"])
