"""Bad data and bad analysis files."""

import pytest

from flows.cli import main
from tests.command import run_directly
from tests.support import dataset

ANALYSIS = """
data:
  pupils:
    path: star.csv
    hierarchy: [school, class]
    id: pupil
    columns:
      size: {type: integer, level: class}
      read: {min: 300, max: 800}
      sex: {type: category, values: [M, F]}
analyses:
  reading: {kind: model, data: pupils, formula: read ~ size + sex + (1 | school) + (1 | class)}
"""


def test_all_problems_come_in_one_message_and_nothing_is_written(tmp_path, capsys):
    star = dataset("star").astype(object)
    star.loc[0, "school"] = None
    star.loc[1, "school"] = 1
    star.loc[3, "pupil"] = star.loc[2, "pupil"]
    star.loc[4, "size"] = 40
    star.loc[[5, 6], "read"] = 999
    star.loc[7, "sex"] = "?"
    star.to_csv(tmp_path / "star.csv", index=False)
    assert run_directly(tmp_path, ANALYSIS) == 2
    message = capsys.readouterr().err
    for expected in (
        "star.csv: column 'school' is an id, but missing: row 2.",
        "'class' is under more than one school: row 3 (359)",
        "'pupil' appears more than once: rows 4",
        "'size' must be constant within class, but differs from the unit's other rows: row 6 (40)",
        "'read' is above max: 800: rows 7 (999), 8 (999)",
        "'sex' must be one of M, F: row 9 (?)",
    ):
        assert expected in message
    assert not (tmp_path / "store").exists()
    assert main(["check", str(tmp_path / "analysis.yaml")]) == 2
    assert capsys.readouterr().err == message


def test_pupils_may_repeat_only_across_occasions(tmp_path, capsys):
    analysis = """
data: {sleep: {path: sleep.csv, id: Subject, occasion: Days}}
analyses: {growth: {kind: model, data: sleep, formula: Reaction ~ Days + (Days | Subject)}}
"""
    dataset("sleepstudy").to_csv(tmp_path / "sleep.csv", index=False)
    assert run_directly(tmp_path, analysis) == 0
    dataset("sleepstudy").iloc[[*range(180), 0]].to_csv(tmp_path / "sleep.csv", index=False)
    assert run_directly(tmp_path, analysis) == 2
    assert "more than once on one Days: rows 2 (308), 182 (308)" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("hierarchy", "heirarchy", "unknown key 'heirarchy'. Did you mean 'hierarchy'?"),
        ("kind: model", "kind: modle", "Did you mean 'model'?"),
        ("kind: model", "kind: model, bootstrap: {replicate: 9}", "Did you mean 'replicates'?"),
        ("data: pupils", "data: pupil", "Did you mean 'pupils'?"),
        ("~ size", "~ sise", "no column 'sise'. Did you mean 'size'? It is named in analysis.yaml, line 12"),
        ("~ size", "~ (size", "expected ')'"),
        ("kind: model", "kind: model, tests: {t: [sise]}", "Did you mean 'size'?"),
        ("star.csv", "absent.csv", "absent.csv"),
    ],
)
def test_a_mistake_in_the_analysis_file_is_named(tmp_path, capsys, old, new, message):
    dataset("star").to_csv(tmp_path / "star.csv", index=False)
    assert run_directly(tmp_path, ANALYSIS.replace(old, new)) == 2
    assert message in capsys.readouterr().err
