"""The rows and the model of tests/references/paper.R."""

from functools import cache

import numpy as np

import mlstats
from tests.support import dataset

FORMULA = "read ~ arm * sex + arm * pre + lunch + (pre | school) + (1 | class)"


def trial():
    star = dataset("star").dropna().query("school <= 14")
    return star.assign(
        arm=np.select([star["size"] < 18, star["size"] < 23], ["small", "regular"], "large"),
        lunch=np.where(star["free_lunch"] == 1, "free", "paid"),
        passed=(star["read"] > 520).astype(int),
    )


@cache
def fitted(formula=FORMULA, **options):
    return mlstats.fit(formula, trial(), **options)


def numbers(table, *columns):
    return table[list(columns)].to_numpy(float)
