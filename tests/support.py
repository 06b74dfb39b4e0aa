"""Data and reference values that many tests share."""

import json
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parent.parent


def shared(relative):
    """The path of a file in ../shared/data; skips the test if it is not there."""
    path = ROOT.parent / "shared" / "data" / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/data/{relative}, which is not distributed")
    return path


@cache
def reference(name):
    """Values from another program; the script of the same name beside them made them."""
    return json.loads((ROOT / "tests" / "references" / f"{name}.json").read_text(encoding="utf-8"))


def dataset(name):
    """The demo's `star`, `sleepstudy`, or one of the benchmark models' files."""
    shipped = {"star": "flows/demo/star.csv", "sleepstudy": "tests/data/sleepstudy.csv"}
    return pd.read_csv(ROOT / shipped[name] if name in shipped else shared(f"models/{name}.csv"))


def by_term(table, column="estimate"):
    return table.set_index("term")[column]


def codes(result):
    return [note.code for note in result.notes]
