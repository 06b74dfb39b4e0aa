"""Time and memory against rows; and the time of glmm."""

import json

import glmm
import numpy as np
import pandas as pd

import mlstats
from benchmarks.harness import in_new_python, peak_megabytes, print_table, seconds

_FORMULA = "y ~ x + w + (x | school) + (1 | class)"


def _simulated(rows: int, class_size: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    classes = np.arange(rows) // class_size
    schools = classes // 20
    x = rng.normal(size=rows)
    w = rng.normal(size=rows)
    effects = rng.normal(size=(3, classes[-1] + 1)) * 0.4
    y = x + w + effects[0, classes] + effects[1, schools] + effects[2, schools] * x + rng.normal(size=rows)
    return pd.DataFrame({"y": y, "x": x, "w": w, "school": schools, "class": classes})


def measure(rows: int, class_size: int) -> None:
    """Print the cost of one size; run in a process of its own."""
    mlstats.fit(_FORMULA, _simulated(2_000, 5))
    before = peak_megabytes()
    data = _simulated(rows, class_size)
    took = seconds(lambda: mlstats.fit(_FORMULA, data))
    cost = {"Fit (s)": took, "Memory added (MB)": peak_megabytes() - before, "Peak (MB)": peak_megabytes()}
    print(json.dumps(cost | {"glmm (s)": seconds(lambda: glmm.fit(data, _FORMULA), 1)}))


def main() -> None:
    rows = []
    for class_size in (25, 4):
        sizes = {
            count: in_new_python(
                f"from benchmarks.suites.scaling import measure; measure({count}, {class_size})"
            )
            for count in (100_000, 1_000_000)
        }
        rows += [
            {"Rows": f"{count:,}", "Rows per lowest unit": class_size, **cost}
            for count, cost in sizes.items()
        ]
        rows.append(
            {"Rows": "ratio", **{key: value / sizes[100_000][key] for key, value in sizes[1_000_000].items()}}
        )
    print_table("A three-level model on simulated data", rows)
