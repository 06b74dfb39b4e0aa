"""The statistics of a national report on the PISA 2018 file, against R's survey on the same replicates."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mlstats
from benchmarks.harness import SHARED, in_r, print_table, seconds
from benchmarks.simulated_pisa import PUPILS, write_pisa
from benchmarks.suites.survey import run_analysis_file

_READING, _MATHS = ([f"PV{value}{domain}" for value in range(1, 11)] for domain in ("READ", "MATH"))
_TABLES = 24  # as for the means of the suite `survey`
_ITEMS = ["books", *(f"books{number}" for number in range(1, _TABLES))]
_QUARTERS = "quantile_groups(ESCS, 4)"
# `each` times the first few plausible values, and scales that to all ten; `once` times them together.
_R = """
suppressMessages({library(survey); library(quantreg)})
data <- read.csv(file); values <- sprintf("PV%dREAD", 1:10); maths <- sprintf("PV%dMATH", 1:10)
build <- function() svrepdesign(data = data, weights = ~W_FSTUWT, repweights = "W_FSTURWT",
                                type = "Fay", rho = 0.5, mse = TRUE)
design <- build()
once <- function(work) seconds(work, 2)
each <- function(work, count = 2) 10 / count * seconds(function() for (v in values[1:count]) {
  design$variables$y <- data[[v]]; work(design)
}, 1)
cuts <- c(-Inf, 189.33, 262.04, 334.75, 407.47, 480.18, 552.89, 625.61, 698.32, Inf)
logit <- function(d) svyglm(I(y < 407.47) ~ ESCS + factor(sex), d, family = quasibinomial)
spread <- function(w, y) sum(w * y^2) / sum(w) - (sum(w * y) / sum(w))^2
quarters <- function(w, g) {
  o <- order(g$ESCS); share <- cumsum(w[o]) / sum(w)
  group <- findInterval(g$ESCS, g$ESCS[o][findInterval(1:3 / 4, share) + 1], left.open = TRUE)
  cell <- 10 * group + replace(g$books, is.na(g$books), 0)
  rowsum(w * as.matrix(g[values]), cell) / c(rowsum(w, cell))
}
known <- subset(design, !is.na(ESCS))
first <- design; first$variables$y <- data$PV1READ
report(
  design = once(build),
  domains = once(function() svyby(reformulate(c(values, maths, sprintf("I(%s - %s)", values, maths))),
                                  ~books, design, svymean)),
  proficiency = each(function(d) svyby(~cut(y, cuts, right = FALSE), ~books, d, svymean)),
  quarters = once(function() withReplicates(known, function(w, g) c(quarters(w, g)))),
  range = each(function(d) svyby(~y, ~books, d, svyquantile, quantiles = c(0.1, 0.9))),
  total = once(function() svyby(reformulate(values), ~books, design, svytotal)),
  standardised = each(function(d) withReplicates(d, function(w, g) {
    a <- w * (g$sex == 1); b <- w - a
    (weighted.mean(g$y, a) - weighted.mean(g$y, b)) / sqrt((spread(a, g$y) + spread(b, g$y)) / 2)
  })),
  missing = once(function() svyby(~is.na(ESCS), ~books, design, svymean)),
  logistic = each(logit),
  quantile = each(function(d) withReplicates(d, function(w, g) {
    coef(rq(y ~ ESCS + factor(sex), 0.5, cbind(g[c("y", "ESCS", "sex")], w = w), weights = w))
  }), 1),
  terms = each(function(d) regTermTest(svyglm(y ~ ESCS + factor(books), d), ~factor(books))),
  rao_scott = once(function() svychisq(~sex + books, design)),
  wald = once(function() svychisq(~sex + books, design, statistic = "Wald")),
  check = unname(SE(logit(first)))
)
"""
_REPORT = """
data: {pupils: {path: pupils.parquet}}
analyses:
  league:
    <<: &countries
      {kind: summary_table, data: pupils, outcome: PV*READ, design: pisa-2018, by: [CNT], average: true}
    statistics: [mean, p90 - p10, proficiency, logistic(below(407.47) ~ ESCS + SEX)]
    differences: {CNT: total}
  quarters:
    <<: *countries
    by: [CNT, "quantile_groups(ESCS, 4)"]
    differences: {"quantile_groups(ESCS, 4)": top - bottom}
