"""Keep apart the units of different countries that have the same label."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mlstats.formula.terms import Formula
from mlstats.model.nesting import identifying_columns, unit_codes
from mlstats.notes import Note
from mlstats.survey.columns import Coded, coded, nested, of_units


def _with_country(ids: Coded, country: Coded) -> pd.Categorical:
    """Labels such as "792:5001". A missing or blank id stays so."""
    pair = nested(country.codes, ids.codes)
    labels: list[str | None] = []
    for own, code in zip(of_units(pair, country.codes), of_units(pair, ids.codes), strict=True):
        text = ids.label(code) if code >= 0 else None
        labels.append(f"{country.label(own)}:{text}" if own >= 0 and text and text.strip() else text)
    return pd.Categorical(labels).take(pair)


def nest_in_countries(
    frame: pd.DataFrame, country: Coded, formula: Formula, hierarchy: Sequence[str]
) -> tuple[pd.DataFrame, tuple[Note, ...]]:
    """Relabel each level whose labels recur between countries, unless it is a group of whole countries."""
    notes = []
    for grouping in sorted(dict.fromkeys(term.grouping for term in formula.random), key=len):
        columns = identifying_columns(grouping, hierarchy)
        known = frame[columns].notna().all(axis=1).to_numpy()
        units, own = unit_codes(frame, columns)[known], country.codes[known]
        labels, countries, both = (len(np.unique(each)) for each in (units, own, nested(own, units)))
        if both > max(labels, countries):
            finest = max(columns, key=lambda name: frame[name].nunique())
            frame = frame.assign(**{finest: _with_country(coded(frame, finest), country)})
            message = (
                f"Labels of '{':'.join(grouping)}' recur between countries, so they are read within "
                f"'{country.name}': {both:,} units, not {labels:,}."
            )
            notes.append(Note("nested_in_country", message))
    return frame, tuple(notes)
