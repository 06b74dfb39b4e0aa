"""Every meta-analytic value in ../shared/data/pooling/references.csv, from metafor and clubSandwich."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import mlstats
from mlstats.meta.effect_sizes.clusters import Clustering
from tests.support import by_term, shared

RANDOM = "yi ~ 1 + (1 | id)"
COUNTS = {"events": "ai", "non_events": "bi", "events_reference": "ci", "non_events_reference": "di"}
BINARY = {
    "OR": {"measure": "log_odds_ratio"},
    "RR": {"measure": "log_risk_ratio"},
    "RD": {"measure": "risk_difference"},
    "OR2DL": {"measure": "effects"},
    "OR2DN": {"measure": "effects", "odds_conversion": "cox"},
    "PBIT": {"measure": "effects", "odds_conversion": "probit"},
}


@cache
def read(name):
    return pd.read_csv(shared(f"pooling/{name}"))


def coefficients(table):
    """By R's name for the term, and the quantity."""
    names = {"(standard error)": "sqrt(vi)", "(variance)": "vi"}
    return {
        (
            names.get(row["term"], re.sub(r"[\[\]]", "", row["term"]).replace("grade", "factor(grade)")),
            quantity,
        ): value
        for row in table.to_dict("records")
        for quantity, value in row.items()
    }


def univariate(table, count):
    variance = table.loc[table["term"].str.startswith("var("), "estimate"].sum()
    return coefficients(table) | {("model", "tau2"): variance, ("model", "k"): count}


def by_row(columns):
    return {(f"row {i}", name): x for name, values in columns.items() for i, x in enumerate(values, 1)}


def dependent(data, analysis):
    sat = "ets" in data
    fixed = "outcome + ets" if sat else "design + attrition" if "moderators" in analysis else "1"
    levels = "study" if "only" in analysis else "study/id" if sat else "study/effect"
    rho = re.search(r"rho (0\.\d+)", analysis)
    robust = re.search(r"CR\d", analysis)
    fit = mlstats.meta_analysis(
        f"yi ~ {fixed} + (1 | {levels})",
        data,
        "vi",
        sampling_correlation=rho and float(rho[1]),
        robust=robust and robust[0],
    )
    x = fit._evidence.plain.fixed.values
    variances = fit.estimates.query("kind == 'variance'")["estimate"]
    found = coefficients(fit.estimates) | {
        ("model", "Q"): fit.q_test.statistic,
        ("model", "log_likelihood"): (np.linalg.slogdet(x.T @ x)[1] - fit.deviance) / 2,
        ("var(study)", "estimate"): variances.iloc[0],
        (f"var({levels})", "estimate"): variances.iloc[-1],
    }
    if fixed != "1":
        test = fit.wald_test(["outcome", "ets"] if sat else "design")
        term = "outcomeverbal = ets" if sat else "designNon-random, non-matched = designRandomized"
        values = (test.statistic, test.df, test.denominator_df, test.p_value)
        found |= {(term, name): x for name, x in zip(("F", "df1", "df2", "p_value"), values, strict=True)}
    return found


def selection(fit, steps):
    found = fit.selection_model(steps=steps)
    table = found.estimates.assign(term=["Intercept", "var(", *(f"weight above {step}" for step in steps)])
    return univariate(table, found.bands["n_effects"].sum()) | {
        ("model", "log_likelihood"): -found.deviance / 2,
        ("model", "lrt"): found.test.statistic,
        ("model", "lrt_df"): found.test.df,
        ("model", "lrt_p_value"): found.test.p_value,
    }


def writing(data, analysis):
    formula = "yi ~ 1" if "EE" in analysis.split() else RANDOM
    formula = formula.replace("~ 1", "~ factor(grade)") if "moderator" in analysis else formula
    method, robust = re.search("DL|PM", analysis), re.search(r"CR\d", analysis)
    fit = mlstats.meta_analysis(
        formula, data, "vi", method[0] if method else "reml", robust=robust and robust[0]
    )
    if analysis in ("PET", "PEESE"):
        return univariate(fit.pet_peese().estimates.query("model == @analysis"), fit.n_studies)
    if analysis.startswith("trim"):
        found = fit.trim_and_fill("left", analysis.split()[-2])
        return univariate(found.estimates, len(data) + found.n_added) | {
            ("model", "studies_added"): found.n_added
        }
    if analysis.startswith("step"):
        return selection(fit, [float(step) for step in re.findall(r"0\.\d+", analysis)])
    if analysis.startswith("Q-profile"):
        limits = fit.q_profile.drop(columns="term").mul([1, 100], axis=0)
        return coefficients(limits.assign(term=["tau2", "I2 (%)"]))
    return univariate(fit.estimates, fit.n_studies)


