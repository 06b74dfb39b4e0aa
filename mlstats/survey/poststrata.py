"""Scale weights to known totals, in the full sample and again in every replicate."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mlstats.arrays import Floats, Ints
from mlstats.errors import InputError, listing
from mlstats.survey.columns import Coded, nested, numbers, of_units
from mlstats.survey.design import SurveyDesign
from mlstats.survey.weights import Linearised, Replicated, Weights


def population_of_rows(data: pd.DataFrame, design: SurveyDesign, post: Coded) -> Floats:
    """The population total of each row's post-stratum."""
    if isinstance(design.population, str):
        return numbers(data, design.population)
    totals = np.full(len(post.values), np.nan)
    for value, total in (design.population or {}).items():
        totals[post.code_of(value, "population")] = total
    if empty := sorted(set(np.flatnonzero(totals > 0).tolist()) - set(np.unique(post.codes).tolist())):
        raise InputError(
            f"population has a total for {listing(map(post.label, empty))}, but no row of '{post.name}' is "
            "there. Merge it with another post-stratum."
        )
    return totals[post.codes]


def post_stratify(weights: Weights, post: Coded, group: Ints, population: Floats) -> Weights:
    """Adjust `weights`. `post`, `group` (post-strata numbered from 0) and `population` follow its rows."""

    def refuse(groups: Ints, fault: str) -> InputError:
        names = listing(post.label(code) for code in of_units(group, post.codes)[np.unique(groups)])
        return InputError(f"The post-stratum {names} of '{post.name}' {fault}.")

    target = np.zeros(group.max() + 1)
    target[group] = population
    if (bad := ~((population > 0) & np.isfinite(population) & (population == target[group]))).any():
        raise refuse(group[bad], "needs one population total, above zero")
    totals = weights.totals(group, len(target), weights.base[:, None])[:, 0].real
    if (totals <= 0).any():
        raise refuse(
            np.nonzero(totals <= 0)[0], "has no weight in the sample or in a replicate. Merge it with another"
        )
    if isinstance(weights, Linearised):
        share = np.zeros((len(target), len(weights.centring)))
        np.add.at(share, (group, weights.pattern), weights.base / totals[group, 0])
        base = weights.base * (target / totals[:, 0])[group]
        return replace(weights, base=base, post_stratum=group, post_share=share)
    pattern = nested(weights.pattern, group)
    ratios = (target[:, None] / totals)[of_units(pattern, group)]
    return Replicated(weights.base, pattern, weights.factors[of_units(pattern, weights.pattern)] * ratios)
