"""Any data frame gives the results of the plain pandas one."""

import decimal
import io

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import mlstats
from mlstats.data.conversion import as_pandas

BANDS = ["low", "middle", "high"]
FORMULA = "y ~ x + band + girl + (1 | school)"


def pupils():
    rng = np.random.default_rng(0)
    school = np.arange(240) // 12
    data = pd.DataFrame({"school": school, "x": rng.normal(size=240).round(2), "girl": [True, False] * 120})
    data["band"] = pd.Categorical.from_codes(rng.integers(0, 3, 240), BANDS, ordered=True)
    data["y"] = data.x + data.band.cat.codes + rng.normal(size=20)[school] + rng.normal(size=240)
    data.loc[3, "x"] = np.nan
    return data


def with_decimals(data):
    values = [None if np.isnan(x) else decimal.Decimal(f"{x:.2f}") for x in data.x]
    return data.assign(x=pd.Series(values, dtype=pd.ArrowDtype(pa.decimal128(6, 2))))


def in_polars(data):
    return pl.from_pandas(data).with_columns(pl.col("band").cast(pl.String).cast(pl.Enum(BANDS)))


KINDS = {
    "polars": in_polars,
    "lazy polars": lambda data: in_polars(data).lazy(),
    "Arrow table": pa.Table.from_pandas,
    "Arrow batch": pa.RecordBatch.from_pandas,
    "Arrow in chunks": lambda data: pa.concat_tables(map(pa.Table.from_pandas, [data[:99], data[99:]])),
    "Arrow-backed": lambda data: pd.read_parquet(io.BytesIO(data.to_parquet()), dtype_backend="pyarrow"),
    "polars-backed": lambda data: in_polars(data).to_pandas(use_pyarrow_extension_array=True),
    "DuckDB": lambda data: duckdb.from_df(data),
    "nullable": lambda data: data.convert_dtypes(),
    "decimals": with_decimals,
    "sparse": lambda data: data.astype({"x": pd.SparseDtype(float), "school": pd.SparseDtype(int)}),
    "ids in the index": lambda data: data.set_index(["school", "girl"]),
    "two header rows": lambda data: data.set_axis([data.columns, ["mean"] * 5], axis="columns"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_frame_gives_the_same_fit_and_predictions(kind):
    data = pupils()
    right, fit = mlstats.fit(FORMULA, data), mlstats.fit(FORMULA, KINDS[kind](data))
    assert list(fit.estimates.term[2:4]) == ["band[middle]", "band[high]"]
    pd.testing.assert_frame_equal(fit.estimates, right.estimates)
    np.testing.assert_allclose(fit.predict(KINDS[kind](data)), right.predict(data))
    assert fit.n_dropped == 1


def test_a_polars_categorical_is_sorted_whatever_comes_first():
    data = pl.DataFrame({"arm": pl.Series(["z", "a", None], dtype=pl.Categorical)})
    assert mlstats.data.columns.as_factor(as_pandas(data)["arm"]).levels == ("a", "z")


def test_long_ids_keep_their_digits_beside_a_missing_one():
    ids = [10**17 + 1, 10**17 + 2, None]
    table = pa.table({"whole": ids, "decimal": pa.array(ids, pa.decimal128(20, 0))})
    assert as_pandas(table).nunique().tolist() == [2, 2]


def test_headers_become_text_and_the_frame_given_is_left_alone():
    data = pupils().rename(columns={"x": 2019})
    assert mlstats.fit("y ~ `2019` + (1 | school)", data).estimates.term[1] == "2019"
    assert 2019 in data.columns
    summary = pupils().groupby("school").agg({"y": ["mean", "std"]})
    assert list(as_pandas(summary).columns) == ["y_mean", "y_std", "school"]


def test_settings_may_be_pandas_objects():
    data = pupils().assign(group=np.arange(240) // 4 % 3)
    for hierarchy in [pd.Index(["school", "group"]), pd.Series(["school", "group"])]:
        assert mlstats.fit("y ~ 1 + (1 | group)", data, hierarchy=hierarchy).n_units == {"group": 60}
    fit = mlstats.fit(FORMULA, data)
    assert fit.contrast(pd.Series({"x": 2.0})).estimate[0] == pytest.approx(2 * fit.estimates.estimate[1])
    with pytest.raises(mlstats.InputError, match="variance_by takes a column's name, such as 'girl'"):
        mlstats.fit(FORMULA, data, variance_by=data.girl)


def test_strata_may_be_a_column_of_any_library():
    data = pupils().assign(region=lambda frame: frame.school // 10)
    right = mlstats.jackknife(mlstats.fit(FORMULA, data), strata=data.region).estimates
    other = in_polars(data)
    found = mlstats.jackknife(mlstats.fit(FORMULA, other), strata=other["region"]).estimates
    pd.testing.assert_frame_equal(found, right)
