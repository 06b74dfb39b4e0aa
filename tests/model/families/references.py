"""R's fits in the shared references, in our names."""

import re

import pandas as pd

import mlstats
from tests.support import shared

FAMILIES = {
    "binomial": {"family": "binomial"},
    "binomial(probit)": {"family": "binomial", "link": "probit"},
    "poisson": {"family": "poisson"},
    "negative binomial": {"family": "negative_binomial"},
    "cumulative logit": {"family": "ordinal"},
}


def data_set(name):
    return pd.read_csv(shared(f"references/{name}.csv"))


def r_name(term):
    """Spell a term so that ours and R's are alike."""
    term = re.sub(r"factor\((\w+)\)", r"\1", term.replace("(Intercept)", "Intercept"))
    return re.sub(r"[\[\]]", "", term)


def fit_like(rows):
    """Our fit of the model that some rows of references.csv describe."""
    first = rows.iloc[0]
    points = int(first.method.partition("AGQ")[2] or 1)
    return mlstats.fit(first.formula, data_set(first.data), quadrature=points, **FAMILIES[first.family])
