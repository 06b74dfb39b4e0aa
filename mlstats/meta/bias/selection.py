"""Step-function selection models: the chance of being reported depends on the band of an effect's p-value.

The likelihood is Vevea and Hedges'. Where a study has several effects it is a product of their marginal
densities, and the standard errors are a sandwich over the studies.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special
from scipy.optimize import minimize

from mlstats.arrays import Floats, Ints
from mlstats.display import Displayed, Summary, format_number
from mlstats.errors import InputError
from mlstats.meta.bias.regression import few_studies_notes
from mlstats.meta.pooling.evidence import Evidence
from mlstats.model.conditioning import orthonormal_basis
from mlstats.model.design import known_variances
from mlstats.model.inference import Test, t_columns
from mlstats.notes import Note

Direction = Literal["greater", "less", "two-sided"]
_FEWEST_IN_BAND = 3
_MOST_LOG_WEIGHT = 12.0


@dataclass(frozen=True, repr=False, eq=False)
class SelectionModel(Displayed):
    """A fit that allows for selective reporting. Make one with `MetaAnalysis.selection_model`."""

    estimates: pd.DataFrame
    """the coefficients, the variance, and each band's chance of being reported relative to the first's"""
    bands: pd.DataFrame
    """lower, upper, n_effects: the bands of p-values"""
    test: Test
    """that every band has the same chance"""
    deviance: float
    """-2 log-likelihood"""
    notes: tuple[Note, ...]

    def _summary(self) -> Summary:
        facts = [f"No selection: p {format_number(self.test.p_value, 'p_value')}, by {self.test.name}"]
        tables = [("Estimates", self.estimates.drop(columns="kind")), ("Bands of p-values", self.bands)]
        return Summary("Step-function selection model, by ML", facts, tables, self.notes)


@dataclass(frozen=True)
class _Likelihood:
    """A point is the coefficients, the variance, and the log weights of the bands after the first."""

    response: Floats  # turned so that large values are favoured
    columns: Floats
    known: Floats
    cuts: Floats  # (rows, steps) the response at which a p-value reaches each step
    band: Ints
    two_sided: bool

    def rows(self, point: Floats) -> tuple[Floats, Floats]:
        """Each row's log density, and its (rows, parameters) score."""
        width = self.columns.shape[1]
        mean = self.columns @ point[:width]
        total = self.known + point[width]
        sd = np.sqrt(total)[:, None]
        log_weights = np.append(0.0, point[width + 1 :])
        weights = np.exp(log_weights)

        # The chance of a p-value below each step, and its slopes in the mean and the variance.
        below, by_mean, by_variance = np.zeros((3, *self.cuts.shape))
        for tail in (1, -1) if self.two_sided else (1,):
            z = (tail * mean[:, None] - self.cuts) / sd
            density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
            below += special.ndtr(z)
            by_mean += tail * density / sd
            by_variance -= density * z / (2 * sd**2)
        shares = np.diff(below, prepend=0.0, append=1.0).clip(0) * weights
        reported = shares.sum(axis=1)
        drops = -np.diff(weights)

        residual = self.response - mean
        value = (
            log_weights[self.band] - np.log(reported) - (np.log(2 * np.pi * total) + residual**2 / total) / 2
        )
        scores = [
            self.columns * (residual / total - by_mean @ drops / reported)[:, None],
            (residual**2 / total - 1) / (2 * total) - by_variance @ drops / reported,
            (np.eye(len(weights))[self.band] - shares / reported[:, None])[:, 1:],
        ]
        return value, np.column_stack(scores)

    def maximise(self, starts: Sequence[Floats], free: Sequence[bool]) -> tuple[Floats, float]:
        """The best point and its deviance. What is not `free` stays at its start."""
        width = self.columns.shape[1]
        limits = (
            [(None, None)] * width
            + [(0.0, None)]
            + [(-_MOST_LOG_WEIGHT, _MOST_LOG_WEIGHT)] * self.cuts.shape[1]
        )
        bounds = [
            limit if moves else (at, at) for limit, moves, at in zip(limits, free, starts[0], strict=True)
        ]

        def objective(point: Floats) -> tuple[float, Floats]:
            value, scores = self.rows(point)
            return -value.mean(), -scores.mean(axis=0)

        options = {"ftol": 1e-15, "gtol": 1e-10, "maxiter": 1000}
        found = [
            minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
            for start in starts
        ]
        best = min(found, key=lambda each: each.fun)
        return best.x, float(2 * len(self.response) * best.fun)

    def information(self, point: Floats, moving: Ints) -> Floats:
        """The observed information of some parameters, by differences of the exact score."""
        step = 1e-5 * min(1.0, self.known.min())
        slopes = [
            (self.rows(point - move)[1] - self.rows(point + move)[1]).sum(axis=0) / (2 * step)
            for move in step * np.eye(len(point))[moving]
        ]
        matrix = np.array(slopes)[:, moving]
        return np.asarray((matrix + matrix.T) / 2)


def read_steps(steps: Sequence[float] | float) -> Floats:
    """Check the steps, and sort them."""
    given = [steps] if isinstance(steps, Real | str) else list(steps)  # type: ignore[arg-type]
    if (
        not all(isinstance(step, Real) and 0 < float(step) <= 1 for step in given)
        or min(given, default=1) == 1
    ):
        raise InputError(f"steps must be p-values between 0 and 1, such as [0.025, 0.5], not {steps!r:.60}.")
    return np.setdiff1d(np.array(given, dtype=float), [1.0])


