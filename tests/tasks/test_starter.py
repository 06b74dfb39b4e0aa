"""`mlstats init` and `mlstats schema`."""

import json

import jsonschema
import numpy as np
import pandas as pd
import pytest

from flows.cli import main
from schemas.kinds import KINDS
from schemas.kinds.simulation import STUDIES
from tasks.reading.analysis import parse_document, read_plan
from tests.command import stored
from tests.support import ROOT, dataset, shared

SCHEMA = json.loads((ROOT / "schemas/analysis.schema.json").read_text(encoding="utf-8"))


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Write a starter file, run it as it is, and return its settings."""
    monkeypatch.chdir(tmp_path)

    def started(path, *options):
        assert main(["init", str(path), *options]) == 0
        [written] = tmp_path.glob("*.yaml")
        assert main(["run", written.name, "--direct", "--store", "store"]) == 0
        settings = read_plan(written).settings
        return settings.data["pupils"], *settings.analyses.values()

    return started


def test_a_hierarchy_is_proposed_from_the_ids(start, tmp_path, capsys):
    star = dataset("star").query("school <= 12")
    star["class"] = star.groupby("school")["class"].rank(method="dense")
    star.loc[star.index[0], "school"] = None
    star["pre"] = star["pre"].astype(object).where(np.arange(len(star)) != 4, "absent")
    star.rename(columns={"school": "School ID", "read": "Reading: #1"}).to_csv("my data.csv", index=False)
    source, analysis = start("my data.csv")
    assert (source.hierarchy, source.id) == (["School ID", "class"], "pupil")
    assert analysis.formula.startswith("`Reading: #1` ~ ")
    text = (tmp_path / "my data.yaml").read_text()
    assert "row 6 (absent)" in text
    assert main(["init", "my data.csv"]) == 2
    assert "already exists" in capsys.readouterr().err
    assert (tmp_path / "my data.yaml").read_text() == text


def test_groups_without_a_telling_name_and_a_key_from_the_command_line(start, capsys):
    sleep = dataset("sleepstudy").set_axis(["y", "x", "g"], axis=1)[["g", "y"]]
    sleep.to_csv("d.csv", sep=";", index=False, float_format="%.3f")
    assert main(["init", "d.csv"]) == 2
    assert "decimal" in capsys.readouterr().err
    source, analysis = start("d.csv", "--set", "decimal=.")
    assert (source.decimal, analysis.formula) == (".", "y ~ (1 | g)")


@pytest.mark.parametrize(("name", "design"), [("asgautm5.csv", "timss-2011"), ("pupils.csv", "timss-2019")])
def test_timss_is_recognised_and_an_assumed_year_is_announced(start, capsys, name, design):
    rows = np.arange(600)
    random = np.random.default_rng(1)
    simulated = {f"asmmat0{value}": random.normal(500, 90, 600) for value in range(1, 6)}
    pd.DataFrame({"totwgt": 2.0, "jkzone": rows // 8 + 1, "jkrep": rows % 2, **simulated}).to_csv(
        name, index=False
    )
    _, analysis = start(name)
    assert (analysis.kind, analysis.design.preset) == ("summary_table", design)
    assert ("is assumed" in capsys.readouterr().out) == (name == "pupils.csv")


@pytest.mark.parametrize(
    ("file", "mean", "error"), [("timss2019/pupils.rda", 523, 4.4), ("pisa2018/pupils.parquet", 466, 2.2)]
)
def test_the_starter_of_a_real_file_gives_the_official_mean(start, tmp_path, file, mean, error):
    start(shared(file))
    table = stored(tmp_path, "summary")
    [total] = table[(table["statistic"] == "mean") & (table["n"] == table["n"].max())].itertuples()
    assert (round(total.estimate), round(total.std_error, 1)) == (mean, error)


@pytest.mark.parametrize(
    ("file", "design", "estimate", "error"),
    [
        ("BSGBIHI3.Rdata", {"preset": "icils-2023"}, 440, 3.8),
        ("piaac2012_RUS.rds", {"preset": "piaac-2012"}, 275, 2.7),
        ("df_talis18.rda", {"preset": "talis-2018", "unit": "teacher"}, 76, 3.3),
        ("bcgnzlm8.rdata", {"preset": "timss-2023", "unit": "school"}, None, None),
        ("btmnzlm8.rdata", {"preset": "timss-2023", "unit": "teacher"}, None, None),
    ],
)
def test_official_files_of_every_unit(tmp_path, monkeypatch, file, design, estimate, error):
    monkeypatch.chdir(tmp_path)
    assert main(["init", str(shared(f"assessments/{file}")), "--output", "a.yaml"]) == 0
    assert main(["run", "a.yaml", "--direct", "--store", "store"]) == 0
    [analysis] = read_plan("a.yaml").settings.analyses.values()
    assert analysis.design.model_dump(exclude_none=True) == design | {"df": "normal"}
    table = stored(tmp_path, "summary")
    assert table["std_error"].notna().all()
    assert estimate is None or (estimate, error) in zip(
        table["estimate"].round(), table["std_error"].round(1), strict=True
    )


def test_a_folder_stacks_each_kind_of_file_and_counts_no_pupil_twice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "download").mkdir()
    rows = np.arange(200)
    random = np.random.default_rng(1)
    for number, country in enumerate(["aut", "nzl", "tur"]):
        zones = {"IDCNTRY": number, "JKZONE": rows // 8 + 1, "JKREP": rows % 2, "IDSTUD": rows, "TOTWGT": 2.0}
        pupils = pd.DataFrame(
            zones | {f"ASMMAT0{value}": random.normal(500, 90, 200) for value in range(1, 6)}
        )
        schools = pd.DataFrame({"IDCNTRY": number, "JKCZONE": rows[:9] // 2 + 1, "JKCREP": rows[:9] % 2})
        files = {"asa": pupils, "asg": pupils, "acg": schools.assign(SCHWGT=3.0, ACBG05B=rows[:9] % 3)}
        for kind, frame in files.items():
            frame.to_csv(f"download/{kind}{country}m7.csv", index=False)
    assert main(["init", "download"]) == 0
    assert {name: each.path for name, each in read_plan("download.yaml").settings.data.items()} == {
        "timss-2019 pupils": "download/asg???m7.csv",
        "timss-2019 schools": "download/acg???m7.csv",
    }
    assert main(["run", "download.yaml", "--direct", "--store", "store"]) == 0
    assert stored(tmp_path, "summary").query("statistic == 'mean'")["n"].tolist() == [200, 200, 200, 600]


def test_a_weighted_survey_without_a_preset_gets_a_weighted_table(start):
    _, analysis = start(ROOT / "flows/demo/survey.csv")
    assert analysis.design.model_dump(exclude_none=True) == {
        "method": "taylor",
        "weight": "weight",
        "strata": "stratum",
        "psu": "psu",
    }
    assert analysis.outcome == [f"read{value}" for value in range(1, 6)]


def test_a_teacher_file_without_its_weights_is_refused(tmp_path, capsys):
    pd.DataFrame({"IDCNTRY": 1, "IDTEALIN": range(50), "BTBG01": range(50)}).to_csv(tmp_path / "btmnzlm7.csv")
    assert main(["init", str(tmp_path / "btmnzlm7.csv"), "--output", str(tmp_path / "a.yaml")]) == 2
    assert "pupil-teacher links" in " ".join(capsys.readouterr().err.split())


def test_the_published_schema_is_the_current_one(capsys):
    assert main(["schema"]) == 0
    assert json.loads(capsys.readouterr().out) == SCHEMA, "run: mlstats schema > schemas/analysis.schema.json"


def test_the_schema_accepts_every_shipped_analysis_file():
    jsonschema.Draft202012Validator.check_schema(SCHEMA)
    paths = [*ROOT.glob("flows/demo/*.yaml"), *ROOT.glob("examples/**/*.yaml")]
    assert paths
    for path in paths:
        jsonschema.Draft202012Validator(SCHEMA).validate(
            parse_document(path.name, path.read_text("utf-8")).values
        )


@pytest.mark.parametrize(
    "keys",
    [*({"kind": kind} for kind in KINDS), *({"kind": "simulation", "study": study} for study in STUDIES)],
)
def test_the_schema_knows_the_keys_of_every_kind(keys):
    errors = jsonschema.Draft202012Validator(SCHEMA).iter_errors(
        {"analyses": {"a": {**keys, "titel": "", "title": ""}}}
    )
    unknown = [error.message for error in errors if error.validator == "additionalProperties"]
    assert unknown == ["Additional properties are not allowed ('titel' was unexpected)"]
