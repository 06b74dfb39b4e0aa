"""Workers in SLURM, PBS or SGE jobs, through dask-jobqueue."""

import asyncio
import logging
import shutil
import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Client, Security
from pydantic import ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from mlstats.errors import InputError, Problems
from mlstats.system import expand_home
from schemas.cluster import Queue, Tls
from tasks.cluster.local import NO_PAGES
from tasks.cluster.remote import RemoteWorkers, security_of
from tasks.faults import RunError
from tasks.progress import DISPLAY

JOB_LOGS = "mlstats-job-logs"
_ABSENT_SECONDS, _WATCH_SECONDS = 10.0, 0.5  # a worker that only restarts is back within the first
# A job's worker serves no status pages, which would ask for no credential, and writes only private files.
_PROLOGUE = ["umask 077", "export DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'"]
_WORKER_ARGUMENTS = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def read_queue(path: str) -> Queue:
    """Read and validate a cluster file."""
    try:
        return Queue.model_validate(
            YAML(typ="safe", pure=True).load(Path(expand_home(path)).read_text(encoding="utf-8-sig"))
        )
    except (OSError, UnicodeError, YAMLError) as error:
        raise InputError(f"Cannot read the cluster file {path}: {error}") from None
    except ValidationError as invalid:
        raise Problems(
            [
                f"{path}: {'.'.join(map(str, error['loc'])) or 'top level'}: "
                + (f"unknown key.{error['input']}" if error["type"] == "extra_forbidden" else error["msg"])
                for error in invalid.errors()
            ]
        ) from None


@contextmanager
def temporary_tls() -> Iterator[Tls]:
    """A certificate for one run, in a private folder of the working folder, where the jobs can read it."""
    made = Security.temporary()
    with tempfile.TemporaryDirectory(prefix=".mlstats-tls-", dir=Path.cwd()) as folder:
        certificate, key = Path(folder, "cert.pem"), Path(folder, "key.pem")
        key.touch(0o600)
        certificate.write_text(made.tls_ca_file)
        key.write_text(made.tls_client_key)
        yield Tls(ca_file=str(certificate), cert=str(certificate), key=str(key))


async def _submit(cluster: Any, jobs: int) -> None:
    cluster.scale(jobs=jobs)
    await cluster  # or a job that the queue refuses is only logged


async def _replace_ended_jobs(cluster: Any, jobs: int) -> None:
    """Submit a job for each whose workers came and have gone, as at its wall time.

    A job whose workers never came is not replaced, or one that cannot start would be submitted for ever.
    """
    last_seen: dict[str, float] = {}
    while True:
        await asyncio.sleep(_WATCH_SECONDS)
        now = time.monotonic()
        present = {str(each.name) for each in cluster.scheduler.workers.values()}
        for name, job in list(cluster.worker_spec.items()):
            if any(f"{name}{suffix}" in present for suffix in job.get("group", [""])):
                last_seen[name] = now
            elif now - last_seen.get(name, now) > _ABSENT_SECONDS:
                del cluster.worker_spec[name]
                DISPLAY.say("A job has ended, so another is submitted.")
                with suppress(RuntimeError):  # if the queue refuses it, the other jobs go on
                    await _submit(cluster, jobs)


class QueueWorkers(RemoteWorkers):
    """The `Workers` of `--cluster`. Jobs are submitted for the first chunk, and cancelled at the end."""

    def __init__(self, queue: Queue) -> None:
        advice = "Look at the queue and the jobs' logs, or raise wait in the cluster file."
        super().__init__(queue.wait, advice, queue.jobs * queue.cores)
        on_interrupt = signal.getsignal(signal.SIGINT)
        try:
            import dask_jobqueue
        except ImportError:
            raise RunError("A cluster file needs dask-jobqueue. Install mlstats[jobqueue].") from None
        if signal.getsignal(signal.SIGINT) is not on_interrupt:  # importing it makes Ctrl-C a silent success
            signal.signal(signal.SIGINT, on_interrupt)
        self.kind: str = queue.kind
        self._queue = queue
        self._class = getattr(dask_jobqueue, f"{queue.kind.upper()}Cluster")

    def prepare(self) -> None:
        command = self._class.job_cls.submit_command
        if not shutil.which(command):
            raise RunError(f"There is no {command} on this machine. Run mlstats on the cluster's login node.")

    def _connect(self) -> Client:
        try:
            cluster = self._started.enter_context(self._class(**self._arguments()))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"dask-jobqueue refuses the cluster file: {str(error).splitlines()[0]}"
            ) from None
        try:
            cluster.sync(_submit, cluster, self._queue.jobs)
        except RuntimeError as error:
            raise RunError(f"The queue refused a job. {error}") from None
        replacing = _replace_ended_jobs(cluster, self._queue.jobs)
        self._started.callback(asyncio.run_coroutine_threadsafe(replacing, cluster.loop.asyncio_loop).cancel)
        return Client(cluster, set_as_default=False)

    def _arguments(self) -> dict[str, Any]:
        queue = self._queue
        arguments = queue.model_dump(include={"cores", "memory", "walltime", "queue"}, exclude_none=True)
        arguments |= {"processes": queue.cores, "job_name": "mlstats", "silence_logs": logging.CRITICAL}
        if queue.tls:
            files = queue.tls if isinstance(queue.tls, Tls) else self._started.enter_context(temporary_tls())
            arguments["security"] = security_of(files)
        else:
            DISPLAY.say("With tls: false, anyone who can reach this machine can run code as you in the jobs.")
        if not self._option("log_directory"):  # a worker's log may quote data
            Path(JOB_LOGS).mkdir(0o700, exist_ok=True)
            arguments["log_directory"] = JOB_LOGS
        given = queue.options.get("scheduler_options", {})
        prologue = self._option("job_script_prologue") or self._option("env_extra") or []
        extra = self._option("worker_extra_args") or self._option("extra") or []
        merged = {
            "scheduler_options": NO_PAGES | ({"preload": []} if given.get("dashboard") else {}) | given,
            "job_script_prologue": [*_PROLOGUE, *prologue],
            "worker_extra_args": [*_WORKER_ARGUMENTS, *extra],
        }
        return arguments | queue.options | merged

    def _option(self, name: str) -> Any:
        """An argument of dask-jobqueue, from the cluster file or else from Dask's configuration."""
        configured = dask.config.get(f"jobqueue.{self.kind}.{name.replace('_', '-')}", None)
        return self._queue.options.get(name, configured)
