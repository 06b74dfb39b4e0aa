"""One chain: the steps of an iteration, and the tuning of the burn-in."""

import math
from collections.abc import Callable

import numpy as np

from mlstats.bayes.gibbs.distributions import chain_stream, lane_streams
from mlstats.bayes.gibbs.mixture import draw_mixture, make_mixture
from mlstats.bayes.gibbs.regression import draw_regression
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.sampler.cluster_values import ClusterValues
from mlstats.bayes.sampler.collapsed import CollapsedMove, EffectShift
from mlstats.bayes.sampler.completion import predict_rows, reduce_rows
from mlstats.bayes.sampler.crossed_rows import CrossedLevels
from mlstats.bayes.sampler.imputer import Imputer
from mlstats.bayes.sampler.logit_effects import draw_logit_effects
from mlstats.bayes.sampler.measured import MeasuredResponse, prepare_measured
from mlstats.bayes.sampler.ridge import RidgeMove
from mlstats.bayes.sampler.starts import free_values, start
from mlstats.bayes.sampler.workspace import Blocks, lowest_units, make_logit_effects, make_rows
from mlstats.compiled.records import Packed

_SWEEPS = 2  # of the outcome's regression for each pass through the rows
_LONGEST_PERIOD = 6


def _exposure_period(model: Model) -> int:
    """Iterations between draws of the effects on the true values, which matter little if errors are small."""
    measurement = model.measurement
    if not measurement.names or model.error_prior or measurement.lacking.any():
        return 1
    least = min(measurement.reliabilities[name] for name in measurement.names)
    return int(np.clip(round(0.05 / max(1 - least, 0.01) ** 2), 1, _LONGEST_PERIOD))


class Chain:
    """The state of a chain, whose random numbers depend only on the seed and its number."""

    def __init__(self, model: Model, seed: int, number: int) -> None:
        stream, random = chain_stream(seed, number)
        self.model = model
        self.blocks = Blocks(lowest_units(model))
        self.rows = rows = make_rows(model, self.blocks, stream)
        self.packed = Packed(rows)
        self.outcome = Packed(rows.outcome)
        self.exposure = Packed(rows.exposure)
        start(model, rows, random)
        cluster = model.measurement.cluster
        collapsed = rows.variables or rows.states > 1 or rows.noisy
        self.cluster = ClusterValues(model, cluster, rows, random) if cluster else None
        shift = EffectShift(model, rows)
        self.move = CollapsedMove(self.packed, free_values(model, rows), shift) if collapsed else None
        self.ridge = RidgeMove(model, self.packed, shift, random) if rows.groups else None
        self.logits = Packed(make_logit_effects(model, rows)) if model.clustered else None
        self.crossed = CrossedLevels(model, rows, self.blocks) if model.observed.crossed else None
        self.mixture = None
        if model.mixture:
            log_sd = rows.values[rows.spreads_at :][:1]
            errors = rows.response_error.ravel()
            self.mixture = Packed(make_mixture(rows.outcome, log_sd, rows.seen.ravel(), errors, random))
        self.imputer = None
        if model.imputation:
            self.imputer = Imputer(model.imputation.model, stream, random, model.imputation.outputs)
            places = self.blocks.unit, self.blocks.block, self.blocks.lane
            slots = model.imputation.bases, model.imputation.predictors
            self.measured = Packed(MeasuredResponse(rows, self.imputer.sheet, *places, *slots))
        self.streams = lane_streams(random)
        self.iteration = 0
        self.period = 1
        self.rows_change = True
        self._draw_rest()
        changing = collapsed or cluster or self.crossed or self.imputer or rows.probit or rows.imputing
        self.rows_change = bool(changing)

    def _draw_rest(self) -> None:
        """The Gibbs steps. Whatever the step before integrated out is drawn before it is used."""
        rows = self.rows
        exposed = bool(self.rows.exposure.random) and self.iteration % self.period == 0
        if self.logits:
            draw_logit_effects(self.logits.words)
        if exposed:
            reduce_rows(self.packed, self.streams, True, True)
            draw_regression(self.exposure.words, 1)
        if self.rows_change:
            reduce_rows(self.packed, self.streams, not exposed, False)
        if rows.outcome.observations:
            rows.outcome.variance[0] = math.exp(2 * rows.values[rows.spreads_at])
        draw_regression(self.outcome.words, _SWEEPS)
        if rows.outcome.observations:
            rows.values[rows.spreads_at] = 0.5 * math.log(rows.outcome.variance[0])
        if self.cluster:
            self.cluster.draw()
        if self.crossed or self.mixture:
            predict_rows(self.packed.words)
        if self.crossed:
            self.crossed.draw()
        if self.mixture:
            self._draw_components(self.mixture)

    def _draw_components(self, packed: Packed) -> None:
        """Draw the mixture, and give each row its component's mean and variance."""
        rows = self.rows
        mixture = packed.record
        rows.response[:, 0] += mixture.means
        rows.offset[:, 0] -= mixture.means
        mixture.residuals[:] = (rows.response - rows.predicted)[:, 0]
        draw_mixture(packed.words)
        rows.response[:, 0] -= mixture.means
        rows.offset[:, 0] += mixture.means
        rows.response_error[:, 0] = mixture.variances - math.exp(2 * mixture.log_sd[0])

    def advance(self, climbing: bool = False) -> float:
        """One iteration; return the collapsed move's chance of acceptance."""
        self.iteration += 1
        if self.imputer:
            self.imputer.draw_parameters()
            prepare_measured(self.measured.words)
            self.imputer.draw_gaps(self.measured.words)
            if self.cluster:
                self.cluster.follow(self.imputer.sheet.cells)
        chance = self.move.step(climbing) if self.move else 1.0
        if self.ridge and not climbing:
            self.ridge.step()
        self._draw_rest()
        return chance

    def burn_in(self, iterations: int, done: Callable[[int], None] = lambda _: None) -> None:
        """Climb to the posterior, then average Hessians over it, then settle the step size."""
        move = self.move
        settled = iterations // 3
        early = {0, 2, 5, *(10 * 2**power for power in range(30) if 20 * 2**power < settled)}
        late = set(np.linspace(settled, 0.8 * iterations, min(4 + iterations // 100, 16)).astype(int))
        for iteration in range(max(iterations, 1)):
            if iteration == settled:
                self.period = _exposure_period(self.model)
            if move and iteration <= settled:
                move.shift.watch()
            if move and (iteration == settled or (iteration < settled and iteration in early)):
                move.align()
            if move and (iteration in late or not move.hessians):
                move.measure()
            chance = self.advance(climbing=iteration < min(settled, 20))
            if move:
                move.tune(chance, 0.4 if iteration < settled else 2 / (8 + iteration - settled) ** 0.7)
            done(iteration)
