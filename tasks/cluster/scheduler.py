"""A Dask scheduler that someone else started."""

from distributed import Client

from mlstats.errors import InputError
from schemas.cluster import Tls
from tasks.cluster.remote import RemoteWorkers, security_of
from tasks.faults import Unreachable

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
                "tls://HOST:PORT "
                "with --tls-ca-file, --tls-cert and --tls-key."
            ) from None
        except OSError as error:
            reason = str(error.__cause__ or error).rpartition(">: ")[2]  # after the connector's repr
            raise Unreachable(
                f"Cannot reach the Dask scheduler at {self._address}: {reason}. "
                "Check that it "
                "is running, and its address and TLS files."
            ) from None
