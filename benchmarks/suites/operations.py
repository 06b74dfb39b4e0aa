"""What orchestration costs: whole commands by the clock, and Dask's cost for each chunk."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import psutil

import mlstats
from benchmarks.harness import ROOT, print_table
from flows.server.local import LocalServer
from mlstats.chunks import Job
from mlstats.resampling.bootstrap import plan_bootstrap
from tasks.cluster.local import LocalWorkers
from tasks.cluster.remote import SchedulerWorkers
from tasks.cluster.sending import chunks_per_task
from tasks.cluster.threads import Threads
from tasks.distribute import distribute
from tasks.store import Store
from tasks.store.checkpoints import Checkpoint
from tests.support import dataset
from tests.tasks.jobs import PurePython, WhoRuns

SMALL = f"""
seed: 1
data: {{sleep: {{path: {ROOT / "tests/data/sleepstudy.csv"}}}}}
analyses:
  sleep:
    kind: model
    data: sleep
    formula: Reaction ~ Days + (Days | Subject)
    bootstrap: {{replicates: 199}}
"""
EMPTY_FLOW = "from prefect import flow; flow(lambda: None, name='empty')()"
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
BIN = Path(sys.executable).parent


def clock(work: Callable[[], object]) -> float:
    """The elapsed time of one call."""
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def commands(folder: Path) -> None:
    """Time whole commands in turn, twice after a round to warm up, and keep the least."""
    (folder / "small.yaml").write_text(SMALL)
    small = [BIN / "mlstats", "run", "small.yaml", "--force"]
    demo = [BIN / "mlstats", "demo", "--force"]

    def timed(command: Sequence[Any], **variables: str) -> float:
        environment = os.environ | variables
        return clock(
            lambda: subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
        )

    embedded = {"empty": [sys.executable, "-c", EMPTY_FLOW], "small": small, "demo": demo}
    rounds = [{name: timed(command) for name, command in embedded.items()} for _ in range(3)]
    least = {name: min(each[name] for each in rounds[1:]) for name in embedded}
    server = LocalServer("schedules")
    try:
        running = {"PREFECT_API_URL": server.wait(), "PREFECT_API_AUTH_STRING": server.password}
        pairs = [(timed([*small, "--direct"]), timed(small, **running)) for _ in range(3)]
    finally:
        server.stop()
    direct, served = map(min, zip(*pairs[1:], strict=True))
    rows = [
        ("Empty Prefect flow, on its temporary server", least["empty"], "", ""),
        (
            "Small run, embedded server",
            least["small"],
            f"{least['small'] / least['empty']:.2f} times",
            "1.3 times",
        ),
        ("Demo, embedded server", least["demo"], f"{least['demo'] / least['empty']:.2f} times", "2 times"),
        ("Small run, --direct", direct, "", ""),
        ("Small run, running server", served, f"{served - direct:.1f} s more", "3 s more"),
    ]
    headings = ("Command", "Seconds", "Against its baseline", "Target, at most")
    print_table("Whole commands, by the clock", [dict(zip(headings, row, strict=True)) for row in rows])


def threads_and_processes() -> None:
    """Compare the local cluster's two kinds of worker, from a cold start, on two kinds of job."""
    fit = mlstats.fit("read ~ size + pre + (size | school) + (1 | class)", dataset("star"))
    jobs: Mapping[str, Job[Any]] = {
        "Bootstrap, 999 replicates": plan_bootstrap(fit, "residual", 999, 1),
        "Bootstrap, 30,000 replicates": plan_bootstrap(fit, "residual", 30_000, 1),
        "Pure Python": PurePython(24),
    }
    rows = []
    for name, job in jobs.items():
        chunks = dict(enumerate(job.chunks()))
        job.run(chunks[0])
        row = {"Job": name, "One thread": _drain(Threads().compute(job, chunks))}
        for heading, method in (("Two threads", "on_threads"), ("Two processes", "on_processes")):
            with closing(LocalWorkers(2)) as workers:
                row[heading] = _drain(getattr(workers, method)(job, chunks))
        rows.append(row)
    print_table("Local workers: seconds by the clock, with their start", rows)


def _drain(batches: Iterator[object]) -> float:
    return clock(lambda: list(batches))


@contextmanager
def _dask(folder: Path) -> Iterator[tuple[str, list[psutil.Process]]]:
    """A scheduler and two workers, each a process."""
    file = folder / "scheduler.json"
    worker = ["worker", "--nthreads", "1", "--no-nanny"]
    with ExitStack() as stack:
        processes = []
        for role in (["scheduler", "--port", "0"], worker, worker):
            command = [BIN / "dask", *role, *LOOPBACK, "--scheduler-file", file]
            processes.append(psutil.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            stack.callback(processes[-1].kill)
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            time.sleep(0.1)
        yield json.loads(file.read_text())["address"], processes


def scheduling(folder: Path, tasks: int = 3000) -> None:
    """Measure the processor time that an empty, checkpointed task costs each party, and project from it."""
    with _dask(folder) as (address, processes), closing(SchedulerWorkers(address, None)) as workers:
        parties = [psutil.Process(), *processes]
        distribute("warm", WhoRuns(200, pause=0.01), workers)
        checkpoint = Checkpoint(Store(folder / "store").files, "empty", False, lambda: None)
        before = [sum(each.cpu_times()[:2]) for each in parties]
        distribute("empty chunks", WhoRuns(tasks), workers, checkpoint)
        client, scheduler, *others = [
            (sum(each.cpu_times()[:2]) - start) / tasks for each, start in zip(parties, before, strict=True)
        ]
    costs = {"Scheduler": scheduler, "Flow's process": client, "Worker": sum(others)}
    print_table(
        "Processor time for each Dask task, in ms", [{who: 1000 * each for who, each in costs.items()}]
    )
    rows = []
    for chunk in (0.25, 2.5):
        for work in (1, 100):
            row: dict[str, object] = {"Chunk, s": chunk, "Job, core-hours": work}
            for count in (100, 1000):
                row[f"{count:,} workers"] = (
                    f"{_efficiency(costs, chunk, int(3600 * work / chunk), count):.0%}"
                )
            rows.append(row)
    print_table("Efficiency: a projection from those costs, not a measurement", rows)


def _efficiency(costs: Mapping[str, float], chunk: float, chunks: int, workers: int) -> float:
    """Ideal time over expected time, which the slowest party sets. Network and start-up are left out."""
    size = chunks_per_task(chunks, workers)
    tasks = -(-chunks // size)
    serial = max(costs["Scheduler"], costs["Flow's process"])
    computing = -(-tasks // workers) * (size * chunk + costs["Worker"]) + workers * serial
    return chunks * chunk / workers / max(computing, tasks * serial + size * chunk)


def main() -> None:
    """Print the tables."""
    with tempfile.TemporaryDirectory() as name:
        for variable in [each for each in os.environ if each.startswith("PREFECT_")]:
            del os.environ[variable]
        os.environ.update(
            PREFECT_HOME=f"{name}/prefect",
            PREFECT_SERVER_ANALYTICS_ENABLED="false",
            PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS="180",
            DO_NOT_TRACK="1",
            PYTHONPATH=str(ROOT),
        )
        commands(Path(name))
        threads_and_processes()
        scheduling(Path(name))
