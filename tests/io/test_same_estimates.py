"""One data set, saved in every format and form, gives identical estimates."""

import bz2
import gzip
import lzma
import zipfile
from functools import cache

import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata
import xlsxwriter

import mlstats
from tests.io.support import load
from tests.support import dataset

FORMULA = "read ~ size + pre + sex + income + (1 | school) + (1 | class)"
ANALYSIS = """
data:
  pupils: {{path: "{path}", hierarchy: [school, class], id: pupil, {keys}}}
analyses:
  reading: {{kind: model, data: pupils, formula: "{formula}"}}
"""
WIDTHS = {"pupil": 7, "school": 3, "class": 5, "size": 3, "read": 4, "pre": 10, "sex": 9, "income": 9}


@cache
def pupils():
    frame = dataset("star").query("school <= 9").reset_index(drop=True)
    frame["sex"] = frame["sex"].map({"F": "Mädchen", "M": "Ölsohn"})
    frame["income"] = frame["pupil"] % 977 * 40.5  # simulated, to have thousands
    frame["read"] = frame["read"].mask(frame.index % 40 == 3)
    return frame[list(WIDTHS)]


@cache
def expected():
    return mlstats.fit(FORMULA, pupils(), hierarchy=["school", "class", "pupil"]).estimates


def text(**options):
    return pupils().to_csv(index=False, lineterminator="\n", **options)


def grouped(thousands, decimal, delimiter):
    swap = str.maketrans({",": thousands, ".": decimal})
    income, pre = (
        pupils()[name].map(lambda value: f"{value:,}".translate(swap)) for name in ("income", "pre")
    )
    return pupils().assign(income=income, pre=pre).to_csv(index=False, sep=delimiter, decimal=decimal)


def with_gaps():
    header, *rows = (
        pupils().assign(**{"": None}).iloc[:, [0, 1, 8, *range(2, 8)]].to_csv(index=False).splitlines()
    )
    return "\n".join([header, "", *rows[:9], ",,,,,,,,", *rows[9:20], "  ", *rows[20:], "", ",,,,,,,,"])


TEXTS = {
    "plain": lambda: text(),
    "bom": lambda: text().encode("utf-8-sig"),
    "utf16": lambda: text(sep="\t").encode("utf-16"),
    "utf16_unmarked": lambda: text().encode("utf-16-be"),
    "code_page": lambda: text().encode("cp1252"),
    "decomposed_accents": lambda: text().replace("ä", "a\u0308", 5),
    "semicolons": lambda: text(sep=";", decimal=","),
    "sep_line": lambda: "sep=|\n" + text(sep="|"),
    "spaces": lambda: text(sep=" ", na_rep="NA").replace(" ", "   "),
    "thousands": lambda: grouped(",", ".", ","),
    "thousands_points": lambda: grouped(".", ",", ";"),
    "thousands_spaces": lambda: grouped("\u202f", ",", "\t"),
    "title": lambda: "Reading, grade 1\nschool\n\n" + text(),
    "gaps": with_gaps,
    "notes": lambda: text() + "\nSource: STAR, grade 1\n* absent pupils are blank,,,,,,,\n",
    "stray_spaces": lambda: text().replace(",", " , "),
    "spaces_before_quotes": lambda: text(quoting=1).replace(",", ", "),
    "header_case": lambda: pupils().rename(columns=str.upper).to_csv(index=False),
    "row_names": lambda: pupils().to_csv(quoting=2, na_rep="NA"),
    "n/a": lambda: text(na_rep="N/A"),
    "dot": lambda: text(na_rep="."),
    "crlf": lambda: text().replace("\n", "\r\n"),
    "crlf_with_margins": lambda: ("sep=,\nA title\n" + with_gaps() + "\nSource: STAR\n").replace(
        "\n", "\r\n"
    ),
    "cr": lambda: text().replace("\n", "\r"),
    "trailing_delimiter": lambda: text().replace("\n", ",\n").replace(",\n", "\n", 1),
    "ids_as_floats": lambda: (
        pupils()
        .assign(school=[f"{s}{'.0' * (i % 2)}" for i, s in enumerate(pupils()["school"])])
        .to_csv(index=False)
    ),
    "ids_with_zeros": lambda: (
        pupils().assign(school=pupils()["school"].map("{:04}".format)).to_csv(index=False)
    ),
    "cell_of_two_lines": lambda: pupils().assign(remark='a "good"\nreader').to_csv(index=False),
}


def coded():
    """As a statistics package holds it: sex as labelled codes, and a code for the absent."""
    frame = pupils().assign(sex=pupils()["sex"].map({"Mädchen": 1, "Ölsohn": 2}))
    return frame.rename(columns=str.upper), {"SEX": {1: "Mädchen", 2: "Ölsohn"}}


