"""Every figure of ../shared/data/assessments/answers.csv, to the digits in which it is given."""

import json

import pandas as pd
import pytest

from tests.command import run_directly, stored
from tests.support import shared

AVERAGE = "Average of 30 (all but CHL DNW NLD ROU USA)"
PERCENTILES = ["p5", "p10", "p25", "p75", "p90", "p95"]
PISA = {"PV*MATH": "PV*MATH", "PV*READ": "PV*READ", "PV*SCIE": "PV*SCIE"}
NAMES = {
    "Belgium": "BEL",
    "Russian Federation": "RUS",
    "Croatia": "HRV",
    "Germany": "DEU",
    "Korea": "KOR",
    "Norway": "NOR",
}


def analysis_file(folder):
    def data(name, **keys):
        return {"path": str(folder / name), **keys}

    def table(data, design, outcome, **keys):
        return {"kind": "summary_table", "data": data, "design": design, "outcome": outcome, **keys}

    average = {AVERAGE: {"except": ["CHL", "DNW", "NLD", "ROU", "USA"]}}
    cuts = "levels(407.001, 492.001, 576.001, 661.001)"
    return {
        "data": {
            "icils": data("icils2023_part*.parquet"),
            "icils 2013": data("icils2013_*.zsav"),
            "uruguay": data("pisa2006_URY.parquet"),
            "netherlands": data("pisa2003_NLD.parquet"),
            "piaac": data("piaac2012_*.rds"),
            "timss": data("timss2023_NZL_pupils.parquet"),
            "teachers": data("btmnzlm8.rdata"),
            "links": data(
                "timss2023_NZL_links.parquet", join={"data": "teachers", "on": ["IDCNTRY", "IDTEALIN"]}
            ),
            "taught": data(
                "timss2023_NZL_pupils.parquet",
                join={"data": "links", "on": ["IDCNTRY", "IDSTUD"], "many": True},
                derive={"years": "cut(BTBG01, [5, 10, 20])"},
            ),
            "schools": data("bcgnzlm8.rdata"),
            "talis": data("df_talis18.rda"),
        },
        "analyses": {
            "icils": table(
                "icils", "icils-2023", "PV*CIL", by="CNTRY", average=average, statistics=["mean", cuts]
            ),
            "sexes": table(
                "icils",
                "icils-2023",
                "PV*CIL",
                by=["CNTRY", "S_SEX"],
                average=average,
                statistics=["percent", "mean"],
                differences="S_SEX",
            ),
            "2013": table("icils 2013", "icils-2013", "PV*CIL", by="CNTRY"),
            "trends": table(
                "icils",
                "icils-2023",
                "PV*CIL",
                by="CNTRY",
                trend={"data": "icils 2013", "design": "icils-2013"},
            ),
            "URY": table("uruguay", "pisa-2006", "PV*SCIE", statistics=PERCENTILES),
            "NLD": table("netherlands", "pisa-2003", PISA, statistics=["mean", "below(420.07)"]),
            "piaac": table("piaac", "piaac", ["PVLIT*", "PVNUM*"], by="CNTRYID"),
            "NZL": table("timss", "timss-2023", ["BSMMAT0*", "BSSSCI0*"]),
            "taught": table("taught", "timss-2023", "BSMMAT0*", by="years"),
            "schools": table("schools", "timss-2023", "BCBG05B"),
            "talis": table("talis", "talis-2018", None, by="cntry", items="tt3g01", statistics="percent"),
        },
    }


def ours(summary, answer):
    """The one row that an answer is of."""
    rows = summary[summary["statistic"] == answer.statistic]
    group = "" if pd.isna(answer.group) else answer.group
    if answer.file.startswith("icils2023"):
        rows = rows[rows["analysis"] == ("sexes" if group else "icils")]
        rows = rows[rows["S_SEX"] == group.partition(" - ")[0]] if group else rows
    elif answer.file.startswith("icils2013"):
        rows = rows[rows["analysis"] == ("trends" if group else "2013")]
    elif group.startswith("BTBG01"):
        rows = rows[rows["years"] == group.removeprefix("BTBG01 ")]
    elif answer.file.startswith("df_talis"):
        rows = rows[rows["response"] == "Female"]
    else:
        name = (
            "piaac"
            if answer.design == "piaac"
            else "schools"
            if answer.file.startswith("bcg")
            else answer.country
        )
        rows = rows[(rows["analysis"] == name) & (rows["outcome"].fillna(answer.outcome) == answer.outcome)]
    country = (
        rows["CNTRY"].fillna(rows["CNTRYID"]).fillna(rows["cntry"]).fillna(answer.country).replace(NAMES)
    )
    [row] = rows[country == answer.country].itertuples()
    return row


def test_all_406_figures(tmp_path):
    answers = pd.read_csv(shared("assessments/answers.csv"))
    assert run_directly(tmp_path, json.dumps(analysis_file(shared("assessments")))) == 0
    summary = stored(tmp_path, "summary")
    different = []
    for answer in answers.itertuples():
        row = ours(summary, answer)
        found = (answer.answer, answer.answer_se)
        if answer.source.startswith("R"):
            same = (row.estimate, row.std_error) == pytest.approx(found, rel=1e-6)
        else:
            same = (round(row.estimate), round(row.std_error, 1)) == found
        if not same:
            different.append(
                (answer.country, answer.group, answer.statistic, found, row.estimate, row.std_error)
            )
    assert len(answers) == 406 and different == []
