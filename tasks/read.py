"""`read_data`: fetch one data set's files, and read the columns that the run needs."""

from mlstats.errors import require_choice
from tasks.definition import task
from tasks.reading.dataset import Dataset, read_dataset
from tasks.run import Run


@task("read {name}", retries=True)
def read_data(run: Run, name: str) -> Dataset:
    """Read the data set `name` of a run's analysis file."""
    require_choice("The data set", name, run.data_sets)
    return read_dataset(
        name, run.plan.settings.data[name], run.plan.locations[name], run.needs[name].selection()
    )
