"""`store_run`: add a run to its store, whole or not at all."""

from contextlib import suppress

from tasks.definition import task
from tasks.draw import Report
from tasks.faults import StoreError
from tasks.store import StoredRun


@task("store", retries=True)
def store_run(report: Report) -> StoredRun:
    """Write the run, and delete the checkpoints that it makes needless. A failed analysis keeps its own."""
    report.draft.publish()
    with suppress(StoreError):
        for results in report.results:
            if results.error is None:
                results.analysis.checkpoint.clear()
        if report.run.plan.settings.seed is None:
            report.run.pending_seed.clear()
    return report.draft
