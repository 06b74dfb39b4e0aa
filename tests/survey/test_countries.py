"""Stacked countries, whose zones, schools and pupils have the same labels."""

import numpy as np
import pandas as pd
import pytest

import mlstats
from mlstats.errors import InputError
from tests.command import run_directly, stored
from tests.survey.support import PAIRED, assessment, figures, note_codes, tabulate

DESIGN = PAIRED | {"country": "land", "zones": 32}
SCORES = [f"read{value}" for value in range(1, 6)]


def stacked():
    one = assessment()
    other = one.assign(**{name: one[name].to_numpy()[::-1] + 20 for name in SCORES})
    return pd.concat(
        [one.assign(land=1, name="North"), other.assign(land=2, name="South")], ignore_index=True
    )


def like_timss(data):
    return data.rename(columns={"weight": "TOTWGT", "stratum": "JKZONE", "psu": "JKREP"})


@pytest.mark.parametrize("random", ["(1 | {})", "(1 | land) + (1 | {})", "(1 | {}/sex)"])
def test_a_model_keeps_the_schools_of_countries_apart(random):
    data = stacked().assign(own=lambda data: 1000 * data["land"] + data["school"])
    reused, unique = (
        mlstats.survey_model(f"read1 ~ 1 + {random.format(name)}", data, weights={}, design=DESIGN)
        for name in ("school", "own")
    )
    assert reused.n_units["school"] == data["own"].nunique()
    np.testing.assert_allclose(figures(reused.estimates), figures(unique.estimates), rtol=1e-6)
    assert [[note.code for note in fit.notes].count("nested_in_country") for fit in (reused, unique)] == [
        1,
        0,
    ]


def test_a_level_above_the_countries_is_not_divided():
    data = assessment().assign(
        land=lambda data: data["stratum"] // 2, region=lambda data: data["stratum"] // 4
    )
    fit = mlstats.survey_model(
        "read1 ~ 1 + (1 | region)", data, weights={}, design=PAIRED | {"country": "land"}
    )
    assert fit.n_units == {"region": 9}


def test_a_country_s_name_stands_for_the_country():
    data = stacked()
    named, coded = (
        tabulate(data, DESIGN, by=name, differences=name, average=True) for name in ("name", "land")
    )
    np.testing.assert_allclose(figures(named), figures(coded))
    data.loc[data["unit"] == 7, "name"] = None
    kept = {"unit": sorted(set(data["unit"]) - {7})}
    np.testing.assert_allclose(
        figures(tabulate(data, DESIGN, by="name", differences="name")),
        figures(tabulate(data, DESIGN, by="land", differences="land", subset=kept)),
    )


def test_files_are_the_countries_if_the_preset_finds_none(tmp_path):
    data = like_timss(stacked())
    for name, rows in data.groupby("name"):
        rows.to_parquet(tmp_path / f"{name}.parquet")
    keys = "outcome: read1, design: timss-2019, by: file, differences: [file]"
    text = f"""
data: {{all: {{path: "*th.parquet", file_column: file}}}}
analyses: {{t: {{kind: summary_table, data: all, {keys}}}}}
"""
    assert run_directly(tmp_path, text) == 0
    errors = stored(tmp_path, "summary")["std_error"]
    assert errors[2] == pytest.approx(np.hypot(errors[0], errors[1]))
    assert "files_as_countries" in set(stored(tmp_path, "notes")["code"])
    assert "no_country" in note_codes(tabulate(data, "timss-2019", by="name", differences="name"))


def test_some_but_not_all_plausible_values_are_refused():
    data = stacked()
    message = r"read5 is missing in rows .*\(land 2\)"
    data.loc[data["land"] == 2, "read5"] = np.nan
    with pytest.raises(InputError, match=message):
        tabulate(data, DESIGN, "read*", by="land")
    with pytest.raises(InputError, match=message):
        tabulate(data, DESIGN, "girl", statistics="regression(x)", plausible_values={"x": "read*"})
    with pytest.raises(InputError, match=message):
        mlstats.survey_model("read* ~ 1 + (1 | school)", data, weights={}, design=DESIGN)
    assert tabulate(data, DESIGN, "read*", subset={"land": 1})["n"][0] == len(data) / 2


@pytest.mark.parametrize(
    ("absent", "subset", "flag"),
    [("read1", None, "some_countries"), ("sex", {"sex": "Girl"}, "some_countries"), ("sex", {"land": 1}, "")],
)
def test_an_average_that_lacks_a_country_is_flagged(absent, subset, flag):
    data = stacked()
    data.loc[data["land"] == 2, absent] = None
    table = tabulate(data, DESIGN, by="land", average=True, subset=subset)
    assert table.iloc[-1][["land", "countries", "flag"]].tolist() == ["Average", 1, flag]
