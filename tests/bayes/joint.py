"""Geweke's (2004) joint test: alternate the sampler with fresh data simulated from its parameters.

If the sampler is right, the parameters then follow their priors. The data are simulated here from
the model's definition, in NumPy, and the priors' distribution functions come from SciPy.
"""

import numpy as np
from arviz_stats.base import array_stats
from scipy import stats
from scipy.special import softmax

from mlstats.bayes.mcmc import read_arguments
from mlstats.bayes.measurement.columns import states_of
from mlstats.bayes.measurement.model import build_model
from mlstats.bayes.posterior.summaries import reported_terms, reported_values
from mlstats.bayes.sampler.chain import Chain
from mlstats.bayes.sampler.rotated.rotation import rotate


def _pick(random, chances):
    return (random.random(len(chances))[:, None] > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)


def _covariance(packed, k):
    factor = np.zeros((k, k))
    factor[np.tril_indices(k)] = packed[: k * (k + 1) // 2]
    np.fill_diagonal(factor, np.exp(np.diag(factor)))
    return factor @ factor.T


class Joint:
    def __init__(self, formula, data, **arguments):
        specification, assumed, _ = read_arguments(formula, arguments)
        self.model = build_model(specification, assumed, data)
        self.chain = Chain(self.model, 1, 0)
        self.random = np.random.default_rng(1)
        self.rows = self.chain.rows
        self.unit = self.model.design.levels[0].grouping.codes
        self.states = states_of(self.model.measurement)

    def _put(self, packed, values):
        packed[self.chain.blocks.block, :, self.chain.blocks.lane] = values.reshape(len(self.unit), -1)

    def _categories(self):
        rows = self.rows
        known = self.model.predictors
        logits = rows.values[rows.logits_at :][: (rows.states - 1) * rows.predictors].reshape(
            -1, rows.predictors
        )
        logits = np.c_[np.zeros(len(known)), known @ logits.T]
        if self.chain.logits:
            logits += self.chain.logits.effects.T[self.unit] @ self.chain.logits.members
        state = _pick(self.random, softmax(logits, axis=1))
        emission = np.zeros((len(state), rows.states))
        for each, true in zip(self.model.measurement.categories, self.states.T, strict=True):
            emission += np.log(each.matrix[true][:, _pick(self.random, each.matrix[true[state]])].T)
        self._put(rows.emission, emission)
        return state

    def _true_covariances(self, values):
        rows = self.rows
        k = self.rows.variables
        starts = [rows.spreads_at + 1, *(rows.logits_at - k * (k + 1) // 2 * np.arange(rows.cells, 0, -1))]
        return np.array([_covariance(values[at:], k) for at in starts])

    def _continuous(self, state):
        rows = self.rows
        k = self.rows.variables
        n = len(state)
        measurement = self.model.measurement
        features = np.c_[
            np.ones((n, rows.exposure.random // k)), self.model.predictors, np.eye(rows.states)[state, 1:]
        ]
        means = np.einsum(
            "nf,nfk->nk", features, rows.values[rows.exposure.place[self.unit]].reshape(n, -1, k)
        )
        spreads = rows.values[rows.spreads_at + 1 :]
        triangle = k * (k + 1) // 2
        roots = np.linalg.cholesky(self._true_covariances(rows.values))[self.model.cells]
        true = means + np.einsum("nij,nj->ni", roots, self.random.normal(size=(n, k)))
        sds = measurement.values.std(axis=0, ddof=1)
        errors = measurement.covariance / np.outer(sds, sds)
        if rows.groups:
            errors = np.array(
                [_covariance(spreads[triangle + g * (triangle + k) :], k) for g in range(rows.groups)]
            )
            errors = errors[measurement.groups.codes]
        self._put(
            rows.measured,
            true + np.einsum("nij,nj->ni", np.linalg.cholesky(errors), self.random.normal(size=(n, k))),
        )
        return true

    def simulate(self):
        rows = self.rows
        columns = self.model.columns
        state = self._categories()
        true = np.c_[
            self._continuous(state) if rows.variables else np.zeros((len(state), 0)), np.ones(len(state))
        ]
        if cluster := self.chain.cluster:
            cluster.measured[:] = self.random.normal(cluster.truth, cluster.error**0.5)
        part = columns.parts
        column, variable, base = columns.pieces.T
        terms = rows.values[rows.outcome.place[self.unit]][:, column] * true[:, variable]
        terms *= self.chain.blocks.unpack(rows.bases)[:, base] * ((part == 0) | (part == state[:, None] + 1))
        variance = np.exp(2 * rows.values[rows.spreads_at]) + self.model.response_error
        response = self.random.normal(terms.sum(axis=1), variance**0.5)
        self._put(rows.response, response)
        self._put(rows.sign, np.sign(response) * self.model.observed.seen * self.model.probit)
        if self.chain.rotated:
            for old, new in zip(
                self.chain.rotated,
                rotate(self.model, rows, self.chain.blocks),
                strict=True,
            ):
                for name in ("one", "observed", "design", "features", "directions", "emission"):
                    getattr(old, name)[:] = getattr(new, name)

    def _percentiles(self, values, covariances, between, own):
        """Each parameter's place in its prior, by name."""
        rows = self.rows
        model = self.model
        k = self.rows.variables
        prior = self.model.priors.true_values

        def half_t(variance, settings=prior):
            return 2 * stats.t.cdf(variance**0.5 / settings["scale"], settings["df"]) - 1

        kept = values[:, rows.outcome.place[-1, rows.outcome.random] : rows.error_terms_at + rows.error_terms]
        terms = [each.term for each in reported_terms(model)]
        centred = np.diag(np.diag(model.columns.effect_map))  # the effects that the priors are for
        draws = dict(zip(terms, reported_values(model, rows, kept, covariances, centred).T, strict=True))
        found = {}
        for term, each in model.priors.by_term.items():
            found[term] = (
                stats.norm.cdf(draws[term], each["mean"], each["sd"])
                if "sd" in each
                else half_t(draws[term], each)
            )
        for each in reported_terms(model):
            if each.kind == "covariance":  # a correlation is a scaled Beta(df / 2, df / 2)
                first, second = (f"var({name} | {each.level})" for name in each.effects)
                half = model.priors.by_term[first]["df"] / 2
                r = draws[each.term] / (draws[first] * draws[second]) ** 0.5
                found[each.term] = stats.beta.cdf((r + 1) / 2, half, half)
        if k:
            true = np.array([self._true_covariances(each).diagonal(0, 1, 2).ravel() for each in values])
            found |= {f"true {i}": half_t(each) for i, each in enumerate([*true.T, *between.T])}
        logits = (rows.states - 1) * rows.predictors
        means = rows.exposure.width - rows.exposure.random
        for i in range(logits + means):
            found[f"coefficient {i}"] = stats.norm.cdf(
                values[:, rows.logits_at + i] / prior["logit_sd" if i < logits else "sd"]
            )
        found |= {f"cluster {i}": half_t(each) for i, each in enumerate(own.T)}
        return found | self._error_percentiles(
            [draws[term] for term in terms if term.startswith("var") and "| Error" in term]
        )

    def _error_percentiles(self, variances):
        if not (prior := self.model.error_prior):
            return {}
        stretch = np.exp(2 * prior.spread * self.random.normal(size=200_000))
        standard = np.sort(stretch / self.random.chisquare(prior.df - self.rows.variables + 1, 200_000))
        scales = np.diagonal(prior.scale, axis1=1, axis2=2).ravel()
        return {
            f"error {i}": np.searchsorted(standard, each / scales[i]) / 200_000
            for i, each in enumerate(variances)
        }

    def scores(self, iterations):
        """For each parameter, z scores for the mean and the spread of its prior percentiles."""
        self.chain.burn_in(60)
        rows = self.rows
        cluster = self.chain.cluster
        self.chain.rows_change = True
        advance = self.chain.iteration()
        kept = []
        for _ in range(iterations + 200):
            self.simulate()
            advance()
            own = (
                np.r_[cluster.regression.variance, np.diag(cluster.regression.covariance)] if cluster else []
            )
            own = np.r_[own, self.chain.logits.variances if self.chain.logits else []]
            kept.append(
                [
                    np.array(each)
                    for each in (rows.values, rows.outcome.covariance, np.diag(rows.exposure.covariance), own)
                ]
            )
        found = self._percentiles(*map(np.array, zip(*kept[200:], strict=True)))
        moments = {f"{name}, mean": each - 1 / 2 for name, each in found.items()}
        moments |= {f"{name}, spread": (each - 1 / 2) ** 2 - 1 / 12 for name, each in found.items()}
        return {name: each.mean() / array_stats.mcse(each[None]) for name, each in moments.items()}
