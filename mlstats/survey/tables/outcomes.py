"""Read a table's outcomes, and notice plausible values that are misused."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mlstats.arrays import Floats
from mlstats.errors import InputError, listing
from mlstats.notes import Note
from mlstats.survey.columns import listed, numbers
from mlstats.survey.design.presets import plausible_columns
from mlstats.survey.design.scales import PLAUSIBLE_VALUE, domain_named, domain_of
from mlstats.survey.design.studies import Preset

OUTCOME = "outcome"
_ROWS_COMPARED = 20


@dataclass(frozen=True)
class Outcome:
    """One variable, as a column or as its plausible values. Only one of several has a name."""

    name: str | None
    columns: Sequence[str]

    @property
    def domain(self) -> str | None:
        """What a study's scale is of, by its columns' names or else its own."""
        return (domain_of(self.columns[0]) if self.columns else None) or domain_named(self.name or "")


def _series(columns: Iterable[str]) -> dict[str, list[str]]:
    """Group columns that differ only in their number, under a pattern for them."""
    found: dict[str, list[str]] = {}
    for name in columns:
        found.setdefault(re.sub(r"\d+", "*", name, count=1), []).append(name)
    return found


def read_outcomes(data: pd.DataFrame, given: Any, preset: Preset | None) -> list[Outcome]:
    """A mapping is several outcomes, and so is a list of several whole series of plausible values."""
    if given is None:
        return [Outcome(None, [])]
    if isinstance(given, Mapping):
        if not given:
            raise InputError("outcome is empty. Give each a name and its columns, as in {maths: PV*MATH}.")
        return [
            Outcome(str(name), plausible_columns(data, own, f"outcome {name}", preset))
            for name, own in given.items()
        ]
    columns = plausible_columns(data, given, OUTCOME, preset)
    series = _series(columns) if len(listed(given)) > 1 else {}
    if len(series) < 2 or any(len(own) < 2 for own in series.values()):
        return [Outcome(None, columns)]
    if len(series) == len(listed(given)):
        return read_outcomes(data, {name: name for name in listed(given)}, preset)
    return [Outcome(name, own) for name, own in series.items()]


def _unlike(values: Floats) -> bool:
    """Whether columns differ by more than draws of one score do: in their means, or by being unrelated."""
    values = values[:, ~np.isnan(values).any(axis=0)][:, :5_000]
    if values.shape[1] < 30 or not (values.std(axis=1) > 0).all():
        return False
    gaps = values[1:] - values[0]
    apart = np.abs(gaps.mean(axis=1))
    shifted = (apart > 6 * gaps.std(axis=1) / np.sqrt(gaps.shape[1])) & (apart > 0.1 * values[0].std())
    return bool(shifted.any() or np.min(np.corrcoef(values)) < 0.2)


def _stem(name: str) -> str:
    return re.sub(r"(?i)\d+|[\W_][a-z]$", "", name).lower()


def _averaging_notes(outcome: Outcome, values: Floats) -> Iterator[Note]:
    columns = outcome.columns
    if len(set(map(_stem, columns))) > 1 or (not PLAUSIBLE_VALUE.fullmatch(columns[0]) and _unlike(values)):
        example = ", ".join(f"{name}: {name}" for name in columns[:2])
        yield Note(
            "outcomes_averaged",
            f"{listing(columns)} were averaged as plausible values of one score, but they look like "
            f"different variables. For a table of each, write outcome as a mapping: {{{example}}}.",
        )


def _is_mean_of(data: pd.DataFrame, name: str) -> list[str]:
    """The plausible values that a column is the mean or a copy of, going by the first rows that have it."""
    if data[name].dtype.kind != "f":
        return []
    own = numbers(data, name)
    rows = np.flatnonzero(~np.isnan(own))[:_ROWS_COMPARED]
    if len(np.unique(own[rows])) <= 5:
        return []
    names = [
        each for each in data.columns.tolist() if isinstance(each, str) and PLAUSIBLE_VALUE.fullmatch(each)
    ]
    for columns in _series(names).values():
        first = data[columns[0]].to_numpy()[rows]
        if (
            len(columns) < 2
            or first.dtype.kind != "f"
            or not np.abs(own[rows] - first).mean() < 3 * first.std()
        ):
            continue
        block = np.column_stack([numbers(data, each)[rows] for each in columns])
        candidates = np.column_stack([block, block.mean(axis=1)])
        if np.isclose(candidates, own[rows, None], rtol=1e-6, atol=0).all(axis=0).any():
            return columns
    return []


def single_value_note(name: str, values: Sequence[str]) -> Note:
    """The caution for a column that is one plausible value, or is made from some."""
    pattern = next(iter(_series(values)))
    what = (
        f"'{name}' is one plausible value"
        if [name] == values
        else f"'{name}' is made from {listing(values, most=2)}"
    )
    return Note(
        "one_plausible_value",
        f"{what}, and is treated as an exact score. Standard errors then leave out the measurement error, "
        f"and spreads, slopes and groups can be biased. Use all the values: outcome: {pattern}, with "
        f"statistics such as below(); or, for a predictor, plausible_values: {{score: {pattern}}}.",
    )


def plausible_value_notes(
    data: pd.DataFrame,
    outcomes: Sequence[Outcome],
    scores: Sequence[Floats],
    others: Iterable[str],
    preset: Preset | None,
) -> Iterator[Note]:
    """Cautions on the outcomes, and on `others`, which are columns of groups and predictors."""
    single = [each.columns[0] for each in outcomes if len(each.columns) == 1]
    for name in dict.fromkeys([*single, *others]):
        if PLAUSIBLE_VALUE.fullmatch(name):
            yield single_value_note(name, [name])
        elif preset and preset.plausible_values and name in data and (values := _is_mean_of(data, name)):
            yield single_value_note(name, values)
    for outcome, own in zip(outcomes, scores, strict=True):
        count = len(outcome.columns)
        if count < 2:
            continue
        if cautions := list(_averaging_notes(outcome, own)):
            yield from cautions
        elif preset and count < preset.plausible_values and PLAUSIBLE_VALUE.fullmatch(outcome.columns[0]):
            yield Note(
                "some_plausible_values",
                f"{count} of the study's {preset.plausible_values} plausible values were used "
                f"({listing(outcome.columns)}), so the figures will differ from the published ones.",
            )
