"""Several files as one table, and joins."""

import json

import numpy as np
import pytest

from tasks.reading.analysis import read_plan
from tests.command import run_directly
from tests.io.support import load, note, read, refusal, values
from tests.support import codes, shared

ANALYSIS = """
data:
  pupils:
    path: pupils.csv
    hierarchy: [school]
    id: pupil
    join: {{data: schools, on: {{school: id}}, {join}}}
    columns: {{y: {{}}, "*size": {{missing: 0}}}}
  schools: {{path: schools.csv, {schools}}}
analyses: {{a: {{kind: model, data: pupils, formula: y ~ (1 | school)}}}}
"""


@pytest.fixture
def joined(tmp_path):
    def load_with(table, join="", schools=""):
        (tmp_path / "pupils.csv").write_text(
            "pupil,school,y\n1,01,5\n2,02,3\n3,01,8\n4,03,1\n5,02,2\n6,03,9\n"
        )
        (tmp_path / "schools.csv").write_text(table)
        return load(tmp_path, ANALYSIS.format(join=join, schools=schools))["pupils"]

    return load_with


def test_a_join_keeps_the_rows_and_their_order(joined):
    data = joined("ID,Size\n3.0,0\n2,20\n1,10\n")
    assert values(data, "size") == [10, 20, 10, None, 20, None]
    assert list(data.frame.index) == [2, 3, 4, 5, 6, 7]
    assert (codes(data), list(data.hashes)) == ([], ["pupils.csv", "schools.csv"])


def test_orphans_on_either_side_are_reported(joined):
    table = "id,size\n1,10\n2,20\n9,90\n"
    data = joined(table)
    assert "2 of 6 rows of pupils.csv have no match in schools.csv on school: rows 5 (03), 7 (03)" in note(
        data, "unmatched_rows"
    )
    assert "row 4 (9)" in note(data, "unused_rows")
    assert len(data.frame) == 6
    dropped = joined(table, "unmatched: drop")
    assert dropped.account["dropped"] == [{"reason": "no match in schools", "rows": 2}]
    assert dropped.account["units"] == {"school": 2, "pupil": 4}
    assert "line 7: 2 of 6 rows" in refusal(joined, table, "unmatched: error")
    assert "6 of 6 rows" in refusal(joined, "id,size\nA,1\n")


def test_duplicate_keys_repeat_rows_only_when_asked_to(joined):
    table = "id,size\n1,10\n2,20\n3,30\n1,11\n"
    assert "more than one row for the same id: rows 2 (1), 5 (1)" in refusal(joined, table)
    data = joined(table, "many: true")
    assert values(data, "size") == [10, 11, 20, 10, 11, 30, 20, 30]
    assert data.account["added"] == [{"reason": "further matches in schools", "rows": 2}]
    assert data.frame.index.is_unique and data.frame.index[1] == "2 with 5 of schools"
    assert codes(data) == ["repeated_rows"]


def test_a_column_on_both_sides_is_pointed_out(joined):
    assert "'y'" in note(joined("id,y,size\n1,0,1\n2,0,2\n3,0,3\n"), "shared_columns")


def test_the_settings_of_a_joined_data_set_count_as_the_datas_own(joined):
    table = "id,size\n1,10\n2,20\n3,30\n"
    plain = joined(table)
    changed = joined(table, schools="derive: {size: size / 10}")
    assert values(changed, "size")[0] == 1
    assert plain.source.model_dump() != changed.source.model_dump()


def test_joins_must_name_other_data_sets_without_a_circle(joined):
    assert "circle" in refusal(joined, "", schools="join: {data: pupils, on: id}")
    assert "Did you mean 'pupils'?" in refusal(joined, "", schools="join: {data: pupil, on: id}")


def test_a_pattern_stacks_files_and_rows_name_theirs(tmp_path):
    folder = tmp_path / "TIMSS [2019]"
    folder.mkdir()
    (folder / "aut.csv").write_text("school,y,z\n1,5,a\n2,6,b\n")
    (folder / "nor.csv").write_text("Y;SCHOOL\n7,5;1\n")
    (folder / "~$aut.csv").write_text("a lock file")
    data = read(
        folder / "*.csv", file_column="country", hierarchy=["country", "school"], labels={"school": "reused"}
    )
    assert data.frame["y"].to_dict() == {"2 of aut.csv": 5, "3 of aut.csv": 6, "2 of nor.csv": 7.5}
    assert values(data, "z") == ["a", "b", None]
    assert data.account["units"] == {"country": 2, "school": 3}
    assert "nor.csv has no column 'z'" in note(data, "absent_column")
    assert "row 2 of nor.csv (7.5)" in refusal(read, folder / "*.csv", columns={"y": {"max": 7}})
    (folder / "nor copy.csv").write_text((folder / "nor.csv").read_text())
    assert "count twice" in refusal(read, folder / "*.csv")
    (folder / "nor copy.csv").write_text("y,school\nlow,1\n")
    assert "but text in nor copy.csv" in refusal(read, folder / "*.csv")


def test_a_run_stores_the_account_of_its_data(joined, tmp_path):
    joined("id,size\n1,10\n2,0\n", "unmatched: drop")
    assert run_directly(tmp_path, read_plan(tmp_path / "analysis.yaml").text) == 0
    [record] = tmp_path.glob("store/runs/*/run.json")
    assert json.loads(record.read_text())["data"]["pupils"]["account"] == {
        "rows_read": 6,
        "dropped": [{"reason": "no match in schools", "rows": 2}],
        "added": [],
        "units": {"school": 2, "pupil": 4},
        "missing": {"pupil": 0, "school": 0, "y": 0, "size": 2},
    }


def test_timss_teachers_through_their_links_give_the_published_figures(tmp_path):
    """IEA, TIMSS 2019, Turkey: 9% of pupils have a maths teacher of 20 or more years, and score 544."""
    folder = shared("timss2019")
    analysis = f"""
data:
  teachers: {{path: {folder}/teachers.parquet, id: IDTEALIN}}
  links: {{path: {folder}/pupil_teacher_links.parquet, join: {{data: teachers, on: IDTEALIN}}}}
  pupils:
    path: {folder}/pupils.rda
    hierarchy: [IDSCHOOL, IDCLASS]
    id: IDSTUD
    join: {{data: links, on: [IDCNTRY, IDSTUD], many: true}}
    derive:
      maths: row_mean(ASMMAT01, ASMMAT02, ASMMAT03, ASMMAT04, ASMMAT05)
      senior: ATBG01 >= 20
    filter: MATWGT > 0 and not is_missing(senior)
analyses: {{a: {{kind: model, data: pupils, formula: maths ~ senior + (1 | IDSCHOOL)}}}}
"""
    frame = load(tmp_path, analysis)["pupils"].frame
    senior = frame["senior"] == "True"
    assert round(100 * np.average(senior, weights=frame["MATWGT"])) == 9
    assert round(np.average(frame["maths"][senior], weights=frame["MATWGT"][senior])) == 544
