"""The crossed levels of `mcmc`: their effects on the response, and on each continuous true value."""

import numpy as np
from scipy import sparse

from mlstats.bayes.gibbs.crossed import CrossedTerm, draw_crossed, make_crossed
from mlstats.bayes.gibbs.regression import Block
from mlstats.bayes.measurement.columns import effect_map
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.sampler.layout import Rows
from mlstats.bayes.sampler.workspace import Blocks, prior_blocks
from mlstats.compiled.lanes import LANES
from mlstats.compiled.records import Packed


class CrossedLevels:
    """The effects reach the rest of the sampler as offsets. A row here is a lane of a block."""

    def __init__(self, model: Model, rows: Rows, blocks: Blocks) -> None:
        self.rows = rows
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
        self.outcome = Packed(make_crossed(terms, rows.outcome, table, fixed, model.columns.steady))

        k = rows.variables
        prior_of_true = model.priors.true_values
        terms = [
            CrossedTerm(each, [0], Block([prior_of_true["scale"]], prior_of_true["df"]))
            for each in incidences
        ]
        features = spread @ np.hstack([model.predictors, np.zeros((count, rows.states - 1))])
        steady = np.r_[model.steady_predictors, np.zeros(rows.states - 1, dtype=bool)]
        ones = np.ones((rows.present.size, 1))
        self.true_values = [
            Packed(make_crossed(terms, rows.exposure, ones, np.kron(features, own), np.kron(steady, own) > 0))
            for own in np.eye(k if model.structural else 0)
        ]
        self.cells = (spread @ model.cells).astype(np.int64)

    def _draw_on_response(self) -> None:
        rows = self.rows
        effects = self.outcome.record
        before = effects.parts.copy()
        effects.residuals[:] = (rows.response - rows.predicted).ravel()
        variance = rows.covariances[0] + rows.response_error if rows.noisy else 1.0
        effects.weights[:] = (rows.seen / variance).ravel()
        residuals = effects.residuals.copy()
        draw_crossed(self.outcome.words)
        change = (effects.parts - before).reshape(rows.response.shape)
        rows.response[:] -= change
        rows.offset[:] += change
        rows.predicted[:] += (residuals - effects.residuals).reshape(change.shape) - change  # by the trades

    def _draw_on_true_values(self) -> None:
        """One variable at a time, from what the others leave of its departure from its mean."""
        rows = self.rows
        k = self.rows.variables
        matrices = rows.covariances[1:].reshape(-1, k, k)
        precisions = np.linalg.inv(np.delete(matrices, range(1, 1 + rows.groups), axis=0))[self.cells]
        departures = rows.departures.transpose(0, 2, 1).reshape(-1, k).copy()
        for a, packed in enumerate(self.true_values):
            effects = packed.record
            residuals = np.einsum("nb,nb->n", precisions[:, a], departures) / precisions[:, a, a]
            effects.residuals[:] = residuals
            effects.weights[:] = precisions[:, a, a] * rows.present.ravel()
            draw_crossed(packed.words)
            departures[:, a] += effects.residuals - residuals
            rows.true_offset[:, a] = effects.parts.reshape(-1, LANES)

    def draw(self) -> None:
        """One step, given the true values. `rows.predicted` must be current, and stays so."""
        self._draw_on_response()
        if self.true_values:
            self._draw_on_true_values()
