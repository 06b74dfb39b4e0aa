"""Validate a data set against its pandera schema, word what fails, and complete its account."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import pandas as pd
from pandera.errors import SchemaError, SchemaErrors

from mlstats.notes import Note
from schemas.columns import ColumnRules
from schemas.hierarchy import data_schema
from schemas.units import Units
from tasks.problems import Problems
from tasks.reading.cells import rows_with
from tasks.reading.dataset import Dataset
from tasks.reading.labelling import as_declared
from tasks.reading.needs import absent_columns


def describe_failure(file: str, error: SchemaError) -> str:
    """Word a failed column check whose `error` is "what is wrong. The remedy"."""
    fault, _, remedy = str(error.check.error).rpartition(". ")
    cases = error.failure_cases
    values = cases["failure_case"][:5]
    where = rows_with(cases["index"].array, None if values.isna().any() else values.tolist())
    return f"{file}: column '{error.schema.name}' {fault}: {where}. {remedy}."


def _reuse_notes(dataset: Dataset, units: Units) -> list[Note]:
    return [
        Note(
            "reused_labels",
            f"In {dataset.file}, {level} labels start again in each {units.keys[level][-2]}, "
            "and are read as different units there.",
        )
        for level in units.reused
        if level not in dataset.source.labels
    ]


def _typed(frame: pd.DataFrame, rules: Mapping[str, ColumnRules]) -> pd.DataFrame:
    columns = {
        name: as_declared(frame[name], rules[name]) if name in rules else frame[name] for name in frame
    }
    return pd.DataFrame(columns, frame.index, copy=False)


def validate_data(
    dataset: Dataset, columns: Sequence[str], mention: Callable[[str], str] = lambda _: ""
) -> Dataset:
    """Check the declared rules and that `columns` exist; return the data with its stated types."""
    frame, source = dataset.frame, dataset.source
    problems = absent_columns(dataset, [*source.declared, *columns], mention)
    if not len(frame):
        if problems:
            raise Problems(problems)
        return dataset  # nothing is asked of it
    rules = {name: source.rules_for(name) for name in frame.columns}
    # Categories first, since they are quicker to check; numbers last, when they are known to be numbers.
    frame = _typed(frame, {name: own for name, own in rules.items() if not own.numeric})
    units = Units(frame, source) if all(level in frame for level in source.levels) else None
    try:
        # pandera keeps a schema for as long as the frame it validated, and ours refers to `frame`.
        data_schema(frame, source, units, dataset.origins).validate(
            frame.copy(deep=False), lazy=True, inplace=True
        )
    except SchemaErrors as failed:
        problems += [describe_failure(dataset.file, error) for error in failed.schema_errors]
    if problems or units is None:
        raise Problems(problems)
    account = {
        **dataset.account,
        "units": {level: units.count(level) for level in source.levels},
        "missing": {name: int(frame[name].isna().sum()) for name in frame.columns},
    }
    return replace(
        dataset,
        frame=_typed(frame, {name: own for name, own in rules.items() if own.numeric}),
        labels={**dataset.labels, **{name: own.label for name, own in rules.items() if own.label}},
        account=account,
        notes=tuple(dict.fromkeys([*dataset.notes, *_reuse_notes(dataset, units)])),
    )
