"""Kenward-Roger and CR2, against pbkrtest and clubSandwich."""

import numpy as np

import mlstats
from benchmarks.harness import MODELS, in_new_python, in_r, model_data, model_file, print_table, seconds
from mlstats.model.corrections.choice import corrected

_OPTIONS = {"Kenward-Roger": {"df": "kenward-roger"}, "CR2": {"robust": "CR2"}}
# Each gives every coefficient's standard error and df from the fitted `model`; and how often to time it.
_PEERS = {
    "Kenward-Roger": (
        "pbkrtest",
        """adjusted <- vcovAdj(model); each <- diag(ncol(adjusted))
        list(se = sqrt(diag(as.matrix(adjusted))), df = apply(each, 1, Lb_ddf, vcov(model), adjusted))""",
        1,
    ),
    "CR2": (
        "clubSandwich",
        'test <- coef_test(model, vcov = "CR2"); list(se = test$SE, df = test$df_Satt)',
        3,
    ),
}


def _against_peer(method: str) -> dict[str, object]:
    package, code, repeats = _PEERS[method]
    peer = in_r(f"""
        suppressMessages({{library(lme4); library({package})}}); data <- read.csv("{model_file("exam")}")
        refit <- function() lmer({MODELS["exam"]}, data); model <- refit()
        correct <- function() {{ {code} }}
        taken <- seconds(function() found <<- correct(), {repeats})
        report(correction = taken, fit = seconds(refit), se = unname(found$se), df = unname(found$df))
    """)
    data = model_data("exam")
    fit = mlstats.fit(MODELS["exam"], data, **_OPTIONS[method])
    fixed = fit.estimates.query("kind == 'fixed'")
    if not np.allclose([fixed["std_error"], fixed["df"]], [peer["se"], peer["df"]], rtol=1e-3, atol=0):
        raise RuntimeError(f"{method} differs from {package}")
    each = np.eye(len(fixed))
    ours = seconds(lambda: corrected(fit._estimate, method)[0].linear_combinations(each, 0.95), 20)
    whole = seconds(lambda: mlstats.fit(MODELS["exam"], data, **_OPTIONS[method]), 20)
    return {
        "Method": method,
        "Peer": package,
        "Ours (ms)": 1e3 * ours,
        "Peer (s)": peer["correction"],
        "Peer / ours": peer["correction"] / ours,
        "With the fit (ms)": 1e3 * whole,
        "Peer with lmer / ours": (peer["correction"] + peer["fit"]) / whole,
    }


def _on_chem97(method: str) -> dict[str, object]:
    found = in_new_python(f"""
import json, mlstats
from benchmarks.harness import MODELS, model_data, peak_megabytes, seconds
data = model_data("chem97")
taken = seconds(lambda: mlstats.fit(MODELS["chem97"], data, **{_OPTIONS[method]}))
print(json.dumps([taken, peak_megabytes()]))
""")
    return {
        "Method": method,
        "With the fit (ms)": 1e3 * found[0],
        "Peak memory of the process (MB)": found[1],
    }


def main() -> None:
    print_table("Standard errors and df of every coefficient, on exam", list(map(_against_peer, _PEERS)))
    print_table("The same on chem97", list(map(_on_chem97, _PEERS)))
