"""Choose the workers that a run's parameters ask for."""

import logging

from mlstats.errors import InputError
from schemas.cluster import Tls
from tasks.cluster.local import LocalWorkers
from tasks.cluster.queues import QueueWorkers, read_queue
from tasks.cluster.remote import SchedulerWorkers
from tasks.cluster.threads import Workers


def choose_workers(
    workers: int | None, scheduler: str | None, tls: Tls | None, cluster: str | None
) -> Workers:
    """The workers that a run's parameters ask for. Nothing is started yet."""
    if sum(each is not None for each in (workers, scheduler, cluster)) > 1:
        raise InputError("Give only one of workers, scheduler and cluster.")
    if tls and scheduler is None:
        raise InputError("TLS files are for a scheduler: give its tls:// address too.")
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # what matters is raised
    if scheduler is not None:
        return SchedulerWorkers(scheduler, tls)
    return LocalWorkers(workers) if cluster is None else QueueWorkers(read_queue(cluster))
