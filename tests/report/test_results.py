"""`plot` and `write_report` say of a result in hand what a run's report says of the same analysis."""

import io
import pickle
import zipfile
from functools import cache

import pytest
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Text

import mlstats
from mlstats.report.cells import cells_of
from mlstats.report.content import Grid, Plot
from mlstats.report.document import gather
from mlstats.report.writing import document_of
from tasks.store import Store
from tests.command import run_directly
from tests.support import ROOT

GAPS = "language ~ ses + (1 | school)"
EXAM = "exam ~ reading + sex + (1 | school)"
TOP = "top_grade ~ gcse + sex + (1 | school)"
ANALYSES = f"""
data:
  exam: {{path: example:exam, filter: school <= 12}}
  chemistry: {{path: example:chemistry, filter: authority <= 12}}
  assessment: {{path: example:assessment}}
  gaps: {{path: example:brandsma, filter: school <= 20}}
  expectancy: {{path: example:teacher_expectancy}}
  arms: {{path: example:class_size_studies}}
analyses:
  fit: &fit {{kind: model, data: exam, formula: {EXAM}, seed: 1}}
  bootstrap: {{<<: *fit, bootstrap: {{method: wild, multipliers: webb, replicates: 99}}}}
  jackknife: {{<<: *fit, jackknife: {{level: school}}}}
  profile: {{<<: *fit, profile: {{terms: [reading]}}}}
  binary: {{kind: model, data: chemistry, formula: {TOP}, family: binomial, quadrature: 1}}
  table:
    kind: summary_table
    data: assessment
    outcome: PV*READ
    design: pisa-2018
    by: [CNT, sex]
    statistics: [mean, proficiency]
    differences: {{sex: Boy}}
    average: true
  survey:
    kind: survey_model
    data: assessment
    formula: "`PV*MATH` ~ sex + (1 | CNTSCHID)"
    weights: {{Residual: W_FSTUWT}}
  meta: {{kind: meta_analysis, data: expectancy, formula: y ~ weeks + (1 | study), variance: v}}
  arms:
    kind: meta_analysis
    data: arms
    standardise: {{pretest_correlation: 0.8}}
    formula: y ~ size + (1 | study)
  mcmc: {{<<: *fit, kind: mcmc, reliability: {{reading: 0.9}}, chains: 2, draws: 50, burn_in: 20}}
  coverage: {{<<: *fit, kind: simulation, study: coverage, data_sets: 8, replicates: 39}}
  efficiency: {{kind: simulation, study: efficiency, replicates: 8, seed: 1}}
  power: {{kind: power, icc: 0.2, pupils: 20}}
  imputed: {{kind: imputation, data: gaps, formula: {GAPS}, imputations: 5, burn_in: 40, thin: 10, seed: 1}}
"""


def exam():
    return mlstats.example("exam").query("school <= 12")


def arms():
    studies = mlstats.standardise(mlstats.example("class_size_studies"), pretest_correlation=0.8)
    return mlstats.meta_analysis("y ~ size + (1 | study)", studies)


def studies(formula):
    return mlstats.meta_analysis(formula, mlstats.example("teacher_expectancy"), "v")


def counts():
    data = mlstats.read(ROOT / "tests" / "data" / "metadat" / "bcg_arms.csv")
    return mlstats.binary_meta_analysis("events ~ arm + (1 | study)", data, quadrature=1)


