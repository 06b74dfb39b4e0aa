"""A report names schools, but no person unless it is asked to."""

import base64
import re

import pytest

from mlstats.report.persons import Disclosure
from tests.command import only_run, run_directly, stored
from tests.support import dataset

ANALYSIS = """
seed: 1
data:
  sleep: {path: sleep.csv, hierarchy: [LEVEL]}
analyses:
  growth: {kind: model, data: sleep, formula: Reaction ~ Days + (1 | LEVEL), jackknife: true}
"""


@pytest.mark.parametrize(
    ("level", "privacy", "named"),
    [("pupil", "", False), ("school", "", True), ("pupil", "privacy: {named: pupil}", True)],
)
def test_ids_reach_the_page_and_the_terminal_only_if_allowed(tmp_path, capsys, level, privacy, named):
    sleep = dataset("sleepstudy")
    sleep.assign(**{level: "ZX-" + sleep["Subject"].astype(str)}).to_csv(tmp_path / "sleep.csv", index=False)
    assert run_directly(tmp_path, privacy + ANALYSIS.replace("LEVEL", level)) == 0
    page = (only_run(tmp_path / "store") / "report.html").read_text(encoding="utf-8")
    page += "".join(base64.b64decode(plot).decode() for plot in re.findall('base64,([^"]+)', page))
    assert all(f"ZX-{each}" in page for each in sleep["Subject"]) if named else "ZX-" not in page
    assert ("ZX-" in capsys.readouterr().out) == named == ("so they are not named" not in page)
    assert "ZX-308" in set(stored(tmp_path, "deletions")["unit"])


def test_a_mistyped_level_is_refused(tmp_path, capsys):
    dataset("sleepstudy").to_csv(tmp_path / "sleep.csv", index=False)
    assert run_directly(tmp_path, "privacy: {unnamed: Subjet}" + ANALYSIS.replace("LEVEL", "Subject")) == 2
    assert "Did you mean 'Subject'" in capsys.readouterr().err


def test_which_levels_are_named():
    persons = [
        "pupil",
        "IDSTUD",
        "CNTSTUID",
        "Subject",
        "teacher",
        "school:child",
        "school_pupil_no",
        "id",
        "x7",
    ]
    places = [
        "school",
        "IDSCHOOL",
        "CNTSCHID",
        "study",
        "study_id",
        "class",
        "school:class",
        "LEA",
        "Residual",
    ]
    assert [level for level in persons + places if Disclosure().allows(level)] == places


def test_the_record_settles_what_names_cannot():
    units = dict.fromkeys(["x7", "teacher", "school_roll"], 9)
    record = {"data": {"pupils": {"id": "school_roll", "account": {"units": units}}}}
    assert [level for level in units if Disclosure.of(record, ["pupils"]).allows(level)] == ["x7"]
    record["privacy"] = {"named": ["teacher"], "unnamed": ["x7"]}
    assert [level for level in units if Disclosure.of(record, ["pupils"]).allows(level)] == ["teacher"]
