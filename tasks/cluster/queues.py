"""Workers in SLURM, PBS or SGE jobs, through dask-jobqueue."""

import logging
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from distributed import Client, Security
from pydantic import ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from mlstats.errors import InputError, Problems
from schemas.cluster import Queue, Tls
from tasks.cluster.local import LOOPBACK
from tasks.cluster.remote import RemoteWorkers, security_of
from tasks.faults import RunError


def read_queue(path: str) -> Queue:
    """Read and validate a cluster file."""
    try:
        return Queue.model_validate(
            YAML(typ="safe", pure=True).load(Path(path).read_text(encoding="utf-8-sig"))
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
        certificate.write_text(made.tls_ca_file)
        key.write_text(made.tls_client_key)
        yield Tls(ca_file=str(certificate), cert=str(certificate), key=str(key))


async def _submit(cluster: Any, jobs: int) -> None:
    cluster.scale(jobs=jobs)
    await cluster  # or a job that the queue refuses is only logged


class QueueWorkers(RemoteWorkers):
    """The `Workers` of `--cluster`. Jobs are submitted for the first chunk, and cancelled at the end."""

    def __init__(self, queue: Queue) -> None:
        advice = "Look at the queue and the jobs' logs, or raise wait in the cluster file."
        super().__init__(queue.wait, advice, queue.jobs * queue.cores)
        try:
            import dask_jobqueue
        except ImportError:
            raise RunError("A cluster file needs dask-jobqueue. Install mlstats[jobqueue].") from None
        self.kind: str = queue.kind
        self._queue, self._class = queue, getattr(dask_jobqueue, f"{queue.kind.upper()}Cluster")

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
        return Client(cluster, set_as_default=False)

    def _arguments(self) -> dict[str, Any]:
        queue = self._queue
        arguments = queue.model_dump(include={"cores", "memory", "walltime", "queue"}, exclude_none=True)
        arguments |= {"processes": queue.cores, "job_name": "mlstats", "silence_logs": logging.CRITICAL}
        if queue.tls:
            files = queue.tls if isinstance(queue.tls, Tls) else self._started.enter_context(temporary_tls())
            arguments["security"] = security_of(files)
        scheduler = LOOPBACK | queue.options.get("scheduler_options", {})
        return arguments | queue.options | {"scheduler_options": scheduler}
