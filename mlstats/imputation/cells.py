"""Imputed values as one long table of numbers and text, and back."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mlstats.data.columns import as_factor, label
from mlstats.imputation.result import Imputations


def cell_table(imputed: Imputations) -> pd.DataFrame:
    """variable, row (its index), position, imputation, and a number's value or another category."""
    parts = [pd.DataFrame(columns=["variable", "row", "position", "imputation"])] * (not imputed.values)
    for name, drawn in imputed.values.items():
        positions = np.repeat(drawn.index, len(imputed))
        part = pd.DataFrame({"variable": name, "row": imputed.data.index[positions], "position": positions})
        part["imputation"] = np.tile(np.arange(len(imputed)), len(drawn))
        values = pd.Series(drawn.to_numpy().ravel())
        if values.dtype.kind in "iuf":
            parts.append(part.assign(value=values))
        else:
            codes, distinct = pd.factorize(values)
            parts.append(part.assign(category=np.array([str(label(own)) for own in distinct])[codes]))
    return pd.concat(parts, ignore_index=True)


def values_from(cells: pd.DataFrame, data: pd.DataFrame) -> Mapping[str, pd.DataFrame]:
    """The `Imputations.values` of a `cell_table`. A category is taken from a row that has it."""
    values = {}
    for name, own in cells.groupby("variable", sort=False):
        count = int(own["imputation"].max()) + 1
        drawn = own["value"].to_numpy(float)
        if own["category"].notna().any():
            factor = as_factor(data[name])
            codes, rows = np.unique(factor.codes, return_index=True)
            donors = {
                str(factor.levels[code]): row for code, row in zip(codes, rows, strict=True) if code >= 0
            }
            drawn = data[name].iloc[own["category"].map(donors)].to_numpy()
        positions = own["position"].to_numpy(np.int64)[::count]
        values[str(name)] = pd.DataFrame(drawn.reshape(-1, count), positions, dtype=drawn.dtype)
    return values
