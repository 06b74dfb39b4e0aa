"""Dates and durations, in each form in which they come."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import mlstats
from mlstats.data.columns import Labelled
from mlstats.data.conversion import as_pandas
from mlstats.formula.evaluation import compute, parse_expression
from tests.support import codes

DAYS = pd.Series(pd.to_datetime(["2024-02-28", "2024-03-02", None, "2024-04-01"]))
STORED = {
    "datetime64": lambda dates: dates,
    "nanoseconds": lambda dates: dates.astype("datetime64[ns]"),
    "with a zone": lambda dates: dates.dt.tz_localize("Europe/Berlin"),  # the clocks change on 31 March
    "Arrow": lambda dates: dates.astype(pd.ArrowDtype(pa.date32())),
}
WRITTEN = {"objects": lambda dates: dates.dt.date, "text": lambda dates: dates.dt.strftime("%Y-%m-%d")}
NAN = np.nan


def computed(text, **columns):
    return compute(parse_expression(text), as_pandas(pd.DataFrame(columns)))


@pytest.mark.parametrize("form", STORED | WRITTEN)
@pytest.mark.parametrize(
    ("text", "right"),
    [
        ("day >= '2024-03-02'", [0, 1, NAN, 1]),
        ("day == '2024-03-02'", [0, 1, NAN, 0]),
        ("day not in ['2024-02-28', '2024-04-01']", [0, 1, NAN, 0]),
        ("between(day, '2024-03-01', '2024-03-31')", [0, 1, NAN, 0]),
        ("day - start", [0, 3, NAN, 33]),
        ("day - '2024-03-01'", [-2, 1, NAN, 31]),
        ("day - min(day) > 3", [0, 0, NAN, 1]),
        ("day + 2 > '2024-03-01'", [0, 1, NAN, 1]),
        ("weeks(day - start) * 7", [0, 3, NAN, 33]),
        ("number(day)", [19781, 19784, NAN, 19814]),
        ("100 * month(day) + day(day)", [228, 302, NAN, 401]),
        ("coalesce(day, start) - start", [0, 3, 0, 33]),
        ("is_missing(day)", [0, 0, 1, 0]),
    ],
)
def test_dates_are_compared_and_subtracted(form, text, right):
    make = (STORED | WRITTEN)[form]
    assert_allclose(
        computed(f"number({text})", day=make(DAYS), start=make(DAYS[[0] * 4].reset_index(drop=True))), right
    )


def test_a_derived_date_is_a_date_and_other_forms_take_a_format():
    pd.testing.assert_series_equal(
        computed("day + 1", day=DAYS), DAYS + pd.Timedelta(days=1), check_dtype=False
    )
    for column, pattern in [
        (DAYS.dt.strftime("%d/%m/%Y"), "%d/%m/%Y"),
        ([20240228, 20240302, NAN, 20240401], "%Y%m%d"),
    ]:
        pd.testing.assert_series_equal(
            computed(f"date(day, '{pattern}')", day=column), DAYS, check_dtype=False
        )


def test_times_of_day_in_two_zones_are_compared_as_instants():
    sent = pd.Series(pd.to_datetime(["2024-03-02 09:30"])).dt.tz_localize("Europe/Berlin")
    assert computed("hours(read - sent)", sent=sent, read=sent.dt.tz_convert("Asia/Tokyo")).tolist() == [0]


@pytest.mark.parametrize("spent", [pd.to_timedelta(["25:00:00", "00:30:00"]), ["25:00:00", "00:30:00"]])
def test_durations_have_a_unit(spent):
    assert computed("number(spent)", spent=spent).tolist() == [90_000, 1_800]
    assert computed("minutes(spent)", spent=spent).tolist() == [1_500, 30]
    assert computed("number(spent > '01:00:00')", spent=spent).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("day > 2024", "is a date, but 2024 is not"),
        ("day > 2024-03-02", "Put a date in quotes"),
        ("day > '02/03/2024'", "Write a date in quotes"),
        ("day + day", "no meaning for dates"),
        ("other - 1", "give their format"),
        ("date(other, '%m-%d')", "do not have that format"),
    ],
)
def test_slips_with_dates_are_refused(text, message):
    with pytest.raises(mlstats.InputError, match=message):
        computed(text, day=DAYS, other=DAYS.dt.strftime("%d/%m/%Y"))


def waves():
    rng, row = np.random.default_rng(0), np.arange(120)
    data = pd.DataFrame({"pupil": row // 4, "days": row % 4 * 90})
    data["y"] = 0.02 * data.days + rng.normal(size=30)[data.pupil] + rng.normal(size=120)
    return data.assign(date=pd.Timestamp("2021-09-01") + pd.to_timedelta(data.days, "D"))


@pytest.mark.parametrize("form", STORED)
def test_a_date_is_a_slope_per_day_in_fits_predictions_and_curves(form):
    data = waves()
    right = mlstats.fit("y ~ days + (1 | pupil)", data)
    data["date"] = STORED[form](data.date)
    fit = mlstats.fit("y ~ date + (1 | pupil)", data)
    assert_allclose(fit.estimates.estimate[1:], right.estimates.estimate[1:], rtol=1e-6)
    assert not fit.notes
    assert_allclose(fit.predict(pl.from_pandas(data)), right.predict(data), rtol=1e-6)
    assert_allclose(fit.curve("date").estimate, right.curve("days").estimate, rtol=1e-3)
    assert fit.curve("date", {"date": "2021-09-01"}).estimate[0] == pytest.approx(right.estimates.estimate[0])
    by_wave = mlstats.fit("y ~ factor(date) + (1 | pupil)", data)
    assert by_wave.estimates.term[1].startswith("date[2021-11-30") and by_wave.predict(data).notna().all(
        axis=None
    )


@pytest.mark.parametrize("form", WRITTEN)
def test_written_dates_stay_categories_with_a_note(form):
    data = waves().assign(date=lambda rows: WRITTEN[form](rows.date))
    assert codes(mlstats.fit("y ~ date + (1 | pupil)", data)) == ["dates_as_categories"]
    slopes = [
        mlstats.fit(f"y ~ {x} + (1 | pupil)", data).estimates.estimate[1] for x in ("date(date)", "days")
    ]
    assert slopes[0] == pytest.approx(slopes[1])


def test_a_duration_keeps_its_fitted_unit_and_seconds_are_noted():
    data = waves().assign(since=lambda rows: pd.to_timedelta(rows.days, "D"))
    fit = mlstats.fit("y ~ since + (1 | pupil)", data)
    intercept, slope = fit.estimates.estimate[:2]
    half = fit.predict(pd.DataFrame({"since": pd.to_timedelta(["12h"])})).estimate[0]
    assert half == pytest.approx(intercept + slope / 2) and not fit.notes
    finer = mlstats.fit("y ~ since + (1 | pupil)", data.assign(since=data.since + pd.Timedelta(hours=1)))
    assert codes(finer) == ["duration_in_seconds"]
    assert finer.estimates.estimate[1] == pytest.approx(slope / 86_400)


def test_value_labels_that_read_as_durations_go_by_their_codes():
    labels = [Labelled("1 day", 10.0), Labelled("2 days", 20.0), Labelled("5 days", 30.0)]
    absent = pd.Categorical.from_codes([0, 1, 2], pd.Index(labels, dtype=object))
    assert computed("number(absent >= '2 days')", absent=absent).tolist() == [0, 1, 1]
