"""The survey kinds, from an analysis file to the store and the report."""

import re

import numpy as np
import pytest

import mlstats
from tests.command import only_run, run_directly, stored
from tests.support import ROOT, shared
from tests.survey.support import PAIRED, assessment, figures, tabulate

DESIGN = "{method: jk2-half, weight: weight, strata: stratum, psu: psu, school: school}"
FILE = f"""
seed: 3
data:
  now: {{path: now.parquet, columns: {{girl: {{value_labels: {{0: "<b>Boy</b>", 1: Girl}}}}}}}}
  before: {{path: before.parquet, columns: {{girl: {{value_labels: {{0: "<b>Boy</b>", 1: Girl}}}}}}}}
analyses:
  table:
    kind: summary_table
    data: now
    outcome: read*
    design: {DESIGN}
    by: girl
    items: [homework, "tele*"]
    statistics: [percent, mean, sd, p90, "levels(220, 280)", regression(stratum), components]
    differences: {{girl: 0}}
    minimum: 62
    trend: {{data: before, outcome: read2, linking_error: 1.5}}
  shares: {{kind: summary_table, data: now, design: {DESIGN}, by: [sex, for_fun], statistics: percent}}
  model:
    kind: survey_model
    data: now
    formula: read* ~ sex + (1 | school)
    weights: {{}}
    design: {DESIGN}
  study: {{kind: simulation, study: efficiency, replicates: 20}}
"""


def test_the_store_holds_the_library_s_numbers_and_nothing_withheld(tmp_path):
    for name in ("now", "before"):
        assessment().to_parquet(tmp_path / f"{name}.parquet")
    assert run_directly(tmp_path, FILE) == 0
    summary = stored(tmp_path, "summary")
    arguments = {"by": "girl", "items": ["homework", "television"]}
    means = summary[summary["statistic"] == "mean"]
    np.testing.assert_allclose(figures(means), figures(tabulate(outcome="read*", **arguments, minimum=62)))
    trends = mlstats.trend_table(
        *(tabulate(outcome=each, **arguments, minimum=62) for each in ("read2", "read*")), 1.5
    )
    np.testing.assert_allclose(figures(summary[summary["statistic"] == "trend(mean)"]), figures(trends))
    small = summary[summary["response"] == "Over 2 hours"]
    assert len(small) > 30 and (small["flag"] == "too_few").all()
    assert (
        small.select_dtypes("float64")
        .drop(columns=["n", "schools", "countries"], errors="ignore")
        .isna()
        .all(axis=None)
    )
    model = mlstats.survey_model("read* ~ sex + (1 | school)", assessment(), weights={}, design=PAIRED)
    np.testing.assert_allclose(figures(stored(tmp_path, "estimates")), figures(model.estimates))
    study = mlstats.efficiency_study(replicates=20, seed=3)
    np.testing.assert_array_equal(stored(tmp_path, "efficiency")["mean"], study.summary["mean"])
    page = (only_run(tmp_path / "store") / "report.html").read_text(encoding="utf-8")
    assert "‡ Withheld: the cell has fewer than 62 pupils." in page and "&lt;b&gt;Boy" in page
    assert "paired jackknife" in page and "squared linking error (1.5)" in page


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (f"design: {DESIGN}", "Stratum 3 of 'stratum' has only one PSU"),
        ("design: pisa-2018", "needs the column W_FSTUWT"),
        ("design: pisa2018", "Did you mean 'pisa-2018'"),
        (f"design: {DESIGN}, statistics: [between(1, 2)]", "put quotes round"),
    ],
)
def test_bad_input_stops_the_run(tmp_path, capsys, keys, message):
    assessment().query("unit != 7").to_parquet(tmp_path / "now.parquet")
    analysis = f"{{kind: summary_table, data: now, outcome: read1, {keys}}}"
    assert run_directly(tmp_path, f"data: {{now: {{path: now.parquet}}}}\nanalyses: {{t: {analysis}}}") == 2
    assert message in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize(
    ("example", "files", "mean"),
    [
        ("timss-2019", ["timss2019/pupils.rda"], 523),
        (
            "pisa-2018",
            ["pisa2018/schools.parquet", "pisa2018/pupils.parquet", "pisa2018/pupils.parquet"],
            466,
        ),
    ],
)
def test_the_ready_analysis_files(tmp_path, example, files, mean):
    paths = iter([shared(name) for name in files])
    text = (ROOT / "examples" / f"{example}.yaml").read_text(encoding="utf-8")
    assert run_directly(tmp_path, re.sub("path: .*", lambda _: f"path: {next(paths)}", text)) == 0
    assert round(stored(tmp_path, "summary")["estimate"][0]) == mean


def trend_file(folder, labelled, before):
    assessment().assign(odd=lambda data: data["stratum"] % 2).to_parquet(folder / "now.parquet")
    before.assign(odd=before["stratum"] % 2).to_parquet(folder / "before.parquet")
    labels = ", columns: {girl: {value_labels: {0: Boy, 1: Girl}}, odd: {value_labels: {0: Even, 1: Odd}}}"
    return f"""
data:
  now: {{path: now.parquet{labels * (labelled == "now")}}}
  before: {{path: before.parquet{labels * (labelled == "before")}}}
analyses:
  table:
    kind: summary_table
    data: now
    outcome: read1
    design: {DESIGN}
    by: girl
    items: odd
    totals: {labelled is not None}
    differences: [girl, response]
    trend: {{data: before, linking_error: 1}}
"""


@pytest.mark.parametrize("labelled", ["now", "before"])
def test_a_trend_matches_codes_where_one_cycle_has_no_labels(tmp_path, labelled):
    assert run_directly(tmp_path, trend_file(tmp_path, labelled, assessment())) == 0
    summary = stored(tmp_path, "summary")
    trends = summary[summary["statistic"].str.startswith("trend")]
    assert 2 * len(trends) == len(summary) and (trends["estimate"] == 0).all()
    assert set(trends["girl"]) == ({"Boy", "Girl", "Total"} if labelled == "now" else {"0", "1", "Total"})


def test_cycles_without_a_common_group_fail_the_check(tmp_path, capsys):
    before = assessment().assign(girl=lambda data: data["girl"] + 5)
    assert run_directly(tmp_path, trend_file(tmp_path, None, before)) == 2
    assert "no group of 'girl' in common" in " ".join(capsys.readouterr().err.split())
