"""The true values of a cluster-level predictor, drawn jointly with the units' random intercepts."""

import numpy as np

from mlstats.arrays import Floats
from mlstats.bayes.gibbs.regression import Block, Coefficients, Tier, draw_regression, make_regression
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.measurement.variables import UNMEASURED, ClusterPredictor
from mlstats.bayes.sampler.layout import Rows
from mlstats.compiled.records import Packed

_ROUNDS = 3  # of the true values and their own model, which is cheap beside a pass through the rows


class ClusterValues:
    """Standardised true values, and their regression on the units' predictors and parents."""

    def __init__(
        self, model: Model, cluster: ClusterPredictor, rows: Rows, random: np.random.Generator
    ) -> None:
        self.rows = rows
        self.random = random
        self.base = model.columns.cluster_base
        levels = model.design.levels
        outcome = rows.outcome
        prior = model.priors.true_values
        grouping = levels[cluster.level].grouping
        sd = cluster.values.std(ddof=1)
        self.measured = (cluster.values - cluster.values.mean()) / sd
        self.error = np.where(cluster.lacking, UNMEASURED, cluster.error_variance / sd**2)
        self.truth = self.measured.copy()
        self.unit_of_lowest = levels[0].grouping.of_units(grouping.codes)
        self.unit_of_block = np.repeat(self.unit_of_lowest, np.diff(rows.unit_start))
        first = sum(len(level.effects) for level in levels[: cluster.level])
        self.columns = first + np.arange(len(levels[cluster.level].effects))
        self.intercept = first + levels[cluster.level].effects.index("Intercept")
        self.nodes = sum(level.grouping.units for level in levels[: cluster.level]) + np.arange(
            grouping.units
        )
        self.slope_at = outcome.place[-1, model.columns.cluster_column]

        nested = model.structural and cluster.level + 1 < len(levels)
        above = levels[cluster.level + 1].grouping.codes if nested else np.zeros_like(grouping.codes)
        spread = Block([prior["scale"]], prior["df"])
        self.context = list(model.imputation.context) if model.imputation else []
        count = model.cluster_predictors.shape[1] + len(self.context)
        tier = Tier(grouping.of_units(above), [spread] * nested)
        values = np.zeros(tier.effects + count)
        at = Coefficients(values, 0, tier.effects, np.eye(count) / prior["sd"] ** 2, np.zeros(count))
        self.own = Packed(make_regression([tier], at, rows.stream, spread, grouping.units))
        self.parent = tier.codes
        self.codes = grouping.codes
        self.steady = np.column_stack([np.ones((grouping.units, int(nested))), model.cluster_predictors])
        self._set_features(self.steady)
        if model.imputation and self.context:
            cells = np.column_stack(model.imputation.model.slots.values)
            means = self._means(cells)
            self.centre = means.mean(axis=0)
            self.spread = means.std(axis=0)
            self.follow(cells)

    def _set_features(self, features: Floats) -> None:
        self.features = features
        products = self.own.record.products[:, : features.shape[1], : features.shape[1]]
        products[:] = 0.0
        np.add.at(products, self.parent, features[:, :, None] * features[:, None])

    def _means(self, cells: Floats) -> Floats:
        sums = np.column_stack([np.bincount(self.codes, cells[:, slot]) for slot in self.context])
        return sums / np.bincount(self.codes)[:, None]

    def follow(self, cells: Floats) -> None:
        """Take the units' means of the incomplete predictors from the sheet, as they are now imputed."""
        if self.context:
            self._set_features(np.hstack([self.steady, (self._means(cells) - self.centre) / self.spread]))

    def _draw_prior(self) -> tuple[Floats, Floats]:
        """Draw the true values' model; return their means and variances given the measurements."""
        own = self.own.record
        for column, values in enumerate([*self.features.T, self.truth]):
            own.products[:, -1, column] = np.bincount(self.parent, values * self.truth)
        draw_regression(self.own.words, 1)
        expected = np.einsum("ij,ij->i", self.features, own.values[own.place[self.parent]])
        share = own.variance / (own.variance + self.error)
        return expected + share * (self.measured - expected), share * self.error

    def draw(self) -> None:
        """One step, right after the outcome's regression has been drawn."""
        outcome = self.rows.outcome
        values = self.rows.values
        at = self.intercept
        score, weight = (
            np.bincount(self.unit_of_lowest, each) / outcome.variance
            for each in (outcome.scores[:, at], outcome.products[:, at, at])
        )
        effects = values[outcome.place[self.nodes[:, None], self.columns]]
        pull = np.einsum("ij,j", effects, outcome.precision[at, self.columns])
        precision = outcome.precision[at, at]
        slope = values[self.slope_at]
        before = self.truth
        total = weight + precision
        # With the intercept integrated out, the rows give these terms in the change of the true value.
        linear = slope * (score * precision + weight * pull) / total
        quadratic = slope**2 * weight * precision / total
        for _ in range(_ROUNDS):
            mean, variance = self._draw_prior()
            shrink = 1 / (1 + variance * quadratic)
            noise = np.sqrt(variance * shrink) * self.random.standard_normal(len(before))
            self.truth = before + (mean - before + variance * linear) * shrink + noise
        change = (score - weight * slope * (self.truth - before) - pull) / total
        values[outcome.place[self.nodes, at]] += change + self.random.standard_normal(len(before)) / np.sqrt(
            total
        )
        self.rows.bases[:, self.base] = self.truth[self.unit_of_block, None]
