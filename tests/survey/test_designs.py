"""Presets, and designs and requests that must be refused."""

import numpy as np
import pandas as pd
import pytest

import mlstats
from mlstats.survey.design.studies import PRESETS, preset_named
from tests.survey.support import PAIRED, assessment, figures, note_codes, tabulate, with_zone_weights


def as_timss(data=None):
    data = assessment() if data is None else data
    return data.assign(totwgt=data["weight"], JkZone=data["stratum"], JKREP=data["psu"] - 1)


def as_pisa():
    return with_zone_weights(assessment(), "W_FSTURWT{}", 80).rename(columns={"weight": "W_FSTUWT"})


@pytest.mark.parametrize(
    ("preset", "same"),
    [
        ("TIMSS-2019", {"method": "jk2-full"}),
        ("pirls-2021", {"method": "jk2-full"}),
        ("timss-2007", {"sampling_variance": "first"}),
        ("icils-2018", {}),
        ("iccs-2016", {}),
    ],
)
def test_iea_presets_find_their_columns_and_allow_unused_zones(preset, same):
    data = as_timss().assign(
        totwgts=lambda d: d["totwgt"], jkzones=lambda d: d["JkZone"], jkreps=lambda d: d["JKREP"]
    )
    np.testing.assert_allclose(
        figures(tabulate(data, preset, "read*")), figures(tabulate(data, PAIRED | same, "read*"))
    )


def test_presets_with_supplied_weights():
    error = tabulate()["std_error"][0]
    assert tabulate(as_pisa(), "pisa-2022")["std_error"][0] == pytest.approx(error / 20**0.5)
    old = as_pisa().rename(columns=lambda name: name.replace("W_FSTURWT", "w_fstr"))
    assert tabulate(old, "pisa-2012")["std_error"][0] == pytest.approx(error / 20**0.5)
    naep = with_zone_weights(assessment(), "srwt{:02}", 62).rename(
        columns={"weight": "origwt", "stratum": "repgrp1"}
    )
    assert tabulate(naep, "naep-2019")["std_error"][0] == pytest.approx(error)
    assert (tabulate(naep, "naep", by="repgrp1")["flag"] == "too_few").all()
    assert "minimum_not_applied" in note_codes(tabulate(as_pisa(), "pisa-2018"))
    assert all(len(set(each.all_columns())) == len(each.all_columns()) for each in map(preset_named, PRESETS))


def test_piaac_takes_each_country_s_own_method():
    one = with_zone_weights(assessment(), "SPFWT{}", 80).rename(columns={"weight": "SPFWT0"})
    data = pd.concat([one.assign(CNTRYID=code, VEMETHODN=code, VEFAYFAC=0.3) for code in (1, 2, 3, 4)])
    scales = (tabulate(data, "piaac-2012", by="CNTRYID")["std_error"] / tabulate()["std_error"][0]) ** 2
    np.testing.assert_allclose(scales, [79 / 80, 1, 1 / 80, 1 / (80 * 0.49)])
    with pytest.raises(mlstats.InputError, match="VEMETHODN differs between countries"):
        tabulate(data, "piaac")


def test_a_preset_can_change_its_method():
    data = (
        as_pisa().rename(columns={"stratum": "WVARSTRR", "psu": "UNIT"}).drop(columns=["unit", "W_FSTURWT7"])
    )
    taylor = tabulate(data, {"preset": "pisa-2018", "method": "taylor"})
    np.testing.assert_allclose(figures(taylor), figures(tabulate(design=PAIRED | {"method": "taylor"})))


def spoilt(column, value):
    data = assessment().astype({column: object if isinstance(value, str) else float})
    data.loc[7, column] = value
    return data


