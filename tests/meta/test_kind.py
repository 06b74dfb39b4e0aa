"""`kind: meta_analysis`, from files to the store and the report."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mlstats
from tests.command import only_run, run_directly, stored
from tests.meta.studies import metadat, paper_arms
from tests.support import ROOT, by_term, reference

DEMO = ROOT / "flows" / "demo"


def run(folder, table, **keys):
    table.to_csv(folder / "studies.csv", index=False)
    data = {"studies": {"path": "studies.csv"}, "star": {"path": str(DEMO / "star.csv")}}
    used = data if "pupils" in keys else {"studies": data["studies"]}
    analysis = {
        "seed": 1,
        "data": used,
        "analyses": {"review": {"kind": "meta_analysis", "data": "studies", **keys}},
    }
    return run_directly(folder, json.dumps(analysis, indent=1))


def report(folder):
    return (only_run(folder / "store") / "report.html").read_text(encoding="utf-8")


def test_the_papers_studies_with_star_from_standardisation_to_plots(tmp_path):
    table = pd.read_csv(DEMO / "class_size_studies.csv", keep_default_na=False)
    own = "read ~ size + pre + (1 | school) + (1 | class)"
    keys = {
        "formula": "y ~ size + (size | study)",
        "standardise": {"pretest_correlation": 0.8, "sensitivity": [0.5, 0.8]},
        "pupils": {"STAR": {"data": "star", "formula": own}},
        "likelihood_ratio_tests": {"No effect": "y ~ 1 + (size | study)"},
        "bootstrap": {"replicates": 99},
    }
    assert run(tmp_path, table, **keys) == 0
    studies = mlstats.standardise(table, pretest_correlation=0.8)
    star = mlstats.pupil_study(own, pd.read_csv(DEMO / "star.csv"))
    fit = mlstats.meta_analysis(keys["formula"], studies, pupils={"STAR": star})
    assert list(stored(tmp_path, "estimates")["estimate"]) == approx(list(fit.estimates["estimate"]))
    boot = mlstats.bootstrap(fit, "parametric", 99, seed=1)
    assert list(stored(tmp_path, "bootstrap")["std_error"]) == approx(
        list(boot.estimates["std_error"]), rel=1e-4
    )
    rows = stored(tmp_path, "standardisation")
    assert list(rows["row"][rows["assumed"] != ""]) == [20, 21]  # the file's lines
    varied = stored(tmp_path, "pretest_sensitivity").query("term == 'size'")["estimate"]
    assert varied.iloc[0] > varied.iloc[1] == approx(by_term(fit.estimates)["size"])
    assert stored(tmp_path, "leave_one_out")["study"].nunique() == 9
    assert len(stored(tmp_path, "curve_points")) == 30
    assert stored(tmp_path, "tests").set_index("hypothesis")["df"]["No effect"] == 1
    for words in ("Forest plot of 9 studies", "Funnel plot", "Standardised mean against size", "SDs pooled"):
        assert words in report(tmp_path)


def test_two_outcomes_ready_to_pool(tmp_path):
    keys = {"variance": "vi", "outcome_correlation": "r", "curves": {"By outcome": {"x": "outcome"}}}
    assert (
        run(tmp_path, metadat("berkey1998"), formula="yi ~ 0 + outcome + (0 + outcome | trial)", **keys) == 0
    )
    theirs = reference("metafor")["fits"]["two_outcomes"]
    assert list(stored(tmp_path, "estimates")["estimate"][:2]) == approx(theirs["estimate"], rel=5e-5)
    assert "Pooled over 5 studies, the effect for “outcome: AL” is -0.339" in report(tmp_path)


def test_a_moderator_leaves_no_single_pooled_effect(tmp_path):
    keys = {"variance": "vi", "knapp_hartung": True, "tests": {"No trend": ["ablat"]}, "leave_one_out": False}
    assert run(tmp_path, metadat("bcg"), formula="yi ~ ablat + (1 | trial)", **keys) == 0
    page = report(tmp_path)
    assert "Pooled over" not in page and "Knapp, G." in page
    assert "yi is 0.0291 lower (95% interval 0.0111 to 0.0472) for each unit more of ablat" in page


def test_the_treatment_of_arms_is_shown_even_if_it_is_not_random(tmp_path):
    table = paper_arms().assign(n=lambda rows: 1 / rows["v"]).drop(columns="v")
    table["comparison"] = "grade " + table["comparison"]
    keys = {"standardise": {"columns": {"standardised_mean": "y"}}, "estimate_multiple": True}
    assert run(tmp_path, table, formula="y ~ size + (1 | study)", **keys) == 0
    assert set(stored(tmp_path, "study_effects")["effect"]) == {"size"}
    assert "Sampling variances are as given" in set(stored(tmp_path, "tests")["hypothesis"])


@pytest.mark.parametrize(
    ("effects", "formula", "code"),
    [
        ([0.1, 0.7], "y ~ 1 + (1 | study)", "few_studies"),
        ([0.3] * 6, "y ~ 1 + (1 | study)", "identical_effects"),
        ([0.3], "y ~ 1", "few_studies"),
    ],
)
def test_thin_evidence_still_gets_a_report(tmp_path, effects, formula, code):
    names = [f"<b>$a_{i}$</b>" for i in range(len(effects))]
    table = pd.DataFrame(
        {"study": names, "effect": effects, "std_error": np.linspace(0.1, 0.2, len(effects))}
    )
    assert run(tmp_path, table, formula=formula) == 0
    assert code in set(stored(tmp_path, "notes")["code"])
    assert "Forest plot" in report(tmp_path) and names[0] not in report(tmp_path)


def test_every_faulty_study_is_listed_at_once(tmp_path, capsys):
    table = pd.DataFrame(
        {"study": list("AABBCDD"), "n": [1, 9, 9, 9, 9, 9, 9], "mean": 1.0, "sd": [1, 1, "N/A", "", 1, 1, -1]}
    )
    assert run(tmp_path, table, formula="y ~ 1") == 2
    said = " ".join(capsys.readouterr().err.split())
    for words in (
        "4 problems",
        "A (row 2): n is 1",
        "B (rows 4, 5): there is no route",
        "C (row 6)",
        "D (row 8): sd is -1",
    ):
        assert words in said


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"formula": "yi ~ 1"}, "name its sampling variances"),
        ({"formula": "y ~ 1", "standardise": {"pretest_correlation": 2}}, "pretest_correlation"),
        ({"formula": "yi ~ 1", "variance": "vi", "effects": ["intercept"]}, "Did you mean 'Intercept'"),
    ],
)
def test_bad_settings(tmp_path, capsys, keys, words):
    assert run(tmp_path, metadat("bcg"), **keys) == 2
    assert words in " ".join(capsys.readouterr().err.split())


def test_arms_cannot_be_pooled_without_their_treatment(tmp_path, capsys):
    assert run(tmp_path, pd.read_csv(DEMO / "class_size_studies.csv"), formula="y ~ 1 + (1 | study)") == 2
    assert "Add the treatment" in " ".join(capsys.readouterr().err.split())


def test_the_worked_review(tmp_path):
    text = (ROOT / "examples" / "tutoring-review.yaml").read_text(encoding="utf-8")
    assert run_directly(tmp_path, text) == 0
    options = {"standardiser": "unadjusted", "pretest_correlation": 0.7, "icc": 0.15}
    effects = mlstats.standardise(mlstats.example("tutoring_review"), measure="effects", **options)
    fit = mlstats.meta_analysis("y ~ 1 + (1 | study/effect)", effects, sampling_correlation=0.6, robust="CR2")
    assert stored(tmp_path, "estimates")["lower"][0] == approx(fit.estimates["lower"][0])
    bias = stored(tmp_path, "publication_bias")["estimate"]
    assert list(bias) == approx(list(fit.publication_bias().estimates["estimate"]))
    assert stored(tmp_path, "cumulative").query("term == 'Intercept'")["estimate"].iloc[-1] == approx(bias[0])
    assert stored(tmp_path, "subgroups")["n_effects"].sum() == 2 * fit.n_obs
    assert set(stored(tmp_path, "curve_points")["curve"]) == {"tutor", "weeks"}
    for words in ("by Tutor and study", "Contour-enhanced", "2 by 2 table", "Hedges, L. V. (2007)", "CR2"):
        assert words in report(tmp_path)


def test_a_sheets_own_effect_sizes_are_not_taken_for_the_ids_of_effects(tmp_path):
    table = metadat("kalaian1996").rename(columns={"yi": "effect", "vi": "variance"})
    table = table.assign(ICC=0.1, effect=table["effect"].mask(table.index == 3), t_value=1.5, n=20)
    table["n_reference"] = np.where(table.index == 3, 20, np.nan)
    keys = {"standardise": {"measure": "effects"}, "sampling_correlation": 0.5, "leave_one_out": False}
    assert run(tmp_path, table, formula="y ~ 1 + (1 | study/effect)", **keys) == 0
    assert "67 study:effect" in stored(tmp_path, "fits")["units"][0]
    assert "unused_column" in set(stored(tmp_path, "notes")["code"])


def test_correlations_by_paule_and_mandel(tmp_path):
    table = pd.DataFrame(
        {"study": list("abcdef"), "r": [0.1, 0.5, 0.3, 0.6, 0.2, 0.4], "n": range(60, 120, 10)}
    )
    keys = {"standardise": {"measure": "fisher_z"}, "method": "pm", "publication_bias": {"steps": [0.05]}}
    assert run(tmp_path, table, formula="y ~ 1 + (1 | study)", **keys) == 0
    pooled = stored(tmp_path, "estimates")["estimate"][0]
    assert stored(tmp_path, "back_transformed")["estimate"][0] == approx(np.tanh(pooled))
    for words in ("Paule-Mandel", "Q-profile", "The pooled correlation", "With only 6 studies"):
        assert words in report(tmp_path)


def test_counts_by_the_binomial_likelihood(tmp_path):
    keys = {"kind": "binary_meta_analysis", "formula": "events ~ arm + (arm | study)", "quadrature": 1}
    assert run(tmp_path, metadat("bcg_arms"), **keys) == 0
    theirs = reference("review")["binary"]["estimate"][1]
    assert stored(tmp_path, "back_transformed")["estimate"][0] == approx(np.exp(theirs), rel=1e-3)
    assert stored(tmp_path, "leave_one_out")["estimate"].count() == 13
    assert "Forest plot of 13 studies" in report(tmp_path)


def test_a_missing_code_is_not_pooled_as_an_effect(tmp_path):
    table = metadat("kalaian1996").rename(columns={"yi": "effect", "vi": "variance"})
    table.assign(effect=table["effect"].mask(table.index == 3, -99)).to_csv(tmp_path / "s.csv", index=False)
    keys = {
        "kind": "meta_analysis",
        "data": "s",
        "formula": "y ~ 1 + (1 | study/effect)",
        "leave_one_out": False,
    }
    analysis = {"data": {"s": {"path": "s.csv", "missing": [-99]}}, "analyses": {"review": keys}}
    assert run_directly(tmp_path, json.dumps(analysis, indent=1)) == 0
    assert stored(tmp_path, "fits")["n_obs"][0] == 66


@pytest.mark.parametrize("model", ["y ~ 1, variance: variance", "y ~ 1"])
def test_words_in_a_column_that_no_row_needs_are_no_fault(tmp_path, model):
    response = "y" if "variance" in model else "effect"
    rows = "A,0.2,0.1,0.53\nB,0.9,0.1,<.05\nC,0.4,0.1,0.21\nD,0.1,0.1,0.75\n"
    (tmp_path / "s.csv").write_text(f"study,{response},variance,p_value\n{rows}")
    analysis = (
        f"data: {{s: {{path: s.csv}}}}\nanalyses: {{a: {{kind: meta_analysis, data: s, formula: {model}}}}}"
    )
    assert run_directly(tmp_path, analysis) == 0
    assert stored(tmp_path, "estimates")["estimate"][0] == pytest.approx(0.4)
