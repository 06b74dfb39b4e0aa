"""Where a run's chunks are computed: TLS files, and the cluster file of a batch queue."""

from typing import Any, Literal

from pydantic import Field

from mlstats.settings import Settings


class Tls(Settings):
    """The PEM files of a TLS connection to Dask."""

    ca_file: str
    """The certificate of the authority that signed all the others."""
    cert: str
    """This side's certificate."""
    key: str | None = None
    """Its private key, unless the certificate's file holds it."""


class Queue(Settings):
    """A cluster file: the batch jobs to ask for, each of which runs Dask workers."""

    kind: Literal["slurm", "pbs", "sge"]
    """The batch system."""
    jobs: int = Field(1, ge=1)
    """How many jobs to submit."""
    cores: int = Field(ge=1)
    """Of each job; each core runs one worker."""
    memory: str
    """Of each job, such as 16GB."""
    walltime: str | None = None
    """Of each job, such as "02:00:00"."""
    queue: str | None = None
    """The queue or partition."""
    wait: float = Field(3600, gt=0)
    """Seconds to wait for a first worker."""
    tls: bool | Tls = True
    """True makes certificates for the one run; false sends data in the clear."""
    options: dict[str, Any] = Field(default_factory=dict)
    """Further arguments of dask-jobqueue's cluster class, such as account or interface."""
