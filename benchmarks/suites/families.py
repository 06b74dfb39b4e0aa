"""Discrete responses: fits against glmm, replicates against lme4 too, and growth with the rows."""

import json
import time
import warnings
from statistics import geometric_mean

import numpy as np
import pandas as pd
from scipy import special

import mlstats
from benchmarks.harness import SHARED, in_new_python, in_r, peak_megabytes, print_table, seconds

MODELS = {
    "Contraception": ("use ~ urban + age + livch + (1 | district)", "binomial"),
    "VerbAgg": ("r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)", "binomial"),
    "guImmun": ("immun ~ kid2p + mom25p + momEd + rural + pcInd81 + (1 | comm) + (1 | mom)", "binomial"),
    "grouseticks": ("TICKS ~ year + height + (1 | BROOD) + (1 | INDEX) + (1 | LOCATION)", "poisson"),
}
PISA = "low ~ escs + girl + immigrant + private + (1 | school) + (1 | country)"
_PISA_PUPILS = 600_000
_QUADRATURE = {
    "Contraception": ("use ~ urban + age + livch + (1 | district)", 9),
    "guImmun": ("immun ~ kid2p + mom25p + momEd + rural + pcInd81 + (1 | mom)", 25),
}
_REPLICATES = 100


def model_data(name: str) -> pd.DataFrame:
    """One of lme4's or mlmRev's data sets, in a form that every peer reads alike."""
    data = pd.read_csv(SHARED / "references" / f"{name}.csv")
    if name == "grouseticks":
        data["year"] = "y" + data["YEAR"].astype(str)
        data["height"] = (data["HEIGHT"] - data["HEIGHT"].mean()) / data["HEIGHT"].std()
    return data


def simulated_pisa(pupils: int) -> pd.DataFrame:
    """Low performers among so many pupils, with 30 to a school and 80 countries."""
    generator = np.random.default_rng(2018)
    schools = pupils // 30
    school = np.arange(pupils) * schools // pupils
    country = school * 80 // schools
    data = pd.DataFrame({"school": school, "country": country})
    data["escs"] = generator.normal(0, 0.5, schools)[school] + generator.normal(0, 0.8, pupils)
    data["girl"] = generator.integers(2, size=pupils)
    data["immigrant"] = generator.binomial(1, 0.12, pupils)
    data["private"] = generator.binomial(1, 0.2, schools)[school]
    predictor = data[["escs", "girl", "immigrant", "private"]] @ np.array([-0.5, -0.6, 0.4, -0.3]) - 0.7
    predictor += generator.normal(0, 1.1, schools)[school] + generator.normal(0, 0.9, 80)[country]
    return data.assign(low=generator.binomial(1, special.expit(predictor)))


def _fit(name: str, formula: str, family: str, data: pd.DataFrame, points: int = 1) -> dict[str, object]:
    import glmm

    def ours() -> mlstats.Fit:
        return mlstats.fit(formula, data, family=family, quadrature=points)

    def theirs() -> glmm.Fit:
        return glmm.fit(data, formula, family, nagq=points, anova_test="Wald")

    start = time.process_time()
    peer = theirs()
    theirs_seconds = time.process_time() - start
    ours_seconds = seconds(ours, 1)
    for _ in range(min(int(2 / theirs_seconds), 10)):  # in turns; a slow peer runs once
        theirs_seconds = min(theirs_seconds, seconds(theirs, 2))
        ours_seconds = min(ours_seconds, seconds(ours, 2))
    return {
        "Model": name,
        "Points": str(points),
        "mlstats (ms)": 1e3 * ours_seconds,
        "glmm (ms)": 1e3 * theirs_seconds,
        "glmm / mlstats": theirs_seconds / ours_seconds,
        "Our deviance less theirs": f"{ours().deviance + 2 * peer.loglik:.1e}",
    }


def _replicate(name: str, formula: str, family: str) -> dict[str, object]:
    """lme4's `refit` is what `bootMer` repeats."""
    from benchmarks.glmm_peer import refit_seconds

    refit = in_r(f"""
        suppressMessages(library(lme4))
        data <- read.csv("{SHARED / "references" / name}.csv")
        if ("YEAR" %in% names(data)) data <- transform(data, year = factor(YEAR), height = c(scale(HEIGHT)))
        model <- glmer({formula}, data, {family}); count <- if (nrow(data) > 2000) 1 else 4
        responses <- simulate(model, count, seed = 1)
        report(refit = seconds(function() lapply(responses, function(y) refit(model, y)), 1) / count)
    """)["refit"]
    fit = mlstats.fit(formula, model_data(name), family=family, quadrature=1)
    ours = seconds(lambda: mlstats.bootstrap(fit, "parametric", _REPLICATES, seed=1), 1) / _REPLICATES
    return {
        "Model": name,
        "mlstats (ms)": 1e3 * ours,
        "lme4 (ms)": 1e3 * refit,
        "lme4 / mlstats": refit / ours,
        "glmm / mlstats": refit_seconds(fit) / ours,
    }


def measure_growth(pupils: int) -> None:
    """Print the time and the peak memory of one size; run in a process of its own."""
    mlstats.fit(PISA, simulated_pisa(10_000), family="binomial")
    data = simulated_pisa(pupils)
    row: dict[str, object] = {"Rows": f"{pupils:,}"}
    for title, quadrature in (("Laplace (s)", 1), ("auto (s)", "auto")):
        start = time.process_time()
        points = mlstats.fit(PISA, data, family="binomial", quadrature=quadrature).quadrature
        row[title] = time.process_time() - start
    row["Points"] = " × ".join(map(str, points.values()))
    print(json.dumps(row | {"Peak of the process (MB)": peak_megabytes()}))


def _with_mean(rows: list[dict[str, object]], *ratios: str) -> list[dict[str, object]]:
    means = {ratio: geometric_mean(row[ratio] for row in rows) for ratio in ratios}
    return [*rows, {"Model": "geometric mean", **means}]


def main() -> None:
    warnings.simplefilter("ignore")
    rows = [_fit(name, *model, model_data(name)) for name, model in MODELS.items()]
    rows.append(_fit("simulated PISA", PISA, "binomial", simulated_pisa(_PISA_PUPILS)))
    print_table("Discrete responses: one fit by Laplace's approximation", _with_mean(rows, "glmm / mlstats"))
    rows = [_fit(name, text, "binomial", model_data(name), n) for name, (text, n) in _QUADRATURE.items()]
    print_table("Discrete responses: one fit by quadrature", rows)
    rows = [_replicate(name, *model) for name, model in MODELS.items()]
    print_table(
        "Discrete responses: one parametric replicate", _with_mean(rows, "lme4 / mlstats", "glmm / mlstats")
    )
    code = "from benchmarks.suites.families import measure_growth; measure_growth({})"
    sizes = (10_000, 100_000, 1_000_000)
    print_table("Discrete responses: growth with the rows", [in_new_python(code.format(n)) for n in sizes])
