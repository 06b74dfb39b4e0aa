"""The demo's simulated assessment, and short ways to tabulate it."""

from functools import cache

import numpy as np
import pandas as pd

import mlstats
from tests.support import ROOT

PAIRED = {"method": "jk2-half", "weight": "weight", "strata": "stratum", "psu": "psu", "school": "school"}
TAYLOR = PAIRED | {"method": "taylor"}


@cache
def _read():
    frame = pd.read_csv(ROOT / "flows/demo/survey.csv", keep_default_na=False, na_values=[""])
    return frame.assign(unit=2 * frame["stratum"] + frame["psu"], girl=1.0 * (frame["sex"] == "Girl"))


def assessment():
    return _read().copy()


def tabulate(data=None, design=PAIRED, outcome="read1", **arguments):
    return mlstats.summary_table(assessment() if data is None else data, outcome, design, **arguments)


def figures(table):
    return table[["estimate", "std_error"]].to_numpy()


def note_codes(table):
    return [note["code"] for note in table.attrs["notes"]]


def with_zone_weights(data, form="rw{}", count=32):
    """Add the half jackknife's weights as columns."""
    columns = {
        form.format(zone): data["weight"] * np.where(data["stratum"] == zone, 2.0 * (data["psu"] == 2), 1.0)
        for zone in range(1, count + 1)
    }
    return pd.concat([data, pd.DataFrame(columns)], axis=1)
