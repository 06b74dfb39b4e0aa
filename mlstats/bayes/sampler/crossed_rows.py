"""The crossed levels of `mcmc`: their effects on the response, and on each continuous true value."""

import numpy as np
from scipy import sparse

from mlstats.arrays import Floats, Ints
from mlstats.bayes.gibbs.crossed import CrossedEffects, CrossedTerm, draw_crossed, make_crossed
from mlstats.bayes.gibbs.distributions import invert
from mlstats.bayes.gibbs.regression import Block
from mlstats.bayes.measurement.columns import effect_map
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.sampler.layout import Rows
from mlstats.bayes.sampler.workspace import Blocks, prior_blocks
from mlstats.compiled.jit import inlined, subroutine
from mlstats.compiled.lanes import LANES, Pointer, doubles_at
from mlstats.compiled.steps import Step, take


@inlined
def _of_row(blocks: Pointer, columns: int, row: int, column: int) -> Pointer:
    """Where a row's value is, in an array of (blocks, columns)."""
    return doubles_at(blocks, (row // LANES * columns + column) * LANES + row % LANES)


@subroutine
def _draw_on_response(rows: Rows, effects: CrossedEffects, draw: Step, before: Floats) -> None:
    """`rows.predicted` must be current, and stays so."""
    response = doubles_at(rows.response, 0)
    predicted = doubles_at(rows.predicted, 0)
    for row in range(effects.rows):
        variance = rows.covariances[0] + doubles_at(rows.response_error, 0)[row] if rows.noisy else 1.0
        effects.residuals[row] = response[row] - predicted[row]
        effects.weights[row] = doubles_at(rows.seen, 0)[row] / variance
        before[row] = effects.parts[row]
    take(draw)
    for row in range(effects.rows):
        response[row] -= effects.parts[row] - before[row]
        doubles_at(rows.offset, 0)[row] += effects.parts[row] - before[row]
        predicted[row] = response[row] - effects.residuals[row]  # which the trades have changed


@subroutine
def _draw_on_true_value(
    rows: Rows, effects: CrossedEffects, draw: Step, a: int, cells: Ints, precisions: Floats, before: Floats
) -> None:
    """Those on variable a, from what the others leave of its departure from its mean."""
    k = rows.variables
    for cell in range(1 + rows.cells):
        true = doubles_at(rows.covariances, 1 + (rows.groups + cell if cell else 0) * k * k)
        invert(true, k, doubles_at(precisions[cell], 0), rows.scratch)
    for row in range(effects.rows):
        precision = precisions[cells[row], a]
        pull = 0.0
        for c in range(k):
            pull += precision[c] * _of_row(rows.departures, k, row, c)[0]
        effects.residuals[row] = before[row] = pull / precision[a]
        effects.weights[row] = precision[a] * doubles_at(rows.present, 0)[row]
    take(draw)
    for row in range(effects.rows):
        _of_row(rows.departures, k, row, a)[0] += effects.residuals[row] - before[row]
        _of_row(rows.true_offset, k, row, a)[0] = effects.parts[row]


class CrossedLevels:
    """The effects reach the rest of the sampler as offsets. A row here is a lane of a block."""

    def __init__(self, model: Model, rows: Rows, blocks: Blocks) -> None:
        levels = model.observed.crossed
        count = len(blocks.block)
        places = (blocks.places, np.arange(count))
        spread = sparse.csr_array((np.ones(count), places), shape=(rows.present.size, count))
        incidences = [sparse.csr_array(spread @ level.incidence) for level in levels]

        terms = []
        first = 0
        for level, incidence in zip(levels, incidences, strict=True):
            for prior in prior_blocks(model, level):
                terms.append(CrossedTerm(incidence, range(first, first + len(prior.scales)), prior))
                first += len(prior.scales)
        table = spread @ np.hstack([level.columns for level in levels]) @ effect_map(levels)
        fixed = spread @ model.design.fixed.values @ model.columns.fixed_map
        self.outcome = make_crossed(terms, rows.outcome, table, fixed, model.columns.steady)
        before = np.zeros(rows.present.size)
        self.steps = [Step(_draw_on_response, rows, self.outcome, Step(draw_crossed, self.outcome), before)]

        k = rows.variables
        prior_of_true = model.priors.true_values
        terms = [
            CrossedTerm(each, [0], Block([prior_of_true["scale"]], prior_of_true["df"]))
            for each in incidences
        ]
        features = spread @ np.hstack([model.predictors, np.zeros((count, rows.states - 1))])
        steady = np.r_[model.steady_predictors, np.zeros(rows.states - 1, dtype=bool)]
        ones = np.ones((rows.present.size, 1))
        cells = (spread @ model.cells).astype(np.int64)
        precisions = np.zeros((1 + rows.cells, k, k))
        for a, own in enumerate(np.eye(k if model.structural else 0)):
            effects = make_crossed(
                terms, rows.exposure, ones, np.kron(features, own), np.kron(steady, own) > 0
            )
            draw = Step(draw_crossed, effects)
            self.steps.append(Step(_draw_on_true_value, rows, effects, draw, a, cells, precisions, before))
