"""The sample designs of Longford's (1992) simulations."""

import numpy as np
import pandas as pd

from mlstats.errors import require_choice
from mlstats.survey.planning import Plan, read_plan

# His Table 5: pupils in each school. A bar parts the two PSUs, and a semicolon the strata.
_TABLE_5 = """
5 | 1; 1 | 6 1 1; 6 4 | 9 2; 10 1 2 1 | 6; 1 1 1 | 2 2 3 1; 5 | 3 4; 5 4 | 17; 4 8 17 | 7 2 3; 2 2 | 0; 7
3 | 1 2; 12 9 2 | 3 5; 1 2 | 2; 5 | 4 6; 7 | 1; 4 9 4 | 1; 5 | 0; 2 4 | 4; 4 1 | 9; 3 2 2 | 4 2; 2 | 1 1
1; 1 | 2; 0 | 1 6; 3 9 | 3; 10 | 0; 1 7 1 | 1 8; 0 | 1 1; 3 3 | 3 2; 0 | 2; 1 5 1 | 0; 0 | 1 5
"""
# Of the designs behind his Table 4 only the numbers of pupils and schools were published.
_TOTALS = {"all-students": (3_076, 392), "4A": (2_240, 379)}
_PSUS = 64
PLANS = ("lumpy", *_TOTALS)


def _lumpy() -> pd.DataFrame:
    schools = [
        (stratum, psu, int(pupils))
        for stratum, pair in enumerate(_TABLE_5.split(";"))
        for psu, counts in enumerate(pair.split("|"))
        for pupils in counts.split()
    ]
    return pd.DataFrame(schools, columns=["stratum", "psu", "pupils"])


def _shared_out(total: int, units: int, generator: np.random.Generator) -> np.ndarray:
    """At least one each, and the rest in shares that follow a gamma distribution of shape 2."""
    return 1 + generator.multinomial(total - units, generator.dirichlet(np.full(units, 2.0)))


def _stand_in(pupils: int, schools: int) -> pd.DataFrame:
    generator = np.random.default_rng(1992)
    psu = np.repeat(np.arange(_PSUS), _shared_out(schools, _PSUS, generator))
    return pd.DataFrame(
        {"stratum": psu // 2, "psu": psu % 2, "pupils": _shared_out(pupils, schools, generator)}
    )


def named_plan(plan: Plan | str) -> pd.DataFrame:
    """Read a plan, which may be one of the paper's."""
    if not isinstance(plan, str):
        return read_plan(plan)
    require_choice("plan", plan, PLANS)
    return read_plan(_lumpy() if plan == "lumpy" else _stand_in(*_TOTALS[plan]))


def lumpy_subsample(schools: pd.DataFrame, generator: np.random.Generator) -> pd.DataFrame:
    """Keep schools with a chance of 0.2 to 0.5 by stratum, then pupils with one of 0.1 to 0.5 by school."""
    stratum = schools["stratum"].to_numpy()
    kept = generator.random(len(schools)) < generator.uniform(0.2, 0.5, stratum.max() + 1)[stratum]
    pupils = kept * generator.binomial(
        schools["pupils"].to_numpy(), generator.uniform(0.1, 0.5, len(schools))
    )
    return schools.assign(pupils=pupils)[pupils > 0].reset_index(drop=True)