SHORT = {"chains": 2, "draws": 50, "burn_in": 20, "seed": 1}
RUN = {
    "fit": lambda: mlstats.fit(EXAM, exam()),
    "bootstrap": lambda: mlstats.bootstrap(result("fit"), "wild", 99, 1, multipliers="webb"),
    "jackknife": lambda: mlstats.jackknife(result("fit"), "school"),
    "profile": lambda: mlstats.profile(result("fit"), ["reading"]),
    "binary": lambda: mlstats.fit(
        TOP, mlstats.example("chemistry").query("authority <= 12"), family="binomial", quadrature=1
    ),
    "table": lambda: mlstats.summary_table(
        mlstats.example("assessment"),
        "PV*READ",
        "pisa-2018",
        ["CNT", "sex"],
        statistics=["mean", "proficiency"],
        differences={"sex": "Boy"},
        average=True,
    ),
    "survey": lambda: mlstats.survey_model(
        "`PV*MATH` ~ sex + (1 | CNTSCHID)", mlstats.example("assessment"), weights={"Residual": "W_FSTUWT"}
    ),
    "meta": lambda: studies("y ~ weeks + (1 | study)"),
    "arms": arms,
    "mcmc": lambda: mlstats.mcmc(EXAM, exam(), reliability={"reading": 0.9}, **SHORT),
    "coverage": lambda: mlstats.coverage_study(result("fit"), data_sets=8, replicates=39, seed=1),
    "efficiency": lambda: mlstats.efficiency_study(replicates=8, seed=1),
    "imputed": lambda: mlstats.impute(
        GAPS, mlstats.example("brandsma").query("school <= 20"), imputations=5, burn_in=40, thin=10, seed=1
    ),
    "power": lambda: mlstats.power(icc=0.2, pupils=20),
}
OTHERS = {
    "pooled": lambda: studies("y ~ 1 + (1 | study)"),
    "counts": counts,
    "bias": lambda: result("pooled").publication_bias(),
    "filled": lambda: result("pooled").trim_and_fill(),
    "subgroups": lambda: mlstats.meta_analysis(
        "y ~ 1 + (1 | study)", mlstats.example("teacher_expectancy").eval("late = year > 1970"), "v"
    ).subgroups("late"),
    "meta profile": lambda: mlstats.profile(result("pooled")),
    "meta bootstrap": lambda: mlstats.bootstrap(result("meta"), "parametric", 39, 1),
    "test": lambda: mlstats.bootstrap_test(result("fit"), "sex", replicates=39, seed=1),
    "wald": lambda: result("fit").wald_test("sex"),
    "sensitivity": lambda: mlstats.sensitivity(
        EXAM, exam(), grid={"reliability": {"reading": [1, 0.9]}}, **SHORT
    ),
    "scenario": lambda: result("sensitivity").posteriors["Scenario 2"],
    "means": lambda: result("fit").marginal_means("sex"),
    "selection": lambda: result("table").query("statistic == 'mean' and sex == 'Girl'"),
    "standardised": lambda: mlstats.standardise(
        mlstats.example("class_size_studies"), pretest_correlation=0.8
    ),
    "models": lambda: mlstats.model_table([result("fit"), result("binary")]),
}


@cache
def result(name):
    return (RUN | OTHERS)[name]()


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tasks.draw.render_page", lambda document: "")  # drawing takes most of the time
        assert run_directly(folder, ANALYSES) == 0
    return {chapter.name: chapter for chapter in gather(Store(folder / "store").run()).analyses}


def said(chapter):
    """Everything that a chapter says, as its readers see it."""
    lines = [*chapter.section.findings, chapter.section.methods, *chapter.notes]
    for block in chapter.section.blocks:
        if isinstance(block, Grid):
            cells = cells_of(block)
            lines += [block.title, *block.footnotes, str(cells.full_headings)]
            lines += [str([cell.text for cell in row]) for row in cells.rows]
        else:
            lines.append(
                f"{block.kind}: {block.title}. {block.alt}" if isinstance(block, Plot) else block.text
            )
    return lines


def test_a_result_is_reported_as_a_run_reports_it(run):
    for name in RUN:
        assert said(document_of({name: result(name)}, "").analyses[0]) == said(run[name]), name


@pytest.mark.parametrize(
    ("name", "kind", "options", "words"),
    [
        ("fit", None, {}, "Schools: intercept"),
        ("fit", "estimates", {}, "Sex: Girl"),
        ("fit", "curve", {"x": "reading", "at": {"sex": "Girl"}}, "Intake reading score"),
        ("fit", "means", {"factor": "sex"}, "Exam score"),
        ("fit", "pairwise", {"factor": "sex"}, "Difference"),
        ("binary", "estimates", {}, "Coefficient, on the logit scale"),
        ("binary", "curve", {"x": "gcse"}, "Probability"),
        ("bootstrap", "curve", {"x": "reading"}, "95% percentile bootstrap"),
        ("jackknife", None, {}, "Cook's distance"),
        ("meta profile", None, {}, "SD between studies"),
        ("test", None, {}, "under the null hypothesis"),
        ("table", None, {}, "Northland"),
        ("table", "gaps", {}, "Girl − Boy"),
        ("selection", None, {}, "Westland"),
        ("survey", None, {}, "Sex: Girl"),
        ("meta", "curve", {}, "Weeks of prior contact"),
        ("pooled", "cumulative", {"by": "year"}, "added by Year"),
        ("bias", None, {}, "Contour-enhanced"),
        ("subgroups", None, {}, "Pooled: True"),
        ("counts", None, {}, "Log odds ratio"),
        ("scenario", None, {}, "Traces"),
        ("sensitivity", None, {}, "Assumed reliability of Intake reading score"),
        ("imputed", None, {}, "Language score"),
        ("power", None, {}, "Detectable effect"),
    ],
)
def test_a_plot_is_a_figure_in_readers_words(name, kind, options, words):
    figure = mlstats.plot(result(name), kind, **options)
    assert isinstance(figure, Figure)
    assert words in " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())
    assert figure.get_label()


