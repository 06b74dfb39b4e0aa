"""Marginal means, simple slopes and their comparisons."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from mlstats.arrays import Floats
from mlstats.data.columns import as_factor, label
from mlstats.errors import InputError, listing
from mlstats.model.families.categories import Categorical
from mlstats.model.families.ordinal import Ordinal
from mlstats.model.family import Family
from mlstats.model.inference import Inference, t_columns
from mlstats.model.structures.responses import RESPONSE
from mlstats.model.summaries.columns import FixedPart
from mlstats.model.summaries.grid import ReferenceGrid
from mlstats.model.summaries.multiplicity import adjusted

Scale = Literal["link", "response"]
ComparisonScale = Literal["link", "response", "ratio"]
_NOT_ESTIMABLE = "not estimable: it needs a cell that is empty, or a coefficient that was dropped"
_NO_OFFSET = "with an offset of 0"
_OVER_THRESHOLDS = "a mean over the thresholds, at which it differs; see ratios(), or use scale='response'"
_MOST_COMPARISONS = 20_000
_STEP = 1e-4


class Quantities(NamedTuple):
    """Functions of the fixed effects, with their gradients as sums of coefficients."""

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
    def _family(self) -> Family:
        return self.part.design.family

    def _by_category(self, scale: str) -> bool:
        return scale == "response" and isinstance(self._family, Categorical)

    def _cells(self, scale: str) -> pd.DataFrame:
        """The grid's cells, for each response or category in turn if there are several."""
        outcomes = self._family.categories if self._by_category(scale) else self.part.equations
        if len(outcomes) == 1 or (self._family.name == "ordinal" and scale != "response"):
            return self.grid.cells
        column = RESPONSE if self.part.design.level_one.responses else "category"
        return pd.concat([self.grid.cells.assign(**{column: own}) for own in outcomes], ignore_index=True)

    def _at(self, scale: str, moved: dict[str, float] | None = None) -> Quantities:
        """In the order of `_cells`. An ordinal model's latent mean is measured from its mean threshold."""
        part = self.part
        rows = self.grid.rows(moved)
        sums = np.array([part.sums(rows, equation) for equation in range(len(part.equations))])
        coefficients = self.inference.values[: self.inference.parameters.n_fixed]
        values = np.array([part.contrasts(own) @ coefficients for own in sums])
        if scale == "response" and self._family.name != "gaussian":
            sums[:, ~np.all([part.estimable(own) for own in sums], axis=0)] = np.nan
            values, sums = _carried_back(self._family, values, sums)
        elif self._family.name == "ordinal":
            return Quantities(values.mean(axis=0), sums.mean(axis=0))
        return Quantities(values.ravel(), np.vstack(list(sums)))

    def _quantities(self, scale: str, slope: str | None) -> Quantities:
        if slope is None:
            return self._at(scale)
        step = self.grid.step(slope)
        return self._at(scale, {slope: step}).minus(self._at(scale, {slope: -step}), 2 * step)

    def _infer(self, quantities: Quantities) -> pd.DataFrame:
        """The columns of `t_columns`, by the delta method, and a note."""
        known = self.part.estimable(quantities.gradients)
        gradients = self.part.contrasts(quantities.gradients[known])
        varies = np.flatnonzero(known)[gradients.any(axis=1)]
        std_error, df = np.full((2, len(known)), np.nan)
        found = self.inference.linear_combinations(gradients[gradients.any(axis=1)], self.level)
        std_error[varies], df[varies] = found["std_error"], found["df"]
        table = pd.DataFrame(t_columns(np.where(known, quantities.values, np.nan), std_error, df, self.level))
        table = table[["estimate", "std_error", "df", "lower", "upper", "statistic", "p_value"]]
        notes = np.where(known, "the model fixes this value", _NOT_ESTIMABLE)
        notes[varies] = ""
        return table.assign(note=notes)

    def _with_scale_note(self, table: pd.DataFrame, quantities: Quantities, scale: str) -> pd.DataFrame:
        """Say where a difference depends on the offset, or is one number for several thresholds."""
        family = self._family
        if scale == "response" and self.part.design.offset is not None:
            return table.assign(note=table["note"].replace("", _NO_OFFSET))
        if not isinstance(family, Ordinal) or scale == "response":
            return table
        names = self.part.design.fixed.names
        relaxed = [
            family.equation_of(name) is not None and name not in family.equation_names for name in names
        ]
        averaged = (np.abs(self.part.contrasts(quantities.gradients)[:, relaxed]) > 1e-9).any(axis=1)
        return table.assign(note=table["note"].mask(averaged & (table["note"] == ""), _OVER_THRESHOLDS))

    def means(self, scale: str) -> pd.DataFrame:
        """Each cell's mean. On the scale of the response, limits are carried back from the link or logit."""
        table = self._infer(self._at(scale)).drop(columns=["statistic", "p_value"])
        limits = ["lower", "upper"]
        if self._by_category(scale):
            chance = table[["estimate"]].to_numpy()
            steps = (table[limits].to_numpy() - chance) / (chance * (1 - chance)).clip(1e-300)
            table[limits] = special.expit(special.logit(chance) + steps)
        elif scale == "response":
            table[limits] = self._family.mean(self._infer(self._at("link"))[limits].to_numpy())
        if self.part.design.offset is not None:
            table["note"] = table["note"].replace("", _NO_OFFSET)
        return pd.concat([self._cells(scale), table], axis=1)

    def slopes(self, x: str, scale: str) -> pd.DataFrame:
        """Each cell's derivative along a covariate."""
        slopes = self._quantities(scale, x)
        table = self._with_scale_note(self._infer(slopes), slopes, scale)
        return pd.concat([self._cells(scale), table], axis=1)

    def comparisons(
        self, factors: int, control: Any, slope: str | None, adjust: str, scale: str
    ) -> pd.DataFrame:
        """Compare the cells of the first few `factors`, as one family in each cell of the others."""
        if scale == "ratio":
            self._require_ratios(slope)
        cells = self._cells(scale)
        quantities = self._quantities(scale, slope)
        compared = cells.iloc[:, :factors].drop_duplicates()
        names = [" ".join(level_names(row)) for row in compared.itertuples(index=False)]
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
            differences = quantities.take(start + first).minus(quantities.take(start + second))
            table = self._with_scale_note(self._infer(differences), differences, scale)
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


def _carried_back(family: Family, values: Floats, sums: Floats) -> tuple[Floats, Floats]:
    """The means or probabilities at (equations, cells) values, with their gradients by the chain rule."""
    if not isinstance(family, Categorical):
        return family.mean(values), family.mean_slope(values)[:, :, None] * sums
    steps = _STEP * np.eye(len(values))[:, :, None]
    slopes = [
        (family.expected(values + step) - family.expected(values - step)) / (2 * _STEP) for step in steps
    ]
    return family.expected(values), np.einsum("eoc,eck->ock", slopes, sums)


def level_names(values: Sequence[Any]) -> list[str]:
    """Write a cell's values as text."""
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
