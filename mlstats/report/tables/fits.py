"""The tables that every kind with a `Fit` shares."""

from collections.abc import Mapping
from hashlib import sha256

import numpy as np
import pandas as pd

from mlstats.display import unit_counts
from mlstats.imputation.pooled import PooledFit
from mlstats.model.inference import Test
from mlstats.model.result import Fit, FittedModel
from mlstats.model.summaries.methods import fit_measures
from mlstats.model.summaries.references import reference_categories
from mlstats.notes import Note
from mlstats.resampling.significance import BootstrapTest


def fit_tables(fit: Fit | PooledFit) -> dict[str, pd.DataFrame]:
    """The tables `estimates`, `fits`, `effects` and `reference_categories`."""
    names = ("formula", "method", "n_obs", "n_dropped", "deviance", "aic", "bic", "converged", "singular")
    facts = {name: getattr(fit, name, np.nan) for name in names}  # a pooled fit has no criteria
    facts["units"] = unit_counts(fit.n_units)
    if isinstance(fit, PooledFit):
        facts["imputations"] = fit.n_imputations
    tables = {"estimates": fit.estimates, "fits": pd.DataFrame([facts])}
    if fit.n_units:
        tables["effects"] = pd.concat([fit.residuals(level).assign(level=level) for level in fit.n_units])
    return tables | reference_tables(reference_categories(fit._design))


def fit_facts(fit: FittedModel) -> dict[str, object]:
    """The columns of `fits` that let models be set side by side."""
    digest = sha256(np.packbits(fit._design.used).tobytes()).hexdigest()[:16]
    return {**fit_measures(fit), "correction": fit._inference.method, "rows_digest": digest}


def reference_tables(references: Mapping[str, str]) -> dict[str, pd.DataFrame]:
    """The table `reference_categories`, if it has any rows."""
    table = pd.DataFrame(references.items(), columns=["term", "reference"])
    return {"reference_categories": table} if references else {}


def tests_table(tests: Mapping[str, Test]) -> pd.DataFrame:
    """The table `tests`, from tests by hypothesis."""
    names = ("statistic", "df", "denominator_df", "p_value")
    return pd.DataFrame(
        {"hypothesis": hypothesis, "test": test.name, **{name: getattr(test, name) for name in names}}
        for hypothesis, test in tests.items()
    )


def notes_of_tests(tests: Mapping[str, Test | BootstrapTest]) -> list[Note]:
    """The tests' cautions, each under its test's name."""
    return [Note(note.code, f"Test '{name}': {note}") for name, test in tests.items() for note in test.notes]


def curve_table(name: str, interval: str, curve: pd.DataFrame) -> pd.DataFrame:
    """Rows of `curves` from a curve, whose first column is x. Categories are numbered and labelled."""
    x = curve.iloc[:, 0]
    limits = curve.loc[:, ~curve.columns.duplicated(keep="last")][["estimate", "lower", "upper"]]
    if x.dtype.kind == "M":  # on an axis of years
        x = x.dt.year + (x.dt.dayofyear - 1 + x.dt.hour / 24) / (365 + x.dt.is_leap_year)
    elif x.dtype.kind == "m":
        x = x / pd.Timedelta(days=1)
    if x.dtype.kind in "iuf":
        return limits.assign(curve=name, interval=interval, x=x, label=None)
    return limits.assign(curve=name, interval=interval, x=np.arange(len(x)), label=x.astype(str))
