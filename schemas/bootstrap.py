"""The `bootstrap` block of an analysis, and the tables that it writes."""

from typing import Literal

from pydantic import Field

from mlstats.resampling.job import MOST_REPLICATES
from schemas.settings import Settings
from schemas.table import Table

INTERVALS = Table(
    "intervals",
    "Bootstrap intervals",
    {
        "term": str,
        "interval": str,
        "level": float,
        "estimate": float,
        "lower": float,
        "upper": float,
        "reason": str,
    },
    key=("term", "interval"),
)
BOOTSTRAP = Table(
    "bootstrap",
    "Bootstrap bias and standard errors, with counts of replicates",
    {
        "term": str,
        "estimate": float,
        "bias": float,
        "std_error": float,
        "method": str,
        "replicates": int,
        "failed": int,
        "singular": int,
    },
    key=("term",),
)
REPLICATES = Table(
    "replicates",
    "Every replicate of every term",
    {"replicate": int, "term": str, "value": float, "converged": bool, "singular": bool},
)


class BootstrapSettings(Settings):
    """The arguments of `mlstats.bootstrap`, and the intervals wanted."""

    method: Literal["residual", "parametric"] = "residual"
    replicates: int = Field(999, ge=2, le=MOST_REPLICATES, strict=True)
    intervals: list[Literal["percentile"]] = Field(["percentile"], min_length=1)
