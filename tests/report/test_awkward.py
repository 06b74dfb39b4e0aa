"""Long labels, wrong arguments and unused data, as a newcomer brings them."""

import pytest

import mlstats
from flows.cli import main
from mlstats import InputError
from mlstats.report.figures import panel_plot
from mlstats.report.writing import document_of
from tests.command import only_run, run_directly

LONG = "How well the pupil did in all the examinations at the end of the eleventh year, on a normal scale"


@pytest.fixture(scope="module")
def fit():
    exam = mlstats.example("exam").query("school <= 8")
    exam.attrs["labels"]["exam"] = LONG
    return mlstats.fit("exam ~ reading * sex", exam)


def test_a_long_label_stays_whole_and_within_the_figure(fit):
    figure = mlstats.plot(fit, "curve", x="reading")
    figure.draw_without_rendering()
    label = figure.axes[0].yaxis.label
    assert " ".join(label.get_text().split()) == LONG
    assert 0 <= label.get_window_extent().y0 < label.get_window_extent().y1 <= figure.bbox.y1


def test_panels_grow_with_their_titles():
    short, long = (panel_plot("", "", "", [(title, print)] * 3).size[1] for title in ("Sex", LONG))
    assert long > short + 0.25


def test_a_plot_of_slopes_names_its_groups(fit):
    title = mlstats.plot(fit, "slopes", x="reading", by="sex").get_suptitle()
    assert title.startswith("By Sex: slopes of")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: mlstats.write_report("report.html", fit), "the results and then a file's name"),
        (lambda fit: mlstats.plot(fit, ax=None), "no option 'ax'. It returns a matplotlib Figure"),
        (lambda fit: mlstats.plot(fit, x="reading"), "takes 'x': curve, slopes.$"),
        (lambda fit: mlstats.plot(fit.anova()), "Its numbers are in its tables.$"),
        (lambda fit: mlstats.fit(fit.formula, "pupils.csv"), "To read a file, use mlstats.read"),
    ],
)
def test_a_wrong_argument_gets_its_own_remedy(fit, call, message):
    with pytest.raises(InputError, match=message):
        call(fit)


def test_a_trend_keeps_its_tables_labels():
    table = mlstats.summary_table(mlstats.example("assessment"), "PV*MATH", "pisa-2018", by="CNT")
    trend = mlstats.trend_table(table, table, linking_error=2)
    assert document_of({"Trend": trend}, "").analyses[0].grids[0].frame.columns[0] == "Country"


def test_a_run_names_a_denominator_and_does_not_call_unused_data_empty(tmp_path, capsys):
    analysis = """
data: {star: {path: example:star}, spare: {path: example:exam}}
analyses:
  lunch:
    kind: model
    data: star
    formula: read ~ factor(free_lunch)
    effect_sizes: {Lunch: {term: "free_lunch[1]"}}
    diagnostics: false
"""
    assert run_directly(tmp_path, analysis) == 0
    page = (only_run(tmp_path / "store") / "report.html").read_text(encoding="utf-8")
    assert page.count("total SD of the model with only Free lunch.") == 2
    assert "No analysis uses the data set spare." in page and "Data set spare" not in page
    assert main(["check", str(tmp_path / "analysis.yaml")]) == 0
    assert "spare: no analysis uses exam.csv" in capsys.readouterr().out
