"""Read and check everything that a run needs, before any of it starts."""

from functools import partial

import numpy as np

from mlstats.formula.values import refuse_row_id
from schemas.settings import Analysis
from tasks.context import Engine
from tasks.kinds import kind_of
from tasks.problems import Problems, collecting
from tasks.reading.analysis import Plan
from tasks.reading.data import read_data
from tasks.reading.dataset import Dataset
from tasks.reading.groupings import breakdowns
from tasks.reading.needs import Needs, find_needs
from tasks.reading.preparation import prepare_data
from tasks.reading.shared_ids import note_shared_ids
from tasks.validation import validate_data


def _load(plan: Plan, engine: Engine, name: str, needs: Needs, earlier: dict[str, Dataset]) -> Dataset:
    selection, place = needs.selection(), partial(plan.place, "data", name)

    def read() -> Dataset:
        dataset = read_data(name, plan.settings.data[name], plan.locations[name], selection)
        return prepare_data(dataset, earlier, selection, place)

    dataset = engine.step(f"read {name}", read)
    return engine.step(f"validate {name}", partial(validate_data, dataset, needs.required, plan.mention))


def _check(settings: Analysis, data: dict[str, Dataset]) -> None:
    for used in settings.columns():
        for name in breakdowns(settings):
            if name in (frame := data[used].frame):
                rows = len(frame) if (origins := data[used].origins) is None else len(np.unique(origins))
                refuse_row_id(
                    name,
                    frame[name].nunique(),
                    rows,
                    "Leave it out of by, or group it with cut() under derive.",
                )
    kind_of(settings.kind).check(settings, data)


def load_inputs(plan: Plan, engine: Engine) -> dict[str, Dataset]:
    """Return the validated data sets, or raise every problem with them and the analyses."""
    data, problems = dict[str, Dataset](), list[str]()
    for name, needs in find_needs(plan.settings).items():
        if all(join.data in data for join in plan.settings.data[name].join):
            with collecting(problems):
                data[name] = _load(plan, engine, name, needs, data)
    for name, settings in plan.settings.analyses.items():
        if all(used in data for used in settings.columns()):
            data |= {used: note_shared_ids(data[used], settings) for used in settings.columns()}
            files = ", ".join(data[used].file for used in settings.columns())
            about = f"{plan.place('analyses', name)}: Analysis '{name}'{f' of {files}' if files else ''}: "
            with collecting(problems, about):
                engine.step(f"{name}: check", partial(_check, settings, data))
    if problems:
        raise Problems(problems)
    return {name: data[name] for name in plan.settings.data}
