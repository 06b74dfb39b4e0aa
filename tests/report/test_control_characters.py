"""Control characters in labels reach no output."""

import json
import re
import zipfile
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import mlstats
from flows.cli import main
from tests.command import run_directly, stored

RAW = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")
ARMS = ["a\x0bb", "c\x1b[31m", "d\x9b2J", "e\uffff"]
PUPILS = pd.DataFrame(
    {
        "school": [f"s\x07{number}" for number in np.repeat(np.arange(8), 8)],
        "arm": ARMS * 16,
        "y": np.random.default_rng(1).normal(size=64) + np.repeat(np.arange(8), 8),
    }
)
ANALYSIS = r"""
data:
  d: {path: d.csv, columns: {y: {label: "Reading\vscore"}}, filter: "arm != 'x\e[2J'"}
analyses:
  table: {kind: summary_table, data: d, outcome: y, by: arm, minimum: 0, design: {method: taylor}}
  model:
    kind: model
    title: "A\e[1m model"
    data: d
    formula: y ~ arm + (1 | school)
    curves: {c: {x: arm}}
"""


@pytest.mark.filterwarnings("error:Glyph")
def test_no_command_prints_or_writes_them(tmp_path, capsys):
    PUPILS.to_csv(tmp_path / "d.csv", index=False)
    store = ["--store", str(tmp_path / "store")]
    out = tmp_path / "out"
    assert run_directly(tmp_path, ANALYSIS) == 0
    assert main(["check", str(tmp_path / "analysis.yaml")]) == 0
    assert main(["export", *store, "--output", str(out)]) == 0
    for form in ("text", "csv"):
        assert main(["results", *store, "--format", form]) == 0
    shown = "".join(capsys.readouterr())
    assert "c\ufffd[31m" in shown and not RAW.search(shown)

    assert main(["results", *store, "--table", "estimates", "--format", "json"]) == 0
    shown = capsys.readouterr().out
    assert not RAW.search(shown)
    assert [row["term"] for row in json.loads(shown)] == list(stored(tmp_path, "estimates")["term"])
    assert "arm[d\x9b2J]" in list(stored(tmp_path, "estimates")["term"])

    parts = [path.read_bytes() for path in out.rglob("*.svg")]
    assert any("c\ufffd[31m".encode() in part for part in parts)
    for name in ("tables.xlsx", "tables.docx"):
        with zipfile.ZipFile(out / name) as archive:
            parts += [archive.read(each) for each in archive.namelist() if each.endswith(".xml")]
    for part in parts:
        assert not RAW.search("".join(ElementTree.fromstring(part).itertext()))
    for path in [*out.glob("csv/*"), out / "tables.md", out / "tables.tex", *tmp_path.rglob("report.html")]:
        assert not RAW.search(path.read_text(encoding="utf-8"))


def test_nor_do_errors_and_summaries(tmp_path, capsys):
    (tmp_path / "d.csv").write_text("school,arm,y\nA,a,5\nA,b,\x1b[2Jabs\nB,a,7\nB,b,8\n")
    assert run_directly(tmp_path, ANALYSIS) == 2
    assert "row 3 (\ufffd[2Jabs)" in capsys.readouterr().err
    fitted = mlstats.fit("y ~ arm + (1 | school)", PUPILS)
    assert not RAW.search(repr(fitted) + fitted._repr_html_())
    with pytest.raises(mlstats.InputError, match="z\ufffd"):
        mlstats.fit("y ~ `z\x1b` + (1 | school)", PUPILS)
