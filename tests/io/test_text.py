"""Text and spreadsheets that could be misread give the right value, or say what settles it."""

import gzip
import zipfile

import pandas as pd
import pytest
import xlsxwriter

from tests.command import run_directly
from tests.io.support import note, read, read_text, refusal, values
from tests.support import codes


def test_ids_keep_their_leading_zeros_and_lose_a_zero_fraction(tmp_path):
    data = read_text(tmp_path, "school,y\n007,1\n12,2\n12.0,3\n7,4\n1.10,5\n1.1,6\n", hierarchy=["school"])
    assert values(data, "school") == ["007", "12", "12", "7", "1.10", "1.1"]
    assert "'007' and '7'" in note(data, "similar_labels")


@pytest.mark.parametrize(
    "ids", [["007", "012", None], ["P1", "P2", None], ["P1", "NA", "P3"], ["01", "02 ", "2.0"]]
)
def test_text_ids(tmp_path, ids):
    text = "k,y\n" + "".join(f"{each or ''},1\n" for each in ids)
    found = values(read_text(tmp_path, text, columns={"k": {"type": "category"}}), "k")
    assert found == [{"NA": None, "02 ": "02", "2.0": "2"}.get(each, each) for each in ids]


def test_long_ids_are_not_rounded(tmp_path):
    data = read_text(tmp_path, "pupil,y\n90071992547409921,1\n90071992547409922,2\n", id="pupil")
    assert data.account["units"] == {"pupil": 2}
    assert "rounded: row 3 (1.23E+11)" in refusal(read_text, tmp_path, "p,y\n5,1\n1.23E+11,2\n", id="p")


def test_a_stray_word_is_an_error_with_the_row_that_the_user_sees(tmp_path):
    text = "Scores\n\nname,read\na,500\n\nb,absent\nc,510\n"
    assert "column 'read' must be a number: row 6 (absent)" in refusal(read_text, tmp_path, text)
    data = read_text(tmp_path, text, columns={"read": {"missing": "absent"}})
    assert values(data, "read") == [500, None, 510]
    assert list(data.frame.index) == [4, 6, 7]
    assert data.account["dropped"] == [{"reason": "empty row", "rows": 1}]
    as_category = read_text(tmp_path, text, columns={"read": {"type": "category"}})
    assert values(as_category, "read") == ["500", "absent", "510"]


def test_a_row_is_empty_only_if_the_columns_not_read_are_too(tmp_path):
    data = read_text(tmp_path, "a,b,c\n1,2,3\n,,\n,,7\n4,5,6\n", ["b"])
    assert data.frame["b"].isna().to_dict() == {2: False, 4: True, 5: False}


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("a;n\nx;1.234\ny;987\n", ",", 1234),
        ("a;n\nx;1.234\ny;2.345\n", ".", 1.234),
        ('a,n\nx,"1,234"\ny,5\n', ".", 1234),
    ],
)
def test_an_ambiguous_number_names_the_key_that_settles_it(tmp_path, text, decimal, expected):
    message = refusal(read_text, tmp_path, text)
    assert "ambiguous" in message and "decimal:" in message and "2 (1" in message
    assert values(read_text(tmp_path, text, decimal=decimal), "n")[0] == expected


def test_other_columns_settle_the_decimal_mark(tmp_path):
    data = read_text(tmp_path, "w;n;v\n0,5;1.234;1,234\n1,5;987;2,345\n", ["n", "v"])
    assert (values(data, "n"), values(data, "v")) == ([1234, 987], [1.234, 2.345])
    assert "'n'" in note(data, "thousands_assumed")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;y\nx;1,5\nx;2,5\nx;3.5\n", "has another in row 4 (3.5)"),
        ("a,y\nx,45%\nx,50%\n", "numbers with a unit"),
        ("a,y\nx,1\nx,inf\n", "finite number: row 3"),
        ("a,y\n1,2\n3,4,5\n6,7\n", "row 3 has 3 cells"),
        ("a,b,y\n1,2,3\n4,5,6\n7,8", "row 4 has 2 cells"),
        ('y,a\n1,x\n2,"y\n3,z\n4,z\n', "row 3: a quote"),
        ('y,a\n1,x\n2,"\n3,z\n4,"\n5,z\n', "row 3: a quote"),
        ("a,y\nx,1\nz,2\nTotal,3\n", "last_row"),
        ("y,a,y\n1,2,3\n", "more than one column 'y'"),
        ("1,2\n3,4\na,y\n5,6\n", "header_row: 3"),
        ("a,y\n", "has no rows"),
        ("\n\n", "is empty"),
        (b"a,y\n\x81,1\n", "encoding:"),
        ("<!DOCTYPE html><html>", "a web page"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, text, message):
    assert message in refusal(read_text, tmp_path, text, ["y"])


