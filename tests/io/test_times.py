"""Dates and durations arrive as such from every format."""

from datetime import date, datetime, time, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

import mlstats
from tests.io.support import load, note, read, read_text, refusal, values
from tests.io.workbooks import grid, workbook
from tests.support import ROOT, codes

DAY = datetime(2024, 3, 2)
MOMENT = datetime(2024, 3, 2, 14, 30, 5)
LENGTH = timedelta(hours=25)


def since(origin, moment, seconds=1):
    return (moment - datetime.fromisoformat(origin)).total_seconds() / seconds


@pytest.mark.parametrize(
    ("suffix", "display", "stored", "expected"),
    [
        *(("sav", each, since("1582-10-14", DAY), DAY) for each in ("DATE11", "EDATE8", "SDATE10", "MOYR8")),
        ("sav", "DATETIME22.2", since("1582-10-14", MOMENT), MOMENT),
        *(("sav", each, 90_000.0, LENGTH) for each in ("TIME8", "TIME11.2", "DTIME12")),
        *(("dta", each, since("1960-01-01", DAY, 86_400), DAY) for each in ("%td", "%tdDD/NN/CCYY", "%d")),
        ("dta", "%tcCCYY.NN.DD_HH:MM", since("1960-01-01", MOMENT, 0.001), MOMENT),
        ("dta", "%tcHH:MM:SS", 9e7, LENGTH),
        ("dta", "%tm", 770.0, 770),
        *(
            ("xpt", each, since("1960-01-01", DAY, 86_400), DAY)
            for each in ("DATE9.", "DDMMYYP10.", "WORDDATE.")
        ),
        ("xpt", "DATETIME20.", since("1960-01-01", MOMENT), MOMENT),
        ("xpt", "TIME8.", 90_000.0, LENGTH),
    ],
)
def test_in_the_files_of_statistics_packages(tmp_path, suffix, display, stored, expected):
    write = {"sav": pyreadstat.write_sav, "dta": pyreadstat.write_dta, "xpt": pyreadstat.write_xport}[suffix]
    path = tmp_path / f"d.{suffix}"
    write(pd.DataFrame({"x": [np.nan, stored], "y": [1.0, 2]}), path, variable_format={"x": display})
    assert values(read(path), "x") == [None, expected]
    assert values(read(path, columns={"x": {"type": "number"}}), "x") == [None, stored]


@pytest.mark.parametrize(
    ("stored", "kind", "expected"),
    [
        (DAY.date(), pa.date32(), DAY),
        (MOMENT, pa.timestamp("ns"), MOMENT),
        (LENGTH, pa.duration("ms"), LENGTH),
        (time(14, 30), pa.time32("s"), timedelta(hours=14.5)),
        (time(14, 30), pa.time64("ns"), timedelta(hours=14.5)),
    ],
)
def test_in_parquet(tmp_path, stored, kind, expected):
    parquet.write_table(pa.table({"x": pa.array([stored, None], kind)}), tmp_path / "d.parquet")
    assert values(read(tmp_path / "d.parquet"), "x") == [expected, None]


@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_in_workbooks(tmp_path, suffix):
    rows = [
        ["day", "length"],
        [date(2024, 3, 2), LENGTH],
        [MOMENT, timedelta(minutes=5)],
        ["2024-03-02", "NA"],
    ]
    data = read(workbook(tmp_path, suffix, grid(rows)))
    assert values(data, "day") == [DAY, MOMENT, DAY]
    assert values(data, "length") == [LENGTH, timedelta(minutes=5), None]


def test_in_a_file_written_by_r():
    data = read(ROOT / "tests/data/times.rds")  # by tests/references/times.R
    assert values(data, "day") == values(data, "whole_day") == [DAY, None]
    assert values(data, "moment") == [pd.Timestamp(MOMENT, tz="Europe/Berlin"), None]
    assert values(data, "seconds") == values(data, "hours") == [LENGTH, None]


def test_a_duration_of_r_is_in_its_own_unit_in_an_analysis(tmp_path):
    def hours(keys):
        analysis = "{kind: summary_table, data: d, outcome: y, design: {method: taylor}}"
        data = f"{{path: '{ROOT}/tests/data/times.rds', derive: {{n: number(hours)}}, {keys}}}"
        return load(tmp_path, f"data: {{d: {data}}}\nanalyses: {{a: {analysis}}}")["d"]

    assert values(hours(""), "n") == [25, None]
    assert "type: duration" in note(hours(""), "duration_as_numbers")
    assert values(hours("columns: {hours: {type: duration}}"), "hours") == [LENGTH, None]


