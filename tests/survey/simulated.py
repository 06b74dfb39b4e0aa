"""A simulated assessment shaped like NAEP's. Run this module to write the demo's `survey.csv`."""

import numpy as np
import pandas as pd

from tests.support import ROOT


def simulated_assessment(seed=1984):
    """32 strata of two PSUs, with unequal weights, five plausible values and three items."""
    generator = np.random.default_rng(seed)
    psu = np.repeat(np.arange(64), generator.integers(3, 7, 64))
    school = np.repeat(np.arange(len(psu)), 2 + generator.poisson(6, len(psu)))
    psu, count = psu[school], len(school)
    girl = generator.random(count) < 0.5
    ability = generator.normal(size=count) + 0.2 * girl
    for unit, variance in ((school, 0.12), (psu, 0.03), (psu // 2, 0.015)):
        ability += generator.normal(0, variance**0.5, unit.max() + 1)[unit]
    frame = pd.DataFrame({"stratum": psu // 2 + 1, "psu": psu % 2 + 1, "school": school + 1})
    weight = generator.lognormal(7, 0.3, school.max() + 1)[school] * generator.choice([1, 1.25], count)
    frame = frame.assign(weight=weight.round().astype(int), sex=np.where(girl, "Girl", "Boy"))
    items = {
        "for_fun": (0.35, [-0.9, 0.0, 0.7], ["Hardly ever", "Monthly", "Weekly", "Daily"]),
        "homework": (0.2, [-1.0, 0.5, 1.75], ["None", "Under 1 hour", "1 to 2 hours", "Over 2 hours"]),
        "television": (-0.25, [-0.5, 0.8], ["Up to 2 hours", "3 to 5 hours", "6 hours or more"]),
    }
    for name, (slope, cuts, labels) in items.items():
        response = np.array(labels, dtype=object)[
            np.digitize(slope * ability + generator.normal(size=count), cuts)
        ]
        frame[name] = np.where(generator.random(count) < 0.03, None, response)
    for value in range(1, 6):
        frame[f"read{value}"] = (252 + 32 * ability + generator.normal(0, 11, count)).round(1)
    return frame


if __name__ == "__main__":
    simulated_assessment().to_csv(ROOT / "flows" / "demo" / "survey.csv", index=False)
