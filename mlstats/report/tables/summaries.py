"""The tables of term tests, marginal means, effect sizes and diagnostics."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

import numpy as np
import pandas as pd

from mlstats.errors import InputError, names_in
from mlstats.imputation.pooled import PooledFit
from mlstats.model.design import RESIDUAL
from mlstats.model.result import Fit, FittedModel
from mlstats.model.summaries.means import level_names
from mlstats.report.tables import Keys
from mlstats.resampling.bootstrap import Bootstrap, standardised_sample

_MOST_UNITS = 300  # drawn one by one
_BINS = 30


@contextmanager
def errors_under(key: str, name: str) -> Iterator[None]:
    """Say which entry of the analysis file an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {key} '{name}': {error}") from error


def _labelled(table: pd.DataFrame, name: str, factors: int) -> pd.DataFrame:
    """Write the first few columns as `term`, and the rest of those before the estimate as `by`."""
    first = list(table.columns).index("estimate")
    rows = [level_names(row) for row in table.iloc[:, :first].to_numpy(object)]
    groups = [zip(table.columns[factors:first], row[factors:], strict=True) for row in rows]
    return table.iloc[:, first:].assign(
        name=name,
        term=[" ".join(row[:factors]) for row in rows],
        by=[", ".join(f"{column} = {value}" for column, value in group) for group in groups],
    )


def summary_tables(settings: Keys, fit: FittedModel) -> dict[str, pd.DataFrame]:
    """The tables `anova`, `marginal_means`, `pairwise` and `slopes`, as far as they are asked for."""
    tables = {"anova": fit.anova(**settings["anova"])} if settings["anova"] else {}
    for key in ("marginal_means", "pairwise", "slopes"):
        parts = []
        for name, own in settings[key].items():
            factors = (
                len(names_in("factor", own["factor"])) if key == "marginal_means" else int(key == "pairwise")
            )
            with errors_under(key, name):
                part = _labelled(getattr(fit, key)(**own), name, factors)
            parts.append(part.assign(term=own["x"]) if key == "slopes" else part)
        if parts:
            tables[key] = pd.concat(parts)
    return tables


def effect_size_table(wanted: Mapping[str, Keys], fit: Fit | PooledFit) -> pd.DataFrame:
    """Rows of `effect_sizes` with analytic intervals."""
    parts = []
    for name, own in wanted.items():
        with errors_under("effect_sizes", name):
            parts.append(fit.effect_size(**own).assign(name=name, interval="analytic"))
    return pd.concat(parts).drop(columns=["df", "sd_df"])


def resampled_effect_sizes(
    wanted: Mapping[str, Keys], boot: Bootstrap, intervals: Sequence[str]
) -> pd.DataFrame:
    """Rows of `effect_sizes` for each kind of bootstrap interval."""
    parts = []
    for name, own in wanted.items():
        resampled = standardised_sample(boot, **own)
        for interval in dict.fromkeys(intervals):
            table = resampled.table(interval, boot.fit.level)
            notes = table["reason"].where(table["reason"] != "", table["note"])
            kept = ["term", "versus", "estimate", "std_error", "lower", "upper", "denominator", "sd"]
            parts.append(table[kept].assign(name=name, interval=interval, note=notes))
    return pd.concat(parts)


def _points(rows: pd.DataFrame, singly: bool) -> pd.DataFrame:
    """Pupils are always binned, so that the store has no row for any one of them."""
    if singly and len(rows) <= _MOST_UNITS:
        columns = {"n": 1, "fitted": rows["fitted"], "residual": rows["standardised"]}
        return pd.DataFrame(columns | {"lower": np.nan, "upper": np.nan})
    count = int(np.clip(len(rows) // 40, 1, _BINS))
    bins = rows.groupby(((rows["fitted"].rank(method="min") - 1) * count // len(rows)).to_numpy())
    lower, residual, upper = (bins["standardised"].quantile(share) for share in (0.05, 0.5, 0.95))
    columns = {"n": bins.size(), "fitted": bins["fitted"].mean(), "residual": residual}
    return pd.DataFrame(columns | {"lower": lower, "upper": upper})


def diagnostic_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    """The tables `residual_points` and `collinearity`, where the model has them."""
    tables = {}
    parts = []
    for level in [*fit.n_units, RESIDUAL]:
        with suppress(InputError):
            found = fit.standardised_residuals(level).dropna(subset=["fitted", "standardised"])
            found = found if "effect" in found else found.assign(effect=found.get("response", ""))
            for effect, rows in found.groupby("effect", sort=False):
                parts.append(_points(rows, level != RESIDUAL).assign(level=level, effect=effect))
    if parts:
        tables["residual_points"] = pd.concat(parts)
    with suppress(InputError):
        if len(inflation := fit.collinearity()) > 1:
            tables["collinearity"] = inflation
    return tables
