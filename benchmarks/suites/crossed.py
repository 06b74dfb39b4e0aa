"""Crossed models against glmm, their replicates against lme4 too, and a district of a million rows."""

import json
import resource
import time
import warnings
from functools import partial
from statistics import geometric_mean

import numpy as np
import pandas as pd

import mlstats
from benchmarks.harness import SHARED, in_new_python, in_r, in_turns, peak_megabytes, print_table, seconds

_STAR = "math ~ gr + sx + black + cltype"
_DISTRICT = "y ~ x + year + (1 | pupil) + (1 | teacher) + (1 | school)"
MODELS = {
    "Penicillin": ("Penicillin", "diameter ~ 1 + (1 | plate) + (1 | sample)"),
    "ScotsSec": ("ScotsSec", "attain ~ verbal * sex + (1 | primary) + (1 | second)"),
    "STAR": ("star", f"{_STAR} + (1 | id) + (1 | tch) + (1 | sch)"),
    "STAR with slopes": ("star", "math ~ yrs + cltype + (1 + yrs | id) + (1 | tch) + (1 + yrs | sch)"),
    "InstEval": ("InstEval", "y ~ service + lectage + studage + (1 | s) + (1 | d) + (1 | dept)"),
}
_LME4_REPLICATES = {"Penicillin": 50, "ScotsSec": 20, "STAR": 1}
_PEER_SECONDS = 45  # of processor time, after which glmm's fit of the district is stopped


def district(pupils: int, seed: int = 1) -> pd.DataFrame:
    """Simulate four years in schools of 625 pupils and 25 teachers.

    Each year a pupil gets a new teacher, and one in twenty moves to one of the twenty nearest schools.
    """
    generator = np.random.default_rng(seed)
    schools = pupils // 625
    moves = generator.integers(-10, 11, (pupils, 4)) * (generator.random((pupils, 4)) < 0.05)
    school = ((np.arange(pupils)[:, None] // 625 + moves.cumsum(axis=1)) % schools).ravel()
    pupil, year = np.divmod(np.arange(4 * pupils), 4)
    teacher = 25 * school + generator.integers(0, 25, len(school))
    data = pd.DataFrame({"pupil": pupil, "teacher": teacher, "school": school, "year": year})
    data["x"] = generator.normal(size=len(data))
    data["y"] = 0.5 * data["x"] + 0.3 * year + 0.6 * generator.normal(size=len(data))
    for name, sd in (("pupil", 0.7), ("teacher", 0.25), ("school", 0.3)):
        data["y"] += sd * generator.normal(size=data[name].max() + 1)[data[name]]
    return data


def _data(name: str) -> pd.DataFrame:
    return pd.read_csv(SHARED / "references" / f"{MODELS[name][0]}.csv")


def _fit(name: str, formula: str, data: pd.DataFrame) -> dict[str, object]:
    import glmm

    jobs = (lambda: mlstats.fit(formula, data).estimates, partial(glmm.fit, data, formula))
    ours, peer = in_turns(*jobs)[:2] if len(data) < 10_000 else (seconds(jobs[0]), seconds(jobs[1], 1))
    return {
        "Model": name,
        "Rows": f"{len(data):,}",
        "Ours (ms)": 1e3 * ours,
        "glmm (ms)": 1e3 * peer,
        "glmm / ours": peer / ours,
    }


def _replicate(name: str, count: int) -> dict[str, object]:
    from benchmarks.glmm_peer import refit_seconds

    file, formula = MODELS[name]
    lme4 = in_r(f"""
        suppressMessages(library(lme4))
        model <- lmer({formula}, read.csv("{SHARED / "references" / file}.csv"))
        report(replicate = seconds(function() bootMer(model, fixef, {count}, seed = 1), 1) / {count})
    """)["replicate"]
    fit = mlstats.fit(formula, _data(name))
    replicates = 10 * count
    parametric, residual = (
        seconds(partial(mlstats.bootstrap, fit, method, replicates, seed=1), 2) / replicates
        for method in ("parametric", "residual")
    )
    times = {"Parametric (ms)": 1e3 * parametric, "Residual (ms)": 1e3 * residual}
    glmm = refit_seconds(fit, min(count, 5))
    return {"Model": name, **times, "lme4 / ours": lme4 / parametric, "glmm / ours": glmm / parametric}


def measure_district(program: str) -> None:
    """Print the time and memory of one fit; run in a process of its own."""
    if program == "glmm":
        import glmm

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (_PEER_SECONDS + 5, _PEER_SECONDS + 5))
        fit = partial(glmm.fit, formula=_DISTRICT)
    else:
        fit = partial(mlstats.fit, _DISTRICT)
    fit(district(2_500))
    data = district(250_000)
    start = time.process_time()
    fit(data)
    print(json.dumps({"Seconds": time.process_time() - start, "Peak memory (MB)": peak_megabytes()}))


def _large(program: str) -> dict[str, object]:
    try:
        return {"Program": program} | in_new_python(
            f"from {__name__} import measure_district; measure_district({program!r})"
        )
    except RuntimeError as error:
        if str(error).strip():  # a process that runs out of time says nothing
            raise
        return {"Program": program, "Seconds": f"stopped after {_PEER_SECONDS}"}


def main() -> None:
    warnings.simplefilter("ignore")
    fits = [_fit(name, MODELS[name][1], _data(name)) for name in list(MODELS)[1:]]
    fits.append(_fit("Simulated district", _DISTRICT, district(25_000)))
    print_table("One warm fit, from data frame to standard errors", fits)
    replicates = [_replicate(name, count) for name, count in _LME4_REPLICATES.items()]
    means = {key: geometric_mean(row[key] for row in replicates) for key in ("lme4 / ours", "glmm / ours")}
    print_table("One bootstrap replicate", [*replicates, {"Model": "geometric mean", **means}])
    print_table("A simulated district of a million rows", [_large("mlstats"), _large("glmm")])
