"""Completed frames that R can make too, and `Imputations` that need no sampler."""

import numpy as np
import pandas as pd

import mlstats
from tests.support import dataset

FORMULA = "read ~ pre + size + sex + (1 | school) + (1 | class)"
GAPS = {"read": 7, "pre": 5, "sex": 3}  # every so many rows lack each
SETTINGS = {"auxiliary": (), "chains": 2, "burn_in": 0, "thin": 1}


def pupils():
    star = dataset("star").dropna().head(900).reset_index(drop=True)
    return star.assign(size=pd.cut(star["size"], [0, 17, 22, 99], labels=["a", "b", "c"]))


def completed(count=6):
    """Each gap is filled from another row, as in tests/references/pooling.R."""
    star = pupils()
    row = np.arange(len(star))
    frames = []
    for m in range(count):
        donors = star.iloc[(row + (row * row + 7 * m * row + 3 * m) % 23) % len(star)].set_axis(star.index)
        filled = {name: star[name].mask(row % step == 0, donors[name]) for name, step in GAPS.items()}
        frames.append(star.assign(**filled))
    return frames


def as_imputations(frames, gaps, formula=FORMULA, kinds=None, levels=None):
    """`gaps` marks the rows that lacked each variable."""
    data = frames[0].assign(**{name: frames[0][name].mask(rows) for name, rows in gaps.items()})
    values = {
        name: pd.DataFrame(
            {m: frame[name].to_numpy()[rows] for m, frame in enumerate(frames)}, np.flatnonzero(rows)
        )
        for name, rows in gaps.items()
    }
    names = [name for name in data if name in formula and name not in ("school", "class")]
    variables = pd.DataFrame(
        {
            "variable": name,
            "kind": (kinds or {}).get(name, "continuous" if data[name].dtype.kind in "if" else "unordered"),
            "level": (levels or {}).get(name, "row"),
            "role": "predictor",
            "n_missing": data[name].isna().sum(),
        }
        for name in names
    )
    convergence = pd.DataFrame(columns=["term", "ess", "r_hat"], dtype=float)
    return mlstats.Imputations(
        data, values, variables, pd.DataFrame(), convergence, formula, SETTINGS, seed=1
    )


def imputations(formula=FORMULA):
    return as_imputations(
        completed(), {name: np.arange(900) % step == 0 for name, step in GAPS.items()}, formula
    )
