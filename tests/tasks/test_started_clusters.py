"""Clusters that a run starts and stops: the local one, and batch queues.

Stand-ins for a batch system's commands run each job script here; tests/services has a real SLURM.
"""

import asyncio
import os
import ssl
import sys
import threading
from contextlib import closing, suppress

import httpx
import psutil
import pytest
from distributed import Security, rpc

from mlstats.errors import InputError
from tasks.cluster.choice import choose_workers
from tasks.distribute import distribute
from tasks.faults import RunError
from tests.support import ROOT
from tests.tasks.jobs import WhoRuns
from tests.tasks.support import alive, listening_hosts, listening_ports, until

SUBMIT = f"""#!{sys.executable}
import shutil, subprocess, sys
script = shutil.copy(sys.argv[-1], "job.sh")
quiet = dict(stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(subprocess.Popen(["sh", script], start_new_session=True, **quiet).pid)
"""
CANCEL = f"#!{sys.executable}\nimport os, sys\nos.killpg(int(sys.argv[-1]), 9)\n"
LOOPBACK = """
  scheduler_options: {host: 127.0.0.1}
  worker_extra_args: [--host, 127.0.0.1]
  nanny: false
"""


def install(folder, **commands):
    for name, script in commands.items():
        (folder / name).write_text(script)
        (folder / name).chmod(0o755)


@pytest.fixture
def login_node(tmp_path, monkeypatch):
    install(tmp_path, sbatch=SUBMIT, qsub=SUBMIT, scancel=CANCEL, qdel=CANCEL)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    return tmp_path


def queue(folder, kind="slurm", more=""):
    text = f"kind: {kind}\ncores: 1\nmemory: 2GB\nwalltime: '00:07:00'\n{more}\noptions:{LOOPBACK}"
    (folder / "cluster.yaml").write_text(text)
    return closing(choose_workers(None, None, None, "cluster.yaml"))


def own_ports():
    """Where this process and those that it started listen."""
    return set(listening_ports([psutil.Process(), *psutil.Process().children(recursive=True)]))


def assert_strangers_are_turned_away(ports):
    """No port answers Dask in the clear, or with another certificate, or serves a page."""
    foreign = Security.temporary().get_connection_args("client")
    foreign["ssl_context"].verify_mode = ssl.CERT_NONE  # so that it is the listener that must refuse

    async def ask(address, arguments):
        async with rpc(address, connection_args=arguments, timeout=0.3) as remote:
            return await remote.identity()

    async def ask_all():
        ways = (("tcp", {}), ("tls", foreign))
        asked = [ask(f"{way}://127.0.0.1:{port}", arguments) for port in ports for way, arguments in ways]
        return await asyncio.gather(*asked, return_exceptions=True)

    assert ports and all(isinstance(answer, OSError) for answer in asyncio.run(ask_all()))
    for port in ports:
        for page in ("health", "metrics"):
            with suppress(httpx.TransportError):
                assert httpx.get(f"http://127.0.0.1:{port}/{page}", trust_env=False).status_code == 404


def test_a_short_job_stays_on_threads_and_a_long_one_moves_to_processes(monkeypatch):
    monkeypatch.setattr("tasks.cluster.local.CPU_COUNT", 2)
    before = own_ports()
    with closing(choose_workers(2, None, None, None)) as workers:
        short = distribute("short", WhoRuns(4), workers)
        assert own_ports() <= before
        monkeypatch.setattr("tasks.cluster.local._WORTH_PROCESSES", 0.5)
        long = distribute("long", WhoRuns(12, pause=0.25), workers)
        processes = [psutil.Process(int(each)) for each in set(long["process"][2:])]
        assert set(listening_hosts(processes)) == {"127.0.0.1"}
        assert_strangers_are_turned_away(own_ports() - before)
    assert set(short["process"]) == set(long["process"][:2]) == {os.getpid()} and not short["copy"].any()
    assert list(long["start"]) == list(range(12))
    assert len(processes) == 2 and not alive(processes)


def test_the_local_cluster_stops_without_waiting_for_a_chunk():
    release = threading.Event()
    ended = []

    class Stuck(WhoRuns):
        def run(self, chunk):
            if chunk.start:
                ended.append(release.wait(25))
            return super().run(chunk)

    workers = choose_workers(2, None, None, None)
    chunks = {0: range(1), 1: range(1, 2)}
    with closing(workers), closing(workers.compute(Stuck(2), chunks)) as batches:
        assert list(next(batches)) == [0]
    assert not ended
    release.set()


@pytest.mark.parametrize(
    ("kind", "directive"),
    [("slurm", "#SBATCH -t 00:07:00"), ("pbs", "#PBS -l walltime=00:07:00"), ("sge", "#$ -l h_rt=00:07:00")],
)
def test_a_queue_runs_chunks_over_tls_and_its_jobs_are_cancelled(login_node, kind, directive):
    before = own_ports()
    with queue(login_node, kind) as workers:
        workers.prepare()
        assert not (login_node / "job.sh").exists()
        found = distribute("job", WhoRuns(3), workers)
        process = psutil.Process(int(found["process"][0]))
        assert_strangers_are_turned_away(own_ports() - before)
    script = (login_node / "job.sh").read_text()
    assert directive in script and "tls://127.0.0.1" in script
    assert list(found["start"]) == [0, 1, 2] and process.pid != os.getpid()
    until(lambda: not alive([process]), "the job to be cancelled")
    assert not list(login_node.glob(".mlstats-tls-*"))
    assert (login_node / "mlstats-job-logs").stat().st_mode & 0o077 == 0


def test_a_job_that_ends_is_replaced_and_the_work_goes_on(login_node, monkeypatch):
    monkeypatch.setattr("tasks.cluster.queues._ABSENT_SECONDS", 0.1)
    job = WhoRuns(8, pause=0.3)
    parts = {}
    with queue(login_node, more="wait: 200") as workers:
        for batch in workers.compute(job, dict(enumerate(job.chunks()))):
            parts |= batch
            if len(parts) - len(batch) < 3 <= len(parts):
                psutil.Process(int(parts[min(parts)]["process"][0])).kill()
    found = job.combine([parts[position] for position in range(8)])
    assert list(found["start"]) == list(range(8)) and len(set(found["process"])) == 2


@pytest.mark.parametrize(
    ("sbatch", "message"),
    [
        ("echo 'invalid partition' >&2; exit 1", "(?s)refused a job.*invalid partition"),
        ("echo 1", "No worker came"),
    ],
)
def test_a_job_that_is_refused_or_never_starts_is_reported(login_node, sbatch, message):
    install(login_node, sbatch=f"#!/bin/sh\n{sbatch}\n", scancel="#!/bin/sh\n")
    with queue(login_node, more="wait: 0.5\ntls: false") as workers, pytest.raises(RunError, match=message):
        distribute("job", WhoRuns(1), workers)


def test_cluster_files_are_checked(login_node, monkeypatch):
    with pytest.raises(InputError, match="Did you mean 'jobs'"):
        queue(login_node, more="job: 2")
    monkeypatch.setenv("PATH", "")
    for kind in ("slurm", "pbs", "sge"):
        with pytest.raises(RunError, match="login node"):
            choose_workers(None, None, None, str(ROOT / f"deployments/clusters/{kind}.yaml")).prepare()
