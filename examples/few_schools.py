"""How often each test rejects a true null hypothesis at 5%, in simulated cluster trials with few schools.

Run `python examples/few_schools.py [TRIALS]`; it prints the table of docs/inference.md.
"""

import sys

import numpy as np
import pandas as pd

import mlstats

FORMULA = "y ~ treated + (1 | school)"
REPLICATES = 199
# The schools' sizes, the share of them that is treated, and the treated schools' SD over the controls'.
SCENARIOS = {
    "Equal schools and arms": ([20], 1 / 2, 1.0),
    "5 to 80 pupils": ([5, 10, 20, 80], 1 / 2, 1.0),
    "A third treated, with twice the SD": ([5, 10, 20, 80], 1 / 3, 2.0),
}


def draw_trial(schools, sizes, share, spread, generator):
    """Pupils' scores with no effect of treatment. The control schools have an ICC of 0.15."""
    school = np.repeat(np.arange(schools), generator.permutation(np.resize(sizes, schools)))
    treated = np.arange(schools) < round(schools * share)
    effects = generator.normal(0, np.sqrt(0.15) * np.where(treated, spread, 1.0))
    y = effects[school] + generator.normal(0, np.sqrt(0.85), len(school))
    return pd.DataFrame({"school": school, "treated": treated[school].astype(float), "y": y})


def rejections(data, seed):
    """Whether each method finds an effect."""
    fit = mlstats.fit(FORMULA, data)
    tests = {
        "Satterthwaite": fit.wald_test("treated"),
        "Kenward-Roger": mlstats.fit(FORMULA, data, df="kenward-roger").wald_test("treated"),
        "CR2": mlstats.fit(FORMULA, data, robust="CR2").wald_test("treated"),
        "Parametric bootstrap test": mlstats.bootstrap_test(fit, "treated", "parametric", REPLICATES, seed),
        "Wild bootstrap test": mlstats.bootstrap_test(fit, "treated", "wild", REPLICATES, seed),
    }
    interval = mlstats.bootstrap(fit, "residual", REPLICATES, seed).intervals(terms="treated").iloc[0]
    found = {name: test.p_value <= 0.05 for name, test in tests.items()}
    return found | {"Residual bootstrap, percentile interval": interval["lower"] * interval["upper"] > 0}


def main(trials):
    rows = []
    for name, scenario in SCENARIOS.items():
        for schools in (6, 12, 24):
            generator = np.random.default_rng([schools, len(rows)])
            found = [rejections(draw_trial(schools, *scenario, generator), seed) for seed in range(trials)]
            rows.append(pd.DataFrame(found).mean())
            if len(rows) == 1:
                print("| Design | Schools |", " | ".join(rows[0].index), "|\n" + "|---" * 8 + "|")
            print(f"| {name} | {schools} |", " | ".join(f"{100 * x:.1f}" for x in rows[-1]), "|", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