def spss(path, **options):
    frame, labels = coded()
    missing = {"READ": [{"lo": 990, "hi": 999}]}
    pyreadstat.write_sav(
        frame.fillna(997), path, variable_value_labels=labels, missing_ranges=missing, **options
    )


def stata(path):
    frame, labels = coded()
    frame["READ"] = frame["READ"].astype(object).fillna("a")
    pyreadstat.write_dta(frame, path, variable_value_labels=labels, missing_user_values={"READ": ["a"]})


def workbook(path):
    with xlsxwriter.Workbook(path) as book:
        book.add_worksheet("Read me").write(0, 0, "About these data")
        sheet = book.add_worksheet("Pupils")
        sheet.write(0, 1, "Reading in grade 1")
        sheet.write_row(2, 1, [f"{name.title()} " for name in pupils()])
        for at, row in enumerate(pupils().astype(object).fillna("n/a").to_numpy().tolist()):
            sheet.write_row(4 + at + (at > 9), 1, [str(cell) for cell in row] if at == 5 else row)
        sheet.write(len(pupils()) + 7, 1, "Source: STAR")


def zipped(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("pupils.csv", text())


def fixed(path):
    rows = pupils().astype({"read": "Int64"}).astype(object).fillna("").to_numpy()
    path.write_text(
        "".join("".join(map(str.rjust, map(str, row), WIDTHS.values())) + "\n" for row in rows), "utf-8"
    )


def layout():
    ends = pd.Series(WIDTHS).cumsum()
    return (
        "layout: {"
        + ", ".join(f"{name}: [{end - WIDTHS[name] + 1}, {end}]" for name, end in ends.items())
        + "}"
    )


def for_r():
    return pupils().astype({"sex": object}).astype({"sex": "category"})


FILES = {
    "p.tsv": lambda path: path.write_bytes(text(sep="\t").encode()),
    "p.csv.gz": lambda path: path.write_bytes(gzip.compress(text().encode())),
    "p.tsv.bz2": lambda path: path.write_bytes(bz2.compress(text(sep="\t").encode())),
    "p.csv.xz": lambda path: path.write_bytes(lzma.compress(text().encode())),
    "p.csv.zst": lambda path: path.write_bytes(pa.compress(text().encode(), "zstd", asbytes=True)),
    "p.zip": zipped,
    "p.parquet": lambda path: pupils().to_parquet(path),
    "p.xlsx": workbook,
    "p.sav": spss,
    "p.zsav": lambda path: spss(path, compress=True),
    "p.dta": stata,
    "old.dta": lambda path: pupils().rename(columns=str.upper).to_stata(path, write_index=False, version=114),
    "p.xpt": lambda path: pyreadstat.write_xport(pupils(), path),
    "p.rda": lambda path: rdata.write_rda(path, {"pupils": for_r()}),
    "p.rds": lambda path: rdata.write_rds(path, for_r()),
    "p.dat": fixed,
}


def assert_same(folder, path, keys=""):
    data = load(folder, ANALYSIS.format(path=path, keys=keys, formula=FORMULA))["pupils"]
    fitted = mlstats.fit(FORMULA, data.frame, hierarchy=data.source.levels)
    pd.testing.assert_frame_equal(fitted.estimates, expected(), check_exact=True)
    account = data.account
    assert account["rows_read"] - sum(each["rows"] for each in account["dropped"]) == len(pupils())


@pytest.mark.parametrize("form", TEXTS)
def test_text_as_people_save_it(form, tmp_path):
    content = TEXTS[form]()
    (tmp_path / "p.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert_same(tmp_path, "p.csv")


@pytest.mark.parametrize("name", FILES)
def test_each_format(name, tmp_path):
    FILES[name](tmp_path / name)
    assert_same(tmp_path, name, layout() if name == "p.dat" else "")


def test_files_of_different_formats_as_one_table(tmp_path):
    pupils()[:100].to_parquet(tmp_path / "part1.parquet")
    pupils()[100:].rename(columns=str.upper).to_csv(tmp_path / "part2.csv", sep=";", decimal=",", index=False)
    assert_same(tmp_path, "part*")


@pytest.mark.parametrize("name", [name for name in FILES if name not in ("p.tsv", "p.dat")])
@pytest.mark.parametrize("kept", [0.02, 0.9])
def test_a_truncated_file_is_refused(name, kept, tmp_path):
    FILES[name](tmp_path / name)
    content = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(content[: int(kept * len(content)) | 1])
    with pytest.raises(mlstats.InputError, match=name):
        assert_same(tmp_path, name)
