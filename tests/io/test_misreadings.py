"""Recodes, ids and rows that would give a wrong number if they were read plainly."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import mlstats
from flows.cli import main
from tests.io.support import load, note, read, read_text, refusal, values
from tests.support import codes

PUPILS = pd.DataFrame(
    {
        "school": np.repeat(np.arange(1, 11), 6),
        "pupil": np.arange(1, 61),
        "sex": ["F", "M"] * 30,
        "y": np.random.default_rng(1).normal(500, 80, 60).round(1),
    }
)
TEXT = PUPILS.to_csv(index=False)
TOTAL = round(PUPILS["y"].sum(), 1)
MEAN = round(PUPILS["y"].mean(), 2)


def loaded(folder, analysis, keys="path: d.csv"):
    return load(folder, f"data:\n  d: {{{keys}}}\nanalyses:\n  a: {{data: d, {analysis}}}\n")["d"]


def surveyed(folder, frame, design, keys="path: d.csv"):
    frame.to_csv(folder / "d.csv", index=False)
    return loaded(folder, f"kind: summary_table, outcome: y, design: {design}", keys).frame


@pytest.mark.parametrize(
    ("recode", "labels", "numbers"),
    [
        ({1: 5, 2: 4, 4: 2, 5: 1}, list("abcde"), [5, 4, 3, 2, 1]),
        ({1: 2, 2: 3}, ["a", "b or c", "b or c", "d", "e"], [2, 3, 3, 4, 5]),
        ({1: 2, 2: 2, 5: 4}, list("bbcdd"), [2, 2, 3, 4, 4]),
    ],
)
def test_a_label_moves_with_its_pupils(tmp_path, recode, labels, numbers):
    named = {"x": dict(enumerate("abcde", 1))}
    pyreadstat.write_sav(pd.DataFrame({"x": range(1, 6)}), tmp_path / "d.sav", variable_value_labels=named)
    data = read(tmp_path / "d.sav", columns={"x": {"recode": recode}}, derive={"n": "number(x)"})
    assert (values(data, "x"), values(data, "n")) == (labels, numbers)
    order = [level.code for level in data.frame["x"].cat.categories]
    assert order == sorted(order)


@pytest.mark.parametrize(
    "ids",
    [[str(10**17 + k) for k in range(1, 11)], [f"1.{k}" for k in range(1, 11)], [*"12345678", "9A", "10A"]],
)
def test_the_units_of_a_design_stay_apart_and_in_order(tmp_path, ids):
    frame = surveyed(tmp_path, PUPILS.assign(school=np.repeat(ids, 6)), "{method: jk1, psu: school}")
    assert list(frame["school"].sort_values().unique()) == ids


@pytest.mark.parametrize("ids", [[10**17 + 1, 10**17 + 2], ["1.1", "1.10"]])
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize(
    "analysis",
    [
        "kind: summary_table, outcome: y, design: {method: taylor}, by: g",
        "kind: model, formula: 'y ~ factor(g) + (1 | school)'",
    ],
)
def test_groups_stay_apart_even_in_different_files(tmp_path, ids, suffix, analysis):
    for at, each in enumerate(ids):
        getattr(PUPILS.assign(g=each), f"to_{suffix}")(tmp_path / f"{at}.{suffix}", index=False)
    data = loaded(tmp_path, analysis, f"path: '*.{suffix}'")
    assert list(data.frame["g"].unique()) == [str(each) for each in ids]


def test_a_presets_zones_are_not_missing_codes_and_halves_keep_their_order(tmp_path):
    halves = np.array([9, 10] * 30)
    plain = PUPILS.assign(TOTWGT=PUPILS["pupil"] + 10, JKZONE=PUPILS["school"], JKREP=halves)
    written = plain.assign(JKREP=np.where(halves == 9, "9", "010"))
    frame = surveyed(tmp_path, written, "timss-2011", "path: d.csv, missing: [9]")
    ours, expected = (
        mlstats.summary_table(each, outcome="y", design="timss-2011") for each in (frame, plain)
    )
    assert str(ours) == str(expected)
    assert list(frame["JKREP"].cat.categories) == ["9", "010"]


@pytest.mark.parametrize(
    "footer",
    [
        f",,,{TOTAL}",
        f",,,{MEAN}",
        ",,,\n,,,30000",
        "Overall,,,30000",
        f"All,60,both,{MEAN}",
        f"Gesamt,,,{TOTAL}\nSource: simulated",
        f"Yhteensä,,,{TOTAL}",
        "Mean,,,500\nSD,,,80\nN,,,60",
    ],
)
def test_summaries_at_the_end_are_refused(tmp_path, footer):
    text = f"{TEXT}{footer}\n"
    assert "last_row: 61" in refusal(read_text, tmp_path, text, ["y"])
    for keys in ({"last_row": 61}, {"summary_rows": "drop"}):
        assert values(read_text(tmp_path, text, ["y"], **keys), "y") == list(PUPILS["y"])


@pytest.mark.parametrize("start", ["Total,,", "5 Total,30,both", ",,"])
@pytest.mark.parametrize("delimiter", [",", ', "'])
def test_a_subtotal_is_refused(tmp_path, start, delimiter):
    lines = TEXT.replace(",F,", ',"F",').replace(',"', delimiter.rstrip('"') + '"').splitlines(keepends=True)
    text = "".join([*lines[:31], f"{start},{PUPILS['y'][:30].sum():.1f}\n", *lines[31:]])
    message = refusal(read_text, tmp_path, text, ["y"])
    assert "row 32 " in message
    assert "summary_rows: drop" in message
    dropped = read_text(tmp_path, text, ["y"], summary_rows="drop")
    assert values(dropped, "y") == list(PUPILS["y"])
    assert dropped.account["dropped"] == [{"reason": "summary row", "rows": 1}]
    assert len(read_text(tmp_path, text, ["y"], summary_rows="keep").frame) == 61


@pytest.mark.parametrize("columns", [list(PUPILS), ["y"]])
def test_a_bare_sum_in_a_workbook_is_refused(tmp_path, columns):
    with pd.ExcelWriter(tmp_path / "d.xlsx", engine="xlsxwriter") as book:
        PUPILS[columns].to_excel(book, index=False)
        book.sheets["Sheet1"].write_formula(61, len(columns) - 1, "=SUM(D2:D61)", None, PUPILS["y"].sum())
    assert "row 62 " in refusal(read, tmp_path / "d.xlsx", ["y"])
    assert values(read(tmp_path / "d.xlsx", ["y"], summary_rows="drop"), "y") == list(PUPILS["y"])


def test_real_rows_that_resemble_summaries_are_read(tmp_path):
    for word in ("All", "Total"):
        frame = PUPILS.assign(sex=["Some", word] * 30)[["sex", "school", "pupil", "y"]]
        data = read_text(tmp_path, frame.to_csv(index=False))
        assert (len(data.frame), codes(data)) == (60, [])
    assert len(read_text(tmp_path, f"{TEXT}10,,,{MEAN}\n").frame) == 61
    studies = read_text(tmp_path, "study,d,n\nAsh,0.1,40\nElm,0.5,55\nOak,0.2,70\nAll,0.4,62\n")
    assert len(studies.frame) == 4
    assert "row 5" in note(studies, "possible_summary_row")


def test_many_subtotals_are_all_found(tmp_path):
    text = "g,y\n" + "".join(f"a,{k}\nb,{k + 2}\nc,7\nTotal,{2 * k + 9}\n" for k in range(1, 301))
    data = read_text(tmp_path, text, summary_rows="drop")
    assert (len(data.frame), set(data.frame["g"])) == (900, set("abc"))


def test_ids_that_stacked_files_share_are_noted_until_declared(tmp_path):
    for at, country in enumerate(("chile", "norway")):
        PUPILS.assign(y=PUPILS["y"] + at).to_csv(tmp_path / f"{country}.csv", index=False)
    model = "kind: model, formula: 'y ~ (1 | school)'"
    message = note(loaded(tmp_path, model, "path: '*.csv'"), "ids_in_several_files")
    assert "1 in chile.csv and norway.csv" in message
    assert "file_column: file and hierarchy: [file, school]" in message
    for keys in (
        "file_column: file, hierarchy: [file, school]",
        "hierarchy: school, labels: {school: unique}",
    ):
        assert "ids_in_several_files" not in codes(loaded(tmp_path, model, f"path: '*.csv', {keys}"))


def test_ordered_categories_are_compared_by_their_order(tmp_path):
    bands = pd.Categorical(["high", "low", None, "mid"], ["low", "fair", "mid", "high"], ordered=True)
    path = tmp_path / "d.parquet"
    pd.DataFrame({"g": bands, "plain": bands.as_unordered()}).to_parquet(path)
    assert values(read(path, filter="g >= 'mid'"), "g") == ["high", "mid"]
    assert values(read(path, filter="'fair' > g"), "g") == ["low"]
    assert values(read(path, filter="between(g, 'low', 'mid')"), "g") == ["low", "mid"]
    assert "no category 'top'" in refusal(read, path, filter="g < 'top'")
    assert "not stored as ordered" in refusal(read, path, filter="plain >= 'mid'")
    labelled = {"x": {"value_labels": {1: "None", 2: "Few", 3: "Many"}}}
    data = read_text(tmp_path, "x\n3\n1\n2\n", columns=labelled, filter="x >= 'Few'")
    assert values(data, "x") == ["Many", "Few"]


@pytest.mark.parametrize("delimiter", [" ", "\t"])
@pytest.mark.parametrize("names", [["*"], ["g", "y"]])
def test_row_names_as_r_writes_them(tmp_path, delimiter, names):
    text = '"g"|"y"\n"1"|"a b"|1.5\n"2"|"c"|NA\n"4"|"c"|3\n'.replace("|", delimiter)
    data = read_text(tmp_path, text, names)
    assert (values(data, "g"), values(data, "y"), codes(data)) == (["a b", "c", "c"], [1.5, None, 3], [])
    assert "row_names" in codes(read_text(tmp_path, text.replace("a b", "a").replace('"', ""), names))
    assert "has 3 cells" in refusal(read_text, tmp_path, "g,y\n1,500,5\n2,480,1\n", ["g", "y"])


def test_init_says_that_a_survey_needs_another_kind(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    values = {f"pv{k}math": PUPILS["y"] + k for k in range(1, 6)}
    PUPILS[["school"]].assign(w_fstuwt=2.0, **values).to_csv("d.csv", index=False)
    assert main(["init", "d.csv"]) == 0
    for text in (capsys.readouterr().out, (tmp_path / "d.yaml").read_text()):
        assert all(word in text for word in ("w_fstuwt", "survey_model"))
