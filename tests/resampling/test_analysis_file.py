"""The keys of `kind: model` and of coverage studies give the library's numbers."""

import pytest
from numpy.testing import assert_allclose

import mlstats
from mlstats.resampling.intervals import INTERVALS
from tests.command import only_run, run_directly, stored
from tests.support import dataset

FORMULA = "Reaction ~ Days + (Days | Subject)"
HEAD = f"""
seed: 5
privacy: {{named: [Subject]}}
data:
  sleep: {{path: sleep.csv}}
analyses:
  a:
    data: sleep
    formula: {FORMULA}
"""
ENDS = ["lower", "upper"]


@pytest.fixture
def data(tmp_path):
    frame = dataset("sleepstudy").assign(ward=lambda rows: rows["Subject"] > 340)
    frame.to_csv(tmp_path / "sleep.csv", index=False)
    return frame


def test_every_key_of_a_model(tmp_path, data):
    keys = f"""    kind: model
    level: 0.9
    contrasts: {{week: {{Days: 7}}}}
    curves: {{line: {{x: Days, points: 3}}}}
    bootstrap: {{method: cluster, strata: ward, replicates: 199, terms: all, intervals: {list(INTERVALS)}}}
    bootstrap_tests:
      related: {{terms: "cov(Intercept, Days | Subject)", replicates: 99}}
    jackknife: true
    profile: {{terms: [Days, sd(Days | Subject)]}}
"""
    assert run_directly(tmp_path, HEAD + keys) == 0
    fit = mlstats.fit(FORMULA, data)
    boot = mlstats.bootstrap(fit, "cluster", 199, seed=5, strata=data["ward"])
    table, curves = (
        stored(tmp_path, "intervals").set_index("interval"),
        stored(tmp_path, "curves").set_index("interval"),
    )
    for interval in INTERVALS:
        assert_allclose(
            table.loc[interval, ENDS][:-1], boot.intervals(interval, 0.9, "all")[ENDS], rtol=1e-12
        )
        assert_allclose(
            table.loc[interval, ENDS][-1:], boot.contrast({"Days": 7}, interval, 0.9)[ENDS], rtol=1e-12
        )
        assert_allclose(
            curves.loc[interval, ENDS], boot.curve("Days", None, 3, interval, 0.9)[ENDS], rtol=1e-12
        )
    assert_allclose(
        table.loc["profile", ENDS], mlstats.profile(fit, ["Days", "sd(Days | Subject)"], 0.9).intervals[ENDS]
    )
    assert_allclose(stored(tmp_path, "influence")["change"], mlstats.jackknife(fit).influence["change"])
    test = mlstats.bootstrap_test(fit, "cov(Intercept, Days | Subject)", replicates=99, seed=5)
    assert stored(tmp_path, "bootstrap_tests")["p_value"].tolist() == [test.p_value]
    assert "few_clusters" in stored(tmp_path, "notes")["code"].tolist()
    page = (only_run(tmp_path / "store") / "report.html").read_text(encoding="utf-8")
    for text in ("BCa intervals", "within strata of ward", "Zeta plots", "QQ plots", "Caterpillar", "is 309"):
        assert text in page


def test_coverage_study_of_a_fitted_model(tmp_path, data):
    keys = """    kind: simulation
    methods: {wards: {method: cluster, strata: ward}}
    errors: {distribution: t, df: 4}
    data_sets: 6
    replicates: 59
"""
    assert run_directly(tmp_path, HEAD + keys) == 0
    methods, errors = {"wards": {"method": "cluster", "strata": data["ward"]}}, {"distribution": "t", "df": 4}
    study = mlstats.coverage_study(
        mlstats.fit(FORMULA, data), methods, errors=errors, data_sets=6, replicates=59, seed=5
    )
    assert_allclose(stored(tmp_path, "coverage")["width"], study.table["width"], rtol=1e-12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("kind: model, bootstrap: {level: Subject}", "belongs to the cluster bootstrap"),
        ("kind: model, bootstrap: {method: cluster, strata: Days}", "varies within Subject"),
        ("kind: model, jackknife: {level: subject}", "Did you mean 'Subject'"),
        ("kind: model, profile: {terms: [days]}", "Did you mean 'Days'"),
        ("kind: model, bootstrap_tests: {t: {terms: var(Days | Subject), method: wild}}", "cannot impose"),
        ("kind: simulation, units: {Residual: 5}", "either data"),
        ("kind: simulation, methods: [clusters]", "needs the key method"),
    ],
)
def test_bad_keys_are_refused(tmp_path, data, capsys, keys, message):
    text = HEAD.partition("  a:")[0] + f"  a: {{data: sleep, formula: {FORMULA}, {keys}}}"
    assert run_directly(tmp_path, text) == 2
    assert message in " ".join(capsys.readouterr().err.split())


def test_a_weighted_model_without_fixed_effects_is_reported(tmp_path, data):
    keys = """  a:
    kind: model
    data: sleep
    formula: Reaction ~ 0 + (1 | Days)
    weights: {Residual: Subject}
    bootstrap: {method: cluster, replicates: 5}
    jackknife: true
"""
    assert run_directly(tmp_path, HEAD.partition("  a:")[0] + keys) == 0
    page = (only_run(tmp_path / "store") / "report.html").read_text(encoding="utf-8")
    assert "too few replicates" in page and "QQ plots" not in page and "most influential" not in page
