"""Pass or fail, or so many successes in so many trials."""

from typing import Self

import numpy as np
from scipy import special

from mlstats.arrays import Floats
from mlstats.data.columns import TRUTH, Factor
from mlstats.errors import InputError, listing
from mlstats.model.family import Derivatives, Discrete, Observed, Trials
from mlstats.model.links import LARGEST, LatentLink, Logit, Probit


class Binomial(Discrete):
    """The response is the number of successes."""

    name = "binomial"
    links = ("logit", "probit", "cloglog")
    link: LatentLink

    def read(self, observed: Observed) -> tuple[Self, Floats, Trials]:
        if len(observed.columns) > 2:
            raise InputError(f"Write a binomial response as cbind(successes, failures), not {observed.name}.")
        if len(observed.columns) == 2:
            wanted = "In cbind(successes, failures), each is a whole number from 0 up."
            successes = observed.counts(0, wanted)
            trials = successes + observed.counts(1, wanted)
            observed.refuse(trials == 0, trials, "A row needs at least one trial: leave those rows out.")
            return self.with_categories(()), successes, trials
        values = observed.columns[0]
        if isinstance(values, Factor):
            return self._read_labels(observed, values)
        wanted = (
            "A binomial response is 0 or 1, true or false, or one of two labels. Say which value is a "
            "success, as in I(y == 1), or write counts as cbind(successes, failures)."
        )
        observed.refuse((values != 0) & (values != 1), values, wanted)
        return self.with_categories(("0", "1")), values, None

    def _read_labels(self, observed: Observed, factor: Factor) -> tuple[Self, Floats, Trials]:
        labels = factor.used()
        if len(labels) > 2:
            rarest = np.bincount(factor.codes[factor.codes >= 0])[factor.codes].argmin()
            raise InputError(
                f"The response '{observed.name}' has {len(labels)} labels ({listing(labels)}), but a "
                f"binomial one has two; row {observed.index[rarest]} is "
                f"'{factor.levels[factor.codes[rarest]]}'. Say which is a success, as in I(y == "
                f"'{labels[-1]}'), or use the ordinal or multinomial family."
            )
        observed.refuse(factor.codes < 0, np.full(len(factor.codes), np.nan), "Leave those rows out.")
        if factor.is_truth and factor.levels != TRUTH[::-1]:
            labels = TRUTH
        return self.with_categories(labels), factor.recoded(labels, observed.name).codes.astype(float), None

    def derivatives(self, response: Floats, trials: Trials, predictors: Floats, curved: bool) -> Derivatives:
        if isinstance(self.link, Logit):
            return _logistic(response, trials, predictors[0], curved)
        if trials is None and isinstance(self.link, Probit):  # a failure is a success of the mirror image
            sign = 2 * response - 1
            parts = self.link.log_success(sign * predictors[0])
            parts[1::2] *= sign
        else:
            failures = (1.0 if trials is None else trials) - response
            parts = response * self.link.log_success(predictors[0])
            parts += failures * self.link.log_failure(predictors[0])
        return Derivatives(parts[0], parts[1][None], -parts[2][None, None], -parts[3][None, None, None])

    def constant(self, response: Floats, trials: Trials) -> Floats:
        if trials is None:
            return np.zeros(len(response))
        return -np.log1p(trials) - special.betaln(response + 1, trials - response + 1)

    def rough_equations(self, response: Floats, trials: Trials) -> Floats:
        """One step of Fisher scoring from the overall share."""
        shares = response if trials is None else response / trials
        overall = np.clip(shares.mean(), 1e-4, 1 - 1e-4)
        centre = self.link(overall)
        return centre + (shares[None] - overall) / max(float(self.link.slope(centre)), 0.1)

    def moments(self, equations: Floats, trials: Trials, dispersion: float) -> tuple[Floats, Floats]:
        chance = self.mean(equations[0])
        mean = chance if trials is None else trials * chance
        return mean, mean * (1 - chance)

    def chance_of_zero(self, equations: Floats, trials: Trials, dispersion: float) -> Floats | None:
        return None if trials is None else (1 - self.mean(equations[0])) ** trials

    def draw(
        self, generator: np.random.Generator, equations: Floats, trials: Trials, dispersion: float
    ) -> Floats:
        chance = self.mean(equations[0])
        if trials is None:
            return (generator.random(len(chance)) < chance).astype(float)
        return generator.binomial(trials.astype(np.int64), chance).astype(float)


def _logistic(successes: Floats, trials: Trials, predictor: Floats, curved: bool) -> Derivatives:
    """The commonest case, with one exponential and one logarithm to a row."""
    predictor = np.minimum(predictor, LARGEST)
    odds = np.exp(predictor)
    total = odds + 1.0
    mean = np.divide(odds, total, out=odds)
    normaliser = np.log(total)
    if trials is not None:
        mean *= trials
        normaliser *= trials
    value = np.multiply(successes, predictor, out=predictor)
    value -= normaliser
    score = np.subtract(successes, mean, out=normaliser)[None]
    if not curved:
        return Derivatives(value, score)
    curvature = (mean / total)[None, None]
    return Derivatives(value, score, curvature, curvature[None] * (2.0 / total - 1.0))
