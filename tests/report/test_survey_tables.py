"""The tables of a national report, as a reader sees them."""

import json
import re

import pandas as pd
import pytest

from mlstats.report.cells import cells_of
from mlstats.report.content import Plot
from mlstats.report.document import gather
from tasks.store import Store
from tests.command import run_directly
from tests.support import ROOT, shared
from tests.survey.support import PAIRED, assessment

SHIFTS = {"North": 20, "East": 0.5, "South": 0, "West": -20, "Isle": 40}


def lines(grid):
    """Each row's texts, as they are printed."""
    return [[cell.text for cell in row] for row in cells_of(grid).rows]


@pytest.fixture(scope="module")
def chapters(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    data = assessment()
    now = pd.concat(data.assign(land=name, read1=data["read1"] + shift) for name, shift in SHIFTS.items())
    now.to_parquet(folder / "now.parquet")
    now.assign(read1=now["read1"] - 30).query("land != 'West'").to_parquet(folder / "then.parquet")
    table = {"kind": "summary_table", "data": "now", "outcome": "read1", "by": "land"}
    table["design"] = PAIRED | {"country": "land", "df": "normal", "unit": "adult"}
    analyses = {
        "league": table
        | {
            "average": {"Mainland": {"except": ["Isle"]}},
            "differences": {"land": ["total", "pairs"]},
            "layout": {"decimals": 0, "apart": "Isle", "footnotes": "Simulated."},
        },
        "wide": table
        | {
            "by": ["land", "homework"],
            "minimum": 150,
            "differences": {"homework": "None"},
            "layout": {"withheld": "c"},
        },
        "trend": table | {"trend": [{"data": "then", "linking_error": 1}]},
        "counts": table | {"by": "for_fun", "statistics": ["regression(homework)", "mean", "percent"]},
    }
    data = {name: {"path": f"{name}.parquet"} for name in ("now", "then")}
    assert run_directly(folder, json.dumps({"data": data, "analyses": analyses})) == 0
    return {chapter.name: chapter for chapter in gather(Store(folder / "store").run()).analyses}


def test_a_league_is_ranked_with_its_average_in_place_and_marks(chapters):
    league = chapters["league"].grids[0]
    assert [row[:3] for row in lines(league)] == [
        ["1", "North", "276▲"],
        ["2", "East", "257"],
        ["", "Mainland", "256"],
        ["3", "South", "256"],
        ["4", "West", "236▼"],
        ["", "Isle", "296▲"],
    ]
    assert (list(league.strong), list(league.rules), league.footnotes[-1]) == ([2], [5], "Simulated.")
    assert "Mainland is the mean of 4 countries, all but Isle, each counting once." in league.footnotes


def test_the_matrix_reads_along_its_rows(chapters):
    assert {
        row[1]: "".join(text or " " for text in row[4:]) for row in lines(chapters["league"].grids[1])
    } == {
        "North": " ▲▲▲▼",
        "East": "▼ ·▲▼",
        "South": "▼· ▲▼",
        "West": "▼▼▼ ▼",
        "Isle": "▲▲▲▲ ",
    }


def test_groups_go_across_with_marked_differences_and_withheld_cells(chapters):
    wide = chapters["wide"].grids[0]
    row = dict(zip(cells_of(wide).full_headings, lines(wide)[0], strict=True))
    assert (row["Over 2 hours: Mean"], row["Over 2 hours: (SE)"], row["Over 2 hours − None: Mean"]) == (
        "c",
        "",
        "c",
    )
    assert re.fullmatch(r"\d+\.\d\*", row["1 to 2 hours − None: Mean"])
    assert "c Withheld: the cell has fewer than 150 adults." in wide.footnotes


def test_trends_show_each_cycle_and_only_the_countries_in_both(chapters):
    trends = chapters["trend"].grids[0]
    assert [span.text for span in cells_of(trends).spanners[0]] == ["", "then", "now", "now − then"]
    assert [(row[0], row[5]) for row in lines(trends)] == [
        (name, "30.0*") for name in ("Isle", "North", "East", "South")
    ]
    assert isinstance(chapters["trend"].section.blocks[2], Plot)


def test_a_table_s_count_and_caption_are_of_its_own_figures(chapters):
    means = chapters["counts"].grids[0]
    assert means.frame["Adults"].sum() == 5 * assessment()["for_fun"].count()
    assert "share of all adults with a value of for_fun" in means.footnotes[-1]
    assert means.frame["Missing %"].count() == 1


def test_the_icils_example_prints_the_published_figures(tmp_path):
    text = (ROOT / "examples/icils-2023.yaml").read_text(encoding="utf-8")
    paths = iter(["icils2023_part*.parquet", "icils2013_*.zsav"])
    text = re.sub("path: .*", lambda _: f"path: {shared('assessments')}/{next(paths)}", text)
    assert run_directly(tmp_path, text) == 0
    tables = {
        each.name: lines(each.grids[0])
        for each in gather(Store(tmp_path / "store").run()).analyses
        if each.grids
    }
    assert len(tables["achievement"]) == 36 and tables["achievement"][20] == [
        "",
        "ICILS 2023 average",
        "476",
        "(0.6)",
    ]
    assert " ".join(tables["sexes"][0]) == "OMN 52 (1.5) 354 (4.9) 48 (1.5) 406 (3.2) 53* (5.9)"
    assert " ".join(tables["levels"][0][:11]) == "KOR 8 (0.6) 19 (0.9) 35 (1.2) 31 (1.1) 6 (0.6)"
    assert " ".join(tables["trends"][0]) == "KOR 536 (2.7) 540 (2.5) 4 (6.1)"
