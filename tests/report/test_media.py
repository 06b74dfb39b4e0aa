"""Users' text stays text, and numbers stay numbers, in every medium."""

import csv
import html
import io
import json
import re
import shutil
import subprocess
import zipfile
from xml.etree import ElementTree

import pandas as pd
import pytest
from python_calamine import CalamineWorkbook
from rich.console import Console

from flows.cli import main
from mlstats.display import format_number
from mlstats.report.document import gather
from mlstats.report.terminal import print_document
from tasks.store import Store
from tests.command import only_run, run_directly, stored
from tests.support import dataset

LABELS = ["<b>x</b>", "=1+1", "$a_b$", "[red]", "50% & more", "İlköğretim Şube", "Ελληνικά", "élève"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labels")
    star = dataset("star")
    star.assign(group=[LABELS[school % 8] for school in star["school"]]).to_parquet(folder / "star.parquet")
    model = {"kind": "model", "data": "star", "formula": "read ~ group + pre + (1 | school)"}
    labelled = {
        "title": "=1+1",
        "contrasts": {label: {"pre": 1} for label in LABELS},
        "curves": {"../<b>x</b>": {"x": "group"}},
    }
    analyses = {"a/b": model | labelled, "second": model | {"formula": "read ~ pre + (1 | class)"}}
    assert (
        run_directly(
            folder,
            json.dumps(
                {"name": "<b>x</b>", "data": {"star": {"path": "star.parquet"}}, "analyses": analyses}
            ),
        )
        == 0
    )
    assert main(["export", "--store", str(folder / "store"), "--output", str(folder / "out")]) == 0
    return folder


def test_page_escapes_labels_and_can_be_redrawn(folder):
    report = only_run(folder / "store") / "report.html"
    page = report.read_text(encoding="utf-8")
    assert "<b>" not in page and "Side by side: a/b, second" in page
    assert set(LABELS) <= {html.unescape(cell) for cell in re.findall("<td>(.*?)</td>", page)}
    report.unlink()
    assert main(["report", "--store", str(folder / "store")]) == 0
    assert report.read_text(encoding="utf-8") == page


def test_terminal_prints_labels_as_typed_and_never_cuts_a_number(folder):
    screen = io.StringIO()
    print_document(Console(file=screen, force_terminal=True, width=40), gather(Store(folder / "store").run()))
    row = stored(folder, "estimates").iloc[0]
    assert all(label in screen.getvalue() for label in LABELS)
    assert (
        format_number(row["upper"], std_error=row["std_error"]) in screen.getvalue()
        and "…" not in screen.getvalue()
    )


def test_workbook_has_contents_real_numbers_and_no_formula(folder):
    book = CalamineWorkbook.from_path(folder / "out" / "tables.xlsx")
    assert book.sheet_names[:4] == ["Contents", "a b", "second", "side by side"]
    rows = {row[0]: row[1] for row in book.get_sheet_by_name("a b").to_python()}
    assert set(LABELS) <= set(rows)
    assert rows["Intercept"] == pytest.approx(stored(folder, "estimates")["estimate"][0], rel=1e-14)
    with zipfile.ZipFile(folder / "out" / "tables.xlsx") as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())


def test_csv_cells_cannot_be_evaluated(folder):
    files = list((folder / "out" / "csv").iterdir())
    cells = {
        cell
        for path in files
        for row in csv.reader(path.read_text(encoding="utf-8-sig").splitlines())
        for cell in row
    }
    assert {"'=1+1", *LABELS} - cells == {"=1+1"}
    assert (
        pd.to_numeric(pd.Series([cell for cell in cells if cell.startswith(("=", "+", "-", "@"))]))
        .notna()
        .all()
    )


def test_plots_show_labels_as_typed_and_stay_in_their_folder(folder):
    [svg] = (folder / "out" / "plots").glob("*b-x-b.svg")
    assert set(LABELS) <= {text.text for text in ElementTree.parse(svg).iterfind(".//{*}text")}
    assert svg.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_markdown_renders_labels_as_typed(folder):
    from markdown_it import MarkdownIt

    page = MarkdownIt().enable("table").render((folder / "out" / "tables.md").read_text(encoding="utf-8"))
    assert {*LABELS, "Variance between schools"} <= {
        html.unescape(cell) for cell in re.findall("<td>([^<]*)</td>", page)
    }


def test_latex_escapes_labels(folder):
    source = (folder / "out" / "tables.tex").read_text(encoding="utf-8")
    assert all(
        escaped in source for escaped in (r"\$a\_b\$ &", r"50\% \& more &", "{[}red{]} &", r"\textless{}b")
    )


@pytest.mark.skipif(
    not (shutil.which("lualatex") and shutil.which("pdftotext")), reason="needs lualatex and pdftotext"
)
def test_latex_compiles_and_shows_labels_as_typed(folder):
    subprocess.run(
        ["lualatex", "-halt-on-error", "tables.tex"], cwd=folder / "out", check=True, capture_output=True
    )
    text = subprocess.check_output(["pdftotext", "-layout", "tables.pdf", "-"], cwd=folder / "out", text=True)
    assert all(label in text for label in LABELS)


def test_export_will_not_mix_with_other_files(folder):
    assert main(["export", "--store", str(folder / "store"), "--output", str(folder / "out")]) == 2


@pytest.mark.parametrize(
    ("value", "std_error", "text"),
    [
        (526.4812, 2.822, "526.48"),
        (1e9 + 0.123, 0.5, "1000000000.123"),
        (-0.0001, 2.0, "0.00"),
        (3e-9, 1e-9, "3.000e-09"),
    ],
)
def test_rounding_follows_the_standard_error(value, std_error, text):
    assert format_number(value, std_error=std_error) == text