def test_keys_settle_where_the_table_is(tmp_path):
    text = "1,2\n3,4\na,y\nx,6\nz,7\nTotal,13\n"
    assert values(read_text(tmp_path, text, header_row=3, last_row=5), "y") == [6, 7]


def test_an_assumed_code_page_is_pointed_out(tmp_path):
    text = "town,y\nŞile,1\n".encode("cp1254")
    assert "'Þile'" in note(read_text(tmp_path, text), "assumed_encoding")
    data = read_text(tmp_path, text, encoding="windows-1254")
    assert values(data, "town") == ["Şile"] and not data.notes


def test_labels_that_look_alike_are_pointed_out_and_kept_apart(tmp_path):
    data = read_text(tmp_path, "sex,y\ngirl,1\nGirl,2\n girl ,3\nboy,4\n")
    assert values(data, "sex") == ["girl", "Girl", "girl", "boy"]
    assert "'Girl' and 'girl'" in note(data, "similar_labels")


def test_a_curly_apostrophe_does_not_split_a_school_in_silence(tmp_path):
    data = read_text(tmp_path, "school,y\nSt Mary's,1\nSt Mary’s,2\n", hierarchy="school")
    assert "St Mary’s" in note(data, "similar_labels")


def test_namibia_can_be_kept(tmp_path):
    text = "country,y\nNA,1\nNO,2\n"
    assert codes(read_text(tmp_path, text)) == ["na_may_be_code"]
    assert values(read_text(tmp_path, text, columns={"country": {"values": ["NO", "NA"]}}), "country") == [
        "NA",
        "NO",
    ]


@pytest.mark.parametrize(
    ("scores", "suspects"),
    [
        ([300, 450, 620, 780, 999], "999"),
        ([0, 20, 55, 100, -99, -9], "-99, -9"),
        ([1, 2, 3, 4, 8, 9], "8, 9"),
        (range(1, 10), None),
        ([*range(40, 100, 3), 98, 99], None),
        ([-9, -6.5, -2, 0, 4, 8], None),
        ([0, 1], None),
    ],
)
def test_a_likely_missing_code_is_pointed_out(tmp_path, scores, suspects):
    data = read_text(tmp_path, "a,y\n" + "".join(f"x,{score}\n" for score in scores))
    assert codes(data) == ["likely_missing_code"] * bool(suspects)
    assert not suspects or f"missing: [{suspects}]" in data.notes[0].message


def test_missing_codes_by_column_pattern_and_data_set(tmp_path):
    text = "id,q1,q2,y\n-99,9,1,995\n2,-99,9,9\n"
    data = read_text(
        tmp_path, text, id="id", missing=[-99], columns={"Q*": {"missing": 9}, "y": {"missing": {"min": 990}}}
    )
    assert data.account["missing"] == {"id": 0, "Q1": 2, "Q2": 1, "y": 1}


def test_fixed_width_with_implied_decimals(tmp_path):
    (tmp_path / "p.dat").write_text("007 1234\n012 -050\n\n013  1.5\n014\n")
    data = read(tmp_path / "p.dat", hierarchy=["school"], layout={"school": [1, 3], "y": [5, 8, 2]})
    assert data.frame["y"].dropna().to_dict() == {1: 12.34, 2: -0.5, 4: 1.5}
    assert values(data, "school") == ["007", "012", "013", "014"]


