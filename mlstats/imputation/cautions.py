"""The notes of a pooled fit."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mlstats.errors import listing
from mlstats.model.result import Fit
from mlstats.notes import Note

_FEWEST = 5  # imputations, from which to judge the fraction of missing information at all
_TOLERATED = 0.075  # Monte Carlo error of a standard error, as a share of it
_ADVISED = 0.05
_NUMBERING = (".imp", "Imputation_", "_Imputation_")  # the imputations of mice, SPSS and SAS
_MANY_ROWS = 30  # that differ between frames, so that two frames are not alike by chance


def shared_notes(fits: Sequence[Fit]) -> list[Note]:
    """The fits' own notes, each once, saying how many fits have one that not all do."""
    in_all = [note for note in fits[0].notes if all(note in fit.notes for fit in fits)]
    others = {note.code: note for fit in fits[::-1] for note in fit.notes if note not in in_all}
    notes = list(in_all)
    for code, note in others.items():
        count = sum(any(own.code == code for own in fit.notes) for fit in fits)
        notes.append(Note(code, f"In {count} of the {len(fits)} imputations: {note.message}"))
    return [note for note in notes if note.code != "missing_rows"]


def still_missing_notes(fit: Fit, frame: pd.DataFrame) -> list[Note]:
    """Say so if a frame that should be complete lost rows."""
    if not fit.n_dropped:
        return []
    gaps = frame[[name for name in fit._design.data.columns if name in frame]].isna().sum()
    counts = listing(f"{name} {count:,}" for name, count in gaps.items() if count) or "blank ids"
    message = (
        f"Dropped {fit.n_dropped:,} of {len(frame):,} rows that still have missing values after imputation "
        f"({counts}). Put those variables in the imputation model; if one is computed from others, write "
        "it in the formula instead."
    )
    return [Note("still_missing", message)]


def _row_digests(frame: pd.DataFrame) -> np.ndarray:
    return np.asarray(pd.util.hash_pandas_object(frame, index=False))


def _are_copies(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    """Whether frames have the same rows, but for a column such as the imputation's number."""
    texts = [frame.astype(str) for frame in (first, second)]
    varied = [frame.loc[:, (frame.nunique() > 1).to_numpy()] for frame in texts]
    return np.array_equal(np.sort(_row_digests(varied[0])), np.sort(_row_digests(varied[1])))


def stacked_notes(data: pd.DataFrame) -> list[Note]:
    """Say so if one frame seems to hold several imputations, one beneath another."""
    for name in _NUMBERING:
        if name in data.columns and np.max(data[name].nunique()) > 1:
            message = (
                f"The column '{name}' suggests that the data is several imputations stacked. They were "
                "fitted as one sample, so the standard errors are far too small. Give a list of the "
                f"completed frames, as in [rows for number, rows in data.groupby('{name}') if number > 0]."
            )
            return [Note("stacked_imputations", message)]
    return []


def repetition_notes(fits: Sequence[Fit], frames: Sequence[pd.DataFrame]) -> list[Note]:
    """Say so if frames are copies of each other, which hides the variance between imputations."""
    digests = np.array([_row_digests(fit._design.data) for fit in fits])
    distinct = len({own.tobytes() for own in np.sort(digests, axis=1)})
    if distinct == 1 and _are_copies(frames[0], frames[1]):
        message = (
            f"The {len(fits)} frames are the same, so the standard errors allow nothing for imputation. If "
            "gaps were filled, each frame needs its own random draws."
        )
    elif 1 < distinct < len(fits) and (digests != digests[0]).any(axis=0).sum() > _MANY_ROWS:
        message = (
            f"Only {distinct} of the {len(fits)} frames differ, so the standard errors and degrees of "
            "freedom are wrong. Give each imputation once, and draw each with its own seed."
        )
    else:
        return []
    return [Note("identical_frames", message)]


def too_few_notes(estimates: pd.DataFrame, imputations: int) -> list[Note]:
    """Say so if other imputations would give noticeably different standard errors.

    A pooled variance has about (m - 1) / fmi² degrees of freedom, so its root has a coefficient of
    variation of fmi / sqrt(2 (m - 1)).
    """
    fmi = estimates[estimates["kind"] == "fixed"].set_index("term")["fmi"].dropna()
    if fmi.empty or fmi.max() < 1e-9:
        return []
    error = fmi.max() / math.sqrt(2 * (imputations - 1))
    if error <= _TOLERATED and imputations >= _FEWEST:
        return []
    needed = max(20, 10 * math.ceil((1 + (fmi.max() / _ADVISED) ** 2 / 2) / 10))
    reason = f"would give it a standard error that differs by about {error:.0%}"
    if imputations < _FEWEST:
        reason = "could give quite another figure, and so another standard error"
    message = (
        f"{imputations} imputations are too few. The fraction of missing information on {fmi.idxmax()} is "
        f"{fmi.max():.2f}, and another {imputations} {reason}. Use at least {needed}."
    )
    return [Note("few_imputations", message)]
