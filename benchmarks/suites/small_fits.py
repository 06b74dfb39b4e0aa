"""Two-level models of 180 to 8,000 rows against glmm, where fixed costs decide."""

import warnings
from statistics import geometric_mean

import glmm
import numpy as np
import pandas as pd

import mlstats
from benchmarks.harness import MODELS, in_turns, model_data, print_table

_PUBLISHED = [
    ("sleepstudy", "Reaction ~ Days + (1 | Subject)"),
    ("sleepstudy", MODELS["sleepstudy"]),
    ("exam", "normexam ~ standLRT + sex + (1 | school)"),
    ("exam", MODELS["exam"]),
    ("star_grade1", "read ~ C + p + (1 | sch)"),
    ("egsingle", "math ~ year + (year | childid)"),
]
_SIZES = {200: 20, 500: 25, 1_000: 50, 2_000: 80, 4_000: 130, 8_000: 200}  # rows, and their schools


def _simulated(rows: int, schools: int) -> pd.DataFrame:
    generator = np.random.default_rng(rows)
    school = np.arange(rows) * schools // rows
    x, z, errors = generator.normal(size=(3, rows))
    intercepts, slopes = generator.normal(size=(2, schools))[:, school]
    y = x + z + 0.5 * intercepts + 0.3 * slopes * x + errors
    return pd.DataFrame({"y": y, "x": x, "z": z, "school": school})


def _compare(name: str, formula: str, data: pd.DataFrame) -> dict[str, object]:
    """Both give standard errors and Satterthwaite's df; ours also gives the variances' intervals."""
    gap = mlstats.fit(formula, data).deviance + 2 * glmm.fit(data, formula).loglik
    if abs(gap) > 1e-3:
        raise RuntimeError(f"{name}: our deviance less glmm's is {gap:g}")
    ours, peer, ratio = in_turns(
        lambda: mlstats.fit(formula, data).estimates, lambda: glmm.fit(data, formula)
    )
    return {
        "Data": name,
        "Rows": f"{len(data):,}",
        "Random part": formula[formula.index("(") :].replace("|", r"\|"),
        "Ours (ms)": 1e3 * ours,
        "glmm (ms)": 1e3 * peer,
        "glmm / ours": ratio,
    }


def main() -> None:
    warnings.simplefilter("ignore")
    rows = [_compare(name, formula, model_data(name)) for name, formula in _PUBLISHED]
    for size, schools in _SIZES.items():
        data = _simulated(size, schools)
        rows += [_compare("simulated", f"y ~ x + z + ({effects} | school)", data) for effects in ("1", "x")]
    data = _simulated(200, 20)
    words = data.assign(school="s" + data["school"].astype(str), z=np.where(data["z"] > 0, "yes", "no"))
    rows.append(_compare("simulated, with text", "y ~ x + z + (1 | school)", words))
    mean = {"Data": "geometric mean", "glmm / ours": geometric_mean(row["glmm / ours"] for row in rows)}
    print_table("One warm two-level fit, from data frame to estimates", [*rows, mean])
