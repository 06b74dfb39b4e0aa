"""Predict the standard error of a mean in a planned design, from variance components."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.data.conversion import any_frame
from mlstats.data.frames import require_columns
from mlstats.errors import InputError, require_choice, require_count
from mlstats.survey.columns import coded, nested, numbers, rows_named
from mlstats.survey.components.information import ascend
from mlstats.survey.components.model import LEVELS, CellTotals, ComponentModel

Plan: TypeAlias = pd.DataFrame | Mapping[str, int]
_COUNTS = ("strata", "psus", "schools", "pupils")


def read_variances(components: Mapping[str, float]) -> Floats:
    """The variances of schools, PSUs, strata and pupils; `var(school)` may stand for `school`."""
    named = {
        str(name).removeprefix("var(").removesuffix(")"): value for name, value in dict(components).items()
    }
    for name in named:
        require_choice("A key of components", name, [*LEVELS[::-1], "pupil"])
    variances = np.array([named.get(name, 0.0) for name in (*LEVELS, "pupil")], dtype=float)
    if not (np.isfinite(variances).all() and variances.min() >= 0 and variances[-1] > 0):
        raise InputError("components must be variances of 0 or more, and include one above 0 for pupil.")
    return variances


def _balanced(plan: Mapping[str, int]) -> pd.DataFrame:
    for name, count in plan.items():
        require_choice("A key of plan", name, _COUNTS)
        require_count(name, count, 1, 10**6)
    strata, psus, schools, pupils = (plan.get(name, 1) for name in _COUNTS)
    require_count("The number of schools in the plan", strata * psus * schools, 1, 10**6)
    psu = np.arange(strata * psus * schools) // schools
    return pd.DataFrame({"stratum": psu // psus + 1, "psu": psu % psus + 1, "pupils": pupils})


def read_plan(plan: Plan) -> pd.DataFrame:
    """A row for each school that has pupils, in order: stratum, psu and pupils."""
    table = _balanced(plan) if isinstance(plan, Mapping) else plan
    require_columns(table, ["pupils"])
    pupils = numbers(table, "pupils")
    if (bad := ~(np.isfinite(pupils) & (pupils >= 0) & (pupils == np.round(pupils)))).any():
        raise InputError(
            f"The plan's pupils must be whole numbers of 0 or more: see {rows_named(table, bad)}."
        )
    if not pupils.any():
        raise InputError("The plan has no pupils.")
    codes: dict[str, Ints] = {"stratum": np.zeros(len(table), dtype=np.int64), "psu": np.arange(len(table))}
    for name in codes.keys() & set(table.columns):
        codes[name] = coded(table, name).codes.astype(np.int64)
        if (codes[name] < 0).any():
            raise InputError(f"The plan's {name} is missing in {rows_named(table, codes[name] < 0)}.")
    schools = pd.DataFrame(
        {**{name: own + 1 for name, own in codes.items()}, "pupils": pupils.astype(np.int64)}
    )
    return schools[pupils > 0].sort_values(["stratum", "psu"], kind="stable", ignore_index=True)


def plan_units(schools: pd.DataFrame) -> dict[str, Ints]:
    """The units of each school of a plan from `read_plan`."""
    stratum = schools["stratum"].to_numpy()
    psu = schools["psu"].to_numpy()
    return {"school": np.arange(len(schools)), "psu": nested(stratum, psu), "stratum": nested(stratum)}


def plan_totals(schools: pd.DataFrame, sums: Floats, squares: Floats) -> CellTotals:
    """A plan as one cell whose pupils have equal weights; `sums` are (fits, schools)."""
    weight = schools["pupils"].to_numpy(dtype=float)[None]
    return CellTotals(
        weight.sum(axis=1).astype(np.int64), weight, weight.sum(axis=1), sums[None], squares[None]
    )


@any_frame("plan")
def planned_standard_error(
    components: Mapping[str, float], plan: Plan, strata: str = "fixed"
) -> pd.DataFrame:
    """Predict the standard errors of the plain and the model mean, for pupils of equal weight.

    Args:
        components: Variances by level: "stratum", "psu", "school" and "pupil".
        plan: Counts of "strata", "psus" in a stratum, "schools" in a PSU and "pupils" in a school;
            or a frame with a row for each school, and the columns stratum, psu and pupils.
        strata: Whether their differences are "fixed", and add nothing, or "random".

    Returns:
        A row for each mean: term, std_error, design_effect, effective_n, n and schools.
    """
    require_choice("strata", strata, ["fixed", "random"])
    variances = read_variances(components)
    schools = read_plan(plan)
    model = ComponentModel(plan_units(schools), strata == "fixed")
    totals = plan_totals(schools, np.zeros((1, len(schools))), np.zeros(1))
    sampled = variances * model.sampled
    slopes = ascend(model.levels, totals.weight, totals.sums, sampled[None, None]).slopes[0]
    found = np.vstack([model.plain_multipliers(totals), slopes]) @ sampled
    pupils = int(totals.pupils[0])
    effective = variances.sum() / found
    return pd.DataFrame(
        {
            "term": ["plain mean", "model mean"],
            "std_error": np.sqrt(found),
            "design_effect": pupils / effective,
            "effective_n": effective,
            "n": pupils,
            "schools": len(schools),
        }
    )
