"""`model_table`, and a paper's tables from the analysis file to the report."""

import docx
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from python_calamine import CalamineWorkbook

import mlstats
from tests.command import run_directly
from tests.model.summaries.support import fitted, trial
from tests.support import ROOT, codes

EMPTY, FULL = "read ~ 1 + (1 | school)", "read ~ arm + pre + (1 | school)"


def test_every_medium_has_the_same_numbers(tmp_path):
    full = fitted(FULL, df="kenward-roger")
    table = mlstats.model_table({"Empty & bare": fitted(EMPTY), "Full": full}, decimals=2)
    slope = full.estimates.set_index("term").loc["pre"]
    estimate = f"{slope['estimate']:.2f}"
    error = f"({slope['std_error']:.2f})"
    for name in ("txt", "html", "tex", "md", "docx", "xlsx"):
        table.save(tmp_path / f"table.{name}")
    for name in ("txt", "html", "tex", "md"):
        text = (tmp_path / f"table.{name}").read_text(encoding="utf-8")
        assert estimate in text and error in text and "Those of Full are Kenward-Roger" in text
    word = [
        [cell.text for cell in row.cells] for row in docx.Document(tmp_path / "table.docx").tables[0].rows
    ]
    assert ["pre", "", "", f"{estimate}***", error] in word
    sheet = {
        row[0]: row
        for row in CalamineWorkbook.from_path(tmp_path / "table.xlsx").get_sheet_by_index(0).to_python()
    }
    assert sheet["pre"][3] == pytest.approx(slope["estimate"]) and sheet["Units: school"][1] == 13
    assert sheet["Marginal R²"][3] == pytest.approx(full.r_squared["marginal"])
    assert not table.notes and "same fixed part" in str(table)


def test_it_warns_of_different_rows_and_of_those_alone():
    data = trial()

    def notes(first, second):
        return codes(mlstats.model_table([mlstats.fit(EMPTY, first), mlstats.fit(FULL, second)]))

    assert notes(data, data[1:]) == ["different_rows"]
    assert notes(data[:-1].reset_index(), data[1:].reset_index()) == ["different_rows"]
    assert notes(data, data[::-1].reset_index().astype({"school": str, "read": float})) == []


def test_other_kinds_of_fit_and_bad_input(tmp_path):
    studies = pd.read_csv(ROOT / "tests/data/metadat/bcg.csv")
    table = mlstats.model_table(
        {
            "survey": mlstats.survey_model(FULL, trial()),
            "meta": mlstats.meta_analysis("yi ~ 1 + (1 | trial)", studies, "vi"),
        }
    )
    aic = table.frame.set_index("Term").loc["AIC"]
    assert pd.isna(aic["survey: Estimate"]) and aic["meta: Estimate"] > 0
    with pytest.raises(mlstats.InputError, match=r"\.docx"):
        table.save(tmp_path / "table.doc")
    with pytest.raises(mlstats.InputError, match="by name"):
        mlstats.model_table(fitted(FULL))


ANALYSES = """
seed: 1
data:
  pupils: {path: pupils.csv}
analyses:
  empty: {kind: model, data: pupils, formula: read ~ 1 + (1 | school), diagnostics: false}
  full:
    kind: model
    data: pupils
    formula: read ~ arm * sex + pre + (1 | school)
    robust: CR2
    anova: {type: 2}
    marginal_means: {arms: {factor: arm, by: [sex, pre], at: {pre: [-1, 0.5]}}}
    pairwise: {versus: {factor: arm, control: large, adjust: holm}}
    slopes: {prior: {x: pre, by: sex}}
    effect_sizes: {small: {term: 'arm[small]', denominator: within}}
    variance_explained: true
    jackknife: true
    bootstrap: {method: two-stage, replicates: 20}
  survey:
    kind: survey_model
    data: pupils
    formula: read ~ arm + (1 | school)
    anova: true
    pairwise: {all: {factor: arm}}
  plan: {kind: power, data: pupils, formula: read ~ pre + (1 | school), pupils: 25}
"""


def test_from_the_analysis_file_to_the_report(tmp_path):
    data = trial().assign(pre=lambda rows: rows["pre"].where(rows["pupil"] % 20 > 0))
    data.to_csv(tmp_path / "pupils.csv")
    assert run_directly(tmp_path, ANALYSES) == 0
    (run,) = tmp_path.glob("*/runs/*")

    def stored(name, analysis="full"):
        return pd.read_parquet(run / f"{name}.parquet").query("analysis == @analysis")

    fit = mlstats.fit("read ~ arm * sex + pre + (1 | school)", data, robust="CR2")
    assert_allclose(stored("anova")["p_value"], fit.anova(2)["p_value"])
    assert_allclose(
        stored("pairwise")["p_value"], fit.pairwise("arm", control="large", adjust="holm")["p_value"]
    )
    assert stored("marginal_means")[["term", "by"]].iloc[-1].tolist() == ["small", "sex = M, pre = 0.5"]
    assert stored("effect_sizes")["interval"].tolist() == ["analytic", "percentile"]
    assert_allclose(
        stored("effect_sizes")["estimate"], fit.effect_size("arm[small]", "within")["estimate"][0]
    )
    assert stored("residual_points").query("level == 'Residual'")["n"].sum() == fit.n_obs
    planned = mlstats.power(mlstats.fit("read ~ pre + (1 | school)", data), pupils=25)
    assert_allclose(stored("power", "plan")["power"], planned.curve["power"])
    page = (run / "report.html").read_text(encoding="utf-8")
    for text in (
        *("Type II tests", "Type III tests", "CR2 standard errors", "within SD of the model with only arm"),
        *(
            "Holm",
            "Collinearity",
            "The influence of each",
            "different rows",
            f"{planned.schools_needed} schools",
        ),
    ):
        assert text in page
