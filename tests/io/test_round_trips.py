"""A random frame reads back equal from every format and dialect, and damaged text never crashes."""

import csv
import gzip
from datetime import timedelta
from itertools import product

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

from mlstats.errors import InputError
from tests.io.support import read, read_text, values
from tests.io.workbooks import WRITERS, grid, workbook

WORDS = ["Köln", "St Mary's", "a,b", "a;b", "a|b", 'the "Old" one', "3A", "x y", "Ångström", "-", "#1"]


def random_frame(seed, times=True):
    """Simulated columns of each type. All but the id have gaps."""
    random = np.random.default_rng(seed)
    rows = random.integers(12, 40)
    frame = pd.DataFrame(
        {
            "id": [f"{number:04}" for number in random.permutation(rows)],
            "word": random.choice(WORDS, rows),
            "count": random.integers(0, 60, rows).astype(float),
            "score": (random.normal(size=rows) * 10.0 ** random.integers(-2, 6)).round(4),
            "day": pd.Timestamp("1999-12-25") + pd.to_timedelta(random.integers(0, 9_000, rows), "D"),
            "length": pd.to_timedelta(random.integers(0, 200_000, rows), "s"),
        }
    )
    frame = frame if times else frame.drop(columns=["day", "length"])
    gaps = random.random(frame.shape) < 0.1
    gaps[:, 0] = gaps[-1] = False
    return frame.mask(gaps)


def cells(frame):
    def plain(value):
        if isinstance(value, pd.Timestamp):
            return value.to_pydatetime()
        return value.to_pytimedelta() if isinstance(value, pd.Timedelta) else value

    return [
        [None if pd.isna(value) else plain(value) for value in row] for row in frame.astype(object).to_numpy()
    ]


def assert_equal(path, frame, **keys):
    data = read(path, list(frame), id="id", **keys)
    found = [values(data, name) for name in frame]
    assert list(map(list, zip(*found, strict=True))) == cells(frame)
    assert {note.code for note in data.notes} <= {"assumed_encoding"}


