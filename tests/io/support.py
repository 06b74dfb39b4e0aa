"""Load data as a run does, without running anything."""

import pandas as pd
import pytest

from mlstats.errors import InputError
from mlstats.io.raw import Selection
from schemas.source import Source
from tasks.reading.analysis import read_plan
from tasks.reading.dataset import read_dataset
from tasks.reading.preparation import prepare_data
from tasks.validate import load_inputs, validate_dataset


def read(path, names=("*",), **keys):
    """A file's columns, under the keys of a data set."""
    source = Source(path=str(path), **keys)
    selection = Selection([*source.declared, *names], source.levels, filtered=bool(source.filter))
    dataset = prepare_data(
        read_dataset("data", source, str(path), selection), {}, selection, lambda *keys: str(keys)
    )
    return validate_dataset(dataset, names)


def read_text(folder, text, names=("*",), **keys):
    path = folder / "data.csv"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return read(path, names, **keys)


def load(folder, analysis):
    """The data sets of an analysis file."""
    (folder / "analysis.yaml").write_text(analysis, encoding="utf-8")
    return load_inputs(read_plan(folder / "analysis.yaml"))


def refusal(work, *arguments, **keys):
    """The message with which some input is refused."""
    with pytest.raises(InputError) as refused:
        work(*arguments, **keys)
    return str(refused.value)


def values(dataset, column):
    return [None if pd.isna(value) else value for value in dataset.frame[column]]


def note(dataset, code):
    [found] = [each.message for each in dataset.notes if each.code == code]
    return found
