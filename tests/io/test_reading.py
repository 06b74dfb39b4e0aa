"""`mlstats.read` and `mlstats.example`."""

import json

import pandas as pd
import pyreadstat
import pytest

import mlstats
from mlstats.io.examples import EXAMPLES, FOLDER
from tests.command import only_run, run_directly, stored


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_is_its_file_with_labels_and_credit(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = EXAMPLES[name]
    frame = mlstats.example(name)
    plain = pd.read_csv(example.path, keep_default_na=False, na_values=["", "N/A"])
    pd.testing.assert_frame_equal(frame.astype(plain.dtypes), plain)
    assert frame.attrs == {"labels": example.labels}
    assert f"`{example.file}`" in (FOLDER / "README.md").read_text(encoding="utf-8")
    assert f"| `{name}` |" in mlstats.example.__doc__


def test_an_unknown_example_suggests_the_nearest():
    with pytest.raises(mlstats.InputError, match="Did you mean 'growth'"):
        mlstats.example("grwth")


def test_an_analysis_file_names_an_example_from_any_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = """
data: {pupils: {path: example:exam}}
analyses: {exam: {kind: model, data: pupils, formula: exam ~ school_type + (1 | school)}}
"""
    assert run_directly(tmp_path, text) == 0
    record = json.loads((only_run(tmp_path / "store") / "run.json").read_text(encoding="utf-8"))
    assert record["data"]["pupils"]["labels"]["exam"] == "Exam score"
    terms = stored(tmp_path, "estimates")["term"]
    assert list(terms[1:3]) == ["school_type[Boys]", "school_type[Girls]"]


def test_a_file_keeps_its_labels_and_loses_its_missing_codes(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"sex": [2.0, 1.0, 9.0], "score": [1.5, 999.0, 3.0], "school": [1.0, 1.0, 2.0]}),
        tmp_path / "pupils.sav",
        column_labels={"sex": "Sex of pupil", "score": "Reading"},
        variable_value_labels={"sex": {1: "Girl", 2: "Boy"}},
        missing_ranges={"sex": [9], "score": [999]},
    )
    frame = mlstats.read(tmp_path / "pupils.sav", columns={"score": {"label": "Reading score"}})
    assert list(frame["sex"].cat.categories) == ["Girl", "Boy"]
    assert frame.isna().sum().tolist() == [1, 1, 0]
    assert frame["school"].dtype == "int64"
    assert frame[frame["school"] == 1].attrs["labels"] == {"sex": "Sex of pupil", "score": "Reading score"}
    frame.copy().attrs["labels"]["sex"] = "Changed in a copy"
    frame.to_parquet(tmp_path / "saved.parquet")
    assert pd.read_parquet(tmp_path / "saved.parquet").attrs["labels"]["sex"] == "Sex of pupil"


def test_ids_keep_their_spelling_and_a_doubt_is_a_warning(tmp_path):
    path = tmp_path / "pupils.csv"
    path.write_text("class,score\n1.1,3\n1.10,4\n1.2,5\n")
    assert mlstats.read(path, ids="class")["class"].nunique() == 3
    with pytest.warns(UserWarning, match="column 'class'"):
        assert mlstats.read(path).attrs["notes"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"select": ["shcool"]}, "no column 'shcool'. Did you mean 'school'"),
        ({"sheeet": "a"}, "unknown key 'sheeet'. Did you mean 'sheet'"),
        ({"columns": {"read": {"max": 500}}}, "read does not check max"),
    ],
)
def test_what_cannot_be_read_is_refused(keys, message):
    with pytest.raises(mlstats.InputError, match=message):
        mlstats.read("example:star", **keys)
