"""`run_chunks`: compute one job on the run's workers, saving each chunk as it arrives.

A job is one task that hands plain chunks to Dask. Prefect's own Dask runner would need an API server
within reach of every worker.
"""

from contextlib import closing
from typing import Any, TypeVar

from mlstats.chunks import Job
from mlstats.errors import require_choice
from tasks.cluster.threads import Workers
from tasks.definition import progress, say, task
from tasks.fit import Model
from tasks.store.checkpoints import Checkpoint

Result = TypeVar("Result")


class Finished:
    """What a job gave."""

    def __init__(self, job: str, result: Any) -> None:
        self.job = job
        self.result = result


def distribute(name: str, job: Job[Result], workers: Workers, checkpoint: Checkpoint | None = None) -> Result:
    """Run those of a job's chunks that the checkpoint lacks, and combine them all."""
    chunks = job.chunks()
    saved = checkpoint.job(name, chunks) if checkpoint else None
    parts = dict(saved.parts) if saved else {}
    if parts:
        say(f"{name}: resuming, with {len(parts):,} of {len(chunks):,} chunks already done")
    rest = {position: chunk for position, chunk in enumerate(chunks) if position not in parts}
    with progress(name, sum(map(len, chunks))) as advance:
        advance(sum(len(chunks[position]) for position in parts))
        if rest:
            with closing(workers.compute(job, rest)) as batches:
                for batch in batches:
                    if saved:
                        saved.save(batch)
                    parts.update(batch)
                    advance(sum(len(chunks[position]) for position in batch))
    return job.combine([parts[position] for position in range(len(chunks))])


@task("{model.name}: {job}", retries=True)
def run_chunks(model: Model, job: str) -> Finished:
    """Run one of `model.jobs`. A further try, or a further run, does only the chunks that are left."""
    require_choice("The job", job, model.jobs)
    analysis = model.analysis
    planned = model.fitted.jobs[job]()
    return Finished(
        job, distribute(f"{model.name}: {job}", planned, analysis.run.workers, analysis.checkpoint)
    )
