"""Timing, peers and output, shared by the suites."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any

import pandas as pd

with suppress(ImportError):  # the last release, which one suite times, has no drafts
    from mlstats.compiled import drafts

    drafts.MOST_FITS = 0  # time optimised code from the start, whatever is on disk

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared" / "data"
MODELS = {
    "sleepstudy": "Reaction ~ Days + (Days | Subject)",
    "exam": "normexam ~ standLRT + sex + (standLRT | school)",
    "star_grade1": "read ~ C + p + (C | sch) + (1 | tch)",
    "egsingle": "math ~ year + (year | childid) + (year | schoolid)",
    "chem97": "score ~ gcsescore + (1 | school) + (1 | lea)",
}
_R_TIMER = """
seconds <- function(work, repeats = 3) min(replicate(repeats, sum(system.time(work())[1:2])))
report <- function(...) cat("\\n", jsonlite::toJSON(list(...), auto_unbox = TRUE, digits = NA), "\\n")
"""


def model_file(name: str) -> Path:
    """The data of one of the five models."""
    return SHARED / "models" / f"{name}.csv"


def model_data(name: str) -> pd.DataFrame:
    """That data as a frame."""
    return pd.read_csv(model_file(name))


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The least processor time of several calls, after one to warm up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def in_turns(
    ours: Callable[[], object], peer: Callable[[], object], rounds: int = 25
) -> tuple[float, float, float]:
    """The median time of each of two quick jobs, and the median of peer / ours over adjacent timings."""
    pairs = [(seconds(ours), seconds(peer)) for _ in range(rounds)]
    own, other = zip(*pairs, strict=True)
    return median(own), median(other), median(other / own for own, other in pairs)


def _last_line(command: Sequence[str], code: str) -> Any:
    done = subprocess.run(command, input=code, capture_output=True, text=True, cwd=ROOT)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return json.loads(done.stdout.strip().splitlines()[-1])


def in_r(code: str) -> Any:
    """Run R code that may call `seconds(function() ...)`, and ends with `report(name = value)`."""
    return _last_line(["Rscript", "-"], _R_TIMER + code)


def in_new_python(code: str) -> Any:
    """Run code in a fresh process; it ends by printing a line of JSON."""
    return _last_line([sys.executable, "-"], code)


def peak_megabytes() -> float:
    """This process's peak resident memory, on Linux."""
    return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def print_table(title: str, rows: Sequence[Mapping[str, object]]) -> None:
    """Print rows as Markdown, with numbers to three significant digits."""

    def cell(value: object) -> str:
        return f"{float(f'{value:.3g}'):,.12g}" if isinstance(value, float) else str(value)

    lines = [
        list(rows[0]),
        ["---"] * len(rows[0]),
        *([cell(row.get(key, "")) for key in rows[0]] for row in rows),
    ]
    print(f"\n### {title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines), flush=True)
