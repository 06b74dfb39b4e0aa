"""Every design and statistic against R's survey, mitools and lme4."""

import numpy as np
import pytest

from mlstats.survey.design.replicates import hadamard
from mlstats.survey.tables.tidy import benjamini_hochberg
from tests.support import reference
from tests.survey.support import PAIRED, TAYLOR, assessment, figures, tabulate, with_zone_weights

R = reference("survey")
SCHOOLS = {"weight": "weight", "strata": "stratum", "psu": "school"}
POST = {"post_strata": "sex", "population": {"Boy": 1.5e6, "Girl": 1.4e6}}
DESIGNS = {
    "jk2-half": PAIRED,
    "jk2-full": PAIRED | {"method": "jk2-full"},
    "jk1": {"method": "jk1", "weight": "weight", "psu": "unit"},
    "jkn": SCHOOLS | {"method": "jkn"},
    "brr": PAIRED | {"method": "brr"},
    "fay": PAIRED | {"method": "brr", "fay": 0.3},
    "taylor": SCHOOLS | {"method": "taylor"},
    "taylor without PSUs": {"method": "taylor", "weight": "weight", "strata": "stratum"},
    "post-stratified jkn": SCHOOLS | POST | {"method": "jkn"},
    "post-stratified taylor": SCHOOLS | POST | {"method": "taylor"},
    "supplied": {"weight": "weight", "replicate_weights": "rw*", "scale": 1},
}


def expected(pair):
    return np.column_stack([pair["estimate"], pair["std_error"]])


@pytest.mark.parametrize("name", DESIGNS)
def test_design(name):
    data = with_zone_weights(assessment())
    design = DESIGNS[name]
    data = data[data["stratum"] < 32] if design.get("method") == "brr" else data
    theirs = R["designs"]["jk2-half" if name == "supplied" else name]
    statistics = ["mean", "sd", "p25", "at_least(250)", "correlation(read2)", "regression(read2)"]
    table = tabulate(data, design, by="sex", statistics=statistics, differences="sex")
    girls = table[table["sex"] == "Girl"]
    ours = {
        **{key: table[table["statistic"] == key] for key in ("mean", "at_least(250)")},
        **{
            key: girls[girls["statistic"].str.startswith(key)][:2]
            for key in ("sd", "p25", "correlation", "regression")
        },
        "difference": table[table["statistic"] == "difference(mean)"],
        "percent": tabulate(data, design, items="for_fun", subset={"sex": "Girl"}, statistics="percent"),
        "pooled": tabulate(data, design, "read*"),
    }
    for key, rows in ours.items():
        np.testing.assert_allclose(figures(rows), expected(theirs[key]), rtol=1e-8, err_msg=key)
    assert tabulate(data, design)["design_effect"][0] == pytest.approx(theirs["design_effect"], rel=1e-8)


@pytest.mark.parametrize("rule", R["single_psu"])
def test_strata_of_one_psu(rule):
    data = assessment().query("not (stratum in [3, 7] and psu == 1)")
    table = tabulate(data, TAYLOR | {"single_psu": rule})
    np.testing.assert_allclose(figures(table), expected(R["single_psu"][rule]), rtol=1e-8)
    for method in ("jk2-half", "jk2-full", "jkn", "brr"):  # they differ only by the mean's slight curvature
        other = tabulate(
            data, TAYLOR | {"single_psu": rule, "method": method, "fay": 0.9 * (method == "brr")}
        )
        np.testing.assert_allclose(figures(other), figures(table), rtol=0.01)


def test_variance_components_match_lme4():
    table = tabulate(by="homework", statistics="components(random)").set_index(["homework", "term"])
    terms = {"stratum": "var(stratum)", "unit": "var(psu)", "school": "var(school)", "Residual": "var(pupil)"}
    for response, theirs in R["components"].items():
        cell = table.loc[response]
        np.testing.assert_allclose(figures(cell.loc[["model mean"]]), expected(theirs["mean"]), rtol=1e-5)
        for level, variance in theirs["variances"].items():
            assert cell.loc[terms[level], "estimate"] == pytest.approx(variance, abs=0.01)


def test_benjamini_hochberg_keeps_families_apart():
    p = np.array([*R["adjusted"]["p"], np.nan, 0.02])
    adjusted = benjamini_hochberg(p, np.array([1] * 8 + [0]))
    np.testing.assert_allclose(adjusted, [*R["adjusted"]["BH"], np.nan, 0.02], rtol=1e-12)


def test_hadamard_matrices_are_balanced():
    for strata in range(1, 130):
        matrix = hadamard(strata)
        assert strata < len(matrix) <= strata + 12 and (matrix[0] == 1).all()
        np.testing.assert_array_equal(matrix @ matrix.T, len(matrix) * np.eye(len(matrix)))
