"""Bootstrap effect sizes. Each replicate's difference is divided by that same replicate's SD."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.model.estimate import Estimate, Refits, Simulator
from mlstats.model.summaries.effect_size import Standardiser
from mlstats.resampling.quantities import Sums
from mlstats.resampling.sample import Sample


@dataclass(frozen=True)
class SameResponses:
    """Fits another model to the responses that a scheme draws."""

    scheme: Simulator
    estimate: Estimate

    def refit(self, seed: int, replicates: range) -> Refits:
        return self.estimate.refit_responses(self.scheme.responses(seed, replicates))


@dataclass(frozen=True)
class StandardisedSample:
    """The replicates of a fit, and the same ones of the model that gives its denominator."""

    adjusted: Sample
    unadjusted: Sample
    standardiser: Standardiser

    def _rescaled(self, values: Floats, of_denominator: Floats) -> Floats:
        """Scale each refit as if its SD were the original's; NaN if it has none."""
        parts = self.standardiser.parts
        variances = of_denominator[:, parts != 0] @ parts[parts != 0]
        return np.asarray(
            values * self.standardiser.sd / np.sqrt(np.where(variances > 0, variances, np.nan))[:, None]
        )

    def _sample(self, jackknifed: bool) -> Sample:
        first = self.adjusted.whole
        second = self.unadjusted.whole
        whole = {
            "values": self._rescaled(first["values"], second["values"]),
            "converged": first["converged"] & second["converged"],
        }
        deleted = None
        if jackknifed and (own := self.adjusted.deletions) and (other := self.unadjusted.deletions):
            deleted = self._rescaled(own[0], other[0]), own[1]
        units = self.adjusted.units if deleted else None
        return replace(self.adjusted, whole=whole, deleted=deleted, units=units, has_std_errors=False)

    def table(self, interval: str, level: float) -> pd.DataFrame:
        """The columns of a bootstrap's intervals, and those that name the denominator."""
        found = self.standardiser
        parameters = self.adjusted.estimate.parameters
        sums = Sums(np.eye(parameters.n_fixed)[found.coefficients] * found.correction / found.sd)
        columns = self._sample(jackknifed=interval == "bca").columns(sums, interval, level)
        return pd.DataFrame(
            {"term": np.array(parameters.terms)[found.coefficients], **columns, **found.columns()}
        )
