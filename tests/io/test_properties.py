"""Any input gives a result or our own error."""

import csv
import io
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mlstats.data.columns import Factor, Labelled, as_categorical
from mlstats.errors import InputError
from mlstats.formula.evaluation import compute, parse_expression, unmatched_values
from mlstats.formula.functions import FUNCTIONS
from mlstats.formula.recoding import ACROSS_COLUMNS
from mlstats.io.formats import readstat
from mlstats.model.building import build_design
from tasks.reading.analysis import parse_plan
from tests.io.support import read, read_text, refusal, values
from tests.io.test_same_estimates import FILES
from tests.schemas.test_analysis_file import ANALYSIS

DATA = pd.DataFrame(
    {
        "x": [1.5, -2, np.nan, 0, 7, 3],
        "y": [1.0, 2, 3, 5, 8, 13],
        "g": [1, 1, 2, 2, 3, 3],
        "s": ["a", "b", None, "a", "b", "b"],
        "k": as_categorical(
            Factor(np.array([0, 1, 0, -1, 1, 0]), (Labelled("No", 0.0), Labelled("Yes", 1.0)))
        ),
    }
)
SIGNS = ["+", "-", "*", "/", "^", ":", "|", "~", "==", "!=", "<", ">=", "in", "not in", "and", "or", "%%"]
LEAVES = [
    *DATA,
    "z",
    "0",
    "1",
    "2",
    "0.5",
    "1e999",
    "'a'",
    "'Yes'",
    "NA",
    "TRUE",
    "[]",
    "[1, 2]",
    "['a', 'b']",
]


def _compound(inner):
    keywords = st.sampled_from(["", "", "", "by=", "ref=", "at_least=", "labels="])
    arguments = st.lists(st.tuples(keywords, inner).map("".join), max_size=3).map(", ".join)
    return st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from(SIGNS), inner),
        st.builds(
            "{}({})".format, st.sampled_from(["", "-", "not ", "c", *FUNCTIONS, *ACROSS_COLUMNS]), arguments
        ),
    )


EXPRESSIONS = st.recursive(st.sampled_from(LEAVES), _compound, max_leaves=6) | st.text(
    "xy1 +(|)[`'.,=%!", max_size=12
)
CELLS = [
    "1",
    "2.5",
    "0,5",
    "1.234",
    "007",
    "-99",
    "",
    " ",
    "NA",
    "a",
    "A",
    "y",
    "g",
    "é",
    "true",
    '"',
    "1e999",
    "5%",
]
TABLES = st.builds(
    lambda rows, delimiter, end, encoding: end.join(map(delimiter.join, [["g", "y"], *rows])).encode(
        encoding
    ),
    st.lists(
        st.lists(st.sampled_from(CELLS), min_size=2, max_size=2)
        | st.lists(st.sampled_from(CELLS), max_size=3),
        max_size=5,
    ),
    st.sampled_from(",;\t "),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-16", "cp1252"]),
)
RULES = st.sampled_from(
    [
        {},
        {"type": "category"},
        {"type": "integer"},
        {"missing": [1, "a"]},
        {"recode": {1: "one", "a": None}},
        {"recode": {"a": 1}},
        {"value_labels": {1: "One"}},
        {"values": [1, "a"]},
        {"min": 0, "required": True},
    ]
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@settings(max_examples=300)
@given(EXPRESSIONS)
def test_any_expression_or_formula(text):
    with suppress(InputError):
        tree = parse_expression(text)
        assert compute(tree, DATA, ["g"]).index.equals(DATA.index)
        assert all("never has" in message for message in unmatched_values(tree, DATA))
    with suppress(InputError):
        assert np.isfinite(build_design(f"y ~ {text} + (1 | g)", DATA).fixed.values).all()


@settings(max_examples=200)
@given(TABLES | st.binary(max_size=30), RULES, st.booleans())
def test_any_text(folder, content, rules, with_ids):
    with suppress(InputError):
        data = read_text(folder, content, ["g", "y"], columns={"y": rules}, hierarchy=["g"] * with_ids)
        assert data.account["rows_read"] == len(data.frame) + sum(
            each["rows"] for each in data.account["dropped"]
        )


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.text('ab,;"\n é', max_size=5), st.floats(allow_nan=False, allow_infinity=False)),
        min_size=1,
    ),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
)
def test_a_table_is_read_as_it_was_written_or_refused(folder, rows, delimiter, decimal):
    text = io.StringIO()
    cells = [(f"<{name}>", repr(score).replace(".", decimal)) for name, score in rows]
    csv.writer(text, delimiter=delimiter).writerows([("name", "y"), *cells])
    try:
        data = read_text(folder, text.getvalue(), ["name", "y"], decimal=decimal)
    except InputError as error:
        assert "quote" in str(error) and any("\n" in name for name, _ in rows)
    else:
        assert values(data, "y") == [score for _, score in rows]
        assert values(data, "name") == [name for name, _ in cells]


@pytest.mark.parametrize(
    "name", ["p.csv.gz", "p.parquet", "p.xlsx", "p.sav", "p.zsav", "p.dta", "p.xpt", "p.rda"]
)
def test_any_damage_to_a_binary_file(folder, name):
    FILES[name](folder / name)
    whole = np.frombuffer((folder / name).read_bytes(), np.uint8)
    random = np.random.default_rng(1)
    for reach in [300, 2000, len(whole)] * 4:
        damaged = whole.copy()
        damaged[random.integers(0, reach, 2)] = random.integers(0, 256, 2)
        (folder / name).write_bytes(damaged.tobytes())
        with suppress(InputError):
            assert len(read(folder / name, ["read", "sex"]).frame)


@settings(max_examples=150)
@given(st.integers(0, len(ANALYSIS)), st.integers(0, 12), st.text(":-[]{}&*!|>'\"%#?\n\t 1a\0", max_size=4))
def test_any_slip_in_an_analysis_file(start, length, typed):
    with suppress(InputError):
        assert parse_plan("a.yaml", ANALYSIS[:start] + typed + ANALYSIS[start + length :]).settings.analyses


def test_a_crash_of_readstat_is_an_error_and_the_next_file_is_read(folder):
    FILES["p.sav"](folder / "p.sav")
    read(folder / "p.sav")
    readstat._process().kill()
    assert "the reader crashed" in refusal(read, folder / "p.sav")
    assert len(read(folder / "p.sav").frame) > 100
