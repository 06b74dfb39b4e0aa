"""Turn stated reliabilities, variances and correlations into each row's error covariance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Flags, Floats, Ints
from mlstats.bayes.settings import Assumptions, Inadmissible, as_mapping, number
from mlstats.data.columns import Factor, as_factor, label
from mlstats.data.frames import require_columns
from mlstats.data.units import clean_ids
from mlstats.errors import InputError, listing, suggestion
from mlstats.formula.evaluation import Evaluator
from mlstats.formula.syntax import Node

_LEAST_GROUP = 30  # rows, for a group's observed variance to bound its error variance


def require_described(data: pd.DataFrame, column: str, missing: Flags) -> None:
    """Refuse the rows that are `missing` from a column that describes the errors."""
    if missing.any():
        rows = listing(data.index[missing], int(missing.sum()))
        raise InputError(
            f"'{column}' describes the errors, but is missing in rows {rows}. Fill or drop them."
        )


@dataclass(frozen=True)
class StatedErrors:
    """Reads settings that are one number, a number for each group of `error_by`, or a column."""

    data: pd.DataFrame  # the rows used, with all their columns
    assumed: Assumptions

    @property
    def groups(self) -> Factor:
        """The groups of `error_by`, or one group."""
        name = self.assumed.error_by
        if name is None:
            return Factor(np.zeros(len(self.data), dtype=np.int64), ("",))
        require_columns(self.data, [name])
        factor = as_factor(clean_ids(self.data[name]))
        require_described(self.data, name, factor.codes < 0)
        return factor.recoded(factor.used(), name)

    def by_row(self, what: str, given: Any) -> Floats:
        """One value for each row."""
        if isinstance(given, str):
            require_columns(self.data, [given])
            values = Evaluator(self.data, {}).numbers(Node("name", given))
            require_described(self.data, given, ~np.isfinite(values))
            return values
        if not isinstance(given, Mapping):
            return np.full(len(self.data), number(what, given))
        if self.assumed.error_by is None:
            raise InputError(f"{what} is given by group, so error_by must name the column of the groups.")
        groups = self.groups
        by_label = {label(key): value for key, value in given.items()}
        if lacking := [level for level in groups.levels if level not in by_label]:
            raise InputError(
                f"{what} lacks {self.assumed.error_by} {listing(lacking)}. Give one for each group."
            )
        return np.array([number(what, by_label[level]) for level in groups.levels])[groups.codes]

    def _observed_variances(self, values: Floats, counted: Ints) -> tuple[Floats, Ints]:
        """Each row's group's observed variance and size, among the rows `counted`."""
        groups = self.groups
        table = pd.Series(values[counted]).groupby(groups.codes[counted]).agg(["var", "size"])
        table = table.reindex(range(len(groups.levels))).fillna(0)
        return table["var"].to_numpy()[groups.codes], table["size"].to_numpy()[groups.codes]

    def error_variance(self, name: str, values: Floats, counted: Ints) -> Floats:
        """Each row's error variance. `counted` are the rows that give the observed variance."""
        if name in self.assumed.reliability:
            return self._from_reliability(name, values, counted)
        given = self.assumed.error_variance[name]
        variance = self.by_row(f"The error variance of '{name}'", given)
        overall = values[counted].var(ddof=1)
        checks = [(variance.min(), overall, ""), (variance[counted].mean(), overall, "")]
        if isinstance(given, Mapping):
            observed, size = self._observed_variances(values, counted)
            groups = self.groups
            checks += [
                (
                    variance[row],
                    observed[row],
                    f" for {self.assumed.error_by} {groups.levels[groups.codes[row]]}",
                )
                for row in np.unique(groups.codes, return_index=True)[1]
                if size[row] >= _LEAST_GROUP
            ]
        for stated, limit, where in checks:
            if not 0 <= stated < limit:
                raise Inadmissible(
                    f"The error variance of '{name}'{where} is {stated:.4g}, but must be from 0 to below its "
                    f"observed variance, {limit:.4g}."
                )
        return variance

    def _from_reliability(self, name: str, values: Floats, counted: Ints) -> Floats:
        given = self.assumed.reliability[name]
        reliability = self.by_row(f"The reliability of '{name}'", given)
        outside = reliability[(reliability <= 0) | (reliability > 1)]
        if len(outside):
            raise Inadmissible(
                f"The reliability of '{name}' is {outside[0]:g}, but must lie in (0, 1]: above 0 and "
                "at most 1."
            )
        if isinstance(given, Mapping):
            observed, size = self._observed_variances(values, counted)
            if size.min() < 2:
                raise InputError(
                    f"A group of '{self.assumed.error_by}' has under two values of '{name}', so a "
                    "reliability does not give its error variance. Merge groups, or give error_variance."
                )
            return (1 - reliability) * observed
        # Rows share one true variance; with one reliability this is (1 - R) times the observed.
        return values[counted].var(ddof=1) / np.mean(1 / reliability[counted]) * (1 / reliability - 1)

    def correlations(self, named: Sequence[str]) -> Floats:
        """Each row's correlations among the errors of `named`, the pupil-level predictors given one."""
        given = self.assumed.error_correlation
        matrices = np.tile(np.eye(len(named)), (len(self.data), 1, 1))
        if isinstance(given, Mapping) and any(key in named for key in given):
            example = "{'maths': {'literacy': 0.5}}"
            pairs = {
                (first, second): value
                for first, row in given.items()
                for second, value in as_mapping("error_correlation", row, example).items()
            }
        else:
            pairs = dict.fromkeys(combinations(named, 2) if given is not None else (), given)
            if not pairs and given not in (None, 0):
                raise InputError("error_correlation needs two pupil-level predictors with error.")
        for (first, second), value in pairs.items():
            if unknown := sorted({first, second} - set(named)):
                name = unknown[0]
                raise InputError(
                    f"error_correlation names '{name}', which is not a pupil-level predictor with a "
                    f"reliability or an error variance.{suggestion(str(name), named)}"
                )
            if first == second or (second, first) in pairs:
                raise InputError(f"Give the error correlation of '{first}' with another variable, and once.")
            values = self.by_row(f"The error correlation of '{first}' and '{second}'", value)
            if np.abs(values).max() > 1:
                raise Inadmissible(
                    f"The error correlation of '{first}' and '{second}' must lie from -1 to 1."
                )
            a, b = named.index(first), named.index(second)
            matrices[:, a, b] = matrices[:, b, a] = values
        if len(named) > 2 and np.linalg.eigvalsh(matrices).min() < -1e-12:
            raise Inadmissible(
                f"No errors can have these correlations: their matrix is not positive semi-definite. One "
                f"correlation among {len(named)} errors must lie from {-1 / (len(named) - 1):.3g} to 1."
            )
        return matrices
