"""An estimate and its intervals, as a sentence quotes them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from mlstats.display import decimal_places, format_number, with_places
from mlstats.report.content import AnalysisView

Span = tuple[str, float, float]  # what an interval is called, and its limits


@dataclass(frozen=True)
class Quoted:
    """An estimate, with each interval that the analysis gives it."""

    estimate: float
    std_error: float
    spans: tuple[Span, ...]

    @classmethod
    def of(cls, view: AnalysisView, row: Mapping[Any, Any], resampled: bool = True) -> Self:
        """A row's estimate and interval, with any first kind of bootstrap interval of its term."""
        credible = "credible " * (view.settings["kind"] == "mcmc")
        spans = [(f"{view.percent} {credible}interval", row["lower"], row["upper"])]
        if resampled and (limits := view.bootstrap_limits.get(row["term"])):
            spans.append((f"by the {view.table('bootstrap')['method'].iloc[0]} bootstrap,", *limits))
        known = tuple(span for span in spans if pd.notna(span[1]) and pd.notna(span[2]))
        return cls(row["estimate"], row.get("std_error", math.nan), known)

    @property
    def is_clear(self) -> bool:
        """Whether every interval lies on the estimate's side of zero."""
        limits = [limit for _, *ends in self.spans for limit in ends]
        return bool(limits) and all(limit * self.estimate > 0 for limit in limits)

    def times(self, factor: float) -> Self:
        """The same in other units, or with the other sign."""
        spans = tuple(
            (name, factor * low, factor * high) if factor > 0 else (name, factor * high, factor * low)
            for name, low, high in self.spans
        )
        return replace(
            self, estimate=factor * self.estimate, std_error=abs(factor) * self.std_error, spans=spans
        )

    def number(self, value: float) -> str:
        """A value to the second digit of the standard error, or further if it would then seem to be zero."""
        places = decimal_places(value, std_error=10 * self.std_error) if math.isfinite(value) else 0
        if places is not None and value != 0 and round(value, places) == 0:
            places = decimal_places(value, std_error=100 * abs(value))
        return with_places(value, places)

    def text(self, written: Callable[[float], str] | None = None, between: str = "") -> str:
        """Such as "0.25 (95% interval 0.10 to 0.40)". The words `between` follow the estimate."""
        written = written or self.number
        spans = "; ".join(f"{name} {written(low)} to {written(high)}" for name, low, high in self.spans)
        return written(self.estimate) + f" {between}" * bool(between) + f" ({spans})" * bool(spans)


def ratio_text(log: float) -> str:
    """A ratio, from its log: to three digits, or to as many more as tell it from 1."""
    with np.errstate(over="ignore"):
        ratio = float(np.exp(log))
    if not 1e-3 < ratio < 100:
        return format_number(ratio) if ratio < 1e6 else f"{ratio:.2g}"
    if 0 < abs(ratio - 1) < 0.05:
        return f"{ratio:.{min(1 - math.floor(math.log10(abs(ratio - 1))), 8)}f}"
    return f"{ratio:#.3g}".rstrip(".")


def p_text(p_value: float) -> str:
    """Such as "p = 0.012" or "p < 0.001"."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.3f}"
