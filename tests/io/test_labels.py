"""Labels and missing values of SPSS, Stata, SAS and R files."""

import pickle

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import mlstats
from tests.command import run_directly, stored
from tests.io.support import note, read, refusal, values
from tests.support import ROOT, codes, dataset, shared

BOOKS = {1: "None", 2: "Few", 3: "Many", 9: "Omitted"}


@pytest.fixture
def star(tmp_path):
    frame = dataset("star").query("school <= 12")
    frame = frame.assign(books=frame["pupil"] % 3 + 1, zone=frame["school"] % 4)
    labels = {"books": BOOKS, "read": {500: "Average", 999: "Omitted"}, "zone": {0: "First", 99: "Omitted"}}
    pyreadstat.write_sav(
        frame, tmp_path / "star.sav", column_labels={"books": "Books at home"}, variable_value_labels=labels
    )
    return tmp_path / "star.sav"


def test_categories_come_in_the_codes_order_and_scores_stay_numbers(star):
    data = read(star)
    assert list(data.frame["books"].cat.categories) == ["None", "Few", "Many"]
    assert data.frame["read"].dtype == data.frame["zone"].dtype == float
    assert data.labels == {"books": "Books at home"}
    assert set(read(star, columns={"books": {"type": "number"}}).frame["books"]) == {1, 2, 3}


@pytest.mark.parametrize(
    ("by_code", "by_label"),
    [
        ({"filter": "books != 2"}, {"filter": "books != 'Few'"}),
        ({"filter": "books >= 2"}, {"filter": "books in ['Few', 'Many']"}),
        ({"columns": {"books": {"missing": 1}}}, {"columns": {"books": {"missing": "None"}}}),
        ({"columns": {"books": {"recode": {1: "Few"}}}}, {"columns": {"books": {"recode": {"None": "Few"}}}}),
        (
            {"columns": {"books": {"values": [3, 1, 2]}}},
            {"columns": {"books": {"values": ["Many", "None", "Few"]}}},
        ),
    ],
)
def test_codes_and_labels_mean_the_same(star, by_code, by_label):
    one, other = (read(star, **keys).frame["books"] for keys in (by_code, by_label))
    pd.testing.assert_series_equal(one, other)
    assert list(one.cat.categories) != ["None", "Few", "Many"]


def test_a_reference_may_be_a_code_even_after_pickling(star):
    frame = pickle.loads(pickle.dumps(read(star).frame))
    terms = mlstats.fit("read ~ factor(books, ref=3) + (1 | school)", frame).estimates["term"]
    assert list(terms[1:3]) == ["books[None]", "books[Few]"]


def test_labels_reach_the_store_and_the_report(star, tmp_path):
    analysis = """
data: {star: {path: star.sav, hierarchy: [school]}}
analyses: {a: {kind: model, data: star, formula: read ~ books + (1 | school), curves: {c: {x: books}}}}
"""
    assert run_directly(tmp_path, analysis) == 0
    assert list(stored(tmp_path, "estimates")["term"][1:3]) == ["books[Few]", "books[Many]"]
    assert list(stored(tmp_path, "curves")["label"]) == ["None", "Few", "Many"]
    [page] = tmp_path.glob("store/**/report.html")
    assert "Books at home" in page.read_text(encoding="utf-8")


def test_doubtful_labels_are_pointed_out(tmp_path):
    frame = pd.DataFrame({"a": [1, 2, 9], "b": [1, 2, 4], "c": [1, 2, 3]})
    labels = {"a": BOOKS, "b": BOOKS, "c": {1: "Same", 2: "Same", 3: "Other"}}
    pyreadstat.write_sav(frame, tmp_path / "d.sav", variable_value_labels=labels)
    data = read(tmp_path / "d.sav")
    assert "missing: [9]" in note(data, "likely_missing_code")
    assert "'b' has no label for 4" in note(data, "partly_labelled")
    assert values(data, "c") == ["Same (1)", "Same (2)", "Other"]


def test_files_must_agree_on_what_a_code_means(tmp_path):
    for name, labels in (("a", {1: "Girl", 2: "Boy"}), ("b", {1: "Boy", 2: "Girl"})):
        pyreadstat.write_sav(
            pd.DataFrame({"sex": [1, 2]}), tmp_path / f"{name}.sav", variable_value_labels={"sex": labels}
        )
    assert "1 means 'Girl' in a.sav, but 'Boy' in b.sav" in refusal(read, tmp_path / "*.sav")


def test_missing_text_in_spss_and_tagged_values_in_sas(tmp_path):
    pyreadstat.write_sav(pd.DataFrame({"s": ["a", "Z", ""]}), tmp_path / "d.sav", missing_ranges={"s": ["Z"]})
    assert values(read(tmp_path / "d.sav"), "s") == ["a", None, None]
    pyreadstat.write_xport(pd.DataFrame({"y": [1.0, np.nan, 3.0]}), tmp_path / "d.xpt")
    content = (tmp_path / "d.xpt").read_bytes()
    assert content.count(b"." + bytes(7)) == 1
    (tmp_path / "d.xpt").write_bytes(content.replace(b"." + bytes(7), b"N" + bytes(7)))  # .N
    assert values(read(tmp_path / "d.xpt"), "y") == [1, None, 3]


