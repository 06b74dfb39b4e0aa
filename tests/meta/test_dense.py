"""The models that metafor lacks, against a dense likelihood that shares no code with them."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize

import mlstats
from tests import dense
from tests.meta.studies import MODEL_A, metadat, paper_arms, paper_table, star, star_pupils
from tests.support import by_term

LINE = ["Intercept", "size"]


def line(size):
    return np.column_stack([np.ones(len(size)), size])


def check(fit, y, x, covariance, search=True):
    """`covariance(estimates)` is V. The fit must give its deviance and GLS, and no search may do better."""
    estimates = by_term(fit.estimates)
    reml = fit.method == "reml"
    p = x.shape[1]
    v = covariance(estimates)
    weighted = np.linalg.solve(v, x).T
    assert fit.converged and fit.deviance == approx(dense.deviance(y, x, v, reml), abs=1e-6)
    assert list(estimates[:p]) == approx(np.linalg.solve(weighted @ x, weighted @ y), rel=1e-6)
    assert np.allclose(fit.covariance, np.linalg.inv(weighted @ x), rtol=1e-6)

    def moved(factors):
        """Scale each SD, and shrink or stretch each correlation within its range."""
        trial = estimates[p:].copy()
        factors = pd.Series(factors, estimates.index[p:])
        for term in trial.index:
            if term.startswith("var"):
                trial[term] *= np.exp(factors[term])
        for term in [term for term in trial.index if term.startswith("cov")]:
            effects, level = term[4:-1].split(" | ")
            own = [f"var({effect} | {level})" for effect in effects.split(", ")]
            correlation = np.clip(estimates[term] / estimates[own].prod() ** 0.5, -1 + 1e-12, 1 - 1e-12)
            trial[term] = np.tanh(np.arctanh(correlation) + factors[term]) * trial[own].prod() ** 0.5
        return dense.deviance(y, x, covariance(trial), reml)

    if search:
        assert minimize(moved, np.full(len(estimates) - p, 0.1), tol=1e-4).fun > fit.deviance - 1e-5


def part(estimates, level, effects, groups, z):
    return (groups[:, None] == groups) * (z @ dense.fitted_matrix(estimates, level, effects) @ z.T)


def between(estimates, study, z):
    return part(estimates, "study", LINE, study, z)


def simulated_study(seed, schools, classes):
    rng = np.random.default_rng(seed)
    room = np.repeat(np.arange(schools * classes), 5)
    school = room // classes
    size = rng.integers(0, 15, schools * classes)[room]
    pre = rng.normal(100, 15, len(room))
    noise = (
        rng.normal(0, 6, schools)[school]
        + rng.normal(0, 5, schools * classes)[room]
        + rng.normal(0, 8, len(room))
    )
    return pd.DataFrame(
        {
            "school": school,
            "class": room % classes,
            "size": size,
            "pre": pre,
            "score": 40 - 0.3 * size + 0.4 * pre + noise,
        }
    )


@pytest.mark.parametrize(("method", "multiple"), [("ml", False), ("reml", True)])
def test_two_pupil_level_studies_with_their_own_levels_and_covariates(method, multiple):
    a = simulated_study(1, 5, 3)
    b = simulated_study(2, 6, 2)
    arms = paper_arms()
    pupils = {
        "A": mlstats.pupil_study(
            "score ~ size + pre + (1 | school) + (1 | class)", a, hierarchy=["school", "class"]
        ),
        "B": mlstats.pupil_study("score ~ size + (1 | school)", b),
    }
    fit = mlstats.meta_analysis(MODEL_A, arms, "v", method, pupils=pupils, estimate_multiple=multiple)
    scaled = [
        each.assign(study=name, y=(each["score"] - each["score"].mean()) / pupils[name].scale)
        for name, each in (("A", a), ("B", b))
    ]
    rows = pd.concat([arms.astype({"study": str}), *scaled])
    study, school, room = (rows[name].to_numpy() for name in ("study", "school", "class"))
    in_a = (study == "A")[:, None] * 1.0
    in_b = (study == "B")[:, None] * 1.0
    z = line(rows["size"])

    def covariance(e):
        errors = rows["v"].fillna(0) * e.get("var(Residual)", 1.0)
        errors += in_a[:, 0] * e["var(Residual | study[A])"] + in_b[:, 0] * e["var(Residual | study[B])"]
        own = [("A:school", school, in_a), ("A:class", 10 * school + room, in_a), ("B:school", school, in_b)]
        return (
            np.diag(errors)
            + between(e, study, z)
            + sum(part(e, level, LINE[:1], *rest) for level, *rest in own)
        )

    x = np.column_stack([z, np.where(study == "A", rows["pre"] - a["pre"].mean(), 0)])
    check(fit, rows["y"].to_numpy(), x, covariance)
    assert dict(fit.n_units) == {"study": 10, "A:school": 5, "A:class": 15, "B:school": 6}


def test_the_papers_combined_model_on_all_of_star():
    arms = paper_arms()
    pupils = star_pupils()
    fit = mlstats.meta_analysis(MODEL_A, arms, "v", "ml", pupils={"STAR": star()})
    rows = pd.concat(
        [arms, pupils.assign(study=9, y=(pupils["read"] - pupils["read"].mean()) / star().scale)]
    )
    study, school, room = (rows[name].to_numpy() for name in ("study", "school", "class"))
    e = by_term(fit.estimates)
    z = line(rows["size"])
    v = between(e, study, z) + part(e, "school", LINE, school, z) + part(e, "class", LINE[:1], room, z[:, :1])
    v[np.diag_indices_from(v)] += rows["v"].fillna(e["var(Residual | study[STAR])"])
    x = np.column_stack([z, (rows["pre"] - pupils["pre"].mean()).fillna(0)])
    assert fit.deviance == approx(dense.deviance(rows["y"].to_numpy(), x, v, False), abs=1e-6)


def test_arms_and_contrasts_share_a_model():
    table = paper_table()[["study", "comparison", "size", "n", "adjusted_mean", "pooled_sd"]]
    small, large = (table[table["study"] >= 6][start::2] for start in (0, 1))
    contrasts = small.drop(columns="adjusted_mean").assign(
        difference=small["adjusted_mean"] - large["adjusted_mean"].to_numpy(),
        n_reference=large["n"].to_numpy(),
        reference_size=large["size"].to_numpy(),
    )
    studies = mlstats.standardise(pd.concat([table[table["study"] < 6], contrasts]))
    fit = mlstats.meta_analysis(MODEL_A, studies, versus={"size": "reference_size"})
    rows = studies.data
    z = line(rows["size"]) - np.nan_to_num(
        line(rows["reference_size"]) * (rows[["reference_size"]] * 0 + 1).to_numpy()
    )
    v = 1 / rows["n"] + (1 / rows["n_reference"]).fillna(0)
    check(fit, rows["y"].to_numpy(), z, lambda e: np.diag(v) + between(e, rows["study"].to_numpy(), z))
    with pytest.raises(mlstats.InputError, match=r"Study 6 .* versus"):
        mlstats.meta_analysis(MODEL_A, studies)


def test_differences_from_a_shared_arm_do_not_depend_on_which_arm_it_is():
    fits = [
        mlstats.meta_analysis(
            MODEL_A,
            mlstats.standardise(paper_table(), origin="reference", reference=arm),
            versus={"size": "reference_size"},
        )
        for arm in ("first", "last")
    ]
    assert list(fits[0].estimates["term"]) == ["size", "var(size | study)"]
    assert list(fits[0].estimates["estimate"]) == approx(list(fits[1].estimates["estimate"]), rel=1e-7)
    # The same likelihood as arms with a fixed origin for every comparison.
    arms = paper_arms().assign(origin=lambda rows: rows["study"].astype(str) + rows["comparison"])
    x = np.column_stack([arms["size"], pd.get_dummies(arms["origin"])]).astype(float)
    v = np.diag(arms["v"]) + part(
        by_term(fits[0].estimates), "study", ["size"], arms["study"].to_numpy(), x[:, :1]
    )
    assert fits[0].deviance == approx(dense.deviance(arms["y"].to_numpy(), x, v, True), abs=1e-6)


def test_categorical_treatments_in_arms_and_contrasts():
    rng = np.random.default_rng(3)
    study = np.repeat(np.arange(12), 2)
    rows = pd.DataFrame({"study": study, "arm": ["aide", "small"] * 12, "v": rng.uniform(0.01, 0.03, 24)})
    rows = rows.assign(y=rng.normal(0, 0.5, 24), against=np.where(study > 5, "regular", None))
    rows["arm"] = pd.Categorical(
        rows["arm"].mask((study < 6) & (rows["arm"] == "aide"), "regular"), ["regular", "aide", "small"]
    )
    fit = mlstats.meta_analysis("y ~ arm + (arm || study)", rows, "v", versus={"arm": "against"})
    z = np.column_stack([study < 6, rows["arm"] == "aide", rows["arm"] == "small"]) * 1.0
    effects = ["Intercept", "arm[aide]", "arm[small]"]
    check(fit, rows["y"].to_numpy(), z, lambda e: np.diag(rows["v"]) + part(e, "study", effects, study, z))


def test_an_estimated_multiple_of_the_sampling_variances():
    arms = paper_arms()
    fit = mlstats.meta_analysis(MODEL_A, arms, "v", "ml", estimate_multiple=True)
    x = line(arms["size"])
    study = arms["study"].to_numpy()
    check(
        fit, arms["y"].to_numpy(), x, lambda e: np.diag(arms["v"] * e["var(Residual)"]) + between(e, study, x)
    )


def test_study_weights_scale_the_random_effects():
    arms = paper_arms().assign(quality=lambda rows: 0.5 + rows["study"] % 3)
    fit = mlstats.meta_analysis(MODEL_A, arms, "v", study_weights="quality")
    x = line(arms["size"])
    study = arms["study"].to_numpy()
    z = x / np.sqrt(arms[["quality"]].to_numpy())
    check(fit, arms["y"].to_numpy(), x, lambda e: np.diag(arms["v"]) + between(e, study, z))
    e = by_term(fit.estimates)
    shrunken = fit.study_effects()["shrunken"]
    u = fit.residuals("study").query("effect == 'size'")["estimate"].to_numpy()
    assert list(shrunken) == approx(e["size"] + u / np.sqrt(0.5 + np.arange(1, 9) % 3))


@pytest.mark.parametrize("n", [50, None])
def test_an_external_variance_is_an_extra_study_with_no_fixed_part(n):
    trials = metadat("bcg")
    external = {"var(Intercept | trial)": {"estimate": 0.05, "studies": 4, "n": n}}
    fit = mlstats.meta_analysis("yi ~ 1 + (1 | trial)", trials, "vi", external=external)
    y = np.append(trials["yi"], [0.05**0.5] * 4)
    x = np.append(np.ones(13), np.zeros(4))[:, None]
    v = np.append(trials["vi"], [1 / n if n else 0] * 4)
    check(fit, y, x, lambda e: np.diag(v + e["var(Intercept | trial)"]))
    assert (fit.n_obs, fit.n_studies, dict(fit.n_units), len(fit.residuals())) == (13, 13, {"trial": 13}, 13)
    assert len(fit.study_effects()) == 13 and fit.leave_one_out()["estimate"].notna().all()


def test_external_information_on_the_level_one_multiple():
    arms = paper_arms()
    fit = mlstats.meta_analysis(
        "y ~ size",
        arms,
        "v",
        "ml",
        estimate_multiple=True,
        external={"var(Residual)": {"estimate": 2, "studies": 10}},
    )
    assert by_term(fit.estimates)["var(Residual)"] == approx((fit.q_test.statistic + 20) / 40)


def test_outcomes_and_shared_arms_together_where_some_studies_lack_an_outcome():
    rng = np.random.default_rng(5)
    table = pd.MultiIndex.from_product(
        [range(9), ["maths", "reading"], list("abc")], names=["study", "outcome", "arm"]
    ).to_frame(index=False)
    table = table.assign(
        n=20 + 7 * table["study"] + 9 * (table["arm"] == "b"), mean=rng.normal(0, 0.6, 54), sd=1.0
    )
    table = table[(table["study"] % 3 > 0) | (table["outcome"] == "reading")].sample(frac=1, random_state=1)
    rows = mlstats.standardise(table, origin="reference", reference="a").data
    fit = mlstats.meta_analysis("y ~ outcome + (outcome | study)", rows, outcome_correlation=0.6)
    study = rows["study"].to_numpy()
    arm = rows["arm"].to_numpy()
    reading = (rows["outcome"] == "reading").to_numpy()
    sampling = (1 / (20 + 7 * study) + (arm[:, None] == arm) / rows["n"].to_numpy()) * np.where(
        reading[:, None] == reading, 1, 0.6
    )
    x = line(reading)

    def covariance(e):
        return sampling * (study[:, None] == study) + part(
            e, "study", ["Intercept", "outcome[reading]"], study, x
        )

    check(fit, rows["y"].to_numpy(), x, covariance)
    e = by_term(fit.estimates)
    errors = (sampling * (study[:, None] == study)) @ np.linalg.solve(covariance(e), rows["y"] - x @ e[:2])
    assert list(fit.residuals()["estimate"]) == approx(errors)
    boot = mlstats.bootstrap(fit, "parametric", 2000, seed=1).estimates[:2]
    assert np.allclose(boot["std_error"], fit.estimates["std_error"][:2], rtol=0.08)
    assert (boot["bias"].abs() < 0.1 * boot["std_error"]).all()


def test_leaving_out_a_study_is_fitting_without_it():
    arms = paper_arms()
    pupils = {"A": mlstats.pupil_study("score ~ size + pre + (1 | school)", simulated_study(1, 5, 3))}
    left = (
        mlstats.meta_analysis(MODEL_A, arms, "v", pupils=pupils).leave_one_out(workers=2).set_index("study")
    )
    for study, rest in (("A", {"data": arms}), ("3", {"data": arms[arms["study"] != 3], "pupils": pupils})):
        direct = by_term(mlstats.meta_analysis(MODEL_A, variance="v", **rest).estimates)
        assert list(by_term(left.loc[study])[direct.index]) == approx(list(direct), rel=1e-6)
    assert by_term(left.loc["A"], "reason")["pre"] == "only this study informs it"


def test_a_pupil_level_studys_own_effect_is_that_of_its_own_model():
    fit = mlstats.meta_analysis(MODEL_A, paper_arms(), "v", "ml", pupils={"STAR": star()})
    own = fit.study_effects().iloc[-1]
    alone = star().estimates.set_index("term").loc["size"]
    assert [own["estimate"], own["std_error"]] == approx([alone["estimate"], alone["std_error"]], rel=0.02)


def test_eggers_test_does_not_depend_on_where_the_treatment_is_centred():
    tests = [
        mlstats.meta_analysis(MODEL_A, paper_arms().eval(f"size = size + {shift}"), "v").egger_test()
        for shift in (0, 15)
    ]
    assert tests[0].statistic == approx(tests[1].statistic, rel=1e-5)
