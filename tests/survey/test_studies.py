"""Units, joined files, proficiency levels, averages and trends, on simulated files of the studies."""

import json

import numpy as np
import pandas as pd
import pytest

import mlstats
from mlstats import InputError
from tests.command import only_run, run_directly, stored
from tests.survey.support import PAIRED, assessment, figures, note_codes, tabulate, with_zone_weights

NORMAL = PAIRED | {"country": "land", "df": "normal"}


def timss():
    data = assessment()
    scores = {f"ASMMAT0{value}": 2 * data[f"read{value}"] for value in range(1, 6)}
    scores |= {f"ASSSCI0{value}": 2.1 * data[f"read{value}"] for value in range(1, 6)}
    design = {"TOTWGT": data["weight"], "JKZONE": data["stratum"], "JKREP": data["psu"] - 1}
    return data.assign(**scores, **design, IDSCHOOL=data["school"], IDSTUD=data.index, IDCNTRY=1)


def pisa(shift=0.0):
    data = with_zone_weights(assessment(), "W_FSTURWT{}", 80)
    scores = {
        f"PV{value}{domain}": scale * data[f"read{value % 5 + 1}"] + shift
        for domain, scale in (("MATH", 1.9), ("READ", 1.8))
        for value in range(1, 11)
    }
    return pd.concat([data, pd.DataFrame(scores)], axis=1).rename(
        columns={"weight": "W_FSTUWT", "school": "CNTSCHID"}
    )


def countries(names="ABCD"):
    parts = [
        assessment().assign(land=name, read1=lambda data, at=at: data["read1"] * (1 + at / 9))
        for at, name in enumerate(names)
    ]
    return pd.concat(parts, ignore_index=True)


def run(folder, data, analysis, **source):
    data.to_parquet(folder / "data.parquet")
    keys = {
        "data": {"d": {"path": "data.parquet", **source}},
        "analyses": {"t": {"kind": "summary_table", "data": "d", **analysis}},
    }
    assert run_directly(folder, json.dumps(keys)) == 0
    return (only_run(folder / "store") / "report.html").read_text(encoding="utf-8")


def test_a_list_of_different_variables_keeps_its_meaning_with_a_note():
    data = assessment().assign(
        maths=lambda data: data["read2"],
        wave1=lambda data: data["read1"],
        wave2=lambda data: data["read2"] + 9,
    )
    for columns in (["read1", "maths"], ["wave1", "wave2"], "wave*"):
        table = tabulate(data, outcome=columns)
        assert len(table) == 1 and note_codes(table) == ["outcomes_averaged"]
    assert note_codes(tabulate(data, outcome=["read1", "read2"])) == []


def test_a_list_of_whole_series_is_several_outcomes():
    table = mlstats.summary_table(pisa(), ["PV*MATH", "PV*READ"], "pisa-2018")
    assert table["outcome"].tolist() == ["PV*MATH", "PV*READ"]
    assert table["estimate"][0] / table["estimate"][1] == pytest.approx(1.9 / 1.8)


def test_one_plausible_value_or_their_mean_is_noted():
    data = pisa()
    data = pd.concat([data, data.filter(like="MATH").mean(axis=1).rename("score")], axis=1)

    def notes(outcome, **arguments):
        return note_codes(mlstats.summary_table(data, outcome, "pisa-2018", **arguments))

    assert notes("PV1MATH") == notes("score") == ["one_plausible_value"]
    assert notes("PV*MATH", statistics="regression(PV1READ)") == ["one_plausible_value"]
    assert notes(["PV1MATH", "PV2MATH"]) == ["some_plausible_values"]
    assert (
        notes("PV*MATH", statistics="regression(r)", plausible_values={"r": "PV*READ"})
        == notes("read1")
        == []
    )


def test_derived_columns_that_mislead_are_noted(tmp_path):
    derive = {"first": "PV1MATH", "low": "first < 420", "quarter": "quantile_groups(read1, 4)"}
    run(
        tmp_path,
        pisa(),
        {"design": "pisa-2018", "outcome": "PV*READ", "by": ["low", "quarter"], "minimum": 0},
        derive=derive,
    )
    assert stored(tmp_path, "notes")["code"].tolist()[:2] == ["one_plausible_value", "unweighted_groups"]


def test_the_median_of_a_few_values_is_flagged():
    data = assessment().assign(item=lambda data: np.digitize(data["read1"], [230, 256, 280]) + 1)
    table = tabulate(data, outcome="item", statistics=["median", "mean"])
    assert table["flag"].tolist() == ["tied_scores", ""] and note_codes(table) == ["tied_scores"]
    assert note_codes(tabulate(outcome="read*", by="sex", statistics=["p5", "median"])) == []
    woodruff = tabulate(data, PAIRED | {"percentiles": "woodruff"}, statistics="median")
    linearised = tabulate(data, PAIRED | {"method": "taylor"}, statistics="median")
    np.testing.assert_allclose(figures(woodruff), figures(linearised), rtol=0.02)


