"""Posterior predictive checks: features of the response, beside those of responses drawn from the model."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr

from mlstats.arrays import Floats
from mlstats.bayes.gibbs.mixture import new_residuals
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.missing.shapes import shape_of, skew_notes
from mlstats.bayes.sampler.chain import Chain
from mlstats.bayes.sampler.completion import predict_rows
from mlstats.chunks import Part
from mlstats.compiled.steps import Step, in_turn
from mlstats.data.units import unit_starts
from mlstats.notes import Note

SHAPE = ["Skewness of the residuals", "Excess kurtosis of the residuals"]
_CURVE = "Correlation of the residuals with squared fitted values"
_LIMIT, _TAIL = 3.0, 0.01
_BATCH_NUMBERS = 30_000


def feature_names(model: Model) -> list[str]:
    """What is compared."""
    level = model.design.levels[0].name if model.design.levels else None
    if model.probit:
        return ["Share of successes", _CURVE, *[f"SD of the {level} shares"] * bool(level)]
    return [
        *SHAPE,
        _CURVE,
        "Correlation of squared residuals with fitted values",
        "Least response",
        "Greatest response",
        "SD of the response",
        *[f"SD of the {level} residual SDs"] * bool(level),
    ]


def _correlation(first: Floats, second: Floats) -> Floats:
    """Along the last axis; 0 if either is constant."""
    first, second = (each - each.mean(axis=-1, keepdims=True) for each in (first, second))
    return np.vecdot(first, second) / np.sqrt(np.vecdot(first, first) * np.vecdot(second, second) + 1e-300)


class Replicator:
    """Draws a new response for the rows that have one, given a chain's true values and effects."""

    def __init__(self, chain: Chain, random: np.random.Generator) -> None:
        self.chain = chain
        self.random = random
        model = chain.model
        rows = np.flatnonzero(model.observed.seen)
        rows = rows[np.argsort(chain.blocks.unit[rows], kind="stable")]
        self.places = chain.blocks.places[rows]
        self.response = model.design.response[rows]
        self.error_sds = np.sqrt(model.response_error[rows])
        self.starts = unit_starts(chain.blocks.unit[rows])
        self.predict = in_turn(*chain.row_steps(random), Step(predict_rows, chain.rows))
        self.waiting: list[tuple[Floats, Floats]] = []
        self.found: list[Floats] = []

    def add(self) -> None:
        """Draw one. The chain's rows then hold their true values."""
        chain = self.chain
        noise = self.random.standard_normal(len(self.places))
        self.predict()
        fitted = chain.rows.predicted.ravel()[self.places]
        if chain.crossed:
            fitted += chain.crossed.outcome.parts[self.places]
        if chain.mixture:
            Step(new_residuals, chain.mixture, own := np.empty_like(noise))()
            noise = noise * self.error_sds + own
        else:
            noise *= np.sqrt(np.exp(2 * chain.rows.values[chain.rows.spreads_at]) + self.error_sds**2)
        self.waiting.append((fitted, fitted + noise))
        if len(self.waiting) * len(noise) > _BATCH_NUMBERS:
            self._compare()

    def _between(self, values: Floats, power: float) -> list[Floats]:
        """The SD of the lowest units' means, raised to a power."""
        means = np.add.reduceat(values, self.starts, axis=-1) / np.diff(self.starts, append=len(self.places))
        return [(means**power).std(axis=-1)] if self.chain.model.design.levels else []

    def _compare(self) -> None:
        model = self.chain.model
        fitted, new = model.centre + model.unit * np.array(self.waiting).transpose(1, 0, 2)
        responses = np.array([np.broadcast_to(self.response, new.shape), new > 0 if model.probit else new])
        curve = (fitted - fitted.mean(axis=-1, keepdims=True)) ** 2
        if model.probit:
            features = [responses.mean(axis=-1), _correlation(responses - ndtr(fitted), curve)]
            features += self._between(responses, 1.0)
        else:
            residuals = responses - fitted
            squares = residuals * residuals
            features = [*shape_of(residuals), _correlation(residuals, curve), _correlation(squares, fitted)]
            features += [responses.min(axis=-1), responses.max(axis=-1), responses.std(axis=-1)]
            features += self._between(squares, 0.5)
        self.found.append(np.transpose(features))
        self.waiting = []

    def features(self) -> Floats:
        """(draws, 2, features): those of the response, then those of the new one."""
        if self.waiting:
            self._compare()
        return np.concatenate(self.found)


def checks_table(model: Model, parts: Sequence[Part], level: float) -> pd.DataFrame:
    """A row for each feature. `p_value` is the chance that a new response's is the greater."""
    observed, replicated = np.concatenate([part["features"] for part in parts]).transpose(1, 0, 2)
    lower, upper = np.quantile(replicated, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return pd.DataFrame(
        {
            "feature": feature_names(model),
            "observed": observed.mean(axis=0),
            "expected": replicated.mean(axis=0),
            "std_error": replicated.std(axis=0),
            "lower": lower,
            "upper": upper,
            "p_value": (replicated > observed).mean(axis=0) + (replicated == observed).mean(axis=0) / 2,
        }
    )


def misfits(checks: pd.DataFrame) -> "pd.Series[bool]":
    """The features that the model does not reproduce, by a rule strict enough for several at once."""
    far = (checks["observed"] - checks["expected"]).abs() > _LIMIT * checks["std_error"]
    return far & ((checks["p_value"] - 0.5).abs() > 0.5 - _TAIL)


def imputed_shape_notes(model: Model, checks: pd.DataFrame) -> list[Note]:
    """A caution if predictors were imputed from a response whose residuals are far from normal."""
    if model.probit or model.mixture:
        return []
    seen = model.observed.seen
    skewness, kurtosis = checks["observed"].iloc[:2]
    name = str(model.design.formula.response)
    return skew_notes(name, skewness, kurtosis, int(seen.sum()), float(model.incomplete[seen].mean()))