"""
_TASKS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "domains": (
        "Two domains and their difference, by books",
        "svyby",
        {"outcome": {"reading": _READING, "maths": _MATHS}, "items": "books", "differences": "outcome"},
    ),
    "proficiency": ("Nine levels, by books", "svyby", {"items": "books", "statistics": "proficiency"}),
    "quarters": (
        "Means of quarters of ESCS, by books",
        "withReplicates",
        {"by": _QUARTERS, "items": "books"},
    ),
    "range": ("`p90 - p10`, by books", "svyquantile", {"items": "books", "statistics": "p90 - p10"}),
    "total": ("Totals, by books", "svytotal", {"items": "books", "statistics": "total"}),
    "standardised": (
        "Standardised difference",
        "withReplicates",
        {"by": "sex", "statistics": "standardised", "differences": "sex"},
    ),
    "missing": (
        "Share missing, by books",
        "svyby",
        {"outcome": None, "items": "books", "statistics": "missing(ESCS)"},
    ),
    "logistic": (
        "Logistic regression",
        "svyglm",
        {"statistics": "logistic(below(407.47) ~ ESCS + factor(sex))"},
    ),
    "quantile": (
        "Median regression",
        "withReplicates, rq",
        {"statistics": "quantile_regression(p50 ~ ESCS + factor(sex))"},
    ),
    "terms": ("Wald tests of terms", "regTermTest", {"statistics": "wald(regression(ESCS + factor(books)))"}),
    "rao_scott": ("Rao-Scott test", "svychisq", {"outcome": None, "statistics": "rao_scott(sex, books)"}),
    "wald": ("Wald test of association", "svychisq", {"outcome": None, "statistics": "wald(sex, books)"}),
}


def _pisa() -> pd.DataFrame:
    data = pd.read_parquet(SHARED / "pisa2018" / "pupils.parquet")
    data = data.rename(columns={"ST004D01T": "sex", "ST013Q01TA": "books"})
    data = data[["sex", "books", "ESCS", "CNTSCHID", *_READING, *_MATHS, *data.filter(like="W_FSTU")]].copy()
    return data.assign(**{name: np.roll(data["books"], shift) for shift, name in enumerate(_ITEMS)}).copy()


def _repeated(arguments: dict[str, Any], count: int) -> dict[str, Any]:
    """Ask for a table, or a test, of each of several columns like `books`."""
    if "items" in arguments:
        return arguments | {"items": _ITEMS[:count]}
    if "(sex, books)" in (test := arguments["statistics"]):
        return arguments | {"statistics": [test.replace("books", name) for name in _ITEMS[:count]]}
    return arguments


def _against_r() -> None:
    data = _pisa()
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder) / "pisa.csv", index=False)
        r = in_r(f'file <- "{folder}/pisa.csv"\n{_R}')
    table = partial(mlstats.summary_table, data, outcome=_READING, design="pisa-2018")
    first = table(outcome=_READING[0], **_TASKS["logistic"][2])
    np.testing.assert_allclose(first["std_error"], r["check"], rtol=1e-4)
    rows = []
    for key, (task, peer, arguments) in _TASKS.items():
        alone = seconds(partial(table, **_repeated(arguments, 1)), 7)
        row = {
            "Task": task,
            "In R": peer,
            "R (ms)": 1e3 * r[key],
            "Alone (ms)": 1e3 * alone,
            "Ratio": r[key] / alone,
            "With svrepdesign": (r["design"] + r[key]) / alone,
        }
        many = {f"Each of {_TABLES} (ms)": "", "Its ratio": ""}
        if _repeated(arguments, 1) != _repeated(arguments, 2):
            each = seconds(partial(table, **_repeated(arguments, _TABLES))) / _TABLES
            many = dict(zip(many, (1e3 * each, r[key] / each), strict=True))
        rows.append(row | many)
    print_table("PISA 2018 Turkey: 81 weights and 10 plausible values, from frame to finished table", rows)


def _full_size() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_pisa(Path(folder), 80)
        (Path(folder) / "analysis.yaml").write_text(_REPORT, encoding="utf-8")
        row = {"Pupils": f"{80 * PUPILS:,}", "Countries": 80} | run_analysis_file(Path(folder), "--direct")
    print_table(
        "A simulated PISA file: a league, levels, quarters and a logistic regression, to the report", [row]
    )


def main() -> None:
    """Run both parts."""
    _against_r()
    _full_size()
