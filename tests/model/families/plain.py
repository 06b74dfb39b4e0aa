"""Likelihoods written from the textbook, on dense arrays, sharing no code with the solver."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from tests.support import by_term

CDF = {"logit": special.expit, "probit": special.ndtr, "cloglog": lambda eta: -np.expm1(-np.exp(eta))}


def log_density(fit, data, values, random):
    """Of each row of a model of `x`; `random` is (equations, ..., rows)."""
    response = fit.formula.split(" ~")[0]
    x = data.x.to_numpy()
    if fit.family == "multinomial":
        names = fit.categories[1:]
        etas = [
            values[f"{c}:Intercept"] + values[f"{c}:x"] * x + u for c, u in zip(names, random, strict=True)
        ]
        logs = special.log_softmax([np.zeros_like(etas[0]), *etas], axis=0)
        return sum(
            own * (data[response] == c).to_numpy() for c, own in zip(fit.categories, logs, strict=True)
        )
    if fit.family == "ordinal":
        cuts = [f"{k}|{k + 1}" for k in range(1, len(fit.categories))]
        slopes = np.array([0, *(values.get(f"{cut}:x", values.get("x")) for cut in cuts), 0])
        thresholds = np.array([-np.inf, *values[cuts], np.inf])
        y = data[response].to_numpy()
        below = [CDF[fit.link](thresholds[k] - slopes[k] * x - random[0]) for k in (y, y - 1)]
        return np.log(np.maximum(below[0] - below[1], 1e-300))
    eta = values["Intercept"] + values["x"] * x + random[0]
    if "offset" in fit.formula:
        eta = eta + np.log(data.days.to_numpy())
    if fit.family == "binomial":
        y, trials = (data.right, 4) if "cbind" in response else (data[response], 1)
        return stats.binom.logpmf(y.to_numpy(), trials, CDF[fit.link](eta).clip(1e-300, 1 - 1e-16))
    if fit.family == "poisson":
        return stats.poisson.logpmf(data[response].to_numpy(), np.exp(eta))
    theta = values["theta"]
    return stats.nbinom.logpmf(data[response].to_numpy(), theta, theta / (theta + np.exp(eta)))


def _grid(step):
    points = np.arange(-6.5, 6.5 + step / 2, step)
    return points, stats.norm.logpdf(points) + np.log(step)


def three_level_deviance(fit, data, values, step=0.2):
    """Random intercepts for school and room, by the trapezium rule on a fixed grid."""
    points, logs = _grid(step)
    sds = [np.sqrt(values[f"var(Intercept | {level})"]) for level in ("school", "room")]
    random = (sds[0] * points[:, None] + sds[1] * points)[None, :, :, None]
    total = 0.0
    for _, school in data.groupby("school"):
        rows = log_density(fit, school, values, random)
        rooms = rows @ pd.get_dummies(school.room).to_numpy(float)
        total += special.logsumexp(special.logsumexp(rooms + logs[:, None], axis=1).sum(axis=1) + logs)
    return -2 * total


def two_effect_deviance(fit, data, values, effects, step=0.2):
    """Two correlated effects of school: an intercept and a slope, or the intercepts of two equations."""
    points, logs = _grid(step)
    first, second = effects
    shared = values[f"cov({first}, {second} | school)"]
    matrix = [[values[f"var({first} | school)"], shared], [shared, values[f"var({second} | school)"]]]
    u = (np.linalg.cholesky(matrix) @ np.reshape(np.meshgrid(points, points), (2, -1)))[:, :, None]
    total = 0.0
    for _, school in data.groupby("school"):
        random = [u[0] + u[1] * school.x.to_numpy()] if second == "x" else u + np.zeros(len(school))
        rows = log_density(fit, school, values, random).sum(axis=1)
        total += special.logsumexp(rows + np.add.outer(logs, logs).ravel())
    return -2 * total


def dense_laplace(fit, data, values, loadings):
    """Laplace's deviance, where `loadings` (equations, rows, effects) multiply standard normal effects."""
    step = 1e-3 * np.eye(len(loadings))[:, :, None]

    def density(random):
        return log_density(fit, data, values, random)

    def score(random):
        return np.array([density(random + own / 10) - density(random - own / 10) for own in step]) / 2e-4

    def gradient(v):
        return v - np.einsum("kn,knq->q", score(loadings @ v), loadings)

    def hessian(v):
        weights = np.array([score(loadings @ v - own) - score(loadings @ v + own) for own in step]) / 2e-3
        return np.eye(len(v)) + np.einsum("knp,kln,lnq->pq", loadings, weights, loadings, optimize=True)

    mode = optimize.root(gradient, np.zeros(loadings.shape[2]), jac=hessian).x
    return mode @ mode - 2 * density(loadings @ mode).sum() + np.linalg.slogdet(hessian(mode))[1]


def assert_is_optimum(fit, deviance, tolerance=1e-5):
    """The fit has this deviance; and along random lines, no slope and the curvature that it reports."""
    values = by_term(fit.estimates[fit.estimates.kind != "icc"])
    assert abs(deviance(values) - fit.deviance) < tolerance
    covariance = fit._inference.covariance
    basis = np.eye(len(values))
    basis[: len(covariance.basis), : len(covariance.basis)] = covariance.basis
    root = basis @ np.linalg.cholesky(covariance.joint()[: len(values), : len(values)])
    for direction in np.random.default_rng(0).normal(size=(2, len(values))):
        move = 0.03 * root @ direction / np.linalg.norm(direction)
        up, down = deviance(values + move), deviance(values - move)
        assert abs(up - down) / 0.06 < 3e-3
        assert abs((up + down - 2 * deviance(values)) / 0.03**2 - 2) < 0.02
