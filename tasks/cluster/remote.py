"""Workers on other machines, which must be there and have this very mlstats."""

import gc
import warnings
from collections.abc import Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from distributed import Client, KilledWorker, Security
from distributed.versions import VersionMismatchWarning

from mlstats.chunks import Batches, Job
from mlstats.errors import InputError, listing
from mlstats.remote import IDENTITY, WrongVersion
from mlstats.system import expand_home
from schemas.cluster import Tls
from tasks.cluster.sending import send_job
from tasks.faults import RunError, Unreachable

_REMEDY = "Install this machine's mlstats on the scheduler and every worker, and restart them."


def security_of(tls: Tls) -> Security:
    """Dask's settings for TLS files, the same in every role."""
    tls = Tls(**{name: path and expand_home(path) for name, path in tls})
    for path in filter(None, (tls.ca_file, tls.cert, tls.key)):
        if not Path(path).is_file():
            raise InputError(f"The TLS file {path} does not exist.")
    files = {
        f"tls_{role}_{part}": path
        for role in ("client", "scheduler", "worker")
        for part, path in (("cert", tls.cert), ("key", tls.key))
    }
    return Security(tls_ca_file=tls.ca_file, require_encryption=True, **files)


def _ask(client: Client, name: str) -> dict[str, Any]:
    """A module's constant on every machine, or the error. The question needs only the standard library."""
    answers = client.run(resolve_name, name, on_error="return")
    try:
        scheduler = client.run_on_scheduler(resolve_name, name)
    except (ImportError, AttributeError) as error:
        scheduler = error
    return {"the scheduler": scheduler, **{f"worker {address}": each for address, each in answers.items()}}


def check_versions(client: Client) -> None:
    """Refuse a cluster on which any machine lacks mlstats, or has another."""
    answers = _ask(client, "mlstats.remote:IDENTITY")
    wrong = {who: each for who, each in answers.items() if each != IDENTITY and not isinstance(each, OSError)}
    if not wrong:  # a worker that has just died is Dask's to deal with
        return
    versions = _ask(client, "mlstats:__version__")
    machines = dict[str, list[str]]()
    for who, answer in wrong.items():
        version = answer if isinstance(answer, str) else versions.get(who)
        machines.setdefault(f"mlstats {version}" if isinstance(version, str) else "no mlstats", []).append(
            who
        )
    found = "; ".join(f"{what} on {listing(whose)}" for what, whose in machines.items())
    raise RunError(f"This machine has mlstats {IDENTITY}, but there is {found}. {_REMEDY}")


class RemoteWorkers:
    """What a scheduler and a batch queue share. A subclass says how to connect."""

    def __init__(self, wait: float, absent: str, expected: int = 1) -> None:
        self._wait = wait
        self._absent = absent
        self._expected = expected
        self._client: Client | None = None
        self._started = ExitStack()

    def compute(self, job: Job[Any], chunks: Mapping[int, range]) -> Batches:
        """Check the workers again, since they may have changed, and run the chunks."""
        try:
            yield from self._outlasting_workers(job, dict(chunks))
        except WrongVersion as error:
            raise RunError(f"After the run began, {error}. {_REMEDY}") from None
        except Unreachable:
            raise
        except OSError as error:
            raise Unreachable(f"The connection to the Dask cluster was lost: {error}") from None

    def _outlasting_workers(self, job: Job[Any], left: dict[int, range]) -> Batches:
        """Send the job again whenever its workers have all gone, for as long as each lot gets some done."""
        while left:
            client = self._ready()
            before = len(left)
            workers = max(self._expected, sum(client.nthreads().values()))
            try:
                with closing(send_job(client, job, dict(left), workers)) as batches:
                    for batch in batches:
                        for position in batch:
                            del left[position]
                        yield batch
            except (CancelledError, KilledWorker):
                if len(left) == before or client.status != "running":
                    raise

    def close(self) -> None:
        """Disconnect, and stop whatever was started."""
        self._client = None
        with suppress(OSError, AssertionError):  # the scheduler may have gone, or a job never started
            self._started.close()

    def _connect(self) -> Client:
        raise NotImplementedError

    def _ready(self) -> Client:
        if self._client is None or self._client.status != "running":
            self.close()
            gc.collect()  # finalising a failed Client takes a lock that a starting one holds
            with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):
                self._client = self._started.enter_context(self._connect())
        try:
            self._client.wait_for_workers(1, timeout=self._wait)
        except TimeoutError:
            raise RunError(f"No worker came within {self._wait:g} s. {self._absent}") from None
        check_versions(self._client)
        return self._client


_CONNECT_SECONDS, _WORKER_SECONDS = 5, 30


class SchedulerWorkers(RemoteWorkers):
    """The `Workers` of `--scheduler`. They are left running."""

    kind = "scheduler"

    def __init__(self, address: str, tls: Tls | None) -> None:
        super().__init__(_WORKER_SECONDS, f"Start one with: dask worker {address}")
        if tls and address.startswith("tcp://"):
            raise InputError(f"With TLS files the scheduler's address starts with tls://, unlike {address}.")
        self._address = address if "://" in address else f"{'tls' if tls else 'tcp'}://{address}"
        self._security = security_of(tls) if tls else None

    def prepare(self) -> None:
        self._ready()

    def _connect(self) -> Client:
        try:
            return Client(
                self._address, security=self._security, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (TypeError, ValueError) as error:
            raise InputError(
                f"Cannot use the scheduler {self._address}: {error}. Write tcp://HOST:PORT, or "
                "tls://HOST:PORT with --tls-ca-file, --tls-cert and --tls-key."
            ) from None
        except OSError as error:
            reason = str(error.__cause__ or error).rpartition(">: ")[2]  # after the connector's repr
            raise Unreachable(
                f"Cannot reach the Dask scheduler at {self._address}: {reason}. Check that it is running, "
                "and its address and TLS files."
            ) from None
