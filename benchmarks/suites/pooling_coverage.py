"""Coverage of Rubin's rules and of the bootstraps of a pooled fit, by simulation."""

import numpy as np
import pandas as pd
from scipy import special

import mlstats
from benchmarks.harness import print_table

_DATA_SETS = 200
_SCHOOLS, _PUPILS = 50, 10
_FORMULA = "y ~ x + arm + (1 | school)"
_TRUTH = pd.Series({"x": 0.5, "arm": 0.3, "var(Intercept | school)": 0.25})


def _pupils(seed: int, slope_sd: float) -> pd.DataFrame:
    """About a third lack x, more of them where y is low."""
    generator = np.random.default_rng(seed)
    school = np.repeat(np.arange(_SCHOOLS), _PUPILS)
    arm = school % 2
    x = generator.normal(size=len(school))
    intercepts = generator.normal(0, 0.5, _SCHOOLS)
    slopes = generator.normal(_TRUTH["x"], slope_sd, _SCHOOLS)
    y = intercepts[school] + slopes[school] * x + _TRUTH["arm"] * arm + generator.normal(size=len(school))
    lacking = generator.random(len(school)) < special.expit(-0.7 - 0.8 * y)
    return pd.DataFrame({"school": school, "arm": arm, "y": y, "x": np.where(lacking, np.nan, x)})


def _covered(seed: int, slope_sd: float) -> pd.DataFrame:
    data = _pupils(seed, slope_sd)
    imputed = mlstats.impute(_FORMULA, data, imputations=10, burn_in=50, thin=10, seed=seed)
    pooled = mlstats.fit(_FORMULA, imputed)
    within = mlstats.bootstrap(mlstats.fit(_FORMULA, list(imputed)), "cluster", 200, seed)
    tables = {
        "Complete cases": mlstats.fit(_FORMULA, data).estimates,
        "Rubin's rules": pooled.estimates,
        "Bootstrap of each frame": within.intervals(),
        "Bootstrap, then impute": mlstats.bootstrap(pooled, "cluster", 30, seed).intervals(),
    }
    limits = {name: table.set_index("term").loc[_TRUTH.index] for name, table in tables.items()}
    return pd.DataFrame({name: _TRUTH.between(own["lower"], own["upper"]) for name, own in limits.items()})


def main() -> None:
    for title, slope_sd in (("The model is right", 0.0), ("Slopes vary, but both models omit that", 0.4)):
        coverage = sum(_covered(seed, slope_sd) for seed in range(_DATA_SETS)) / _DATA_SETS
        print_table(
            f"{title}: coverage of 95% intervals", coverage.reset_index(names="Term").to_dict("records")
        )
