"""`tabulate_results`: turn a fit and its finished jobs into validated tables."""

from collections.abc import Sequence
from dataclasses import asdict

import pandas as pd

from mlstats.errors import InputError, listing
from schemas.results import NOTES
from tasks.definition import task
from tasks.distribute import Finished
from tasks.fit import Model
from tasks.run import Results


@task("{model.name}: tabulate", retries=True)
def tabulate_results(model: Model, finished: Sequence[Finished] = ()) -> Results:
    """Make an analysis's tables, check each against its definition, and keep them until the run is stored."""
    analysis = model.analysis
    done = {each.job: each.result for each in finished}
    if waiting := [job for job in model.jobs if job not in done]:
        raise InputError(f"'{model.name}' has jobs that run_chunks has not done: {listing(waiting)}.")
    outcome = model.fitted.tabulate(done)
    notes = pd.DataFrame(map(asdict, dict.fromkeys(outcome.notes)), columns=list(NOTES.columns))
    tables = {
        name: analysis.settings.table(name).conform(frame.assign(analysis=model.name))
        for name, frame in {**outcome.tables, NOTES.name: notes}.items()
    }
    analysis.checkpoint.save_tables(tables)
    return analysis.computed(tables)