BAD = {
    "Stratum 3 of 'stratum' has only one PSU.*subset.*certainty.*adjust.*average": lambda: tabulate(
        assessment().query("unit != 7")
    ),
    "Stratum 3 of 'JkZone' has only one PSU": lambda: tabulate(as_timss().query("unit != 7"), "timss-2019"),
    "more than two values of 'school'.*jkn": lambda: tabulate(design=PAIRED | {"psu": "school"}),
    "'weight' is negative in row 7": lambda: tabulate(spoilt("weight", -1)),
    "'weight' is missing in row 7": lambda: tabulate(spoilt("weight", np.nan)),
    "zero in every row": lambda: tabulate(assessment().assign(weight=0)),
    "'psu' is missing in row 7": lambda: tabulate(spoilt("psu", np.nan)),
    "'read1' must hold numbers, but has 'absent' .row 7": lambda: tabulate(spoilt("read1", "absent")),
    "'read1' is infinite in row 7": lambda: tabulate(spoilt("read1", np.inf)),
    "lacks W_FSTURWT17": lambda: tabulate(as_pisa().drop(columns="W_FSTURWT17"), "pisa-2018"),
    "'W_FSTURWT9' is missing": lambda: tabulate(as_pisa().assign(W_FSTURWT9=np.nan), "pisa-2018"),
    "rw1 to rw32 lack number 5": lambda: tabulate(
        with_zone_weights(assessment()).drop(columns="rw5"),
        {"weight": "weight", "replicate_weights": "rw*", "scale": 1},
    ),
    "read1 to read5 lack number 3": lambda: tabulate(assessment().drop(columns="read3"), outcome="read*"),
    "finds 4 plausible values.*has 5": lambda: tabulate(
        as_timss().drop(columns="read5"), "timss-2019", "read*"
    ),
    "not one numbered series": lambda: tabulate(assessment().assign(read_speed=1), outcome="read*"),
    "no column 'read6'": lambda: tabulate(outcome=["read1", "read6"]),
    "No column matches the pattern 'PV": lambda: tabulate(outcome="PV*"),
    "zones up to 96, but timss-2019 has only 75": lambda: tabulate(
        as_timss().assign(JkZone=lambda d: 3 * d["stratum"]), "timss-2019"
    ),
    "needs the column TOTWGT": lambda: tabulate(design="timss-2019"),
    "no preset 'pisa-2019'.*pisa-2018": lambda: tabulate(design="pisa-2019"),
    "no key 'stratum'. Did you mean 'strata'": lambda: tabulate(design={"stratum": "stratum"}),
    "need the method that made them": lambda: tabulate(
        as_pisa(), {"weight": "W_FSTUWT", "replicate_weights": "W_FSTUR*"}
    ),
    "fay goes with the method brr": lambda: tabulate(design=PAIRED | {"fay": 0.5}),
    "post-stratum Girl of 'sex' needs one population total": lambda: tabulate(
        design=PAIRED | {"post_strata": "sex", "population": {"Boy": 5}}
    ),
    "has no weight in the sample or in a replicate": lambda: tabulate(
        design=PAIRED | {"post_strata": "unit", "population": "stratum"}
    ),
    "no statistic 'maen'. Did you mean 'mean'": lambda: tabulate(statistics="maen"),
    "needs rising cut scores": lambda: tabulate(statistics="between(500, 400)"),
    "between p0 and p100": lambda: tabulate(statistics="p100"),
    "mean needs an outcome": lambda: tabulate(outcome=None),
    "also a column of the result": lambda: tabulate(assessment().assign(flag=1), by="flag"),
    "'Girls', which is not a value of 'sex'": lambda: tabulate(subset={"sex": "Girls"}),
    "differences names 'sex', which is not in by": lambda: tabulate(differences="sex"),
    "average is over countries": lambda: tabulate(by="sex", average=True),
    "minimum of schools needs": lambda: tabulate(design={"method": "taylor"}, minimum={"schools": 5}),
    "Group them in bands": lambda: tabulate(items="read2"),
    "The data has no rows": lambda: tabulate(assessment()[:0]),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(message):
    with pytest.raises(mlstats.InputError, match=message):
        BAD[message]()


def test_rows_without_an_outcome_stay_in_the_design():
    data = assessment()
    table = tabulate(data.assign(read1=data["read1"].where(data["unit"] != 7)))
    np.testing.assert_allclose(figures(table), figures(tabulate(subset={"unit": set(data["unit"]) - {7}})))
    assert note_codes(table) == ["missing_rows"]


def test_pooled_countries_share_their_zones():
    data = pd.concat([as_timss().assign(IDCNTRY=code, name=f"land {code}") for code in range(100)])
    table = tabulate(data, "timss-2019", by="name")
    np.testing.assert_allclose(
        figures(table), np.repeat(figures(tabulate(as_timss(), "timss-2019")), 100, axis=0)
    )


def test_school_labels_may_start_again_in_each_psu():
    data = assessment()
    reused = data.assign(school=data.groupby("unit")["school"].rank(method="dense"))
    assert tabulate(reused)["schools"][0] == data["school"].nunique()


def test_equal_scores_are_flagged_rather_than_certain():
    table = tabulate(outcome="girl", by="sex", statistics=["mean", "sd", "p50"])
    assert set(table["flag"]) == {"no_variation"} and (table["std_error"] == 0).all()


def test_psus_are_counted_as_schools_only_if_named_so():
    assert tabulate(design={"method": "taylor", "psu": "school"})["schools"][0] == 286
    assert tabulate(design={"method": "taylor", "psu": "unit"})["schools"].isna().all()


@pytest.mark.parametrize(
    "arguments", [{"outcome": 5}, {"outcome": [["read1"]]}, {"by": 5}, {"statistics": 5}]
)
def test_a_number_in_place_of_a_name_is_refused(arguments):
    with pytest.raises(mlstats.InputError, match=r"must be the names of columns|no statistic '5'"):
        tabulate(**arguments)
