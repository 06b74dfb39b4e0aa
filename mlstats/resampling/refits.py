"""How refits are chunked, batched and stacked, and the count of their trouble."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mlstats.chunks import Part, join_parts, split
from mlstats.compiled.settings import LANES
from mlstats.errors import InputError, listing
from mlstats.model.estimate import Cost, Estimate, Refits
from mlstats.model.family import GAUSSIAN
from mlstats.model.result import Fit, refuse_pooled
from mlstats.notes import Note

_BATCH_DOUBLES = 1_000_000  # of inputs and outputs held at once


class Refitted:
    """A result with a row of `status` for each refit."""

    status: pd.DataFrame

    @property
    def n_failed(self) -> int:
        """The number of refits that did not converge."""
        return int((~self.status["converged"]).sum())

    @property
    def n_singular(self) -> int:
        """The number of refits on the boundary; they are kept."""
        return int(self.status["singular"].sum())


def require_converged(fit: Fit, action: str) -> None:
    """Refuse anything but a converged fit."""
    refuse_pooled(fit, action)
    if not isinstance(fit, Fit):
        raise InputError(f"{action} takes the result of mlstats.fit, not {type(fit).__name__}.")
    if not fit.converged:
        raise InputError("The fit did not converge, so it cannot be resampled. Simplify its random part.")


def plan_chunks(count: int, work: int) -> list[range]:
    """Chunks of about a quarter of a second; a small job still gets four."""
    return split(count, max(32, min(80_000_000 // work, -(-count // 4))))


def batches(chunk: range, cost: Cost) -> list[range]:
    """Cut a chunk into ranges whose arrays stay small, and which fill the kernels' lanes."""
    most = min(max(_BATCH_DOUBLES // cost.doubles // LANES, 1) * LANES, 1024)
    return [chunk[part.start : part.stop] for part in split(len(chunk), most)]


def as_part(estimate: Estimate, batches: Iterable[Refits], keep_curvature: bool) -> Part:
    """Stack refits: `values`, `converged`, `singular` and, if asked, what standard errors need."""
    parts = []
    for values, converged, singular, _, curvature in batches:
        # Along a flat direction, a refit stays wherever it started.
        values[~converged] = values[:, estimate.unidentified] = np.nan
        part = {"values": values, "converged": converged, "singular": singular & converged}
        parts.append({**part, **curvature} if keep_curvature else part)
    return join_parts(parts)


def identification_notes(estimate: Estimate) -> list[Note]:
    """The fit's own note, if the data cannot tell some of its terms apart."""
    return [note for note in estimate.notes if note.code in ("not_identified", "separation")]


def refit_notes(estimate: Estimate, whole: Part, deletions: bool = False) -> list[Note]:
    """Count the refits that failed, lost a term, or ended on the boundary."""
    converged = whole["converged"]
    notes = identification_notes(estimate)
    noun, what = ("deletions", "standard error") if deletions else ("replicates", "interval")
    among = f"of {len(converged):,} {noun}"
    if failed := int((~converged).sum()):
        outcome = "so are the jackknife's standard errors" if deletions else "intervals use the rest"
        notes.append(Note(f"failed_{noun}", f"{failed:,} {among} failed. They are missing, and {outcome}."))
    lost = np.isnan(whole["values"]) & converged[:, None] & ~estimate.unidentified
    if lost.any():
        names = listing(np.array(estimate.parameters.terms)[lost.any(axis=0)], most=10)
        separated = "" if estimate.design.family == GAUSSIAN else ", or are separated by them"
        message = (
            f"{lost.any(axis=1).sum():,} {among} lack the units that inform {names}{separated}, which "
            f"therefore get no {what}. Merge rare "
            f"categories{'' if deletions else ', resample within strata, or use the residual bootstrap'}."
        )
        notes.append(Note("lost_terms", message))
    if singular := int(whole["singular"].sum()):
        message = (
            f"{singular:,} {among} are on the boundary (a variance of zero, or a perfect correlation). "
            "They are kept."
        )
        notes.append(Note(f"singular_{noun}", message))
    return notes
