"""Check the keys that ask for marginal means, comparisons and slopes."""

from mlstats.errors import names_in
from mlstats.model.design import Design
from mlstats.model.summaries.columns import FixedPart
from mlstats.model.summaries.grid import ReferenceGrid
from mlstats.report.tables.summaries import errors_under
from schemas.summaries import SummaryKeys


def check_summaries(settings: SummaryKeys, design: Design) -> None:
    """Refuse columns and values that the model does not have."""
    for key in ("marginal_means", "pairwise", "slopes"):
        for name, own in getattr(settings, key).items():
            shown = [*names_in("factor", getattr(own, "factor", [])), *names_in("by", own.by or [])]
            with errors_under(key, name):
                grid = ReferenceGrid(FixedPart(design), shown, own.at, own.weights)
                if covariate := getattr(own, "x", None) or getattr(own, "slope", None):
                    grid.step(covariate)