def test_a_file_written_by_r():
    path = ROOT / "tests/data/labelled.rda"  # by tests/references/labelled.R
    assert "object: pupils" in refusal(read, path)
    data = read(path, object="pupils")
    assert values(data, "sex") == ["Boy", "Girl", None, "Girl", None]
    assert values(data, "read") == [500.5, None, None, 420, 610]
    assert list(data.frame["books"].cat.categories) == ["few", "some", "many"]
    assert values(data, "town") == ["İzmir", "Köln", None, "Oslo", "Oslo"]
    assert values(data, "lunch") == ["True", "False", None, "True", "True"]
    assert values(data, "age") == [9, None, 10, 9, 11]
    assert values(data, "tested")[4] == pd.Timestamp("2019-05-05")
    assert data.labels == {"sex": "Sex of pupil"}


def test_the_iea_teacher_file_agrees_with_readstats_own_handling():
    path = shared("spss/btmnzlm7.sav")
    data = read(path)
    plain, about = pyreadstat.read_sav(path)
    assert data.account["missing"] == plain.isna().sum().to_dict()
    assert pyreadstat.read_sav(path, user_missing=True)[0]["BTBG05A"].isin([6, 9]).any()
    assert values(data, "BTBG03") == [
        about.variable_value_labels["BTBG03"].get(code) for code in plain["BTBG03"]
    ]
    assert list(data.frame["BTBG03"].cat.categories)[:2] == ["Under 25", "25–29"]
    np.testing.assert_array_equal(data.frame["BTBG01"], plain["BTBG01"])
    assert data.labels["BTBG02"] == "GEN\\SEX OF TEACHER"


def test_the_labelled_timss_file_has_the_numbers_of_its_parquet_copy():
    plain = pd.read_parquet(shared("timss2019/pupils.parquet"))
    data = read(shared("timss2019/pupils.rda"))
    assert list(data.frame["ITSEX"].cat.categories) == ["Female", "Male"]
    assert all(
        data.frame[name].dtype == float for name in ("ASMMAT01", "TOTWGT", "JKZONE", "JKREP", "IDSCHOOL")
    )
    as_codes = read(shared("timss2019/pupils.rda"), columns={"*": {"type": "number"}})
    np.testing.assert_array_equal(as_codes.frame[plain.columns], plain)


def test_only_the_columns_needed_are_read_from_a_wide_file():
    data = read(shared("pisa2018/pupils.parquet"), ["PV*READ", "cnt"])
    assert (len(data.available), data.frame.shape, codes(data)) == (1119, (6890, 11), [])


def test_a_number_is_a_code_even_where_labels_are_digits(tmp_path):
    labels = {"cars": {1: "0", 2: "1", 3: "2", 4: "3+"}}
    pyreadstat.write_sav(
        pd.DataFrame({"cars": [1, 2, 3, 4]}), tmp_path / "d.sav", variable_value_labels=labels
    )
    assert values(read(tmp_path / "d.sav", columns={"cars": {"missing": 2}}), "cars") == [
        "0",
        None,
        "2",
        "3+",
    ]
    assert values(read(tmp_path / "d.sav", filter="cars == 2"), "cars") == ["1"]
    assert values(read(tmp_path / "d.sav", filter="cars == '2'"), "cars") == ["2"]


def test_merging_codes_keeps_the_labels_and_recoding_all_gives_numbers(star):
    merged = read(star, columns={"books": {"recode": {3: 2}}}).frame["books"]
    assert list(merged.cat.categories) == ["None", "Few"]
    scored = read(star, columns={"books": {"recode": {1: 0, 2: 10, 3: 100}}}).frame["books"]
    assert set(scored) == {0, 10, 100}


def test_a_curve_may_be_drawn_at_a_code(star):
    fitted = mlstats.fit("read ~ pre + books + (1 | school)", read(star).frame)
    by_code, by_label = (fitted.curve("pre", at={"books": value})["estimate"] for value in (3, "Many"))
    pd.testing.assert_series_equal(by_code, by_label)


@pytest.mark.parametrize("encoding", ["latin-1", "latin1", "L1", "iso8859_15", "cp1252", "windows-1252"])
def test_an_encoding_may_have_any_of_its_names(tmp_path, encoding):
    pyreadstat.write_sav(pd.DataFrame({"town": ["K~ln"]}), tmp_path / "d.sav")
    (tmp_path / "d.sav").write_bytes((tmp_path / "d.sav").read_bytes().replace(b"K~ln", b"K\xf6ln"))
    assert values(read(tmp_path / "d.sav", encoding=encoding), "town") == ["Köln"]