def test_blank_psu_ids_do_not_cost_the_standard_error():
    data = with_zone_weights(assessment(), "SPFWT{}", 80).assign(
        SPFWT0=lambda data: data["weight"], VEMETHODN=2
    )
    table = mlstats.summary_table(data.assign(VARSTRAT=np.nan, VARUNIT=np.nan), "read1", "piaac")
    np.testing.assert_allclose(figures(table), figures(tabulate()))
    assert "too_few" in set(mlstats.summary_table(data, "read1", "piaac", by=["sex", "stratum"])["flag"])


def test_proficiency_levels_are_those_of_the_domain_and_cycle():
    outcomes = {"maths": "PV*MATH", "reading": "PV*READ"}
    table = mlstats.summary_table(
        pisa(), outcomes, "pisa-2018", statistics="proficiency", differences="outcome"
    )
    shares = table[table["statistic"] == "proficiency"].set_index(["outcome", "term"])["estimate"]
    assert shares["reading"].index.tolist()[:4] == ["Below Level 1c", "Level 1c", "Level 1b", "Level 1a"]
    np.testing.assert_allclose(shares.groupby("outcome").sum(), 100)
    cuts = mlstats.summary_table(
        pisa(), "PV*MATH", "pisa-2018", statistics=["between(420.07, 482.38)", "at_least(420.07)"]
    )
    above = mlstats.summary_table(
        pisa(), "PV*MATH", "pisa-2018", statistics="proficiency(cumulative)"
    ).set_index("term")
    assert [shares["maths", "Level 2"], above["estimate"]["Level 2 or above"]] == cuts["estimate"].tolist()
    gaps = table[table["versus"].notna()].set_index("term")["estimate"]
    np.testing.assert_allclose(gaps, (shares["reading"] - shares["maths"]).dropna())
    with pytest.raises(InputError, match="Name its domain"):
        mlstats.summary_table(pisa(), "read1", "pisa-2018", statistics="proficiency")


def test_a_school_file_is_recognised_and_may_have_half_zones():
    schools = assessment().groupby("unit").first().drop(index=[7, 12])
    data = schools.rename(columns={"weight": "SCHWGT", "stratum": "JKCZONE", "school": "IDSCHOOL"}).assign(
        JKCREP=schools["psu"] - 1
    )
    table = mlstats.summary_table(data, "read1", "timss-2019")
    zones = [
        data["SCHWGT"] * np.where(data["JKCZONE"] == zone, 2 * (data["JKCREP"] == half), 1)
        for zone in range(1, 33)
        for half in (0, 1)
    ]
    means = np.array([np.average(data["read1"], weights=own) for own in (data["SCHWGT"], *zones)])
    np.testing.assert_allclose(figures(table), [[means[0], np.sqrt(((means[1:] - means[0]) ** 2).sum() / 2)]])
    assert note_codes(table) == []
    with pytest.raises(InputError, match="count several times"):
        mlstats.summary_table(pd.concat([data, data]), "read1", {"preset": "timss-2019", "unit": "school"})
    with pytest.raises(InputError, match="has no unit 'school'"):
        mlstats.summary_table(data, "read1", {"preset": "piaac", "unit": "school"})


def test_a_pupil_file_keeps_its_zones_under_a_school_s_weight():
    pupils = timss().assign(SCHWGT=lambda data: 2 * data["TOTWGT"])
    table = mlstats.summary_table(pupils, "read1", {"preset": "timss-2019", "weight": "SCHWGT"})
    pd.testing.assert_frame_equal(table, mlstats.summary_table(pupils, "read1", "timss-2019"))


def test_pupils_linked_to_teachers_get_the_subject_s_weight():
    pupils = timss()
    shared = pupils["TOTWGT"] / (1 + pupils["girl"])  # girls have two teachers of mathematics
    maths = pd.concat([pupils.assign(MATWGT=shared), pupils.assign(MATWGT=shared)[pupils["girl"] == 1]])
    links = pd.concat([maths.assign(answer="yes"), pupils.assign(SCIWGT=pupils["TOTWGT"])], ignore_index=True)
    for outcome, by, weight in (
        ("ASMMAT0*", None, "MATWGT"),
        ("ASSSCI0*", None, "SCIWGT"),
        ("ASSSCI0*", "answer", "MATWGT"),
    ):
        table = mlstats.summary_table(links, outcome, "timss-2019", by=by)
        np.testing.assert_allclose(
            figures(table), figures(mlstats.summary_table(pupils, outcome, "timss-2019"))
        )
        assert weight in table.attrs["notes"][0]["message"] and table["n"][0] == len(pupils)
    kept = mlstats.summary_table(links, "ASMMAT0*", {"preset": "timss-2019", "weight": "TOTWGT"})
    assert note_codes(kept) == ["repeated_units"]
    with pytest.raises(InputError, match="MATWGT for teachers of mathematics"):
        mlstats.summary_table(links, "read1", "timss-2019")