def test_a_workbook_typed_by_hand(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "s.xlsx") as book:
        for name in ("2018", "2019"):
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 0, ["study", "mean", "sd"])
            sheet.merge_range(1, 0, 2, 0, "STAR")
            sheet.write_column(1, 1, [1.234, "2,5", int(name)])
            sheet.write(3, 0, "Other")
            sheet.write_formula(1, 2, "=1/0", None, "#DIV/0!")
    assert "sheet: 2018" in refusal(read, tmp_path / "s.xlsx")
    data = read(tmp_path / "s.xlsx", sheet=2019)
    assert values(data, "study") == ["STAR", "STAR", "Other"]
    assert values(data, "mean") == [1.234, 2.5, 2019]
    assert "C2" in note(data, "failed_cells")


def test_sizes_beyond_the_limits_are_refused_before_they_are_allocated(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "far.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "y")
        sheet.write("XFD1048576", 1)
    assert "column XFD and row 1,048,576" in refusal(read, tmp_path / "far.xlsx")
    (tmp_path / "big.csv.gz").write_bytes(gzip.compress(b"0\n" * 2**21) * 500)
    assert "unpacks to" in refusal(read, tmp_path / "big.csv.gz")
    assert "columns; the limit" in refusal(read_text, tmp_path, "a," * 60_000 + "y\n", ["y"])


@pytest.mark.parametrize(
    "name", ["text.sav", "parquet.csv", "text.csv.gz", "empty.xlsx", "two.zip", "absent.csv"]
)
def test_a_mislabelled_file_gives_exit_status_2(tmp_path, capsys, name):
    for each in ("text.sav", "text.csv.gz"):
        (tmp_path / each).write_text("g,y\n1,2\n")
    pd.DataFrame({"g": [1], "y": [2]}).to_parquet(tmp_path / "parquet.csv")
    (tmp_path / "empty.xlsx").touch()
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        for each in ("a.csv", "b.csv"):
            archive.writestr(each, "g,y\n1,2\n")
    analysis = (
        f"data: {{d: {{path: {name}}}}}\nanalyses: {{a: {{kind: model, data: d, formula: y ~ (1 | g)}}}}"
    )
    assert run_directly(tmp_path, analysis) == 2
    assert name in capsys.readouterr().err


def test_ids_with_thousands_apart_are_the_same_ids(tmp_path):
    data = read_text(tmp_path, 'school,y\n"1,001",0.5\n1001,1\n1 002,2\n', hierarchy=["school"])
    assert values(data, "school") == [1001, 1001, 1002]


def test_a_missing_code_in_an_id_is_pointed_out(tmp_path):
    data = read_text(tmp_path, "school,y\n1,1\n-99,2\n", hierarchy=["school"], missing=[-99])
    assert "row 3 (-99)" in note(data, "likely_missing_code")


def test_numbered_categories_are_in_the_order_of_their_numbers(tmp_path):
    data = read_text(tmp_path, "a;k\nx;10,5\nx;2,5\nx;-1\n", columns={"k": {"type": "category"}})
    assert list(data.frame["k"].cat.categories) == ["-1", "2.5", "10.5"]


def test_a_word_recoded_to_null_leaves_numbers(tmp_path):
    data = read_text(tmp_path, "a;y\nx;1,5\nx;ill\nx;2\n", columns={"y": {"recode": {"ill": None}}})
    assert values(data, "y") == [1.5, None, 2]


def test_a_file_that_shows_both_marks_settles_nothing(tmp_path):
    assert "ambiguous" in refusal(read_text, tmp_path, 'a,y\n"0,5",1.234\n"1,5",987\n', ["y"])


def test_one_stray_byte_does_not_turn_utf8_into_a_code_page(tmp_path):
    assert "line 4" in refusal(read_text, tmp_path, "a,y\nKöln,1\nMünster,2\n".encode() + b"caf\xe9,3\n")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,1,5,|b,1,250,7,|c,2,6,", "row 3 has 5 cells, but the header has 4"),
        ("a,1,5,ok|b,1,250,7,|c,2,6,ok", "row 3 has 5 cells, but the header has 4"),
        ("a,1,5,,|b,1,250,7,,|c,2,6,,", "row 3 has 6 cells, but most rows have 5"),
        ("a,1,5,,|b,7,,|c,2,6,,", "row 3 has 4 cells, but most rows have 5"),
        ("a,1,5,|a,2,5,|b,1,250,7,|c,2,500,6,|c,3,500,6,", "row 4 has 5 cells"),
    ],
)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_an_empty_last_cell_does_not_hide_a_row_of_the_wrong_width(tmp_path, rows, message, delimiter):
    text = f"g,x,y,comment|{rows}|".replace("|", "\n").replace(",", delimiter)
    assert message in refusal(read_text, tmp_path, text, ["x", "y"])


