"""Bias and coverage after `impute`, with a random slope and an interaction on an incomplete predictor."""

import numpy as np
import pandas as pd
from scipy import special

import mlstats
from benchmarks.harness import print_table

_DATA_SETS = 2_000
_SCHOOLS, _PUPILS = 50, 20
_FORMULA = "y ~ x * z + (x | school)"
_TRUTH = pd.Series(
    {
        "Intercept": 0.0,
        "x": 0.5,
        "z": 0.3,
        "x:z": 0.3,
        "var(Intercept | school)": 0.25,
        "var(x | school)": 0.09,
        "var(Residual)": 1.0,
    }
)


def _pupils(seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The full data, and those in which about 30% lack x, more of them where y is high."""
    random, school = np.random.default_rng(seed), np.repeat(np.arange(_SCHOOLS), _PUPILS)
    z = random.normal(size=len(school))
    x = 0.4 * z + random.normal(0, 0.4, _SCHOOLS)[school] + random.normal(0, 0.8, len(school))
    intercepts, slopes = random.normal([0, _TRUTH["x"]], [0.5, 0.3], (_SCHOOLS, 2))[school].T
    y = intercepts + slopes * x + _TRUTH["z"] * z + _TRUTH["x:z"] * x * z + random.normal(size=len(school))
    lacking = random.random(len(school)) < special.expit(y - 1.2)
    full = pd.DataFrame({"school": school, "y": y, "z": z, "x": x})
    return full, full.assign(x=np.where(lacking, np.nan, x))


def _fits(seed: int) -> pd.DataFrame:
    full, data = _pupils(seed)
    imputed = mlstats.impute(_FORMULA, data, imputations=10, chains=1, burn_in=100, thin=15, seed=seed)
    sources = {"Before the loss": full, "Imputed": imputed, "Complete cases": data}
    fits = {name: mlstats.fit(_FORMULA, each) for name, each in sources.items()}
    return pd.concat({name: fit.estimates.set_index("term").loc[_TRUTH.index] for name, fit in fits.items()})


def main() -> None:
    found = pd.concat(_fits(seed) for seed in range(_DATA_SETS))
    truth = _TRUTH[found.index.get_level_values(1)].to_numpy()
    found = found.assign(
        error=found["estimate"] - truth, covered=(found["lower"] < truth) & (truth < found["upper"])
    )
    by_term = found.groupby(level=[1, 0], sort=False)
    table = pd.DataFrame(
        {"bias / SE": by_term["error"].mean() / by_term["error"].std(), "coverage": by_term["covered"].mean()}
    ).unstack(sort=False)
    table.columns = [f"{method}: {figure}" for figure, method in table.columns]
    print_table(f"{_DATA_SETS:,} simulated data sets", table.reset_index(names="Term").to_dict("records"))