DIALECTS = list(product(",;\t|", ".,", ["\n", "\r\n", "\r"], [csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))


@pytest.mark.parametrize("seed", range(len(DIALECTS)))
def test_each_dialect(tmp_path, seed):
    delimiter, decimal, end, quoting = DIALECTS[seed]
    frame = random_frame(seed)
    random = np.random.default_rng(seed)
    text = frame.to_csv(
        index=False,
        sep=delimiter,
        decimal=decimal,
        lineterminator=end,
        quoting=quoting,
        na_rep=random.choice(["", "N/A", "."]),
    )
    content = text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    path = tmp_path / random.choice(["d.csv", "d.txt", "d.csv.gz"])
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    assert_equal(path, frame, decimal="," if delimiter == decimal else None)


def _package(write, origin, per_day, per_second, formats):
    def writer(frame, path):
        stored = frame.assign(
            word=frame["word"].fillna(""),
            day=(frame["day"] - pd.Timestamp(origin)) / timedelta(1) * per_day,
            length=frame["length"].dt.total_seconds() * per_second,
        )
        displays = dict(zip(["DAY", "LENGTH"], formats, strict=True))
        write(stored.rename(columns=str.upper), path, variable_format=displays)

    return writer


FORMATS = {
    "parquet": pd.DataFrame.to_parquet,
    "sav": _package(pyreadstat.write_sav, "1582-10-14", 86_400, 1, ["DATE11", "TIME8"]),
    "dta": _package(pyreadstat.write_dta, "1960-01-01", 1, 1_000, ["%td", "%tcHH:MM:SS"]),
    "xpt": _package(pyreadstat.write_xport, "1960-01-01", 1, 1, ["DATE9.", "TIME8."]),
    "por": _package(pyreadstat.write_por, "1582-10-14", 86_400, 1, ["DATE11", "TIME8"]),
    "rds": lambda frame, path: rdata.write_rds(
        path, frame.astype({"id": object, "word": object}).astype({"word": "category"})
    ),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("suffix", [*FORMATS, *WRITERS])
def test_each_format(tmp_path, suffix, seed):
    frame = random_frame(seed, times=suffix not in ("rds", "xlsb"))
    if suffix == "por":  # it has ASCII alone, and numbers in base 30
        frame = frame.assign(
            word=frame["word"].str.replace(r"[^\w ]|[öÅ]", "_", regex=True), score=frame["count"] * 3
        )
    if suffix in WRITERS:
        workbook(tmp_path, suffix, grid([list(frame), *cells(frame)]))
    else:
        FORMATS[suffix](frame, tmp_path / f"d.{suffix}")
    assert_equal(tmp_path / f"d.{suffix}", frame)


@pytest.mark.parametrize("by_bytes", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_fixed_width(tmp_path, seed, by_bytes):
    def padded(value):
        text = "" if value is None else str(value)
        return text.encode().ljust(22) if by_bytes else text.ljust(22).encode()

    frame = random_frame(seed).drop(columns="length")
    (tmp_path / "d.dat").write_bytes(b"".join(b"".join(map(padded, row)) + b"\r\n" for row in cells(frame)))
    assert_equal(
        tmp_path / "d.dat", frame, layout={name: [22 * at + 1, 22 * at + 22] for at, name in enumerate(frame)}
    )


SLIPS = [
    *(bytes([sign]) for sign in b',;\t"\n\r .:-/eE09\0\x1b\xff'),
    b"",
    b"\nTotal",
    b"NA",
    b"\n\n",
    "é".encode(),
]
KEYS = [
    {},
    {"id": "id", "summary_rows": "drop"},
    {"columns": {"day": {"type": "date"}, "length": {"type": "duration"}}},
    {"columns": {"*": {"date_format": "%d.%m.%Y"}}},
    {"columns": {"score": {"type": "category", "missing": ["1.10", 3]}}, "decimal": ","},
    {"layout": {"id": [1, 4], "word": [6, 12], "score": [13, 16, 1]}},
    {"layout": {"id": [1, 2], "word": [3, 30]}, "layout_unit": "bytes", "header_row": 1},
    {"header_row": 2, "last_row": 4},
    {"delimiter": "space"},
]


def damaged_text(seed):
    random = np.random.default_rng(seed)
    frame = random_frame(seed)[: random.integers(0, 12)]
    content = frame.to_csv(index=False, sep=random.choice([",", ";", "\t"])).encode()
    for _ in range(random.integers(0, 4)):
        at = random.integers(0, len(content) + 1)
        content = (
            content[:at] + SLIPS[random.integers(len(SLIPS))] + content[at + random.choice([0, 1, 3, 400]) :]
        )
    return content, KEYS[seed % len(KEYS)]


def test_damaged_text_gives_a_table_or_a_refusal_with_its_cause(tmp_path):
    read_well = 0
    for seed in range(180):
        content, keys = damaged_text(seed)
        try:
            data = read_text(tmp_path, content, **keys)
        except InputError as error:
            assert error.__cause__ is None, (seed, error)  # not a crash that was put into words
        else:
            read_well += 1
            assert data.account["rows_read"] - len(data.frame) == sum(
                each["rows"] for each in data.account["dropped"]
            )
    assert read_well > 25


@pytest.mark.parametrize("suffix", WRITERS)
def test_random_cells_and_merges_give_a_table_or_a_refusal_with_its_cause(tmp_path, suffix):
    contents = ["g", "y", "Total", "a", " ", "1.234", 1, 2.5, 999, "NA", "Source: x"]
    for seed in range(25):
        random = np.random.default_rng(seed)
        places = random.integers(0, [7, 4], (random.integers(0, 25), 2)).tolist()
        sheet = {tuple(place): contents[random.integers(len(contents))] for place in places}
        top, left, down, across = random.integers(0, 3, 4).tolist()
        merges = [(top, left, top + down, left + across)] if down or across else []
        try:
            assert len(read(workbook(tmp_path, suffix, sheet, merges), [["*"], ["g", "y"]][seed % 2]).frame)
        except InputError as error:
            assert error.__cause__ is None, (seed, error)
