"""Who lacks what, and how the values imputed compare with those observed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.data.columns import Factor, as_factor, label, read_column
from mlstats.data.units import Grouping, clean_ids, make_grouping

ROW = "row"  # the level of a variable that belongs to no unit
_BINS = 20
_FEWEST_IN_A_TAIL = 5  # observed values beyond each end of a histogram, so that it shows nobody's extreme


def units_of(data: pd.DataFrame, level: str, hierarchy: Iterable[str]) -> Grouping:
    """The units of a level such as `school` or `school:class`."""
    columns = [level] if level in data else level.split(":")
    ids = pd.DataFrame({name: clean_ids(data[name]) for name in dict.fromkeys([*hierarchy, *columns])})
    return make_grouping(ids, columns, hierarchy)


@dataclass(frozen=True)
class ImputedVariable:
    """One variable of an imputation model. Its cases are the rows, or the units of its level."""

    column: pd.Series
    kind: str
    drawn: pd.DataFrame  # by position and imputation
    case: Ints  # of each row

    @property
    def gaps(self) -> Flags:
        """The rows that lack a value."""
        gaps = np.zeros(len(self.column), dtype=bool)
        gaps[self.drawn.index] = True
        return gaps

    @property
    def unknown(self) -> Flags:
        """Which rows of `drawn` were imputed, and not copied from another row of their unit."""
        return np.isin(self.case[self.drawn.index], self.case[~self.gaps], invert=True)

    @property
    def observed(self) -> pd.Series:
        """The value of each case that has one."""
        rows = np.flatnonzero(~self.gaps)
        return self.column.iloc[rows[np.unique(self.case[rows], return_index=True)[1]]]

    @property
    def imputed(self) -> pd.DataFrame:
        """The values of each case that has none, by imputation."""
        drawn = self.drawn[self.unknown]
        return drawn.iloc[np.unique(self.case[drawn.index], return_index=True)[1]]

    def numbers(self) -> tuple[Floats, Floats]:
        """The observed values of a continuous variable, and all its imputed ones."""
        observed = read_column(self.observed)
        observed = observed.as_numbers() if isinstance(observed, Factor) else observed
        return observed, self.imputed.to_numpy(float).ravel()

    def shares(self) -> pd.DataFrame:
        """category, observed and imputed: the share of the values in each category."""
        factor = as_factor(self.observed)
        observed = pd.Series(np.bincount(factor.codes, minlength=len(factor.levels)), map(str, factor.levels))
        imputed = (
            pd.Series(self.imputed.to_numpy().ravel()).value_counts().rename(lambda own: str(label(own)))
        )
        counts = pd.concat({"observed": observed, "imputed": imputed}, axis=1).fillna(0)
        counts = counts[counts.any(axis=1)]
        return (counts / counts.sum()).reset_index(names="category")


def pattern_table(variables: Mapping[str, ImputedVariable], rows: int) -> pd.DataFrame:
    """missing, n_rows and share for each set of variables that rows lack together, the commonest first."""
    names = np.array(list(variables), dtype=str)
    gaps = np.reshape([own.gaps for own in variables.values()], (len(names), rows)).T.astype(bool)
    packed = pd.DataFrame(np.packbits(np.column_stack([gaps, np.zeros(rows, dtype=bool)]), axis=1))
    pattern = packed.groupby(list(packed.columns)).ngroup().to_numpy()
    _, firsts, counts = np.unique(pattern, return_index=True, return_counts=True)
    table = pd.DataFrame({"missing": [", ".join(names[gaps[row]]) for row in firsts], "n_rows": counts})
    table = table.sort_values("n_rows", ascending=False, kind="stable", ignore_index=True)
    return table.assign(share=table["n_rows"] / rows)


def cluster_table(variables: Mapping[str, ImputedVariable], units: Grouping) -> pd.DataFrame:
    """unit, variable, n_rows, n_missing and share."""
    sizes = np.bincount(units.codes)
    table = pd.DataFrame(
        {
            "unit": np.tile(units.labels(), len(variables)),
            "variable": np.repeat(list(variables), len(sizes)),
            "n_rows": np.tile(sizes, len(variables)),
            "n_missing": np.ravel([np.bincount(units.codes, own.gaps) for own in variables.values()]),
        }
    ).astype({"n_missing": int})
    return table.assign(share=table["n_missing"] / table["n_rows"])


def _stacked(parts: Sequence[pd.DataFrame], columns: Sequence[str]) -> pd.DataFrame:
    return (pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()).reindex(columns=columns)


def _moments(values: Floats) -> list[float]:
    return [values.mean(), values.std(ddof=1) if len(values) > 1 else np.nan]


def comparison_table(variables: Mapping[str, ImputedVariable]) -> pd.DataFrame:
    """A continuous variable's mean and SD, and each category's share, when observed and when imputed."""
    parts = []
    for name, own in variables.items():
        if own.imputed.empty:
            continue
        if own.kind == "continuous":
            observed, imputed = map(_moments, own.numbers())
            part = pd.DataFrame(
                {"statistic": ["mean", "sd"], "category": "", "observed": observed, "imputed": imputed}
            )
        else:
            part = own.shares().assign(statistic="share")
        parts.append(part.assign(variable=name, n_observed=len(own.observed), n_imputed=len(own.imputed)))
    columns = ["variable", "statistic", "category", "observed", "imputed", "n_observed", "n_imputed"]
    return _stacked(parts, columns)


def _bin_edges(observed: Floats, imputed: Floats) -> Floats:
    """Round edges over the bulk of the values. Each bin holds equally many whole-number scores."""
    tail = min(max(0.005, _FEWEST_IN_A_TAIL / len(observed)), 0.25)
    low = min(np.quantile(observed, tail), np.quantile(imputed, 0.01))
    high = max(np.quantile(observed, 1 - tail), np.quantile(imputed, 0.99))
    rough = (high - low) / _BINS or 1.0
    steps = 10 ** np.floor(np.log10(rough)) * np.array([1, 2, 5, 10])
    width = steps[np.abs(np.log(steps / rough)).argmin()]
    offset = 0.0
    if not (observed % 1).any():
        width = max(width, 1.0)
        offset = 0.5
    return np.arange(np.floor((low + offset) / width), np.floor((high + offset) / width) + 2) * width - offset


def histogram_table(variables: Mapping[str, ImputedVariable]) -> pd.DataFrame:
    """Each continuous variable's shares in bins from lower to upper. The end bins hold all beyond them."""
    parts = []
    for name, own in variables.items():
        if own.kind != "continuous" or own.imputed.empty:
            continue
        observed, imputed = own.numbers()
        edges = _bin_edges(observed, imputed)
        part = pd.DataFrame({"variable": name, "lower": edges[:-1], "upper": edges[1:]})
        for source, values in (("observed", observed), ("imputed", imputed)):
            part[source] = np.histogram(values.clip(edges[0], edges[-1]), edges)[0] / len(values)
        parts.append(part)
    return _stacked(parts, ["variable", "lower", "upper", "observed", "imputed"])
