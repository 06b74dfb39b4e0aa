"""One chain: the steps of an iteration, and the tuning of the burn-in."""

import math

import numpy as np

from mlstats.bayes.measurement.model import Model
from mlstats.bayes.sampler.cluster_values import ClusterValues
from mlstats.bayes.sampler.collapsed import CollapsedMove, EffectShift
from mlstats.bayes.sampler.completion import complete_rows
from mlstats.bayes.sampler.distributions import chain_stream
from mlstats.bayes.sampler.logit_effects import draw_logit_effects
from mlstats.bayes.sampler.regression import draw_regression
from mlstats.bayes.sampler.ridge import RidgeMove
from mlstats.bayes.sampler.starts import free_values, start
from mlstats.bayes.sampler.workspace import Blocks, lowest_units, make_logit_effects, make_rows
from mlstats.compiled.records import Packed

_SWEEPS = 2  # of the outcome's regression for each pass through the rows


class Chain:
    """The state of a chain, whose random numbers depend only on the seed and its number."""

    def __init__(self, model: Model, seed: int, number: int) -> None:
        stream, random = chain_stream(seed, number)
        self.model, self.blocks = model, Blocks(lowest_units(model))
        self.rows = rows = make_rows(model, self.blocks, stream)
        self.packed, self.outcome, self.exposure = Packed(rows), Packed(rows.outcome), Packed(rows.exposure)
        start(model, rows, random)
        cluster, collapsed = model.measurement.cluster, rows.variables or rows.states > 1 or rows.noisy
        self.cluster = ClusterValues(model, cluster, rows, random) if cluster else None
        shift = EffectShift(model, rows)
        self.move = CollapsedMove(self.packed, free_values(model, rows), shift, random) if collapsed else None
        self.ridge = RidgeMove(model, self.packed, shift, random) if rows.groups else None
        self.logits = Packed(make_logit_effects(model, rows)) if model.clustered else None
        self.rows_change = True
        self._draw_rest()
        self.rows_change = bool(collapsed or cluster or rows.probit or rows.imputing)

    def _draw_rest(self) -> None:
        """The Gibbs steps. Whatever the step before integrated out is drawn before it is used."""
        rows, clustered = self.rows, bool(self.rows.exposure.random)
        if self.logits:
            draw_logit_effects(self.logits.words)
        if clustered:
            complete_rows(self.packed.words, True, True)
            draw_regression(self.exposure.words, 1)
        if self.rows_change:
            complete_rows(self.packed.words, not clustered, False)
        if rows.outcome.observations:
            rows.outcome.variance[0] = math.exp(2 * rows.values[rows.spreads_at])
        draw_regression(self.outcome.words, _SWEEPS)
        if rows.outcome.observations:
            rows.values[rows.spreads_at] = 0.5 * math.log(rows.outcome.variance[0])
        if self.cluster:
            self.cluster.draw()

    def advance(self, climbing: bool = False) -> float:
        """One iteration; return the collapsed move's chance of acceptance."""
        chance = self.move.step(climbing) if self.move else 1.0
        if self.ridge and not climbing:
            self.ridge.step()
        self._draw_rest()
        return chance

    def burn_in(self, iterations: int) -> None:
        """Climb to the posterior, then average Hessians over it, then settle the step size."""
        move, settled = self.move, iterations // 3
        early = {0, 2, 5, *(10 * 2**power for power in range(30) if 20 * 2**power < settled)}
        late = set(np.linspace(settled, 0.8 * iterations, min(4 + iterations // 100, 16)).astype(int))
        for iteration in range(max(iterations, 1)):
            if move and iteration <= settled:
                move.shift.watch()
            if move and (iteration == settled or (iteration < settled and iteration in early)):
                move.align()
            if move and (iteration in late or not move.hessians):
                move.measure()
            chance = self.advance(climbing=iteration < min(settled, 20))
            if move:
                move.tune(chance, 0.4 if iteration < settled else 2 / (8 + iteration - settled) ** 0.7)