@pytest.mark.parametrize(
    ("cells", "rules", "expected"),
    [
        (["2024-03-02", "2024-03-02T14:30:05"], {}, [DAY, MOMENT]),
        (["2024-03-02 00:00+01:00", "2024-03-02 14:30:05+01:00"], {}, [DAY, MOMENT]),
        (["2024-03-02 01:00+01:00", "2024-03-02 14:30:05Z"], {}, [DAY, MOMENT]),
        (["25:00:00", "1 days 01:00:00", "-0:00:01.5"], {}, [LENGTH, LENGTH, timedelta(seconds=-1.5)]),
        (["2/3/2024", "31/3/2024"], {"type": "date"}, [DAY, datetime(2024, 3, 31)]),
        (["3/2/2024", "3/31/2024"], {"type": "date"}, [DAY, datetime(2024, 3, 31)]),
        (["02.03.2024", "02.03.2024 14:30:05"], {"type": "date"}, [DAY, MOMENT]),
        (["02mar2024", "NA"], {"type": "date"}, [DAY, None]),
        (["20240302", "-99"], {"date_format": "%Y%m%d", "missing": -99}, [DAY, None]),
        (["03/02/24"], {"date_format": "%m/%d/%y"}, [DAY]),
        (["25:00"], {"date_format": "%H:%M"}, [LENGTH]),
    ],
)
def test_in_text(tmp_path, cells, rules, expected):
    data = read_text(tmp_path, "g,x\n" + "".join(f"a,{cell}\n" for cell in cells), columns={"x": rules})
    assert (values(data, "x"), codes(data)) == (expected, [])


@pytest.mark.parametrize(
    ("cells", "kind", "message"),
    [
        (["02/03/2024", "04/03/2024"], "date", 'date_format: "%d/%m/%Y" or date_format: "%m/%d/%Y"'),
        (["2024-03-02", "2024-02-30"], "date", "row 3 (2024-02-30)"),
        (["45353"], "date", "must be a date"),
        (["12:30"], "duration", 'date_format: "%M:%S"'),
    ],
)
def test_text_that_is_no_certain_time_is_refused(tmp_path, cells, kind, message):
    text = "g,x\n" + "".join(f"a,{cell}\n" for cell in cells)
    assert message in refusal(read_text, tmp_path, text, columns={"x": {"type": kind}})


def test_an_analysis_takes_text_for_dates_where_it_calculates_with_them(tmp_path):
    days = ["2024-03-01", "2024-03-08", "2024-03-31"] * 4
    frame = pd.DataFrame({"g": np.arange(12) // 3, "x": days, "y": np.random.default_rng(1).normal(size=12)})
    frame.to_csv(tmp_path / "d.csv", index=False)

    def loaded(term, keys=""):
        analysis = f"{{kind: model, data: d, formula: y ~ {term} + (1 | g)}}"
        return load(tmp_path, f"data: {{d: {{path: d.csv, {keys}}}}}\nanalyses: {{a: {analysis}}}")["d"]

    assert values(loaded("1", "filter: x >= '2024-03-02'"), "x")[:2] == days[1:3]
    assert np.diff(values(loaded("n", "derive: {n: number(x)}"), "n")[:3]).tolist() == [7, 23]
    assert loaded("x", "columns: {x: {type: date}}").frame["x"].dtype.kind == "M"
    for data in (loaded("x"), loaded("factor(x)"), loaded("x", "columns: {x: {type: category}}")):
        assert (values(data, "x"), codes(data)) == (days, [])


def test_cautions_about_a_derived_column_reach_the_data_set(tmp_path):
    data = read_text(tmp_path, "g,x\na,0:10:00\nb,25:00:00\n", derive={"n": "x * 2 > 2000"})
    assert (values(data, "n"), codes(data)) == (["False", "True"], ["duration_in_seconds"])


def test_files_of_different_formats_stack(tmp_path):
    (tmp_path / "a.csv").write_text("g,x\na,2024-03-02\n")
    pd.DataFrame({"g": ["b"], "x": [MOMENT]}).to_parquet(tmp_path / "a.parquet")
    assert values(read(tmp_path / "a.*"), "x") == [DAY, MOMENT]
    (tmp_path / "a.csv").write_text("g,x\na,spring\n")
    assert "has times in a.parquet" in refusal(read, tmp_path / "a.*")


@pytest.mark.parametrize(
    ("term", "keys", "expected"),
    [
        ("day", "", ["day[2024-03-08]", "day[2024-03-31]"]),
        ("day", "columns: {day: {type: date}}", ["day"]),
        ("day", "filter: day >= '2024-03-02'", ["day[2024-03-31]"]),
        ("days", "derive: {days: day - date('2024-03-01')}", ["days"]),
    ],
)
def test_a_workbooks_dates_are_categories_in_a_formula_unless_declared(tmp_path, term, keys, expected):
    days = [date(2024, 3, day) for day in (1, 8, 31)] * 4
    scores = np.random.default_rng(1).normal(size=12)
    path = workbook(
        tmp_path, "xlsx", grid([["day", "y"], *map(list, zip(days, scores.tolist(), strict=True))])
    )
    analysis = f"data: {{d: {{path: {path.name}, {keys}}}}}\n"
    analysis += f"analyses: {{a: {{kind: model, data: d, formula: y ~ {term}}}}}"
    fit = mlstats.fit(f"y ~ {term}", load(tmp_path, analysis)["d"].frame)
    assert fit.estimates["term"].tolist()[1:-1] == expected
    assert ("dates_as_categories" in codes(fit)) == (len(expected) > 1)  # two dates make a line
