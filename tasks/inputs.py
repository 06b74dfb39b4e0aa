"""Read and check everything that a run needs, before any of it starts."""

from collections.abc import Iterable, Mapping
from functools import partial

from tasks.context import Engine
from tasks.kinds import kind_of
from tasks.problems import Problems, collecting
from tasks.reading.analysis import Plan
from tasks.reading.data import read_data
from tasks.reading.dataset import Dataset
from tasks.validation import validate_data


def _named(uses: Iterable[Mapping[str, list[str]]], name: str) -> list[str]:
    return list(dict.fromkeys(column for use in uses for column in use.get(name, [])))


def load_inputs(plan: Plan, engine: Engine) -> dict[str, Dataset]:
    """Return the validated data sets, or raise every problem with them and the analyses."""
    analyses, data, problems = plan.settings.analyses, dict[str, Dataset](), list[str]()
    for name, source in plan.settings.data.items():
        columns = _named((each.columns() for each in analyses.values()), name)
        optional = _named((each.optional_columns() for each in analyses.values()), name)
        with collecting(problems):
            read = engine.step(
                f"read {name}", partial(read_data, name, source, plan.locations[name], columns, optional)
            )
            data[name] = engine.step(f"validate {name}", partial(validate_data, read, columns))
    for name, settings in analyses.items():
        if all(used in data for used in settings.columns()):
            files = ", ".join(data[used].file for used in settings.columns())
            with collecting(problems, f"Analysis '{name}'{f' of {files}' if files else ''}: "):
                engine.step(f"{name}: check", partial(kind_of(settings.kind).check, settings, data))
    if problems:
        raise Problems(problems)
    return data