def test_the_plotted_numbers_are_the_result_s():
    fit = result("fit")
    line, lower, _ = mlstats.plot(fit, "curve", x="reading", points=5).axes[0].lines
    curve = fit.curve("reading", points=5)
    assert line.get_xydata() == pytest.approx(curve[["reading", "estimate"]].to_numpy())
    assert list(lower.get_ydata()) == pytest.approx(list(curve["lower"]))


def test_a_legend_keeps_clear_of_the_title_and_the_axes():
    figure = mlstats.plot(result("pooled"), "funnel")
    figure.draw_without_rendering()
    [legend] = [each.get_window_extent() for each in figure.findobj(Legend)]
    assert figure.axes[0].bbox.y1 <= legend.y0 < legend.y1 <= figure.texts[0].get_window_extent().y0


def test_a_label_stays_text_when_the_user_saves_the_figure():
    data = exam()
    data.attrs["labels"]["reading"] = r"$\nonsense$"
    fit = pickle.loads(pickle.dumps(mlstats.fit(EXAM, data)))
    figure = mlstats.plot(fit, "estimates")
    figure.savefig(io.BytesIO(), dpi=30)
    assert figure.axes[0].get_yticklabels()[0].get_text() == r"$\nonsense$"


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("fit", {"kind": "caterpiller"}, "Did you mean 'caterpillar'"),
        ("fit", {"kind": "curve"}, r"needs a column, as in plot\(result, 'curve', x="),
        ("fit", {"kind": "qq", "x": "reading"}, "has no option 'x'"),
        ("fit", {"kind": "ratios"}, "has no plot 'ratios'.* It has caterpillar, estimates, residuals, qq"),
        ("fit", {"page": 2}, "page must be a whole number from 1 to 1"),
        ("selection", {"kind": "league"}, "just as summary_table returned it"),
        ("wald", {}, "has no plot"),
    ],
)
def test_a_plot_that_there_is_not_is_refused(name, arguments, message):
    with pytest.raises(mlstats.InputError, match=message):
        mlstats.plot(result(name), **arguments)


def test_every_other_result_has_a_chapter_with_a_table():
    chapters = document_of({name: result(name) for name in OTHERS}, "").analyses
    assert [chapter.name for chapter in chapters] == list(OTHERS)
    assert all(chapter.grids for chapter in chapters)


def test_a_report_is_written_in_the_medium_that_its_name_ends_in(tmp_path):
    models = {"Empty": mlstats.fit("exam ~ 1 + (1 | school)", exam()), "Full": result("fit")}
    text = mlstats.write_report(models, tmp_path / "models.md").read_text(encoding="utf-8")
    assert "Side by side: Empty, Full" in text
    assert "| Variance between schools |" in text
    for name in ("models.docx", "models.xlsx"):
        with zipfile.ZipFile(mlstats.write_report(models, tmp_path / name)) as parts:
            assert any(b"Variance between schools" in parts.read(part) for part in parts.namelist())
    page = mlstats.write_report(result("power"), tmp_path / "power.html", title="A <plan>")
    assert "<h1>A &lt;plan&gt;</h1>" in page.read_text(encoding="utf-8")
    for results, name, message in [
        (models, "models.pdf", "must be one of .html"),
        (models, "absent/models.md", "cannot be written"),
        ({"Pupils": mlstats.example("exam")}, "data.md", "at most 2,000 rows"),
    ]:
        with pytest.raises(mlstats.InputError, match=message):
            mlstats.write_report(results, tmp_path / name)