@pytest.mark.parametrize(
    ("cells", "doubtful"),
    [
        (["512", "487", "51"], True),
        (["5.25", "4.75", "5."], True),
        (["512", "487", ""], True),
        (["Female", "Male", "Fem"], True),
        (["512", "487", "519"], False),
        (["-30", "41", "52"], False),
        (["Female", "Male", "Male"], False),
    ],
)
def test_a_last_cell_that_may_be_cut_short(tmp_path, cells, doubtful):
    text = "g,y\n" + "\n".join(f"a,{cell}" for cell in cells)
    assert codes(read_text(tmp_path, text)) == ["no_line_end"] * doubtful
    assert not read_text(tmp_path, text + "\n").notes
    assert not read_text(tmp_path, text, ["g"]).notes
    assert not read_text(tmp_path, text, last_row=4).notes


@pytest.mark.parametrize(("town", "encoding"), [("Köln", None), ("東京", None), ("東京", "shift_jis")])
@pytest.mark.parametrize("by_bytes", [False, True])
@pytest.mark.parametrize("first", ["Aalen", "Süd"])
def test_fixed_width_padded_by_bytes_or_by_characters(tmp_path, town, encoding, by_bytes, first):
    towns = [first.replace("ü", "北") if encoding else first, town]
    code = encoding or "utf-8"
    names = [name.encode(code).ljust(8) if by_bytes else name.ljust(8).encode(code) for name in towns]
    (tmp_path / "d.dat").write_bytes(names[0] + b"10512\n" + names[1] + b"11455\n")
    data = read(tmp_path / "d.dat", layout={"town": [1, 8], "x": [9, 10], "y": [11, 13]}, encoding=encoding)
    assert (data.frame.to_numpy().tolist(), codes(data)) == ([[towns[0], 10, 512], [town, 11, 455]], [])


def test_fixed_width_whose_lines_do_not_show_how_it_is_padded(tmp_path):
    (tmp_path / "d.dat").write_bytes("Aalen   512 ok\nKöln   455 came late\n".encode())
    layout = {"town": [1, 8], "y": [9, 11]}
    assert "layout_unit" in note(read(tmp_path / "d.dat", layout=layout), "layout_assumed")
    data = read(tmp_path / "d.dat", layout=layout, layout_unit="bytes")
    assert (values(data, "y"), codes(data)) == ([512, 455], [])


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"ARROW1\0\0", "Feather"), (b"SQLite format 3\0", "SQLite"), (b"7z\xbc\xaf\x27\x1c", "7z")],
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, cause):
    assert cause in refusal(read_text, tmp_path, content + bytes(50))


@pytest.mark.parametrize(
    ("line", "noted"), [("Northolme1512", True), ("East   1512", True), ("East    1", False)]
)
def test_a_line_of_fixed_width_that_has_moved(tmp_path, line, noted):
    (tmp_path / "d.dat").write_text(
        "".join(f"West    2{score}\n" for score in range(480, 489)) + f"{line}\nWest    3470\n"
    )
    data = read(tmp_path / "d.dat", ["y"], layout={"town": [1, 8], "x": [9, 9], "y": [10, 12]})
    assert ["row 10" in note.message for note in data.notes if note.code == "uneven_rows"] == [True] * noted
