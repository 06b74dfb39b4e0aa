"""Put the same column of several files end to end."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mlstats.data.columns import as_categorical, as_factor, label
from mlstats.errors import InputError
from mlstats.io.raw import Code, folded


def stack_rows(rows: Mapping[str, pd.Index]) -> pd.Index:
    """Row numbers, with the file's name if there are several."""
    if len(rows) == 1:
        return next(iter(rows.values()))
    first, *others = (numbers.astype("str") + f" of {file}" for file, numbers in rows.items())
    return first.append(others)


def stack_columns(name: str, parts: Mapping[str, pd.Series], as_text: bool) -> pd.Series:
    """Only ids and categories (`as_text`) may be numbers in one file and text in another."""
    if len(parts) == 1:
        return next(iter(parts.values()))
    filled = {file: part for file, part in parts.items() if part.notna().any()}
    numeric = {part.dtype.kind in "iuf": file for file, part in filled.items()}
    if len(numeric) == 2 and not as_text:
        raise InputError(
            f"Column '{name}' has numbers in {numeric[True]}, but text in {numeric[False]}, such as "
            f"'{filled[numeric[False]].dropna().iloc[0]}'. Correct it; or, under columns, give it "
            "type: category and a recode."
        )
    kinds = {part.dtype for part in filled.values()}
    timed = {part.dtype: file for file, part in filled.items() if part.dtype.kind in "mM"}
    if timed and len(kinds) > 1 and not as_text:
        other = next(file for file, part in filled.items() if part.dtype != next(iter(timed)))
        raise InputError(
            f"Column '{name}' has times in {next(iter(timed.values()))}, but text, or times of another "
            f"kind or zone, in {other}. Correct it; or, under columns, give it type: date or type: duration."
        )
    if False not in numeric:
        columns = [part if file in filled else np.full(len(part), np.nan) for file, part in parts.items()]
        return pd.Series(np.concatenate([np.asarray(column) for column in columns]))
    if len(kinds) == 1:
        empty = next(iter(filled.values())).iloc[:0]
        same = [part if file in filled else empty.reindex(range(len(part))) for file, part in parts.items()]
        return pd.concat(same, ignore_index=True)
    return pd.concat(
        [pd.Series(as_categorical(as_factor(part))).astype("str") for part in parts.values()],
        ignore_index=True,
    )


def merge_labels(
    name: str, parts: Sequence[tuple[str, pd.Series, Mapping[Code, str]]], declared: Mapping[Code, str]
) -> dict[Code, str]:
    """One set of value labels from those of each file, which must agree on the codes in use."""
    merged: dict[str, tuple[Code, str]] = {}
    owners: dict[str, str] = {}
    settled = {label(code): (code, text) for code, text in declared.items()}
    for file, column, labels in parts:
        used = set(map(label, column.dropna().unique().tolist())) if labels and len(parts) > 1 else set()
        for code, text in labels.items():
            key = label(code)
            if (
                key in used
                and key in owners
                and key not in settled
                and folded(merged[key][1]) != folded(text)
            ):
                raise InputError(
                    f"In column '{name}', {key} means '{merged[key][1]}' in {owners[key]}, but '{text}' in "
                    f"{file}. If these are the same, give the column value_labels under columns."
                )
            if key not in owners and (key in used or key not in merged):
                merged[key] = (code, text)
                owners |= {key: file} if key in used else {}
    return dict((merged | settled).values())
