"""Variance-component cells against dense matrices, planned designs, and Longford's efficiency study."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import mlstats
from mlstats.simulation.efficiency import efficiency_job, named_plan
from tests.support import by_term, shared
from tests.survey.support import PAIRED, assessment, tabulate

TRUTH = {"pupil": 1.0, "school": 0.12, "psu": 0.03}


@pytest.mark.parametrize("strata", ["fixed", "random"])
def test_a_lumpy_cell_matches_dense_matrices(strata):
    data = assessment()
    data["kept"] = (data["school"] % 5 == 1) & (data.index % 2 == 0)
    cell = data[data["kept"]]
    assert cell["unit"].nunique() < 64
    table = tabulate(data, subset={"kept": True}, statistics=f"components({strata})")
    ours, errors = by_term(table), by_term(table, "std_error")
    w = (cell["weight"] / cell["weight"].mean()).to_numpy()
    y = cell["read1"].to_numpy()
    parts = [1.0 * np.equal.outer(*[cell[name].to_numpy()] * 2) for name in ("stratum", "unit", "school")]
    variances = ours.to_numpy()[2:]
    inverse = np.linalg.inv(np.tensordot(variances, [*parts, np.diag(1 / w)], 1))
    moved = [inverse @ part for part in (*parts, np.diag(1 / w))]
    information = [[np.trace(a @ b) / 2 for a in moved] for b in moved]
    np.testing.assert_allclose(errors[2:], np.sqrt(np.diag(np.linalg.inv(information))), rtol=1e-8)
    sampled = variances * [strata == "random", 1, 1, 1]
    best = np.linalg.solve(np.tensordot(sampled, [*parts, np.diag(1 / w)], 1), np.ones(len(y)))
    plain = w @ np.tensordot(sampled, [*parts, np.eye(len(y))], 1) @ w / len(y) ** 2
    np.testing.assert_allclose(ours[:2], [best @ y / best.sum(), w @ y / len(y)], rtol=1e-9)
    np.testing.assert_allclose(errors[:2] ** 2, [1 / best.sum(), plain], rtol=1e-8)


def test_levels_that_cannot_be_told_apart_are_merged():
    data = assessment()
    data["first"] = ~data["school"].duplicated()
    table = tabulate(data, subset={"first": True}, statistics="components")
    assert table["estimate"].isna().tolist() == [False] * 4 + [True, False]
    assert set(table["flag"]) == {"merged_levels"}
    schools_are_psus = tabulate(design=PAIRED | {"method": "jkn", "psu": "school"}, statistics="components")
    assert "var(psu)" not in set(schools_are_psus["term"]) and set(schools_are_psus["flag"]) == {""}


def test_every_tiny_cell_gets_an_answer_or_a_flag():
    data = assessment()[:600]
    data = data[data["stratum"] < data["stratum"].max()]
    data["cell"] = np.random.default_rng(1).geometric(0.02, len(data))
    table = tabulate(data, by=["cell"], statistics="components")
    assert (table["std_error"].gt(0) | table["flag"].ne("")).all()
    one_psu = tabulate(data, by=["unit"], statistics="components")
    assert one_psu["std_error"].isna().all()


def test_a_balanced_plan_has_the_textbook_error():
    plan = {"strata": 10, "psus": 2, "schools": 3, "pupils": 20}
    variance = 0.03 / 20 + 0.12 / 60 + 1 / 1200
    for strata, more in (("fixed", 0), ("random", 0.5 / 10)):
        table = mlstats.planned_standard_error(TRUTH | {"var(stratum)": 0.5}, plan, strata)
        np.testing.assert_allclose(table["std_error"] ** 2, variance + more)
        np.testing.assert_allclose(table["design_effect"], (variance + more) / (1.65 / 1200))
    with pytest.raises(mlstats.InputError, match="Did you mean 'school'"):
        mlstats.planned_standard_error({"pupil": 1, "schools": 1}, plan)


def test_the_lumpy_plan_is_table_5():
    printed = pd.read_csv(shared("papers/lumpy_design.csv"))[["stratum", "psu", "pupils"]]
    pd.testing.assert_frame_equal(named_plan("lumpy"), printed)


def test_table_6_within_its_own_simulation_error():
    study = mlstats.efficiency_study("lumpy", replicates=2000, seed=1)
    ours = study.summary.set_index("estimator")
    printed = {
        "plain mean": (0.00273, 0.07478),
        "simple-random SE": (0.05601, 0.00215),
        "model mean": (-0.00078, 0.07110),
        "model SE": (0.07301, 0.00649),
        "model SE of the plain mean": (0.07740, 0.00885),
        "jackknife mean": (0.00268, 0.07498),
        "jackknife SE": (0.07603, 0.01396),
    }
    for name, (mean, sd) in printed.items():  # he made 200 runs
        assert ours.loc[name, "mean"] == pytest.approx(mean, abs=3 * sd / 200**0.5)
        assert sd == pytest.approx(ours.loc[name, "sd"], rel=4 / 400**0.5)
    assert ours.loc["jackknife SE", "df"] == pytest.approx(14.4, abs=3) and ours.loc["model SE", "df"] > 35
    planned = mlstats.planned_standard_error(TRUTH, study.plan)["std_error"]
    np.testing.assert_allclose(ours.loc[["plain mean", "model mean"], "sd"], planned, rtol=0.05)


def test_table_4_and_the_lumpy_subsample():
    study = mlstats.efficiency_study("all-students", replicates=500, seed=1)
    ours = study.summary.set_index("estimator")
    assert (study.plan["pupils"].sum(), len(study.plan)) == (3076, 392)
    assert ours.loc["jackknife SE", "mean"] == pytest.approx(0.03762, rel=0.05)
    assert ours.loc["model SE", "mean"] == pytest.approx(0.03599, rel=0.05)
    assert ours.loc["model SE", "sd"] < 0.85 * ours.loc["jackknife SE", "sd"]
    plans = [
        mlstats.efficiency_study("all-students", subsample=True, replicates=2, seed=seed).plan
        for seed in range(20)
    ]
    assert np.mean([plan["pupils"].sum() for plan in plans]) == pytest.approx(3076 * 0.35 * 0.3, rel=0.1)


def test_the_study_does_not_depend_on_its_chunks():
    job = efficiency_job(named_plan("lumpy"), None, "fixed", 12, 5)
    pieces = [job.run(chunk)["values"] for chunk in (range(1), range(1, 12))]
    np.testing.assert_array_equal(np.vstack(pieces), job.run(range(12))["values"])
    assert (replace(job, seed=6).run(range(1))["values"] != pieces[0]).all()
