"""The completed frames, who lacks what, and shifts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from mlstats import InputError
from mlstats.imputation.gaps import histogram_table
from tests.imputation.frames import as_imputations, completed, imputations

ROWS = np.arange(900)


def with_a_school_variable():
    """Schools 0 to 19 lack `urban` and `fees` in every row; the others only in some."""
    generator = np.random.default_rng(1)
    school = ROWS // 15
    frames = []
    for _ in range(6):
        fees = np.where(np.arange(60) < 20, generator.normal(size=60), np.arange(60))[school]
        frames.append(
            pd.DataFrame({"school": school, "fees": fees, "urban": np.where(fees > 40, "yes", "no")})
        )
    gaps = dict.fromkeys(["fees", "urban"], (school < 20) | (ROWS % 4 == 0))
    return as_imputations(frames, gaps, "fees ~ urban + (1 | school)", levels=dict.fromkeys(gaps, "school"))


def test_it_is_a_sequence_of_frames():
    imputed = imputations()
    assert len(imputed) == 6
    for frame, expected in zip(imputed, completed(), strict=True):
        assert_frame_equal(frame, expected, check_dtype=False)
    assert_frame_equal(imputed[-1], imputed[3:][2])
    frame = imputed[0]
    frame.loc[1, "read"] = -1
    assert imputed.data.loc[1, "read"] > 0
    assert imputed.data["read"].isna().sum() == 129


@pytest.mark.parametrize(
    ("values", "dtype", "filled_dtype"),
    [
        ([1, 2, 3], "Int64", "Int64"),
        ([1, 2.5, 3], "Int64", "float64"),
        ([1, 2.5, 3], "float32", "float32"),
        ([True, False, True], "boolean", "boolean"),
        (["a", "b", "b"], "category", "category"),
        (["a", "b", "b"], "str", "str"),
        (["a", "b", "b"], "object", "object"),
    ],
)
def test_columns_keep_their_types(values, dtype, filled_dtype):
    imputed = as_imputations([pd.DataFrame({"x": values})], {"x": np.array([False, True, False])}, "x ~ 1")
    imputed.data["x"] = imputed.data["x"].astype(dtype)
    imputed.data.index = [5, 5, 1]
    assert (imputed[0]["x"].tolist(), str(imputed[0]["x"].dtype)) == (values, filled_dtype)


def test_who_lacks_what():
    imputed = imputations()
    gaps = imputed.data[["read", "pre", "sex"]].isna()
    expected = gaps.apply(lambda row: ", ".join(row.index[row]), axis=1).value_counts()
    assert imputed.patterns().set_index("missing")["n_rows"].to_dict() == expected.to_dict()
    by_class = imputed.by_cluster("class").query("variable == 'pre'").set_index("unit")["share"]
    assert by_class.to_dict() == gaps["pre"].groupby(imputed.data["class"].astype(str)).mean().to_dict()
    assert imputed.by_cluster()["unit"].nunique() == imputed.data["school"].nunique()
    assert f"900 rows, of which {expected['']} were complete" in repr(imputed)


def test_observed_beside_imputed():
    imputed = imputations()
    table = imputed.comparison().set_index(["variable", "statistic", "category"])[["observed", "imputed"]]
    filled = pd.concat(frame[ROWS % 5 == 0] for frame in imputed)["pre"]
    assert_allclose(table.loc["pre", "sd", ""], [imputed.data["pre"].std(), filled.std()])
    filled = pd.concat(frame[ROWS % 3 == 0] for frame in imputed)["sex"]
    assert_allclose(
        table.loc["sex", "share", "F"],
        [(own.dropna() == "F").mean() for own in (imputed.data["sex"], filled)],
    )
    bins = histogram_table(imputed._incomplete)
    assert_allclose(bins.groupby("variable")[["observed", "imputed"]].sum(), 1)


def test_a_school_variable_counts_each_school_once():
    row = with_a_school_variable().comparison().iloc[0]
    assert (row["n_observed"], row["n_imputed"], row["observed"]) == (40, 20, 39.5)


def test_a_shift_moves_only_the_imputed_values_chosen():
    imputed = imputations()
    shifted = imputed.shifted({"read": -10}, where="size == 'a' and sex == 'F'")
    for before, after in zip(imputed, shifted, strict=True):
        chosen = (ROWS % 7 == 0) & (before["size"] == "a") & (before["sex"] == "F")
        assert_frame_equal(after, before.assign(read=before["read"] - 10 * chosen))
    assert "read lowered by 10, where size" in shifted.notes[-1].message


def test_a_share_of_imputed_categories_is_moved():
    imputed = imputations()
    before = imputed.values["sex"] == "M"
    some, more = (imputed.shifted({"sex": {"F": share}}).values["sex"] == "M" for share in (0.3, 0.6))
    assert some.sum().sum() / before.sum().sum() == pytest.approx(0.7, abs=0.04)
    assert ((more <= some) & (some <= before)).all(axis=None)


def test_a_school_is_shifted_whole_and_only_if_its_value_is_unknown():
    imputed = with_a_school_variable()
    shifted = imputed.shifted({"fees": 3, "urban": {"yes": 0.5}})[0]
    assert (shifted.groupby("school").nunique() == 1).all(axis=None)
    assert_frame_equal(shifted[300:], imputed[0][300:])
    assert_allclose((shifted["fees"] - imputed[0]["fees"])[:300], 3)
    assert set(shifted["urban"][:300]) == {"yes", "no"}
    imputed.data["odd"] = ROWS % 2
    with pytest.raises(InputError, match="only some of a unit's rows"):
        imputed.shifted({"fees": 3}, where="odd == 1")


@pytest.mark.parametrize(
    ("by", "where", "message"),
    [
        ({}, None, "Say which variables"),
        ({"size": 1}, None, "'size' has no imputed values"),
        ({"read": np.nan}, None, "shift it by a number"),
        ({"sex": 0.2}, None, "holds categories"),
        ({"sex": {"F": 0.6, "M": 0.6}}, None, "add up to at most 1"),
        ({"sex": {"girl": 0.2}}, None, "never observed to be 'girl'"),
        ({"read": 1}, "size == 'small'", "'size' never has the value"),
        ({"read": 1}, "pre > 99", "nothing would be shifted"),
    ],
)
def test_bad_shifts_are_refused(by, where, message):
    with pytest.raises(InputError, match=message):
        imputations().shifted(by, where)
