"""Labels that look like numbers or like missing values, and numbers that look like labels."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

from tests.io.support import load, note, read, read_text, refusal, values
from tests.io.workbooks import grid, workbook
from tests.support import codes

PAIRS = [("1.1", "1.10"), ("300000", "3E5"), ("12345678901234567", "12345678901234568")]


def loaded(folder, labels, keys="", formula="y ~ factor(x) + (1 | g)", suffix="csv"):
    frame = pd.DataFrame({"g": np.arange(4 * len(labels)) // len(labels), "x": list(labels) * 4})
    frame["y"] = np.random.default_rng(1).normal(size=len(frame))
    getattr(frame, f"to_{suffix}")(folder / f"d.{suffix}", index=False)
    analysis = f"{{kind: model, data: d, formula: '{formula}'}}"
    return load(folder, f"data: {{d: {{path: d.{suffix}, {keys}}}}}\nanalyses: {{a: {analysis}}}")["d"]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("quote", ["", '"'])
@pytest.mark.parametrize("pair", [*PAIRS, *(pair[::-1] for pair in PAIRS)])
def test_a_key_means_the_label_as_it_is_typed(tmp_path, pair, quote, suffix):
    other, meant = pair
    labels = [other, meant, "7"]
    key = quote + meant + quote

    def first(keys):
        return values(loaded(tmp_path, labels, keys, suffix=suffix), "x")[:3]

    assert first(f"columns: {{x: {{missing: [{key}]}}}}") == [other, None, "7"]
    assert first(f"columns: {{x: {{recode: {{{key}: new}}}}}}") == [other, "new", "7"]
    assert first(f"columns: {{x: {{value_labels: {{{key}: new}}}}}}") == [other, "new", "7"]
    assert first(f"filter: 'x != {key}'") == [other, "7", other]


def test_both_spellings_may_be_keys_and_values(tmp_path):
    data = loaded(
        tmp_path, ["1.1", "1.10"], "columns: {x: {recode: {1.1: one, 1.10: ten}}}", "y ~ x + (1 | g)"
    )
    assert values(data, "x")[:2] == ["one", "ten"]
    data = loaded(tmp_path, ["1.1", "1.10"], "columns: {x: {values: [1.10, 1.1]}}", "y ~ x + (1 | g)")
    assert list(data.frame["x"].cat.categories) == ["1.10", "1.1"]


@pytest.mark.parametrize("cells", [["0.25", "0.5", "1"], ["0.25", "0.50", "1.00"]])
@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ("missing: 0.50", [0.25, None, 1]),
        ("recode: {0.50: 2.50}", [0.25, 2.5, 1]),
        ("values: [0.25, 0.50, 1.00], min: 0.10", [0.25, 0.5, 1]),
        ("values: [0.25, 0.50, 1.00]", [0.25, 0.5, 1]),
        ("value_labels: {0.25: a, 0.50: b, 1: c}", ["a", "b", "c"]),
    ],
)
def test_among_numbers_a_key_is_a_number(tmp_path, cells, rules, expected):
    data = loaded(tmp_path, cells, f"columns: {{x: {{{rules}}}}}", "y ~ x + (1 | g)")
    assert (values(data, "x")[:3], codes(data)) == (expected, [])


def test_terms_that_are_labels(tmp_path):
    slope = "y ~ x + (1 | g)"
    assert values(loaded(tmp_path, ["3E1", "3E5", "4E2"], formula=slope), "x")[:3] == ["3E1", "3E5", "4E2"]
    assert values(loaded(tmp_path, ["301", "3E5"]), "x")[:2] == ["301", "3E5"]
    assert "(3E5)" in note(loaded(tmp_path, ["301", "3E5"], formula=slope), "labels_as_numbers")
    assert "1.1 and 1.10" in note(
        loaded(tmp_path, ["1.1", "1.10", "1.2"], formula=slope), "labels_as_numbers"
    )
    assert "type: category" in note(read_text(tmp_path, "g,x\na,12345678901234567\nb,5\n"), "digits_lost")
    written_by_r = loaded(tmp_path, ["1e+05", "2e-04", "1.5E3"], formula=slope)
    assert (values(written_by_r, "x")[:3], codes(written_by_r)) == ([1e5, 2e-4, 1500], [])


def test_long_ids_that_a_workbook_holds_as_numbers(tmp_path):
    path = workbook(tmp_path, "xlsx", grid([["school", "y"], [1.23456789012345e16, 1], [7, 2]]))
    assert "again as text" in note(read(path, hierarchy="school"), "digits_lost")


@pytest.mark.parametrize("level", ["NA", "N/A", "NULL", "."])
def test_a_stored_level_is_a_value(tmp_path, level):
    frame = pd.DataFrame({"x": pd.Categorical(["EU", level, None], pd.Index(["EU", level], dtype=object))})
    frame.assign(y=[1.0, 2, 4]).to_parquet(tmp_path / "d.parquet")
    rdata.write_rds(tmp_path / "d.rds", frame)
    for name in ("d.parquet", "d.rds"):
        data = read(tmp_path / name)
        assert (values(data, "x"), codes(data)) == (["EU", level, None], [])
    assert values(read(tmp_path / "d.rds", columns={"x": {"missing": level}}), "x") == ["EU", None, None]


def test_na_among_words_is_noted_unless_the_file_shows_what_it_means(tmp_path):
    assert "row 3 (NA)" in note(read_text(tmp_path, "x,y\nWhite,1\nNA,2\nAsian,4\n"), "na_may_be_code")
    for text in ("x,y\nWhite,NA\nNA,2\nAsian,4\n", '"x","y"\n"White",1\nNA,2\n"Asian",4\n'):
        data = read_text(tmp_path, text, ["x"])
        assert (values(data, "x"), codes(data)) == (["White", None, "Asian"], [])


def test_a_factor_of_many_numbers(tmp_path):
    def stored(levels):
        pd.DataFrame({"x": pd.Categorical(levels, levels)}).to_parquet(tmp_path / "d.parquet")
        return read(tmp_path / "d.parquet")

    levels = [f"{year}.{form}" for year in (1, 2, 3) for form in (1, 2, 3, 4)]
    assert "12 categories" in note(stored(levels), "labels_as_numbers")
    assert values(stored([*levels, "1.10"]), "x") == [*levels, "1.10"]


def test_points_that_may_separate_thousands(tmp_path):
    cells = ["4.961", "12.300", "1.204"]
    (tmp_path / "d.tsv").write_text("g\tx\n" + "".join(f"a\t{cell}\n" for cell in cells))
    pyreadstat.write_sav(pd.DataFrame({"x": cells}), tmp_path / "d.sav")
    book = workbook(tmp_path, "xlsx", grid([["g", "x"], *(["a", cell] for cell in cells)]))
    for path in (tmp_path / "d.tsv", tmp_path / "d.sav", book):
        assert "key decimal" in note(read(path), "decimal_assumed")
        data = read(path, decimal=",")
        assert (values(data, "x"), codes(data)) == ([4961, 12300, 1204], [])
    assert not read_text(tmp_path, "g\tx\na\t4.961\nb\t0.300\n").notes
    assert "ambiguous" in refusal(read_text, tmp_path, "g\tx\na\t4,961\nb\t12,300\n")


@pytest.mark.parametrize(("spread", "code"), [(80, 999), (170, 999), (170, 998), (300, -99)])
def test_a_heap_on_a_code_among_real_values(tmp_path, spread, code):
    scores = np.random.default_rng(1).normal(550, spread, 5_000).round()
    assert not read_text(tmp_path, pd.DataFrame({"g": "a", "y": scores}).to_csv(index=False)).notes
    scores[:274] = code
    data = read_text(tmp_path, pd.DataFrame({"g": "a", "y": scores}).to_csv(index=False))
    assert f"missing: [{code}]" in note(data, "likely_missing_code")


def test_a_ceiling_of_percentiles_is_no_code(tmp_path):
    ranks = np.random.default_rng(1).integers(1, 120, 2_000).clip(max=99)
    assert not read_text(tmp_path, pd.DataFrame({"g": "a", "y": ranks}).to_csv(index=False)).notes
