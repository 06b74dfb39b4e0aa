"""What a chain hands back: its draws, and what the tables and the checks need of its states."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from mlstats.arrays import Floats, Ints
from mlstats.bayes.measurement.columns import effect_map
from mlstats.bayes.posterior.categories import moment_estimates
from mlstats.bayes.posterior.predictive import Replicator
from mlstats.bayes.posterior.summaries import reported_values
from mlstats.bayes.posterior.unobserved import Unobserved
from mlstats.bayes.sampler.chain import Chain
from mlstats.bayes.settings import Sampling
from mlstats.chunks import Part
from mlstats.compiled.jit import subroutine
from mlstats.compiled.steps import Step, in_turn, take

_CHECKED = 200  # draws in all, at which the checks look at the rows
_LEAST_PERIOD = 4
_BATCH_ROWS = 200_000  # rows times iterations between returns to Python, which shows progress and can stop


@subroutine
def _keep(iteration: Step, thin: int, recordings: Step, count: Ints) -> None:
    for _ in range(thin):
        take(iteration)
    take(recordings)
    count[0] += 1


@subroutine
def _record(source: Floats, places: Ints, target: Floats, count: Ints) -> None:
    """Copy some values to the current draw's row. Once the rows are used up, start again at the first."""
    row = target[count[0] % len(target)]
    for i in range(len(places)):
        row[i] = source[places[i]]


class Keeper:
    """Runs one chain after its burn-in, in batches of draws, and collects from it."""

    def __init__(self, chain: Chain, sampling: Sampling, random: np.random.Generator) -> None:
        self.chain = chain
        self.sampling = sampling
        self.unobserved = Unobserved(chain, sampling.keep_true_values, *random.spawn(1))
        self.replicator = Replicator(chain, random)
        rows = chain.rows
        batch = max(_BATCH_ROWS // (len(chain.blocks.unit) * sampling.thin), 1)
        self.batch = 1 if sampling.keep_true_values else min(batch, sampling.draws)
        self.count = np.zeros(1, dtype=np.int64)
        self.recordings: list[Step] = []
        first = rows.outcome.place[-1, rows.outcome.random]
        self.kept = self._all_draws(rows.values[first : rows.error_terms_at + rows.error_terms])
        self.nested = self._all_draws(rows.outcome.covariance)
        self.crossed = self._all_draws(chain.crossed.outcome.covariances if chain.crossed else np.zeros(0))
        sources = self.unobserved.sources()
        self.recent = {name: self._recorded(*source, self.batch) for name, source in sources.items()}
        parts = chain.crossed.outcome.parts if chain.crossed else np.zeros(rows.present.size)
        self.watched = [rows.chosen, rows.values, rows.covariances, parts] if rows.states > 1 else []
        self.sums = [np.zeros_like(each) for each in self.watched]

    def _recorded(self, source: Floats, places: Ints, draws: int) -> Floats:
        """An array that will hold these places of `source`, in the last so many draws."""
        target = np.empty((draws, len(places)))
        self.recordings.append(Step(_record, source.ravel(), places, target, self.count))
        return target

    def _all_draws(self, source: Floats) -> Floats:
        draws = self.sampling.draws
        return self._recorded(source, np.arange(source.size), draws).reshape(draws, *source.shape)

    def collect(self, done: Callable[[int], None]) -> None:
        """Make all the draws, and tell `done` how many there are so far."""
        chain = self.chain
        draws = self.sampling.draws
        period = max(min(draws * self.sampling.chains // _CHECKED, draws // 10), _LEAST_PERIOD)
        checked = range(1, draws + 1, period)
        step = Step(_keep, chain.iteration(), self.sampling.thin, in_turn(*self.recordings), self.count)
        for start, stop in pairwise(sorted({*range(0, draws, self.batch), *checked, draws})):
            step.repeat(stop - start)
            waiting = stop % self.batch or self.batch
            if waiting == self.batch or stop == draws:
                self.unobserved.add(**{name: each[:waiting] for name, each in self.recent.items()})
            if stop in checked:
                self.replicator.add()
                for total, each in zip(self.sums, self.watched, strict=True):
                    total += each
            done(stop)

    def _covariances(self) -> Floats:
        """Those of all the effects, as (draws, effects, effects)."""
        terms = self.chain.crossed.outcome.term_table if self.chain.crossed else []
        blocks = [self.crossed[:, at : at + size**2].reshape(-1, size, size) for _, _, size, at in terms]
        edges = np.cumsum([0, *(block.shape[1] for block in [self.nested, *blocks])])
        covariances = np.zeros((self.sampling.draws, edges[-1], edges[-1]))
        for block, (first, last) in zip([self.nested, *blocks], pairwise(edges), strict=True):
            covariances[:, first:last, first:last] = block
        return covariances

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
