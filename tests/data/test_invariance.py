"""Every entry point reads a frame and its ids alike: no estimate depends on how the data is held."""

import inspect

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import mlstats

IDS = ["stratum", "school", "room", "rater"]
TAYLOR = {"method": "taylor", "strata": "stratum", "psu": "school", "weight": "w"}
SAMPLING = {"draws": 60, "burn_in": 20, "chains": 1, "seed": 1}


def pupils():
    rng, row = np.random.default_rng(0), np.arange(288)
    data = pd.DataFrame({"stratum": row // 72, "school": row // 12, "room": row // 4 % 3, "wave": row % 4})
    data = data.assign(rater=rng.integers(0, 8, 288), x=rng.normal(size=288), sex=rng.choice(["F", "M"], 288))
    data = data.assign(w=rng.uniform(1, 3, 288), v=rng.uniform(0.5, 1, 288))
    data["x"] += rng.normal(size=72)[row // 4]
    effects = (
        rng.normal(size=24)[data.school] + rng.normal(size=72)[row // 4] + rng.normal(size=8)[data.rater]
    )
    return data.assign(y=data.x * (1 + rng.normal(size=24)[data.school]) + effects + rng.normal(size=288))


def fitted(formula, **arguments):
    return lambda data: mlstats.fit(formula, data, **arguments).estimates


def table(design, **arguments):
    return lambda data: mlstats.summary_table(data, "y", design, **arguments)


EXACT = {
    "slopes": fitted("y ~ x * sex + (x | school) + (1 | school:room)"),
    "hierarchy": fitted("y ~ x + (1 | room)", hierarchy=["school", "room"]),
    "group means": fitted("y ~ group_mean(x, room) + centre(x, by=school) + (1 | school/room)"),
    "transforms": fitted("y ~ ns(x, 3) + quantile_groups(w, 3) + scale(v) + (1 | school)"),
    "variance groups": fitted("y ~ x + (1 | school)", variance_by="stratum"),
    "crossed": fitted("y ~ x + (1 | school) + (1 | rater)"),
    "series": fitted("y ~ x + (1 | school)", correlation="ar1(wave | school/room)"),
    "binomial": fitted("I(y > 0) ~ x + (1 | school)", family="binomial"),
    "jackknife": lambda data: mlstats.jackknife(mlstats.fit("y ~ x + (1 | school)", data)).estimates,
    "meta-analysis": lambda data: mlstats.meta_analysis("y ~ x + (1 | school/room)", data, "v").estimates,
    "survey model": lambda data: (
        mlstats.survey_model("y ~ x + (1 | school)", data, weights={"Residual": "w"}, design=TAYLOR).estimates
    ),
    "survey table": table(TAYLOR, by="room", statistics=["mean", "p50", "regression(x)"]),
    "survey jackknife": table({**TAYLOR, "method": "jkn"}, by="stratum"),
}
RANDOM = {  # their draws follow the order of the units
    "mcmc": lambda data: (
        mlstats.mcmc(
            "y ~ x + mean_x + (1 | school/room)",
            data,
            cluster_means={"mean_x": {"of": "x", "by": "room"}},
            **SAMPLING,
        ).estimates
    ),
    "errors by group": lambda data: (
        mlstats.mcmc(
            "y ~ x + (1 | school)",
            data,
            error_variance={"x": dict(enumerate([0.1, 0.2, 0.1, 0.3]))},
            error_by="stratum",
            **SAMPLING,
        ).estimates
    ),
    "bootstrap": lambda data: (
        mlstats.bootstrap(
            mlstats.fit("y ~ x + (1 | school)", data), "cluster", 20, seed=1, strata=data["stratum"]
        ).estimates
    ),
}
ALL = EXACT | RANDOM


def assert_same(found, right):
    """Rows may be in another order, since a table is sorted by its labels."""
    figures = [own[["estimate", "std_error"]].sort_values("estimate") for own in (found, right)]
    assert_allclose(*figures, rtol=2e-4, atol=1e-6)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("method", EXACT)
def test_the_order_of_the_rows_changes_nothing(method, seed):
    data = pupils()
    assert_same(EXACT[method](data.sample(frac=1, random_state=seed)), EXACT[method](data))


@pytest.mark.parametrize("spell", ["unit {}".format, "{}E5".format, lambda code: 10**17 + code])
@pytest.mark.parametrize("method", EXACT)
def test_other_labels_in_another_order_change_nothing(method, spell):
    data, rng = pupils(), np.random.default_rng(1)
    renamed = data.assign(**{name: list(map(spell, rng.permutation(24)[data[name]])) for name in IDS})
    assert_same(EXACT[method](renamed), EXACT[method](data))


@pytest.mark.parametrize("method", ALL)
def test_an_id_may_be_a_number_in_one_row_and_text_in_the_next(method):
    data = pupils()
    mixed = data.assign(
        **{name: [(int, str, float)[row % 3](code) for row, code in enumerate(data[name])] for name in IDS}
    )
    assert_same(ALL[method](mixed), ALL[method](data))


def outcome(method, data):
    try:
        return ALL[method](data)
    except mlstats.InputError as error:
        return str(error)


@pytest.mark.parametrize("name", ["stratum", "school", "room"])
@pytest.mark.parametrize("method", ALL)
def test_a_blank_id_is_a_missing_one(method, name):
    data = pupils()
    ids = data[name].astype(str)
    blank, missing = (
        outcome(method, data.assign(**{name: ids.mask(data.index % 50 == 7, gap)})) for gap in (" ", None)
    )
    if isinstance(missing, str):
        assert blank == missing
    else:
        assert_same(blank, missing)


HELD = {
    "polars": pl.from_pandas,
    "Arrow": pa.Table.from_pandas,
    "Arrow-backed": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "nullable": lambda data: data.convert_dtypes(),
    "objects": lambda data: data.astype(object),
    "categories": lambda data: data.astype(dict.fromkeys([*IDS, "sex"], "category")),
    "repeated index": lambda data: data.set_axis(data.index % 7),
    "ids in both places": lambda data: data.set_index(["school", "room"], drop=False),
    "other columns": lambda data: pd.concat([data, pd.DataFrame({3: [[1]] * 288, None: 1j})], axis=1),
}


@pytest.mark.parametrize("held", HELD)
@pytest.mark.parametrize("method", ALL)
def test_any_frame_works_everywhere(method, held):
    assert_same(ALL[method](HELD[held](pupils())), ALL[method](pupils()))


def test_every_public_function_that_takes_a_frame_converts_it():
    for name in mlstats.__all__:
        public = getattr(mlstats, name)
        members = (
            inspect.getmembers(public, inspect.isfunction) if inspect.isclass(public) else [(name, public)]
        )
        for member, function in members:
            annotations = [str(each.annotation) for each in inspect.signature(function).parameters.values()]
            if not member.startswith("_") and any("DataFrame" in each for each in annotations):
                assert hasattr(function, "__wrapped__"), f"{name}.{member} lacks any_frame"


@pytest.mark.parametrize("method", ["meta-analysis", "survey model", "mcmc"])
def test_a_formulas_notes_reach_every_kind_of_result(method):
    formula = "y ~ cut(w, 2) + (1 | school)"
    result = {
        "meta-analysis": lambda: mlstats.meta_analysis(formula, pupils(), "v"),
        "survey model": lambda: mlstats.survey_model(formula, pupils()),
        "mcmc": lambda: mlstats.mcmc(formula, pupils(), **SAMPLING),
    }[method]()
    assert "differs_from_r" in [note.code for note in result.notes]
