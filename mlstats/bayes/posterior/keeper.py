"""What a chain hands back: its draws, and what the tables and the checks need of its states."""

import numpy as np
from scipy.linalg import block_diag

from mlstats.arrays import Floats
from mlstats.bayes.measurement.columns import effect_map
from mlstats.bayes.posterior.categories import moment_estimates
from mlstats.bayes.posterior.predictive import Replicator
from mlstats.bayes.posterior.summaries import reported_values
from mlstats.bayes.posterior.unobserved import Unobserved
from mlstats.bayes.sampler.chain import Chain
from mlstats.bayes.settings import Sampling
from mlstats.chunks import Part

_CHECKED = 200  # draws in all, at which the checks look at the rows
_LEAST_PERIOD = 4


class Keeper:
    """Collects from one chain."""

    def __init__(self, chain: Chain, sampling: Sampling, random: np.random.Generator) -> None:
        self.chain = chain
        rows = chain.rows
        self.unobserved = Unobserved(chain, sampling.keep_true_values)
        self.current = rows.values[len(self.unobserved.nested) : rows.error_terms_at + rows.error_terms]
        self.kept = np.empty((sampling.draws, len(self.current)))
        self.nested = np.empty((sampling.draws, *rows.outcome.covariance.shape))
        self.crossed: list[Floats] = []
        self.count = 0
        self.period = max(
            min(sampling.draws * sampling.chains // _CHECKED, sampling.draws // 10), _LEAST_PERIOD
        )
        self.replicator = Replicator(chain, random)
        parts = chain.crossed.outcome.record.parts if chain.crossed else np.zeros(rows.present.size)
        self.watched = [rows.chosen, rows.values, rows.covariances, parts] if rows.states > 1 else []
        self.sums = [np.zeros_like(each) for each in self.watched]

    def add(self) -> None:
        """Count the current state."""
        self.kept[self.count] = self.current
        self.nested[self.count] = self.chain.rows.outcome.covariance
        if self.chain.crossed:
            self.crossed.append(self.chain.crossed.outcome.record.covariances.copy())
        self.unobserved.add()
        if self.count % self.period == 0:
            self.replicator.add()
            for total, each in zip(self.sums, self.watched, strict=True):
                total += each
        self.count += 1

    def _covariances(self) -> Floats:
        """Those of all the effects, as (draws, effects, effects)."""
        if not self.chain.crossed:
            return self.nested
        terms = self.chain.crossed.outcome.record.term_table
        blocks = [
            [each[at : at + size**2].reshape(size, size) for _, _, size, at in terms] for each in self.crossed
        ]
        return np.array([block_diag(nested, *own) for nested, own in zip(self.nested, blocks, strict=True)])

    def part(self) -> Part:
        """What was collected."""
        chain = self.chain
        model = self.chain.model
        draws = reported_values(model, chain.rows, self.kept, self._covariances(), effect_map(model.levels))
        part = {"draws": draws, "features": self.replicator.features(), **self.unobserved.part()}
        if self.sums:
            chosen, values, covariances, crossed = (each / len(part["features"]) for each in self.sums)
            part["states"] = chain.blocks.unpack(chosen)
            if not model.probit:
                part["moments"] = moment_estimates(chain, values, covariances, crossed[chain.blocks.places])
        return part
