"""Validate a data set against its pandera schema, and word what fails."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import filter as matching

import pandas as pd
from pandera.errors import SchemaError, SchemaErrors

from mlstats.errors import listing, suggestion
from mlstats.formula.values import as_factor, label
from mlstats.notes import Note
from schemas.hierarchy import data_schema, reuses_labels
from tasks.problems import Problems
from tasks.reading.dataset import Dataset


def describe_failure(file: str, error: SchemaError) -> str:
    """Word a failed column check whose `error` is "what is wrong. The remedy"."""
    fault, _, remedy = str(error.check.error).partition(". ")
    cases = error.failure_cases
    rows = [
        f"{row}" if pd.isna(value) else f"{row} ({label(value)!s:.40})"
        for row, value in zip(cases["index"][:5], cases["failure_case"][:5], strict=True)
    ]
    where = f"row{'s' * (len(cases) > 1)} {listing(rows, len(cases))}"
    return f"{file}: column '{error.schema.name}' {fault}: {where}. {remedy}."


def _typed(dataset: Dataset) -> pd.DataFrame:
    frame = dataset.frame.copy(deep=False)
    for name, rules in dataset.source.columns.items():
        if rules.type == "category":
            factor = as_factor(frame[name])
            if rules.values:
                factor = factor.recoded(tuple(dict.fromkeys(map(label, rules.values))), name)
            frame[name] = pd.Categorical.from_codes(factor.codes, list(factor.levels))
        elif rules.type:
            frame[name] = pd.to_numeric(frame[name])
    return frame


def validate_data(dataset: Dataset, columns: Sequence[str]) -> Dataset:
    """Check the declared rules and that `columns` exist; return the data with its stated types."""
    frame, source = dataset.frame, dataset.source
    problems = [
        f"{dataset.file}: there is no column '{name}'.{suggestion(name, dataset.available)}"
        for name in dict.fromkeys([*source.declared, *columns])
        if name not in frame and not matching(frame.columns, name)
    ]
    if frame.empty:
        raise Problems(problems or [f"{dataset.file} has no rows."])
    complete = all(level in frame for level in source.levels)
    reused = [level for level in source.levels[1:] if complete and reuses_labels(frame, source, level)]
    try:
        # pandera keeps a schema for as long as the frame it validated, and ours refers to `frame`.
        data_schema(frame, source, reused).validate(frame.copy(deep=False), lazy=True, inplace=True)
    except SchemaErrors as failed:
        problems += [describe_failure(dataset.file, error) for error in failed.schema_errors]
    if problems:
        raise Problems(problems)
    notes = [
        Note(
            "reused_labels",
            f"In {dataset.file}, {level} labels start again in each "
            f"{source.levels[source.levels.index(level) - 1]}, "
            "and are read as different units there.",
        )
        for level in reused
        if level not in source.labels
    ]
    return replace(dataset, frame=_typed(dataset), notes=(*dataset.notes, *notes))