def _bands(steps: Floats, band: Ints) -> pd.DataFrame:
    table = pd.DataFrame(pairwise([0.0, *steps, 1.0]), columns=["lower", "upper"])
    table["n_effects"] = np.bincount(band, minlength=len(table))
    empty = table.loc[table["n_effects"] == 0, ["lower", "upper"]].to_numpy()
    if len(empty):
        lower, upper = empty[0]
        raise InputError(
            f"No effect has a p-value from {lower:g} to {upper:g}, so that band's chance of being reported "
            "cannot be estimated. Use other steps; or, if negative effects are favoured, direction='less'."
        )
    return table


def _covariance(likelihood: _Likelihood, point: Floats, moving: Ints, study: Ints | None) -> Floats:
    """That of the whole point, with zeros for what does not move; a sandwich if there are studies."""
    information = likelihood.information(point, moving)
    scores = likelihood.rows(point)[1][:, moving]
    sound = np.linalg.eigvalsh(information)[0] > 1e-6
    if not sound or scores.sum(axis=0) @ np.linalg.solve(information, scores.sum(axis=0)) > 1e-4:
        raise InputError("These effects do not determine the selection model. Use fewer steps or moderators.")
    inverse = np.linalg.inv(information)
    if study is not None:
        influences = pd.DataFrame(scores).groupby(study).sum().to_numpy() @ inverse
        inverse = influences.T @ influences * len(influences) / (len(influences) - 1)
    covariance = np.zeros((len(point), len(point)))
    covariance[np.ix_(moving, moving)] = inverse
    return covariance


def _notes(evidence: Evidence, bands: pd.DataFrame, wrong_way: bool) -> tuple[Note, ...]:
    notes = list(few_studies_notes(evidence.n_studies, "a selection model"))
    if bands["n_effects"].min() < _FEWEST_IN_BAND:
        message = (
            f"A band of p-values has fewer than {_FEWEST_IN_BAND} effects, so the selection model is barely "
            "determined. Use fewer steps."
        )
        notes.append(Note("thin_band", message))
    if wrong_way:
        message = (
            "The selection model favours effects of the opposite sign to the pooled one. Check its "
            "direction: 'greater' favours positive effects, and 'less' negative ones."
        )
        notes.append(Note("selection_direction", message))
    return tuple(notes)


def selection_model(
    evidence: Evidence, steps: Sequence[float] | float, direction: Direction, level: float
) -> SelectionModel:
    """Fit the model's fixed part, and one variance if it has any random term."""
    design = evidence.plain
    cuts = read_steps(steps)
    basis = orthonormal_basis(design.fixed.values)
    columns = basis.apply(design.fixed.values[:, basis.kept])
    width = columns.shape[1]
    if evidence.n_studies <= width + len(cuts) + 1:
        raise InputError(f"{evidence.n_studies} studies are too few for this selection model.")
    unit = np.sqrt(np.median(known_variances(design))) * (-1 if direction == "less" else 1)
    response = design.response / unit
    known = known_variances(design) / unit**2
    two_sided = direction == "two-sided"
    thresholds = -np.sqrt(known)[:, None] * special.ndtri(cuts / (1 + two_sided))
    band = ((np.abs(response) if two_sided else response)[:, None] < thresholds).sum(axis=1)
    bands = _bands(cuts, band)
    likelihood = _Likelihood(response, columns, known, thresholds, band, two_sided)

    random = bool(design.levels)
    start = np.concatenate([columns.T @ response / len(response), [random], np.zeros(len(cuts))])
    null, null_deviance = likelihood.maximise([start], [True] * width + [random] + [False] * len(cuts))
    selective = np.append(start[: width + 1], np.full(len(cuts), -1.5))
    point, deviance = likelihood.maximise([null, selective], [True] * width + [random] + [True] * len(cuts))
    moving = np.delete(np.arange(len(point)), [] if point[width] > 0 else [width])
    dependent = evidence.n_studies < len(response)
    covariance = _covariance(likelihood, point, moving, evidence.study if dependent else None)

    df = evidence.n_studies - width if dependent else np.inf
    to_user = unit * basis.to_user
    errors = np.sqrt(np.diag(to_user @ covariance[:width, :width] @ to_user.T))
    fixed = pd.DataFrame(t_columns(to_user @ point[:width], errors, np.full(width, df), level))
    fixed.insert(0, "term", [design.fixed.names[i] for i in basis.kept])

    # The variance and the weights have intervals on the log scale.
    values = np.append(point[width] * unit**2, np.exp(point[width + 1 :]))
    relative = np.sqrt(covariance.diagonal()[width:]) / np.append(point[width] or np.nan, np.ones(len(cuts)))
    factor = np.exp((special.stdtrit(df, 0.5 + level / 2) * relative).clip(max=700))
    variance = f"var(Intercept | {design.levels[0].name})" if len(design.levels) == 1 else "var(total)"
    names = [f"weight({lower:g} < p <= {upper:g})" for lower, upper in pairwise([*cuts, 1.0])]
    rest = pd.DataFrame({"term": [variance, *names], "estimate": values, "std_error": values * relative})
    rest = rest.assign(
        lower=values / factor, upper=values * factor, kind=["variance", *["weight"] * len(cuts)]
    )

    count = len(cuts)
    if dependent:
        logs = point[-count:]
        statistic = float(logs @ np.linalg.solve(covariance[-count:, -count:], logs) / count)
        test = Test("Wald F (sandwich)", statistic, count, df, float(special.fdtrc(count, df, statistic)))
    else:
        statistic = max(null_deviance - deviance, 0.0)
        test = Test("likelihood ratio", statistic, count, np.inf, float(special.chdtrc(count, statistic)))
    wrong_way = not two_sided and (columns @ null[:width]).mean() < 0
    return SelectionModel(
        pd.concat([fixed.assign(kind="fixed"), rest if random else rest[1:]], ignore_index=True),
        bands,
        test,
        deviance + len(response) * float(np.log(unit**2)),
        _notes(evidence, bands, wrong_way),
    )
