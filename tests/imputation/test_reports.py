"""Imputations and pooled fits in reports and plots."""

import numpy as np
import pytest

import mlstats
from mlstats.imputation.shifts import COMPLETE_CASES
from mlstats.report.document import chapter_of
from mlstats.report.plotting import plot
from mlstats.report.results import analysis_of
from mlstats.report.tables.imputation import imputation_tables, missing_data_outcome
from tests.imputation.frames import FORMULA, as_imputations, completed, imputations
from tests.support import by_term


def section_of(result):
    return chapter_of(analysis_of(result, {}).view("", {"read": "Reading"}, ())).section


def test_complete_cases_are_set_beside_the_pooled_estimates():
    imputed = imputations()
    shifted = imputed.shifted({"read": -50})
    table = missing_data_outcome(mlstats.fit(FORMULA, imputed), {"lower": shifted}).tables[
        "missing_data_estimates"
    ]
    for basis, data in ((COMPLETE_CASES, imputed.data), ("imputed", imputed), ("lower", shifted)):
        expected = by_term(mlstats.fit(FORMULA, data).estimates)
        assert by_term(table[table["basis"] == basis]).to_dict() == pytest.approx(expected.to_dict())


def test_the_findings_count_the_gaps():
    imputed = imputations()
    lacking = imputed.data.isna().any(axis=1).sum()
    findings = section_of(imputed).findings
    assert findings[0].startswith(f"{lacking} of 900 rows")
    assert "Reading (129)" in findings[0]
    assert findings[1].startswith(f"With only the {900 - lacking} rows that have all")


def test_a_few_imputed_values_are_not_summarised():
    rows = np.arange(900)
    tables = imputation_tables(as_imputations(completed(), {"read": rows < 4, "pre": rows < 5}))
    for name in ("imputed_summaries", "imputed_histograms"):
        assert set(tables[name]["variable"]) == {"pre"}


def test_a_pooled_models_section_says_how_it_was_made():
    fit = mlstats.fit("read ~ pre * sex + (1 | school)", imputations())
    section = section_of(mlstats.bootstrap(fit, "parametric", 120, seed=1))
    assert section.findings[0].startswith("The imputation model lacks part of this one")
    assert "In each imputation, 20 bootstrap replicates" in section.methods
    assert any(work.startswith("Barnard") for work in section.references)


def test_plots():
    imputed = imputations()
    assert "The mean of read is" in plot(imputed).get_label()
    assert "51 rows lack sex and pre" in plot(imputed, "gaps").get_label()
    assert len(plot(mlstats.fit(FORMULA, imputed), "comparison").axes) == 4
