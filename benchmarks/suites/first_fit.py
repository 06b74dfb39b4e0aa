"""From starting the interpreter to a printed fit, just after an install, against R with lme4."""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import median

from benchmarks.harness import MODELS, ROOT, SHARED, model_file, print_table

_REFERENCES = SHARED / "references"
_FITS = {
    "Nested": (model_file("sleepstudy"), MODELS["sleepstudy"], "gaussian"),
    "Crossed": (_REFERENCES / "ScotsSec.csv", "attain ~ verbal + (1 | primary) + (1 | second)", "gaussian"),
    "Binomial": (_REFERENCES / "Contraception.csv", "use ~ urban + age + (1 | district)", "binomial"),
}
_ROUNDS = 3


def _install(folder: Path) -> dict[str, Path]:
    """Install the last commit in each way, beside the dependencies that are here already."""
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    url = f"git+{ROOT.resolve().as_uri()}"
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", folder, url], check=True)
    sources = {"wheel": str(next(folder.glob("*.whl"))), "git URL": url}
    for name, source in sources.items():
        subprocess.run([*pip, "install", "--no-deps", "--target", folder / name, source], check=True)
    return {name: folder / name for name in sources}


def _seconds(command: Sequence[str], folder: Path, variables: Mapping[str, str]) -> float:
    """A command's processor time."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, check=True, capture_output=True, cwd=folder, env=os.environ | dict(variables))
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _measure(name: str, source: str, installed: Path) -> dict[str, object]:
    file, formula, family = _FITS[name]
    read = f"import pandas; data = pandas.read_csv({str(file)!r})"
    ours = f"{read}; import mlstats; print(mlstats.fit({formula!r}, data, family={family!r}))"
    glmm = f"{read}; import glmm; print(glmm.fit(data, {formula!r}, {family!r}).summary())"
    call = "lmer(" if family == "gaussian" else f"glmer(family = {family}, "
    lme4 = f"library(lme4); summary({call}{formula}, read.csv('{file}', stringsAsFactors = TRUE)))"
    rounds = []
    for _ in range(_ROUNDS):
        kernels = installed.with_name("kernels")
        shutil.rmtree(kernels, ignore_errors=True)
        # With nothing on the path, no compiler or linker can be found.
        variables = {"PATH": "", "PYTHONPATH": str(installed), "MLSTATS_CACHE_DIR": str(kernels)}
        times = [_seconds([sys.executable, "-c", code], installed, variables) for code in (ours, ours, glmm)]
        rounds.append([*times, _seconds(["Rscript", "-e", lme4], installed, {})])
    first, later, peer, r = map(median, zip(*rounds, strict=True))
    return {
        "Model": name,
        "From": source,
        "First ever (s)": first,
        "Later (s)": later,
        "R (s)": r,
        "First / R": first / r,
        "glmm (s)": peer,
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        installed = _install(Path(folder))
        rows = [_measure(name, "wheel", installed["wheel"]) for name in _FITS]
        rows.insert(1, _measure("Nested", "git URL", installed["git URL"]))
    print_table("A new process that reads a file, fits and prints", rows)
