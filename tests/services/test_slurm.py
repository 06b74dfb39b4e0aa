"""A real SLURM of one node, from Debian's slurm-wlm and munge."""

import getpass
import re
import secrets
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.services.daemons import daemon, program
from tests.tasks.support import (
    LONG,
    assert_same_tables,
    closed_port,
    finished,
    latest,
    listens,
    running,
    saved_chunks,
    until,
)

CONFIGURATION = """
ClusterName=mlstats
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller}
SlurmdPort={node}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/ended
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=2
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=compute Nodes=ALL Default=YES State=UP
"""
CLUSTER = """
kind: slurm
jobs: 2
cores: 1
memory: 4GB
walltime: "00:20:00"
queue: compute
options:
  scheduler_options: {host: 127.0.0.1}
  worker_extra_args: [--host, 127.0.0.1, --preload, gate.py]
"""
# SLURM counts wall time in minutes, so in the jobs each chunk waits until the test gives it a ticket.
GATE = """
import os, time
from mlstats.resampling.bootstrap import BootstrapJob
def with_a_ticket(job, chunk, run=BootstrapJob.run):
    while not os.path.exists("open"):
        try:
            os.remove("ticket")
            break
        except FileNotFoundError:
            time.sleep(0.2)
    return run(job, chunk)
if BootstrapJob.run.__name__ != "with_a_ticket":  # Dask loads this file twice
    BootstrapJob.run = with_a_ticket
"""


def slurm_says(*command):
    return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.split()


@pytest.fixture
def slurm(monkeypatch):
    """Yields a function that gives the state in which each job has ended."""
    host = socket.gethostname()
    if socket.gethostbyname(host) != "127.0.0.1":
        pytest.fail(f"SLURM listens on the address of {host}. Make that 127.0.0.1 in /etc/hosts.")
    with ExitStack() as started:
        folder = Path(started.enter_context(tempfile.TemporaryDirectory(dir="/tmp")))
        folder.chmod(0o711)  # munge insists
        ports = {"controller": closed_port(), "node": closed_port()}
        text = CONFIGURATION.format(
            host=host.partition(".")[0], user=getpass.getuser(), folder=folder, **ports
        )
        (folder / "slurm.conf").write_text(text)
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(secrets.token_bytes(128))
        monkeypatch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed", "log")]
        munge = [program("munged", "munge"), "--foreground", f"--socket={folder}/munge.socket", *files]
        started.enter_context(daemon(folder, munge, (folder / "munge.socket").exists))
        controller, node = ([program(name, "slurm-wlm"), "-D"] for name in ("slurmctld", "slurmd"))
        started.enter_context(daemon(folder, controller, lambda: listens(ports["controller"])))
        started.enter_context(daemon(folder, node, lambda: slurm_says("sinfo", "-ho", "%T") == ["idle"]))
        try:
            yield lambda: dict(re.findall(r"JobId=(\d+) .*?JobState=(\w+)", (folder / "ended").read_text()))
        finally:
            for job in slurm_says("squeue", "-ho", "%i"):
                slurm_says("scancel", job)
            until(lambda: not slurm_says("squeue", "-ho", "%i"), "the queue to empty")


def test_a_bootstrap_outlasts_a_cancelled_job_and_one_at_its_wall_time(slurm, folder):
    def one_chunk_after(what):
        saved = len(saved_chunks(folder / "store"))
        (folder / "ticket").touch()
        run.until(lambda: len(saved_chunks(folder / "store")) > saved, f"a chunk after {what}")

    def has_worker(job):
        return any("Registered to" in log.read_text() for log in folder.glob(f"mlstats-job-logs/*-{job}.err"))

    (folder / "long.yaml").write_text(LONG.replace("24000", "9999"))
    (folder / "gate.py").write_text(GATE)
    (folder / "slurm.yaml").write_text(CLUSTER)
    finished(folder, "mlstats", "run", "long.yaml", "--direct", "--store", "laptop")
    with running(folder, "mlstats", "run", "long.yaml", "--cluster", "slurm.yaml", "--store", "store") as run:
        run.until(lambda: has_worker(1) and has_worker(2), "both jobs' workers")
        one_chunk_after("the start")
        slurm_says("scancel", "1")
        slurm_says("scontrol", "update", "JobId=2", "TimeLimit=1")  # SLURM itself ends it, after a minute
        run.until(lambda: slurm().get("2") == "TIMEOUT", "the wall time")
        run.until(lambda: has_worker(3) and has_worker(4), "two more jobs")
        one_chunk_after("both were replaced")
        (folder / "open").touch()
        assert run.wait() == 0 and "Traceback" not in run.output, run.output
    until(lambda: len(slurm()) == 4, "the run to cancel its jobs")
    assert (slurm()["1"], slurm()["2"]) == ("CANCELLED", "TIMEOUT")
    assert latest(folder / "store").record["analyses"]["reading"]["workers"] == "slurm"
    assert_same_tables(latest(folder / "laptop"), latest(folder / "store"))


def test_a_partition_that_does_not_exist_is_named(slurm, folder):
    (folder / "slurm.yaml").write_text(CLUSTER.replace("compute", "computer"))
    said = finished(folder, "mlstats", "run", "analysis.yaml", "--cluster", "slurm.yaml", status=1)
    assert "The queue refused a job" in said and "invalid partition specified: computer" in said
