"""An analysis file gives the library's numbers for discrete responses, and its report says what they are."""

from numpy.testing import assert_allclose

import mlstats
from tests.command import only_run, run_directly, stored
from tests.model.families.simulated import pupils

HEAD = "seed: 1\ndata: {pupils: {path: pupils.csv}}\nanalyses:\n"
ANALYSES = """
  passing:
    kind: model
    data: pupils
    formula: result ~ x + sex + (1 | school)
    family: binomial
    categories: [resit, pass]
    quadrature: 7
    curves: {by_x: {x: x, points: 3}}
  grades:
    kind: model
    data: pupils
    formula: grade ~ x + (1 | school)
    family: ordinal
    link: probit
    curves: {by_x: {x: x, points: 3}}
    bootstrap: {replicates: 5}
  weighted:
    kind: survey_model
    data: pupils
    formula: absences ~ x + offset(log(days)) + (1 | school)
    family: poisson
    weights: {Residual: days}
  study:
    kind: simulation
    units: {school: 20, Residual: 10}
    formula: y ~ 1 + (1 | school)
    family: negative_binomial
    parameters: {Intercept: 1, var(Intercept | school): 0.5, theta: 2}
    intervals: [normal theory]
    data_sets: 4
"""


def test_the_store_and_the_report(tmp_path):
    data = pupils(schools=20)
    data["result"] = data.passed.map({0: "resit", 1: "pass"})
    data.to_csv(tmp_path / "pupils.csv", index=False)
    assert run_directly(tmp_path, HEAD + ANALYSES) == 0

    fit = mlstats.fit("passed ~ x + sex + (1 | school)", data, family="binomial", quadrature=7)
    for table, expected in [("ratios", fit.ratios()), ("marginal_effects", fit.marginal_effects())]:
        found = stored(tmp_path, table).query("analysis == 'passing'")
        assert_allclose(found[["estimate", "lower"]], expected[["estimate", "lower"]], rtol=1e-6)
    predictions = stored(tmp_path, "predictions")
    averaged = predictions.query("analysis == 'passing' and units == 'averaged'")
    assert_allclose(averaged.estimate, fit.predict_averaged(fit.curve("x", points=3)).estimate)
    assert_allclose(predictions.query("analysis == 'grades'").groupby(["units", "x"]).estimate.sum(), [1] * 6)
    assert stored(tmp_path, "proportional_odds").df.tolist() == [2]
    assert "theta" in stored(tmp_path, "coverage").term.tolist()

    report = (only_run(tmp_path / "store") / "report.html").read_text(encoding="utf-8")
    for words in ("A success is pass", "7 points for school", "Rate ratios", "on the latent scale"):
        assert words in report


def test_a_response_out_of_range_is_refused_before_any_fit(tmp_path, capsys):
    pupils().to_csv(tmp_path / "pupils.csv", index=False)
    analysis = "  a: {kind: model, data: pupils, formula: grade ~ x, family: binomial}\n"
    assert run_directly(tmp_path, HEAD + analysis) != 0
    assert "A binomial response is 0 or 1" in " ".join(capsys.readouterr().err.split())
