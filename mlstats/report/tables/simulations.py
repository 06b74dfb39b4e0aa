"""The tables of coverage and efficiency studies, and of a planned trial."""

import pandas as pd

from mlstats.display import unit_counts
from mlstats.report.tables import Outcome
from mlstats.simulation.efficiency import EfficiencyStudy
from mlstats.simulation.power_curve import Power
from mlstats.simulation.verdicts import Coverage


def coverage_outcome(study: Coverage) -> Outcome:
    """The tables `coverage` and `simulations`."""
    design = study.model._solver.design
    facts = {
        "formula": study.model.formula,
        "n_obs": len(design.response),
        "units": unit_counts(design.n_units),
        **{name: getattr(study, name) for name in ("effects", "errors", "data_sets")},
    }
    return Outcome({"coverage": study.table, "simulations": pd.DataFrame([facts])}, study.notes)


def efficiency_outcome(study: EfficiencyStudy) -> Outcome:
    """The tables `efficiency` and `efficiency_samples`."""
    plan = study.plan
    counts = {
        "pupils": plan["pupils"].sum(),
        "schools": len(plan),
        "psus": plan.groupby(["stratum", "psu"]).ngroups,
        "strata": plan["stratum"].nunique(),
    }
    samples = study.replicates.melt(var_name="estimator", ignore_index=False).reset_index(names="replicate")
    return Outcome({"efficiency": study.summary.assign(**counts), "efficiency_samples": samples}, study.notes)


def power_outcome(power: Power) -> Outcome:
    """The tables `power` and `trials`."""
    facts = {name: getattr(power, name) for name in ("schools_needed", "method", "assumptions")}
    return Outcome({"power": power.curve, "trials": pd.DataFrame([facts])}, power.notes)