def standardised(sheet, **options):
    effects = mlstats.standardise(sheet, **options)
    fit = mlstats.meta_analysis("y ~ 1 + (1 | study)", effects)
    found = by_row({"yi": effects.data["y"], "vi": effects.data["v"]}) | univariate(
        fit.estimates, fit.n_studies
    )
    return found | (coefficients(fit.back_transformed) if fit.measure == "fisher_z" else {})


def ratings(data, analysis):
    return standardised(data.assign(study=data.index), columns={"r": "ri", "n": "ni"}, measure="fisher_z")


def tables(data, analysis):
    return standardised(data, columns={"study": "author", **COUNTS}, **BINARY[analysis.split()[-1]])


def cluster_trials(data, analysis):
    size = data["cluster_size"]
    sheet = data.assign(
        study=[1, 2, 3], n=data["clusters_treated"] * size, n_reference=data["clusters_control"] * size
    )
    corrected, naive = (
        mlstats.standardise(sheet, columns={"effect": "d_naive"} | ignored, measure="effects").data
        for ignored in ({}, {"icc": None})
    )
    designs = [
        Clustering(row.cluster_size, row.icc, row.n + row.n_reference, 2) for row in sheet.itertuples()
    ]
    found = {"d_total": corrected["y"], "variance": corrected["v"], "variance_ignoring_clusters": naive["v"]}
    simulated = {"simulated_mean": corrected["y"], "simulated_variance": corrected["v"]}
    return by_row(found | simulated | {"df": [design.df for design in designs]})


FILES = {
    "dropout.csv": (dependent, 89),
    "sat_coaching.csv": (dependent, 38),
    "writing_to_learn.csv": (writing, 140),
    "course_ratings.csv": (ratings, 51),
    "self_management.csv": (tables, 120),
    "cluster_trials.csv": (cluster_trials, 18),
}


def tolerance(analysis, term, quantity, theirs):
    if quantity.startswith("simulated"):  # of a million trials, which check the formulas only roughly
        return {"rel": 0.015}
    if analysis.startswith("step") and quantity in ("std_error", "lower", "upper"):
        return {"rel": 1e-3} if quantity == "std_error" else {"abs": 1e-3 * 1.96 * theirs[term, "std_error"]}
    return {"rel": 1e-4, "abs": 1e-10 if quantity in ("tau2", "estimate") else 0}


@pytest.mark.parametrize("name", FILES)
def test_every_value(name):
    compute, count = FILES[name]
    wrong = []
    answers = read("references.csv").query("data == @name")
    assert len(answers) == count
    for analysis, rows in answers.groupby("analysis"):
        ours = compute(read(name), analysis)
        theirs = rows.set_index(["term", "quantity"])["value"]
        wrong += [
            (analysis, *key, ours[key], value)
            for key, value in theirs.items()
            if ours[key] != approx(value, **tolerance(analysis, *key, theirs))
        ]
    assert not wrong


def test_the_dropout_reviews_false_finding_is_noted_and_goes_with_robust_errors():
    data = read("dropout.csv")
    naive = mlstats.meta_analysis("yi ~ outcome_type + (1 | study)", data, "vi")
    assert {"dependent_effects", "within_study_heterogeneity"} <= {note.code for note in naive.notes}
    robust = mlstats.meta_analysis("yi ~ outcome_type + (1 | study)", data, "vi", robust="CR2")
    assert (
        by_term(naive.estimates, "p_value").iloc[1]
        < 0.01
        < 0.3
        < by_term(robust.estimates, "p_value").iloc[1]
    )
