"""The studies that the meta-analysis tests share."""

from functools import cache

import numpy as np
import pandas as pd
from pytest import approx

import mlstats
from tests.support import ROOT, dataset

MODEL_A = "y ~ size + (size | study)"
STAR = "read ~ size + pre + (size | school) + (1 | class)"


def metadat(name):
    return pd.read_csv(ROOT / "tests" / "data" / "metadat" / f"{name}.csv")


def paper_table():
    """Table 1 of Goldstein et al. (2000), with class size centred at 15."""
    table = pd.read_csv(ROOT / "tests" / "data" / "class_size_table.csv")
    return table.assign(size=table["size"] - 15)


def paper_arms():
    """The printed standardised means."""
    table = paper_table()
    return table[["study", "comparison", "size"]].assign(y=table["standardised_mean"], v=1 / table["n"])


def star_pupils():
    pupils = dataset("star")
    return pupils.assign(size=pupils["size"] - 15)


@cache
def star():
    return mlstats.pupil_study(STAR, star_pupils())


def assert_agrees(table, theirs, errors=1e-4):
    """Compare a table of estimates with one of the fits in review.json."""
    fixed = table[table["kind"] == "fixed"]
    variances = table[table["kind"] == "variance"]
    assert list(fixed["estimate"]) == approx(list(np.atleast_1d(theirs["estimate"])), rel=1e-4, abs=1e-6)
    assert list(fixed["std_error"]) == approx(list(np.atleast_1d(theirs["std_error"])), rel=errors)
    if len(variances):
        assert list(variances["estimate"]) == approx(
            list(np.atleast_1d(theirs["variances"])), rel=1e-3, abs=1e-8
        )
