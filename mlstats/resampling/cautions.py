"""What users should know about a choice of scheme, and about how its refits went."""

import numpy as np

from mlstats.chunks import Part
from mlstats.errors import listing
from mlstats.model.design import Design
from mlstats.model.optimum import Optimum
from mlstats.model.result import Fit
from mlstats.notes import Note
from mlstats.resampling.refits import unidentified
from mlstats.resampling.units import Units

FEW_CLUSTERS = 30
_SMALL_STRATUM = 10


def unit_notes(design: Design, units: Units, method: str) -> list[Note]:
    """Warn of units below the top level, of few units, and of small strata."""
    notes, sizes = [], np.bincount(units.strata)
    if units.level < len(design.levels) - 1:
        top = design.levels[-1].name
        message = (
            f"The {'jackknife' if method == 'jackknife' else 'cluster bootstrap'} treats {units.plural} as "
            f"independent, though those of one {top} are alike. Standard errors are too small for the "
            f"intercept and for terms that vary between {top} units, and intervals for variances can miss "
            f"altogether (Wang et al.). For inference, use the level {top}."
        )
        notes.append(Note("below_top_level", message))
    if len(units) < FEW_CLUSTERS:
        remedy = (
            "Allow for that with t quantiles" if method == "jackknife" else "Prefer studentised intervals"
        )
        message = (
            f"There are only {len(units)} {units.plural}. With fewer than {FEW_CLUSTERS}, their spread is "
            f"poorly known, and intervals tend to be too short, above all for variances. {remedy}, "
            "and check them with a coverage study."
        )
        notes.append(Note("few_clusters", message))
    if method == "cluster" and len(sizes) > 1 and (sizes.mean() < _SMALL_STRATUM or sizes.min() == 1):
        message = (
            f"Resampling within a stratum of n {units.plural} misses 1/n of its variance, and the smallest "
            f"has {sizes.min()}: standard errors are about {1 - (1 - 1 / sizes.mean()) ** 0.5:.0%} too "
            "small. Merge small strata."
        )
        notes.append(Note("small_strata", message))
    elif sizes.min() == 1:
        message = f"Strata with just one of the {units.plural} add nothing to standard errors. Merge them."
        notes.append(Note("small_strata", message))
    return notes


def scheme_notes(fit: Fit, method: str, multipliers: str | None) -> list[Note]:
    """Warn of what a scheme cannot do for this fit."""
    notes = []
    if method == "conditional" and fit.n_units:
        message = (
            "The conditional bootstrap holds the random effects fixed, so it leaves out how they would vary "
            "in another sample. Intervals are far too short for the intercept, for terms that vary between "
            "units, and for variances (Wang et al.). Use the parametric, residual or cluster bootstrap."
        )
        notes.append(Note("conditional_scheme", message))
    if method in ("cluster", "wild") and not fit.n_units:
        message = (
            f"The model has no level above its rows, so the {method} bootstrap treats each row as "
            "independent. "
            "If rows share a school or a study, give the model that level."
        )
        notes.append(Note("rows_resampled", message))
    if method == "wild" and (fit.estimates["kind"] != "fixed").any():
        message = (
            "The wild bootstrap is meant for fixed effects. Its multipliers, not the data, set the spread of "
            "variances, so intervals for the random part are "
            f"{'often too long' if multipliers == 'mammen' else 'unreliable, and often far too short'}. "
            "Use the residual or cluster bootstrap for those."
        )
        notes.append(Note("wild_variances", message))
    if fit.singular and method in ("parametric", "residual", "conditional"):
        message = (
            "The fit is singular, so no replicate is drawn with the variance it lacks: intervals "
            "for that variance may be too short."
        )
        notes.append(Note("singular_source", message))
    return notes


def identification_notes(optimum: Optimum) -> list[Note]:
    """The fit's own note, if the data cannot tell some of its terms apart."""
    return [note for note in optimum.notes if note.code == "not_identified"]


def refit_notes(optimum: Optimum, whole: Part, deletions: bool = False) -> list[Note]:
    """Count the refits that failed, lost a term, or ended on the boundary."""
    converged, notes = whole["converged"], identification_notes(optimum)
    noun, what = ("deletions", "standard error") if deletions else ("replicates", "interval")
    among = f"of {len(converged):,} {noun}"
    if failed := int((~converged).sum()):
        outcome = "so are the jackknife's standard errors" if deletions else "intervals use the rest"
        notes.append(Note(f"failed_{noun}", f"{failed:,} {among} failed. They are missing, and {outcome}."))
    lost = np.isnan(whole["values"]) & converged[:, None] & ~unidentified(optimum)
    if lost.any():
        names = listing(np.array(optimum.problem.parameters.terms)[lost.any(axis=0)], most=10)
        message = (
            f"{lost.any(axis=1).sum():,} {among} lack the units that inform {names}, which "
            f"therefore get no {what}. Merge rare categories"
            f"{'' if deletions else ', resample within strata, or use the residual bootstrap'}."
        )
        notes.append(Note("lost_terms", message))
    if singular := int(whole["singular"].sum()):
        message = (
            f"{singular:,} {among} are on the boundary (a variance of zero, or a perfect correlation). "
            "They are kept."
        )
        notes.append(Note(f"singular_{noun}", message))
    return notes
