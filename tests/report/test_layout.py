"""A table with spanning headings, marks and footnotes has the same layout in every medium."""

import io
import math
import zipfile

import docx
import pandas as pd
from python_calamine import CalamineWorkbook

from mlstats.report.cells import plain_frame
from mlstats.report.content import Entry, Grid
from mlstats.report.excel import excel_tables
from mlstats.report.markup import html_table, latex_table, markdown_table
from mlstats.report.word import word_tables

ROWS = [
    [
        "A & B",
        Entry(512.345, 0, "▲"),
        Entry(2.46, 1, bracketed=True),
        Entry(-3.21, 1),
        Entry(1.0, 1, "", True),
    ],
    ["Average", Entry(500.0, 0), Entry(0.61, 1, bracketed=True), Entry(math.nan, 1, "c"), Entry(math.nan, 1)],
]
GRID = Grid(
    "Reading",
    pd.DataFrame(ROWS, columns=["Country", "Mean", "(SE)", "Mean", "(SE)"]),
    ["c Too few <pupils>."],
    spanners=[["", "=Girls", "=Girls", "Boys", "Boys"]],
    stub=1,
    strong=[1],
    rules=[1],
)


def test_html_and_markdown():
    page = html_table(GRID)
    assert 'colspan="2" class="spanner">=Girls</th>' in page and '<tr class="strong ruled">' in page
    assert '512<span class="mark">▲</span>' in page and ">(2.5)<" in page and "&lt;pupils&gt;" in page
    assert "| Country | =Girls: Mean | =Girls: (SE) | Boys: Mean |" in markdown_table(GRID)


def test_latex():
    source = latex_table(GRID)
    assert r"\multicolumn{2}{c}{Boys} \\ \cmidrule(lr){2-3}\cmidrule(lr){4-5}" in source
    assert r"\midrule \textbf{Average} & $\mathbf{500}$ & $\mathbf{(0.6)}$ & \textbf{c}" in source
    assert source.isascii() and source.count("{") == source.count("}")


def test_excel_has_merged_headings_real_numbers_and_frozen_panes():
    content = io.BytesIO(excel_tables([GRID]))
    with zipfile.ZipFile(content) as archive:
        sheet, styles = (archive.read(f"xl/{name}.xml").decode() for name in ("worksheets/sheet1", "styles"))
    assert '<mergeCell ref="B2:C2"/>' in sheet and 'xSplit="1" ySplit="3"' in sheet and "<f>" not in sheet
    assert r'formatCode="\(0.0\)"' in styles and r'formatCode="0\▲"' in styles
    content.seek(0)
    rows = CalamineWorkbook.from_filelike(content).get_sheet_by_index(0).to_python()
    assert rows[1][1] == "=Girls" and rows[3] == ["A & B", 512.345, 2.46, -3.21, 1.0] and rows[4][3] == "c"


def test_word():
    file = docx.Document(io.BytesIO(word_tables([GRID])))
    assert [[cell.text for cell in row.cells] for row in file.tables[0].rows] == [
        ["", "=Girls", "=Girls", "Boys", "Boys"],
        ["Country", "Mean", "(SE)", "Mean", "(SE)"],
        ["A & B", "512▲", "(2.5)", "-3.2", "(1.0)"],
        ["Average", "500", "(0.6)", "c", ""],
    ]
    assert [each.text for each in file.paragraphs] == ["Reading", "c Too few <pupils>."]


def test_csv_keeps_full_precision_and_the_marks():
    frame = plain_frame(GRID)
    assert frame["=Girls: Mean"].tolist() == [512.345, 500.0] and frame["Boys: Mean: mark"].tolist() == [
        "",
        "c",
    ]