def test_named_averages_allow_for_a_country_s_own_part():
    sets = {"Three": {"except": ["D"]}, "Two": ["A", "D"]}
    table = tabulate(countries(), NORMAL, by="land", average=sets, differences={"land": ["Three", "pairs"]})
    means = table[table["versus"].isna()].set_index("land")
    value = means["estimate"]
    variance = means["std_error"] ** 2
    assert means["countries"].to_dict() == {"A": 1, "B": 1, "C": 1, "D": 1, "Three": 3, "Two": 2}
    assert value["Two"] == pytest.approx((value["A"] + value["D"]) / 2)
    gaps = table[table["versus"] == "Three"].set_index("land")["std_error"] ** 2
    assert gaps["A"] == pytest.approx((4 * variance["A"] + variance["B"] + variance["C"]) / 9)
    assert gaps["D"] == pytest.approx(variance["D"] + variance[["A", "B", "C"]].sum() / 9)
    assert len(table) == 6 + 4 + 6
    with pytest.raises(InputError, match="average names 'E'"):
        tabulate(countries(), NORMAL, by="land", average=["A", "E"])


def test_a_trend_of_averages_is_flagged_only_if_their_own_countries_change():
    sets = {"Kept": ["A", "B"], "Grown": {"except": ["A"]}}
    earlier, later = (
        tabulate(countries(names), NORMAL, by="land", average=sets) for names in ("ABC", "ABCD")
    )
    trends = mlstats.trend_table(earlier, later, 1.0)
    assert trends.set_index("land")["flag"][["Kept", "Grown"]].tolist() == ["", "different_countries"]
    assert "lacks land D" in trends.attrs["notes"][0]["message"]


def test_trends_over_cycles_use_the_published_linking_errors():
    outcomes = {"maths": "PV*MATH", "reading": "PV*READ"}
    tables = {
        year: mlstats.summary_table(
            pisa(year - 2018), outcomes, f"pisa-{year}", statistics=["mean", "sd"], differences="outcome"
        )
        for year in (2015, 2018, 2022)
    }
    trends = mlstats.trend_table(tables[2015], tables[2018])
    np.testing.assert_allclose(trends["linking_error"], [2.33, 0, 3.93, 0, np.hypot(2.33, 3.93), 0])
    assert trends["std_error"][0] ** 2 == pytest.approx(2 * tables[2018]["std_error"][0] ** 2 + 2.33**2)
    assert note_codes(trends) == []
    many = mlstats.trend_table(
        {"2015": tables[2015], "2018": tables[2018]}, tables[2022], {"2018": {"maths": 2, "reading": 1}}
    )
    means = many[(many["statistic"] == "trend(mean)") & (many["outcome"] == "maths")]
    np.testing.assert_allclose(means["estimate"], [7, 4])
    assert means["flag"].tolist() == ["no_linking_error", ""] and note_codes(many) == ["no_linking_error"]
    with pytest.raises(InputError, match="Each outcome has a linking error of its own"):
        mlstats.trend_table(tables[2015], tables[2018], 3.0)


@pytest.mark.parametrize(
    ("before", "matched"),
    [({0: "Male", 1: "Girl"}, ["Boy", "Girl"]), ({0: "Girl", 1: "Male"}, ["Girl"])],
    ids=["a label changed", "the codes changed too"],
)
def test_a_changed_label_is_matched_by_its_code(tmp_path, before, matched):
    assessment().to_parquet(tmp_path / "d.parquet")
    labels = {"now": {0: "Boy", 1: "Girl"}, "then": before}
    data = {
        name: {"path": "d.parquet", "columns": {"girl": {"value_labels": own}}}
        for name, own in labels.items()
    }
    table = {"kind": "summary_table", "data": "now", "outcome": "read1", "design": PAIRED, "by": "girl"}
    table["trend"] = {"data": "then", "linking_error": 0}
    assert run_directly(tmp_path, str({"data": data, "analyses": {"t": table}})) == 0
    assert stored(tmp_path, "summary").query("statistic == 'trend(mean)'")["girl"].tolist() == matched
    assert stored(tmp_path, "notes")["code"].tolist() == [
        "matched_by_code" if len(matched) == 2 else "no_trend"
    ]
