"""The public names of Longford's efficiency study, which lives with the other simulations."""

from mlstats.simulation.efficiency import EfficiencyStudy, efficiency_study

__all__ = ["EfficiencyStudy", "efficiency_study"]
