"""How often intervals hold the truth when primaries feed many secondaries, and effects are skewed.

Run it with `python examples/crossed_coverage.py`; docs/crossed.md has the results.
"""

import numpy as np
import pandas as pd

import mlstats

PRIMARIES = 80
SECONDARIES = 40
PUPILS = 15  # in each primary

generator = np.random.default_rng(1)
primary = np.repeat(np.arange(PRIMARIES), PUPILS)
nearby = generator.integers(-2, 3, len(primary))  # each primary feeds the five nearest secondaries
design = pd.DataFrame(
    {
        "primary": primary,
        "secondary": (primary * SECONDARIES // PRIMARIES + nearby) % SECONDARIES,
        "x": generator.normal(size=len(primary)),
    }
)
truth = {
    "Intercept": 0,
    "x": 0.5,
    "var(Intercept | primary)": 0.4,
    "var(Intercept | secondary)": 0.3,
    "var(Residual)": 1,
}
model = mlstats.stated_model("y ~ x + (1 | primary) + (1 | secondary)", design, truth)

for distribution in ("normal", {"distribution": "chi-square", "df": 4}):
    study = mlstats.coverage_study(
        model,
        ["parametric", "residual"],
        data_sets=400,
        replicates=199,
        effects=distribution,
        errors=distribution,
        terms=list(truth),
        seed=1,
    )
    print(study.effects)
    print(study.table.pivot(index="term", columns="method", values="coverage").to_string(), flush=True)
