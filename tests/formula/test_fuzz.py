"""Whatever is typed as a formula or an expression, the outcome is a result or an `InputError`."""

import contextlib
import random
import re

import numpy as np
import pandas as pd
import pytest

import mlstats
from mlstats.formula.evaluation import compute, condition, parse_expression, unmatched_values
from mlstats.formula.functions import FUNCTIONS
from mlstats.formula.recoding import ACROSS_COLUMNS


def awkward_frame():
    rng, row = np.random.default_rng(0), np.arange(60)
    dates = pd.Series(pd.Timestamp("2024-01-01") + pd.to_timedelta(row % 5 * 30, "D"))
    return pd.DataFrame(
        {
            "y": rng.normal(size=60),
            "x": np.where(row == 7, np.nan, rng.uniform(1, 5, 60)),
            "n": row % 4,
            "g": row // 6,
            "f": np.where(row == 9, None, rng.choice(["a", "b", "1.10"], 60)),
            "o": pd.Categorical.from_codes(row % 3, ["low", "mid", "high"], ordered=True),
            "b": row % 2 == 0,
            "id": 10**17 + row // 10,
            "d": dates.mask(row == 11),
            "z": dates.dt.tz_localize("Europe/Berlin"),
            "iso": dates.dt.strftime("%Y-%m-%d"),
            "t": pd.to_timedelta(row % 7, "h"),
            "mixed": [1, "1", " ", 2.5, None, "x"] * 10,
            "one": 1.0,
            "none": np.nan,
        }
    )


DATA = awkward_frame()
WORDS = {
    "numbers": "0 1 2 3 0.5 -1 1.10 1e400 1e-400 100000000000000001 TRUE false T NA Inf",
    "texts": "'a' 'mid' '' '2024-03-01' '2024-02-30' '01:00:00' '%Y' '%' 'days'",
    "lists": "[1,2] [] c(1,3,5) c('a','b') c(-Inf,2,Inf) 1:3 seq(0,4,2)",
    "contrasts": "contr.sum poly contr.treatment(3,base=2)",
}
LITERALS = " ".join(WORDS.values()).split()
KEYWORDS = re.findall(r"\w+", "x ref by at levels labels base knots df degree right raw scale units format")
OPERATORS = [*"+-*/:^|<&", "||", "==", "!=", ">=", "%%", "%in%", "in", "not in", "or", "~"]
CALLS = [*FUNCTIONS, *ACROSS_COLUMNS, "mm", "cbind", "offset", "c", "seq", ""]


def piece(rng, depth):
    """Random text that follows the grammar."""
    kind = rng.random()
    if depth == 0 or kind < 0.15:
        return rng.choice(LITERALS if rng.random() < 0.3 else list(DATA))
    if kind < 0.4:
        return f"{piece(rng, depth - 1)} {rng.choice(OPERATORS)} {piece(rng, depth - 1)}"
    if kind < 0.45:
        return rng.choice(["-", "not ", "+"]) + piece(rng, depth - 1)
    arguments = [piece(rng, depth - 1)] if rng.random() < 0.97 else []
    for _ in range(rng.choice([0, 0, 1, 1, 2])):
        keyword = f"{rng.choice(KEYWORDS)}=" if rng.random() < 0.3 else ""
        arguments.append(keyword + (rng.choice(LITERALS) if rng.random() < 0.7 else piece(rng, depth - 1)))
    return f"{rng.choice(CALLS)}({', '.join(arguments)})"


def mangled(rng, text):
    """Now and then, with a character lost or added."""
    if rng.random() < 0.85:
        return text
    at = rng.randrange(len(text))
    return text[:at] + rng.choice(["", *"()[],'\"`=~|.$\\\n\x00é²٣"]) + text[at + rng.randrange(2) :]


def random_expression(rng):
    return mangled(rng, piece(rng, rng.randint(1, 3)))


def random_formula(rng):
    response = "y" if rng.random() < 0.9 else piece(rng, 1)
    terms = [piece(rng, rng.randint(0, 2))]
    if rng.random() < 0.4:
        grouping = "g" if rng.random() < 0.6 else piece(rng, 1)
        terms.append(f"({rng.choice(['1', piece(rng, 1)])} {rng.choice(['|', '||'])} {grouping})")
    return mangled(rng, f"{response} ~ {' + '.join(terms)}")


def evaluate(text):
    tree = parse_expression(text)
    assert len(compute(tree, DATA)) == len(DATA)
    list(unmatched_values(tree, DATA))
    with contextlib.suppress(mlstats.InputError):
        condition(tree, DATA)


def fit(text):
    model = mlstats.fit(text, DATA)
    assert np.isfinite(model.deviance)
    with contextlib.suppress(mlstats.InputError):
        model.predict(DATA[:3])
        for column in model._design.data.columns[1:2]:
            model.curve(column, points=3)


@pytest.mark.parametrize(
    ("make", "run", "count"), [(random_expression, evaluate, 4000), (random_formula, fit, 600)]
)
def test_random_text_gives_a_result_or_our_own_error(make, run, count):
    rng, results = random.Random(0), 0
    for _ in range(count):
        text = make(rng)
        try:
            run(text)
            results += 1
        except mlstats.InputError:
            pass
        except Exception as error:
            raise AssertionError(f"{text!r} gave {error!r}") from error
    assert results > count / 10


@pytest.mark.parametrize(
    "text",
    [
        " + ".join(["x"] * 249),
        " - ".join(["d", *["t"] * 240]),
        " and ".join(["x > 1"] * 240),
        "-" * 19 + "x",
        "abs(" * 19 + "x" + ")" * 19,
        f"n in [{', '.join(map(str, range(1000)))}]",
    ],
    ids=["sum", "dates", "logic", "signs", "calls", "list"],
)
def test_the_longest_expressions_are_worked_out(text):
    evaluate(text)
    assert np.isfinite(mlstats.fit(f"y ~ I({text})", DATA).deviance)


@pytest.mark.parametrize(
    "text",
    [
        "(" * 5000 + "x",
        "x" + "^x" * 5000,
        "x" + "+x" * 5000,
        "-" * 5000 + "x",
        "[" * 5000,
        "x in 1:1e18",
        "x" * 30_000,
    ],
    ids=["brackets", "powers", "sum", "signs", "lists", "range", "name"],
)
def test_longer_ones_are_refused(text):
    for run in (evaluate, lambda text: fit(f"y ~ {text}")):
        with pytest.raises(mlstats.InputError):
            run(text)
