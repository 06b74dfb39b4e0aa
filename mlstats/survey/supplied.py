"""Replicate weights that come with the data."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.errors import InputError, listing
from mlstats.formula.values import label
from mlstats.notes import Note
from mlstats.survey.columns import Coded, of_units
from mlstats.survey.design import SurveyDesign
from mlstats.survey.variance import VarianceRule
from mlstats.survey.weights import Replicated

_PIAAC_METHODS = {"1": "jk1", "jk1": "jk1", "2": "jk2-half", "jk2": "jk2-half", "3": "brr", "brr": "brr"}
_PIAAC_METHODS |= {"4": "fay", "fay": "fay"}
# The replicates' mean total over the full weight's, or its inverse, from which there is a note or an error.
_DOUBTFUL, _IMPOSSIBLE = 1.05, 2.0


def share_patterns(columns: Sequence[Floats]) -> tuple[Replicated, Ints]:
    """Keep each distinct row of weights once. The full-sample weights come first.

    Also number the rows whose weights are in proportion, and so behave as one PSU.
    """
    key = np.zeros(len(columns[0]))
    for mixer, column in zip(np.sqrt(np.arange(len(columns)) + np.pi), columns, strict=True):
        key += mixer * column
    pattern = pd.factorize(key)[0].astype(np.int64)
    example = of_units(pattern, np.arange(len(key)))
    twin = example[pattern]
    if not all(np.array_equal(column.take(twin), column) for column in columns):
        pattern = example = np.arange(len(key))
    factors = np.ascontiguousarray(np.array([column.take(example) for column in columns]).T)
    shape = np.round(key[example] / np.maximum(factors[:, 0], 1e-100), 2)
    return Replicated(np.ones(len(key)), pattern, factors), pd.factorize(shape)[0][pattern]


def check_totals(
    weights: Replicated, rule: VarianceRule, design: SurveyDesign, country: Coded | None
) -> tuple[Note, ...]:
    """Refuse, or note, replicates that do not total about what the full weight does in each country."""
    used, group = (
        rule.scales > 0,
        np.zeros_like(weights.pattern) if country is None else country.codes.astype(int) + 1,
    )
    typical = weights.factors[:, 1:] @ (used / used.sum())
    full, mean = (np.bincount(group, own) for own in (weights.full, weights.base * typical[weights.pattern]))
    ratios = np.divide(mean, full, out=np.ones_like(full), where=full > 0)
    distance = np.maximum(ratios, 1 / np.maximum(ratios, 1e-100))
    worst = int(distance.argmax())
    if distance[worst] < _DOUBTFUL:
        return ()
    where = f" in {country.name} {country.label(worst - 1)}" if country and worst else ""
    message = (
        f"On average the replicate weights total {ratios[worst]:.3g} times what '{design.weight}' "
        f"does{where}. "
        "They must be whole weights on its scale: if it was rescaled, rescale them alike, and if they are "
        "factors, multiply them by it."
    )
    if distance[worst] > _IMPOSSIBLE:
        raise InputError(message)
    return (Note("replicate_totals", message),)


def _stated(stated: Mapping[str, pd.Series], name: str) -> str | None:
    values = [label(value).lower() for value in stated[name].dropna().unique()] if name in stated else []
    if len(values) > 1:
        raise InputError(
            f"{name} differs between countries ({listing(values)}), so they cannot be pooled. Put the "
            "country column in by."
        )
    return values[0] if values else None


def _piaac_method(stated: Mapping[str, pd.Series], count: int) -> tuple[str, float, int]:
    """A country's method, Fay's factor and number of replicates in use."""
    text = _stated(stated, "VEMETHODN")
    method = _PIAAC_METHODS.get(str(text)[:3].strip(" -:"))
    fay = _stated(stated, "VEFAYFAC") if method == "fay" else "0"
    if method is None or fay is None:
        raise InputError(
            "The PIAAC preset needs VEMETHODN (1 to 4) and, where that is 4, VEFAYFAC, but VEMETHODN is "
            f"{text or 'missing'}. Restore them, or give the design's scale."
        )
    used = int(_stated(stated, "VENREPS") or count) if method == "jk1" else count
    return "brr" if method == "fay" else method, float(fay), min(used, count)


def supplied_rule(design: SurveyDesign, stated: Mapping[str, pd.Series]) -> VarianceRule:
    """The rule for supplied weights; `stated` holds the columns in which PIAAC gives its method."""
    count = len(design.replicate_weights or ())
    if design.scale is not None:
        scales = np.array(design.scale, dtype=float).ravel()
        if len(scales) not in (1, count) or not (np.all(scales >= 0) and 0 < scales.max() < np.inf):
            raise InputError(f"scale must be a number above 0, or one for each of the {count} replicates.")
    else:
        method, fay, used = (
            (design.method, design.fay or 0.0, count) if design.method else _piaac_method(stated, count)
        )
        by_method = {
            "jk1": 1 - 1 / used,
            "jk2-half": 1.0,
            "jk2-full": 0.5,
            "brr": 1 / (used * (1 - fay) ** 2),
        }
        scales = by_method[method] * (np.arange(count) < used)
    # The order of a full jackknife's columns is unknown, so each counts for half a degree of freedom.
    freedom = np.full(count, 0.5 if design.method == "jk2-full" else 1.0)
    design_df = float(freedom.sum()) - (design.method == "jk1")
    return VarianceRule(np.broadcast_to(scales, count).copy(), np.arange(count), freedom, design_df)
