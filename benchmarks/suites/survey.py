"""Survey tables on the PISA 2018 file against survey, svy, lme4 and glmm; and a file of PISA's full size."""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import glmm
import numpy as np
import pandas as pd
import polars
import psutil
import svy

import mlstats
from benchmarks.harness import ROOT, SHARED, in_r, print_table, seconds
from benchmarks.simulated_pisa import PUPILS, write_pisa

_ITEMS = 24
_SLOW_ITEMS = 2  # the peers' percentiles and components are timed on the first few
_VALUES = [f"PV{value}READ" for value in range(1, 11)]
_R = """
suppressMessages({library(survey); library(lme4)})
data <- read.csv(file); items <- grep("^ST", names(data), value = TRUE); values <- sprintf("PV%dREAD", 1:10)
design <- svrepdesign(data = data, weights = ~W_FSTUWT, repweights = "W_FSTURWT",
                      type = "Fay", rho = 0.5, mse = TRUE)
by <- function(item, ...) svyby(reformulate(values), reformulate(item), design, ...)
cells <- unlist(lapply(items[1:slow], function(item) split(data, data[[item]])), recursive = FALSE)
fit <- function(cell) lmer(PV1READ ~ (1 | WVARSTRR / UNIT) + (1 | CNTSCHID), cell, REML = FALSE,
                           weights = W_FSTUWT / mean(W_FSTUWT), control = lmerControl(calc.derivs = FALSE))
report(mean = seconds(function() for (item in items) by(item, svymean), 1) / length(items),
       p50 = seconds(function() for (item in items[1:slow]) by(item, svyquantile, quantiles = 0.5), 1) / slow,
       cell = seconds(function() suppressMessages(lapply(cells, fit)), 2) / length(cells),
       first = mean(unlist(by(items[1], svymean)[1, values])))
"""


def _pisa() -> tuple[pd.DataFrame, list[str]]:
    data = pd.read_parquet(SHARED / "pisa2018" / "pupils.parquet")
    items = [name for name in data.filter(regex=r"^ST\d") if data[name].nunique() == 4][:_ITEMS]
    return data, items


def _svy_tables(data: pd.DataFrame, items: list[str]) -> float:
    replicates = svy.BrrWgts(prefix="W_FSTURWT", n_reps=80, fay_coef=0.5)
    sample = svy.Sample(polars.from_pandas(data), svy.Design(wgt="W_FSTUWT", rep_wgts=replicates))
    mean = partial(
        sample.estimation.mean, _VALUES, method="replication", variance_center="estimate", drop_nulls=True
    )
    return seconds(lambda: [mean(by=item) for item in items], 1) / len(items)


def _glmm_cell(data: pd.DataFrame, items: list[str]) -> float:
    """The model that lme4 is given, on the same cells."""
    formula = "PV1READ ~ 1 + (1 | WVARSTRR/UNIT) + (1 | CNTSCHID)"
    columns = ["PV1READ", "WVARSTRR", "UNIT", "CNTSCHID", "W_FSTUWT"]
    cells = [cell for item in items[:_SLOW_ITEMS] for _, cell in data[columns].groupby(data[item])]
    weights = [(cell["W_FSTUWT"] / cell["W_FSTUWT"].mean()).to_numpy() for cell in cells]
    fit = partial(glmm.fit, formula=formula, reml=False, satterthwaite=False)
    with warnings.catch_warnings(action="ignore"):
        return seconds(
            lambda: [fit(cell, weights=own) for cell, own in zip(cells, weights, strict=True)]
        ) / len(cells)


def _against_peers() -> None:
    data, items = _pisa()
    used = data[[*items, *_VALUES, *data.filter(like="W_FSTU"), "WVARSTRR", "UNIT", "CNTSCHID"]]
    with tempfile.TemporaryDirectory() as folder:
        used.to_csv(Path(folder) / "pisa.csv", index=False)
        r = in_r(f'file <- "{folder}/pisa.csv"; slow <- {_SLOW_ITEMS}\n{_R}')
    table = partial(mlstats.summary_table, data, design="pisa-2018", items=items)
    np.testing.assert_allclose(table(_VALUES)["estimate"][0], r["first"], rtol=1e-10)
    ours = {name: seconds(partial(table, _VALUES, statistics=[name]), 5) / _ITEMS for name in ("mean", "p50")}
    cells = len(table(_VALUES))
    one, ten = (
        seconds(partial(table, values, statistics=["components"])) / cells for values in (_VALUES[0], _VALUES)
    )
    timings = [
        ("Table of means", ours["mean"], "survey::svyby", r["mean"]),
        ("Table of means", ours["mean"], "svy", _svy_tables(used, items)),
        ("Table of medians", ours["p50"], "survey::svyquantile", r["p50"]),
        ("Variance-component cell, one score", one, "lme4", r["cell"]),
        ("Variance-component cell, one score", one, "glmm", _glmm_cell(used, items)),
        ("Variance-component cell, each of 10 plausible values", ten / 10, "lme4", r["cell"]),
    ]
    print_table(
        f"PISA 2018 Turkey: {_ITEMS} items, 81 weights and 10 plausible values, from frame to finished table",
        [
            {
                "Task": task,
                "mlstats (ms)": 1e3 * own,
                "Peer": peer,
                "Peer (ms)": 1e3 * other,
                "Ratio": other / own,
            }
            for task, own, peer, other in timings
        ],
    )


def run_analysis_file(folder: Path, *arguments: str) -> dict[str, float]:
    """Run the analysis file, watching the memory of the whole process tree."""
    command = [str(Path(sys.executable).with_name("mlstats")), "run", "analysis.yaml", *arguments]
    kept = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    environment = kept | {"PREFECT_HOME": str(folder / "prefect"), "PYTHONPATH": str(ROOT)}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak = 0
    process = psutil.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(True))))
        time.sleep(0.05)
    if process.returncode:
        raise RuntimeError(f"mlstats run ended with status {process.returncode}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return {"Processor (s)": sum(after[:2]) - sum(before[:2]), "Peak of all processes (GB)": peak / 1e9}


def _full_size() -> None:
    rows = []
    for countries in (20, 40, 80):
        with tempfile.TemporaryDirectory() as folder:
            write_pisa(Path(folder), countries)
            rows.append(
                {"Pupils": f"{countries * PUPILS:,}", "Countries": countries}
                | run_analysis_file(Path(folder), "--workers=2")
            )
    print_table(
        "A simulated PISA file: 100 items by country and sex, from file to report, on two workers", rows
    )


def main() -> None:
    """Run both parts."""
    _against_peers()
    _full_size()
