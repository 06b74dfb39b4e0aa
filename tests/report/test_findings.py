"""Findings quote the right numbers on the right scale, and say no more than those do."""

import io
import re
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console

import mlstats
from mlstats.report.content import Section
from mlstats.report.document import Chapter, chapter_of
from mlstats.report.findings.quoting import Quoted, ratio_text
from mlstats.report.results import analysis_of, with_defaults
from mlstats.report.terminal import print_document
from mlstats.report.writing import document_of

EXAM = mlstats.example("exam")
CHEMISTRY = mlstats.example("chemistry").query("authority <= 12")
CAUSAL = re.compile(r"(?i)\b(effect|cause|impact|raise|increas|reduc|improv|lead|due to|because)")


def findings(result):
    found = document_of({"": result}, "").analyses[0].section.findings
    assert not CAUSAL.search(" ".join(found))
    return found


def test_a_difference_is_worded_from_the_reference_and_equals_that_of_the_means():
    means = EXAM.groupby("sex")["exam"].mean()
    gap = f"{means['Girl'] - means['Boy']:.3f}"
    first = findings(mlstats.fit("exam ~ sex", EXAM))[0]
    assert re.fullmatch(
        rf"On average, Exam score is {gap} higher \(.*\) where Sex is Girl than where it is Boy\.", first
    )
    first = findings(mlstats.fit("exam ~ factor(sex, ref='Girl')", EXAM))[0]
    assert re.fullmatch(
        rf".* is {gap} lower \(95% interval 0\.1\d+ to 0\.2\d+\) where Sex is Boy than .* Girl\.", first
    )


def test_an_empty_model_gives_its_mean():
    assert findings(mlstats.fit("gcse ~ 1", CHEMISTRY))[0].startswith(
        f"The mean of Mean GCSE score is {CHEMISTRY['gcse'].mean():.3f} (95% interval"
    )
    assert ", in an average school, is" in findings(mlstats.fit("exam ~ 1 + (1 | school)", EXAM))[0]


def test_a_logit_is_worded_as_odds_which_equal_those_of_the_counts():
    rates = CHEMISTRY.groupby(CHEMISTRY["gcse"] > 6)["top_grade"].mean()
    odds = rates / (1 - rates)
    data = CHEMISTRY.assign(high=(CHEMISTRY["gcse"] > 6).astype(int))
    found = findings(mlstats.fit("top_grade ~ high", data, family="binomial"))
    assert found[0].startswith(
        f"The odds that Top grade is 1 are {odds[True] / odds[False]:#.3g} times as high"
    )
    assert found[0].endswith("where high is 1 as where it is 0.")
    assert "The ratios are of odds, not of probabilities." in found
    found = findings(mlstats.fit("top_grade ~ factor(high)", data, family="binomial", link="probit"))
    assert "on the probit scale" in found[0]
    assert f"is {100 * (rates[True] - rates[False]):.1f} percentage points higher" in found[1]


@pytest.mark.parametrize(
    "terms",
    [
        "reading * sex",
        "reading + I(reading^2)",
        "poly(reading, 2)",
        "0 + sex",
        "C(sex, contr.sum)",
        "ordered(school_type)",
        "school_type + single_sex",
    ],
)
def test_a_coefficient_that_cannot_be_read_alone_is_not_worded_as_a_difference(terms):
    data = EXAM.assign(single_sex=EXAM["school_type"] != "Mixed")
    found = " ".join(findings(mlstats.fit(f"exam ~ {terms}", data)))
    assert found.startswith("For Exam score, the coefficient of")
    assert "higher" not in found and "lower" not in found


def test_an_interval_that_holds_zero_gives_no_direction():
    found = findings(mlstats.fit("exam ~ school_type + (1 | school)", EXAM))
    assert "is not clearly higher or lower where School type is Boys than where it is Mixed" in found[0]
    assert not Quoted(1.0, 0.4, (("model", 0.2, 1.8), ("bootstrap", -0.1, 2.0))).is_clear


def test_a_comparison_says_its_scale():
    fit = mlstats.fit("top_grade ~ sex", CHEMISTRY, family="binomial")
    rates = CHEMISTRY.groupby("sex")["top_grade"].mean()
    logits = np.log(rates / (1 - rates))
    for scale, words in [
        ("link", f"is {logits['Boy'] - logits['Girl']:.2f} on the logit scale"),
        ("ratio", f"odds ratio for “sex: Boy / Girl” is {np.exp(logits['Boy'] - logits['Girl']):.2f} ("),
    ]:
        asked = with_defaults(fit.pairwise, {"factor": "sex", "scale": scale})
        view = analysis_of(fit, {"pairwise": {"Sexes": asked}}).view("", {}, ())
        assert words in chapter_of(view).section.findings[0]


def test_a_meta_analysis_keeps_its_cautions():
    fit = mlstats.meta_analysis("y ~ 1 + (1 | study)", mlstats.example("teacher_expectancy"), "v")
    found = document_of({"": fit.publication_bias()}, "").analyses[0].section.findings
    # metafor gives 0.0837 for these studies, and p = 0.0115 by regtest.
    assert found[0].startswith("Pooled over 19 studies, the effect is 0.084 (95% interval -0.018 to 0.185)")
    assert "not clearly different from zero" in found[0]
    assert "(Egger's test, p = 0.012), so a pooled figure may mislead" in found[2]
    assert found[3].startswith(
        "Methods that allow for publication bias put the mean between -0.217 and 0.028"
    )


def test_rounding_does_not_put_a_limit_at_no_difference():
    assert Quoted(1.0, 0.5, (("95% interval", 0.003, 2.0),)).text() == "1.00 (95% interval 0.003 to 2.00)"
    assert [ratio_text(np.log(each)) for each in (1.0004, 2.5, 0.25)] == ["1.00040", "2.50", "0.250"]


def test_a_fit_that_did_not_converge_has_no_findings():
    fit = replace(mlstats.fit("exam ~ sex + (1 | school)", EXAM), converged=False)
    assert findings(fit) == ["The fit did not converge, so no finding is drawn from it."]


@pytest.mark.parametrize("analyses", [1, 4, 40])
def test_a_run_ends_with_one_screen_and_loses_nothing(analyses):
    section = Section([f"Finding {number} {'is long ' * 12}." for number in range(4)], [], "")
    chapters = [Chapter("", f"Analysis {number}", section, ["Take care."]) for number in range(analyses)]
    document = replace(document_of({}, ""), analyses=chapters)
    console = Console(file=io.StringIO(), force_terminal=True, color_system=None, width=80, height=24)
    print_document(console, document, "Run finished\nReport: report.html")
    lines = console.file.getvalue().splitlines()
    last = lines[lines.index("Findings") :]
    assert len(last) <= 24 - 4  # a gap, those two lines and a prompt follow
    assert max(map(len, last)) <= 80
    assert last[1] == "Analysis 0 (1 warning)"
    assert sum(line.startswith("- Finding 3") for line in lines) >= analyses
    assert lines.count("Note: Take care.") >= analyses
