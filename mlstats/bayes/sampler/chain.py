"""One chain: the steps of an iteration, and the tuning of the burn-in."""

import math
from collections.abc import Callable

import numpy as np

from mlstats.arrays import Ints
from mlstats.bayes.gibbs.distributions import chain_stream, lane_streams
from mlstats.bayes.gibbs.mixture import Mixture, draw_mixture, make_mixture
from mlstats.bayes.gibbs.regression import draw_regression
from mlstats.bayes.measurement.incomplete import PredictorImputation
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.sampler.cluster_values import cluster_step, context_steps, make_cluster_values
from mlstats.bayes.sampler.collapsed import CollapsedMove, EffectShift
from mlstats.bayes.sampler.completion import predict_rows, row_completion
from mlstats.bayes.sampler.crossed_rows import CrossedLevels
from mlstats.bayes.sampler.density import row_density
from mlstats.bayes.sampler.imputer import Imputer
from mlstats.bayes.sampler.layout import Rows
from mlstats.bayes.sampler.logit_effects import draw_logit_effects
from mlstats.bayes.sampler.measured import MeasuredResponse, prepare_measured
from mlstats.bayes.sampler.ridge import ridge_move
from mlstats.bayes.sampler.rotated.passes import rotated_completion, rotated_density
from mlstats.bayes.sampler.rotated.rotation import rotate
from mlstats.bayes.sampler.starts import free_values, start
from mlstats.bayes.sampler.workspace import Blocks, lowest_units, make_logit_effects, make_rows
from mlstats.compiled.jit import subroutine
from mlstats.compiled.steps import Step, in_turn, take

_SWEEPS = 2  # of the outcome's regression for each pass through the rows
_LONGEST_PERIOD = 6
_CLIMB = 20  # iterations at the start in which any rise is accepted


def _exposure_period(model: Model) -> int:
    """Iterations between draws of the effects on the true values, which matter little if errors are small."""
    measurement = model.measurement
    if not measurement.names or model.error_prior or measurement.lacking.any():
        return 1
    least = min(measurement.reliabilities[name] for name in measurement.names)
    return int(np.clip(round(0.05 / max(1 - least, 0.01) ** 2), 1, _LONGEST_PERIOD))


@subroutine
def _once_in(period: int, count: Ints, rare: Step, usual: Step) -> None:
    count[0] += 1
    take(usual if count[0] % period else rare)


@subroutine
def _draw_outcome(rows: Rows, sweep: Step) -> None:
    """The regression has a level-1 variance of its own, which `values` holds as a log SD."""
    outcome = rows.outcome
    if outcome.observations:
        outcome.variance[0] = math.exp(2.0 * rows.values[rows.spreads_at])
    for _ in range(_SWEEPS):
        take(sweep)
    if outcome.observations:
        rows.values[rows.spreads_at] = 0.5 * math.log(outcome.variance[0])


@subroutine
def _draw_components(rows: Rows, mixture: Mixture, draw: Step) -> None:
    """Draw the mixture, and give each row its component's mean and variance."""
    for block in range(mixture.blocks):
        rows.response[block] += mixture.means[block]
        rows.offset[block] -= mixture.means[block]
        mixture.residuals[block] = rows.response[block] - rows.predicted[block]
    take(draw)
    variance = math.exp(2.0 * mixture.log_sd[0])
    for block in range(mixture.blocks):
        rows.response[block] -= mixture.means[block]
        rows.offset[block] += mixture.means[block]
        rows.response_error[block] = mixture.variances[block] - variance


