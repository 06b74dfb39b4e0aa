"""How a result table is defined, and those that several kinds of analysis share."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd
import pandera.pandas as pa
import pyarrow

_TYPES = {
    str: ("str", pyarrow.string()),
    float: ("float64", pyarrow.float64()),
    int: ("Int64", pyarrow.int64()),
    bool: ("boolean", pyarrow.bool_()),
}


@dataclass(frozen=True)
class Table:
    """A result table. Its first column is always `analysis`; one that is not given is missing."""

    name: str
    description: str
    columns: Mapping[str, type]
    key: tuple[str, ...] = ()  # with `analysis`, identifies a row
    open: bool = False  # may have further text columns, such as the user's `by` variables

    def conform(self, frame: pd.DataFrame) -> pyarrow.Table:
        """Validate a frame, and convert it for storage."""
        extra = [name for name in frame.columns if name != "analysis" and name not in self.columns]
        if extra and not self.open:
            raise ValueError(f"the table {self.name} has no columns {extra}")
        types = {"analysis": str, **dict.fromkeys(extra, str), **self.columns}
        schema = pa.DataFrameSchema(
            {name: pa.Column(_TYPES[kind][0], nullable=name != "analysis") for name, kind in types.items()},
            unique=["analysis", *extra, *self.key] if self.key else None,
            checks=[pa.Check(_limits_in_order, error="lower is above upper")],
            strict=True,
            name=self.name,
        )
        typed = frame.reset_index(drop=True).reindex(columns=list(types))
        typed = schema.validate(typed.astype({name: _TYPES[kind][0] for name, kind in types.items()}))
        arrow = pyarrow.schema([(name, _TYPES[kind][1]) for name, kind in types.items()])
        return pyarrow.Table.from_pandas(typed, arrow, preserve_index=False).replace_schema_metadata()


def _limits_in_order(frame: pd.DataFrame) -> bool:
    return not ({"lower", "upper"} <= set(frame.columns) and (frame["lower"] > frame["upper"]).any())


ESTIMATE = {"estimate": float, "std_error": float, "lower": float, "upper": float}
T_TEST = {"df": float, "statistic": float, "p_value": float}

NOTES = Table(
    "notes",
    "Cautions about an analysis or a data set",
    {"code": str, "message": str},
)
ESTIMATES = Table(
    "estimates",
    "Each parameter and contrast of a model",
    {"term": str, **ESTIMATE, **T_TEST, "kind": str, "ess": float, "r_hat": float, "mcse": float}
    | {"fmi": float},
    key=("term",),
)
FITS = Table(
    "fits",
    "A row for each fitted model",
    {
        "formula": str,
        "method": str,
        "n_obs": int,
        "n_dropped": int,
        "units": str,
        "deviance": float,
        "aic": float,
        "bic": float,
        "converged": bool,
        "singular": bool,
        "r2_marginal": float,
        "r2_conditional": float,
        "correction": str,
        "rows_digest": str,
        "imputations": int,
    },
)
TESTS = Table(
    "tests",
    "Hypothesis tests",
    {
        "hypothesis": str,
        "test": str,
        "statistic": float,
        "df": int,
        "denominator_df": float,
        "p_value": float,
    },
    key=("hypothesis", "test"),
)
CURVES = Table(
    "curves",
    "Predicted curves, with a row for each point and kind of band",
    {
        "curve": str,
        "x": float,
        "label": str,
        "interval": str,
        "estimate": float,
        "lower": float,
        "upper": float,
    },
)
EFFECTS = Table(
    "effects",
    "Shrunken residuals of each unit above level 1",
    {"level": str, "unit": str, "effect": str, "estimate": float, "std_error": float, "n": int},
)
