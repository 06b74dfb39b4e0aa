"""`validate_data`: prepare and check everything that a run needs, before any of it starts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pandera.errors import SchemaError, SchemaErrors

from mlstats.data.columns import refuse_row_id
from mlstats.data.units import DataUnits, clean_ids
from mlstats.errors import InputError, Problems, collecting, listing, require_choice, suggestion
from mlstats.io.cells import rows_with
from mlstats.io.keys import ColumnRules
from mlstats.io.labelling import as_declared
from mlstats.notes import Note
from schemas.hierarchy import data_schema
from schemas.settings import Analysis
from tasks.definition import task
from tasks.kinds import kind_of
from tasks.read import read_data
from tasks.reading.analysis import Plan
from tasks.reading.dataset import Dataset
from tasks.reading.needs import absent_columns, breakdowns
from tasks.reading.preparation import note_shared_ids, prepare_data
from tasks.run import AnalysisRun, Results, Run


def describe_failure(file: str, error: SchemaError) -> str:
    """Word a failed column check whose `error` is "what is wrong. The remedy"."""
    fault, _, remedy = str(error.check.error).rpartition(". ")
    cases = error.failure_cases
    values = cases["failure_case"][:5]
    where = rows_with(cases["index"].array, None if values.isna().any() else values.tolist())
    return f"{file}: column '{error.schema.name}' {fault}: {where}. {remedy}."


def _reuse_notes(dataset: Dataset, units: DataUnits) -> list[Note]:
    return [
        Note(
            "reused_labels",
            f"In {dataset.file}, {level} labels start again in each {units.keys[level][-2]}, "
            "and are read as different units there.",
        )
        for level, labels in units.labels.items()
        if labels == "reused" and level not in dataset.source.labels
    ]


def _typed(frame: pd.DataFrame, rules: Mapping[str, ColumnRules]) -> pd.DataFrame:
    columns = {
        name: as_declared(frame[name], rules[name]) if name in rules else frame[name] for name in frame
    }
    return pd.DataFrame(columns, frame.index, copy=False)


def validate_dataset(
    dataset: Dataset, columns: Sequence[str], mention: Callable[[str], str] = lambda _: ""
) -> Dataset:
    """Check the declared rules and that `columns` exist; return the data with its stated types."""
    frame = dataset.frame
    source = dataset.source
    problems = absent_columns(dataset, [*source.declared, *columns], mention)
    if not len(frame):
        if problems:
            raise Problems(problems)
        return dataset  # nothing is asked of it
    rules = {name: source.rules_for(name) for name in frame.columns}
    # Categories first, since they are quicker to check; numbers last, when they are known to be numbers.
    frame = _typed(frame, {name: own for name, own in rules.items() if not own.numeric})
    ids = {level: clean_ids(frame[level]) for level in source.levels if level in frame}
    frame = frame.assign(**ids)
    units = DataUnits(frame, source.levels, source.labels) if len(ids) == len(source.levels) else None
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
        hierarchy=units.labels,
        notes=tuple(dict.fromkeys([*dataset.notes, *_reuse_notes(dataset, units)])),
    )


def _check_analysis(settings: Analysis, data: Mapping[str, Dataset]) -> None:
    for dataset in (data[name] for name in settings.columns()):
        rows = len(dataset.frame) if dataset.origins is None else len(np.unique(dataset.origins))
        for name in (each for each in breakdowns(settings) if each in dataset.frame):
            remedy = "Leave it out of by, or group it with cut() under derive."
            refuse_row_id(name, dataset.frame[name].nunique(), rows, remedy)
    kind_of(settings).check(settings, data)


def _unknown_levels(plan: Plan, data: Mapping[str, Dataset]) -> list[str]:
    """A mistyped level under `privacy` would leave names in the report."""
    known = [column for each in data.values() for column in (*each.available, *each.frame)]
    return [
        f"{plan.place('privacy', key)}: privacy.{key}: no data set has a column '{column}'."
        f"{suggestion(column, known)}"
        for key in ("named", "unnamed")
        for level in getattr(plan.settings.privacy, key)
        for column in ([level] if level in known else level.split(":"))
        if column not in known
    ]


class ValidData:
    """A run's data sets, by name, once they and its analyses have passed every check."""

    def __init__(self, run: Run, sets: Mapping[str, Dataset]) -> None:
        self.run = run
        self.sets = sets
        self._analyses: dict[str, AnalysisRun] = {}
        self.imputed: dict[str, Any] = {}  # what `impute_data` has made, by analysis

    def analysis(self, name: str) -> AnalysisRun:
        """One of the analyses to run on them."""
        require_choice("The analysis", name, self.run.analyses)
        if name not in self._analyses:
            self._analyses[name] = AnalysisRun(self.run, name, self.sets)
        return self._analyses[name]

    def imputation_for(self, name: str) -> str | None:
        """The imputation that an analysis is, or is fitted to."""
        settings = self.analysis(name).settings
        return name if settings.kind == "imputation" else settings.source_of_imputations

    def known_results(self, name: str) -> Results | None:
        """An analysis's results, if the store already has them."""
        return self.analysis(name).known_results()


@task("validate")
def validate_data(run: Run, datasets: Sequence[Dataset], problems: Sequence[str] = ()) -> ValidData:
    """Join, derive, filter and validate the data, and check each analysis against it.

    Every problem is raised at once, with the `problems` of any data sets that could not be read.
    """
    plan = run.plan
    read = {each.name: each for each in datasets}
    data = dict[str, Dataset]()
    found = [*problems]
    if not found and (unread := [name for name in run.data_sets if name not in read]):
        raise InputError(
            f"validate_data needs every data set. Give it read_data's result for {listing(unread)}."
        )
    for name, needs in run.needs.items():
        if name in read and all(join.data in data for join in read[name].source.join):
            with collecting(found):
                prepared = prepare_data(
                    read[name], data, needs.selection(), partial(plan.place, "data", name)
                )
                data[name] = validate_dataset(prepared, needs.required, plan.mention)

    for name, settings in plan.settings.analyses.items():
        if all(used in data for used in settings.columns()):
            data |= {used: note_shared_ids(data[used], settings) for used in settings.columns()}
            files = ", ".join(data[used].file for used in settings.columns())
            about = f"{plan.place('analyses', name)}: Analysis '{name}'{f' of {files}' if files else ''}: "
            with collecting(found, about):
                _check_analysis(settings, data)
    found = found or _unknown_levels(plan, data)
    if found:
        raise Problems(found)
    return ValidData(run, {name: data[name] for name in plan.settings.data})


def load_inputs(plan: Plan) -> Mapping[str, Dataset]:
    """Read and validate an analysis file's data, to check it without running anything."""
    run = Run(plan)
    datasets = list[Dataset]()
    problems = list[str]()
    for name in run.data_sets:
        with collecting(problems):
            datasets.append(read_data(run, name))
    return validate_data(run, datasets, problems).sets