class Chain:
    """The state of a chain, whose random numbers depend only on the seed and its number."""

    def __init__(self, model: Model, seed: int, number: int) -> None:
        stream, random = chain_stream(seed, number)
        self.model = model
        self.blocks = Blocks(lowest_units(model))
        self.rows = rows = make_rows(model, self.blocks, stream)
        start(model, rows, random)
        self.streams = lane_streams(random)
        collapsed = rows.variables or rows.states > 1 or rows.noisy
        self.rotated = rotate(model, rows, self.blocks) if collapsed else []
        self.move = None
        self.ridge = None
        if collapsed:
            density = rotated_density(self.rotated) if self.rotated else row_density(rows)
            shift = EffectShift(model, rows)
            self.move = CollapsedMove(rows, density, free_values(model, rows), shift)
            self.ridge = ridge_move(model, rows, density, shift) if rows.groups else None
        cluster = model.measurement.cluster
        self.cluster = make_cluster_values(model, cluster, rows) if cluster else None
        self.logits = make_logit_effects(model, rows) if model.clustered else None
        self.crossed = CrossedLevels(model, rows, self.blocks) if model.observed.crossed else None
        self.mixture = None
        if model.mixture:
            log_sd = rows.values[rows.spreads_at :][:1]
            errors = rows.response_error.ravel()
            self.mixture = make_mixture(rows.outcome, log_sd, rows.seen.ravel(), errors, random)
        self.imputation_steps = self._start_imputing(model.imputation, random) if model.imputation else []
        self.rows_change = True  # so that the first sweep finds the cross-products
        in_turn(*self._gibbs_steps(1))()
        changing = collapsed or cluster or self.crossed or model.imputation or rows.probit or rows.imputing
        self.rows_change = bool(changing)

    def _start_imputing(self, imputation: PredictorImputation, random: np.random.Generator) -> list[Step]:
        """The steps that draw the missing predictors."""
        imputer = Imputer(imputation.model, self.rows.stream, random, imputation.outputs)
        places = self.blocks.unit, self.blocks.block, self.blocks.lane
        slots = imputation.bases, imputation.predictors
        measured = MeasuredResponse(self.rows, imputer.sheet, *places, *slots)
        contexts = []
        if self.cluster and (predictor := self.model.measurement.cluster):
            contexts = context_steps(self.model, predictor, self.cluster, imputer.sheet)
        for step in contexts:
            step()
        prepare = Step(prepare_measured, self.rows)
        return [*imputer.parameter_steps(), prepare, *imputer.gap_steps(measured), *contexts]

    @property
    def completes_rows(self) -> bool:
        """Whether an iteration draws each row's true values, and not only their cross-products.

        Rotated rows serve for that unless responses are missing, or too few rows are spare for a Wishart.
        """
        return not self.rotated or bool(self.rows.imputing) or self.rotated[0].spare < self.rows.variables

    def _completion(self, choose: bool, for_exposure: bool) -> Step:
        if self.completes_rows:
            return row_completion(self.rows, self.streams, choose, for_exposure)
        return rotated_completion(self.rotated[0], self.streams, choose, for_exposure)

    def row_steps(self, random: np.random.Generator) -> list[Step]:
        """Any steps that `rows` needs to hold its true values. The chain's course does not depend on them."""
        return [] if self.completes_rows else [row_completion(self.rows, lane_streams(random), True, False)]

    def _gibbs_steps(self, exposure_period: int) -> list[Step]:
        """Whatever one of them integrates out is drawn before another uses it."""
        rows = self.rows
        steps = [Step(draw_logit_effects, self.logits)] if self.logits else []
        if rows.exposure.random:
            exposure = Step(draw_regression, rows.exposure)
            both = in_turn(self._completion(True, True), exposure, self._completion(False, False))
            count = np.zeros(1, dtype=np.int64)
            steps.append(Step(_once_in, exposure_period, count, both, self._completion(True, False)))
        elif self.rows_change:
            steps.append(self._completion(True, False))
        steps.append(Step(_draw_outcome, rows, Step(draw_regression, rows.outcome)))
        if self.cluster:
            steps.append(cluster_step(self.cluster))
        if self.crossed or self.mixture:
            steps.append(Step(predict_rows, rows))
        if self.crossed:
            steps += self.crossed.steps
        if self.mixture:
            steps.append(Step(_draw_components, rows, self.mixture, Step(draw_mixture, self.mixture)))
        return steps

    def iteration(self, climbing: bool = False, settled: bool = True) -> Step:
        """All the steps of one iteration."""
        steps = [*self.imputation_steps]
        if self.move:
            steps.append(self.move.step(climbing))
        if self.ridge and not climbing:
            steps.append(self.ridge)
        return in_turn(*steps, *self._gibbs_steps(_exposure_period(self.model) if settled else 1))

    def burn_in(self, iterations: int, done: Callable[[int], None] = lambda _: None) -> None:
        """Climb to the posterior, then average Hessians over it, then settle the step size."""
        move = self.move
        settled = iterations // 3
        climbed = min(settled, _CLIMB)
        early = {0, 2, 5, *(10 * 2**power for power in range(30) if 20 * 2**power < settled)}
        late = set(np.linspace(settled, 0.8 * iterations, min(4 + iterations // 100, 16)).astype(int))
        for iteration in range(max(iterations, 1)):
            if iteration in (0, climbed, settled):
                advance = self.iteration(iteration < climbed, iteration >= settled)
            if move and iteration <= settled:
                move.shift.watch()
            if move and (iteration == settled or (iteration < settled and iteration in early)):
                move.align()
            if move and (iteration in late or not move.hessians):
                move.measure()
            advance()
            if move:
                move.tune(0.4 if iteration < settled else 2 / (8 + iteration - settled) ** 0.7)
            done(iteration)
