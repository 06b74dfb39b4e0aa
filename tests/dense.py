"""The textbook likelihood with a dense covariance matrix, which shares no code with the engine."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize


def deviance(y, x, v, reml):
    root = np.linalg.cholesky(v)
    whitened = np.linalg.solve(root, np.column_stack([x, y]))
    x, y = whitened[:, :-1], whitened[:, -1]
    residual = y - x @ np.linalg.lstsq(x, y)[0]
    value = 2 * np.log(np.diag(root)).sum() + residual @ residual + len(y) * np.log(2 * np.pi)
    return value + (np.linalg.slogdet(x.T @ x)[1] - x.shape[1] * np.log(2 * np.pi) if reml else 0)


def covariance(terms, matrices, level_one):
    """`terms` are (group labels, Z); `level_one` is each row's variance."""
    v = np.diag(level_one)
    for (groups, z), matrix in zip(terms, matrices, strict=True):
        v = v + (groups[:, None] == groups) * (z @ matrix @ z.T)
    return v


def minimum(y, x, terms, reml, start):
    """Minimise over Cholesky factors and the log residual variance, with the dense score."""
    lower = [np.tril_indices(z.shape[1]) for _, z in terms]
    cuts = np.cumsum([len(rows) for rows, _ in lower])

    def objective(point):
        roots = [np.zeros((z.shape[1],) * 2) for _, z in terms]
        for root, where, values in zip(roots, lower, np.split(point, cuts), strict=False):
            root[where] = values
        v = covariance(terms, [root @ root.T for root in roots], np.full(len(y), np.exp(point[-1])))
        inverse = np.linalg.inv(v)
        projection = inverse - inverse @ x @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse)
        slope = (projection if reml else inverse) - np.outer(projection @ y, projection @ y)
        score = [
            (2 * z.T @ (slope * (groups[:, None] == groups)) @ z @ root)[where]
            for (groups, z), root, where in zip(terms, roots, lower, strict=True)
        ]
        return deviance(y, x, v, reml), np.concatenate([*score, [np.trace(slope) * np.exp(point[-1])]])

    point = np.concatenate([*(start * (rows == columns) for rows, columns in lower), [0.0]])
    bounds = [(None, None)] * cuts[-1] + [(-12, 12)]
    return minimize(objective, point, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-12).fun


def fitted_matrix(estimates, level, effects):
    """A level's covariance matrix, read from a result's terms."""

    def entry(a, b):
        names = (
            [f"var({a} | {level})"] if a == b else [f"cov({a}, {b} | {level})", f"cov({b}, {a} | {level})"]
        )
        return sum(estimates.get(name, 0.0) for name in names)

    return np.array([[entry(a, b) for b in effects] for a in effects])


def random_design(seed):
    """A small simulated, unbalanced design of two to four levels; half its variances are zero."""
    rng = np.random.default_rng(seed)
    depth = rng.integers(1, 4)
    units = [np.arange(rng.integers(4, 13 if depth == 1 else 7))]
    for level in range(depth):
        last = level == depth - 1
        repeats = rng.integers(2 if last else 1, (9 if depth == 1 else 5) if last else 4, len(units[-1]))
        repeats[0] += 1
        units = [np.repeat(codes, repeats) for codes in units] + [np.arange(repeats.sum())]
    rows = len(units[-1])
    data = pd.DataFrame({"Intercept": 1.0, "x": rng.normal(1, 2, rows), "w": rng.normal(size=rows)})
    y = 1 + 0.5 * data["x"].to_numpy() + rng.normal(size=rows)
    levels = {}
    for level, groups in enumerate(units[:-1]):
        effects = ["Intercept", "x", "w"][: rng.choice([1, 2, 3], p=[0.45, 0.45, 0.1])]
        sds = rng.choice([0, 0, 0, 0.2, 1, 4], len(effects))
        y = y + (
            data[effects].to_numpy() * (rng.normal(size=(groups.max() + 1, len(effects))) * sds)[groups]
        ).sum(1)
        data[f"g{level}"] = groups
        levels[f"g{level}"] = effects
    random = " + ".join(f"({' + '.join(['1', *effects[1:]])} | {name})" for name, effects in levels.items())
    return f"y ~ x + {random}", data.assign(y=y).sample(frac=1, random_state=seed), levels
