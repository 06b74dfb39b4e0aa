"""What a chain keeps of the effects, the missing responses and, if asked, the true values."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from mlstats.arrays import Floats
from mlstats.bayes.measurement.columns import states_of
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.sampler.chain import Chain
from mlstats.chunks import Part


class Moments:
    """Running means and variances, taken about the first values so that no digits are lost."""

    def __init__(self) -> None:
        self.count = 0
        self.origin: Floats = np.zeros(0)
        self.sums: Floats = np.zeros((2, 0))

    def add(self, values: Floats) -> None:
        """Count one more draw."""
        if not self.count:
            self.origin, self.sums = values.copy(), np.zeros((2, *values.shape))
        change = values - self.origin
        self.count += 1
        self.sums[0] += change
        self.sums[1] += change * change

    def result(self) -> Floats:
        """The means, then the variances."""
        mean, square = self.sums / self.count
        return np.array([self.origin + mean, np.maximum(square - mean**2, 0.0)])


def true_value_names(model: Model) -> list[str]:
    """Each continuous predictor with error, then each category of each misclassified one."""
    categories = [f"{each.name}[{level}]" for each in model.measurement.categories for level in each.levels]
    return [*model.measurement.continuous, *categories]


def true_values(chain: Chain) -> Floats:
    """The current true values, as (rows, names) on the user's scale; categories are indicators."""
    measurement, blocks = chain.model.measurement, chain.blocks
    values, chosen = measurement.values, blocks.unpack(chain.rows.chosen).argmax(axis=1)
    columns = [values.mean(axis=0) + values.std(axis=0, ddof=1) * blocks.unpack(chain.rows.truth)]
    if chain.cluster and (cluster := measurement.cluster):
        truth = cluster.values.mean() + cluster.values.std(ddof=1) * chain.cluster.truth
        columns.append(truth[chain.model.design.levels[cluster.level].grouping.codes])
    for each, true in zip(measurement.categories, states_of(measurement).T, strict=True):
        columns.append(true[chosen, None] == np.arange(len(each.levels)))
    return np.column_stack(columns)


def _effects_map(model: Model) -> sparse.csr_array:
    """From every unit's internal effects to the user's."""
    maps, first = [sparse.csr_array((0, 0))], 0
    for level in model.design.levels:
        own = slice(first, first := first + len(level.effects))
        matrix = model.unit * model.columns.effect_map[own, own]
        maps.append(sparse.kron(sparse.eye_array(level.grouping.units), matrix, format="csr"))
    return sparse.csr_array(sparse.block_diag(maps))


class Keeper:
    """Collects from one chain. Only `keep == "draws"` takes memory for rows times draws."""

    def __init__(self, chain: Chain, keep: bool | str) -> None:
        self.chain, self.keep, outcome = chain, keep, chain.rows.outcome
        self.effects = chain.rows.values[: outcome.place[-1, outcome.random]]
        self.to_user = _effects_map(chain.model)
        missing = ~chain.model.observed.seen
        self.missing = chain.blocks.block[missing], 0, chain.blocks.lane[missing]
        self.moments = {"effects": Moments(), "imputed": Moments(), "true_values": Moments()}
        self.draws: list[Floats] = []
        self.states = np.zeros_like(chain.rows.chosen)

    def add(self) -> None:
        """Count the current state."""
        model, rows = self.chain.model, self.chain.rows
        self.moments["effects"].add(self.to_user @ self.effects)
        if rows.states > 1:
            self.states += rows.chosen
        if rows.imputing:
            drawn = rows.response[self.missing]
            self.moments["imputed"].add(
                1.0 * (drawn > 0) if model.probit else model.centre + model.unit * drawn
            )
        if self.keep:
            self.moments["true_values"].add(values := true_values(self.chain))
            self.draws += [values] if self.keep == "draws" else []

    def part(self) -> Part:
        """What was collected."""
        part = {name: each.result() for name, each in self.moments.items() if each.count}
        if self.chain.rows.states > 1:
            part["states"] = self.chain.blocks.unpack(self.states) / self.moments["effects"].count
        return part | ({"true_draws": np.array(self.draws)} if self.draws else {})


def _pooled(parts: Sequence[Part], name: str) -> dict[str, Floats]:
    """The posterior mean and SD over chains of equal length."""
    means, variances = np.stack([part[name] for part in parts], axis=1)
    return {"estimate": means.mean(axis=0), "std_error": np.sqrt(variances.mean(axis=0) + means.var(axis=0))}


def effects_table(model: Model, parts: Sequence[Part]) -> pd.DataFrame:
    """A row for each effect of each unit."""
    rows = []
    for level in model.design.levels:
        for unit, count in zip(level.grouping.labels(), np.bincount(level.grouping.codes), strict=True):
            rows += [(level.name, unit, effect, count) for effect in level.effects]
    return pd.DataFrame(rows, columns=["level", "unit", "effect", "n"]).assign(**_pooled(parts, "effects"))


def imputed_table(model: Model, parts: Sequence[Part]) -> pd.DataFrame:
    """The missing responses, under the data's own index."""
    index = model.design.data.index[~model.observed.seen]
    return pd.DataFrame(
        _pooled(parts, "imputed") if len(index) else dict.fromkeys(["estimate", "std_error"], np.zeros(0)),
        index=index,
    )


def true_values_table(model: Model, parts: Sequence[Part]) -> pd.DataFrame:
    """A row for each variable and row of the data, under the data's own index."""
    names, index = true_value_names(model), model.design.data.index
    columns = {name: values.T.ravel() for name, values in _pooled(parts, "true_values").items()}
    rows = np.tile(np.arange(len(index)), len(names))
    return pd.DataFrame(
        {"variable": np.repeat(np.array(names, dtype=str), len(index)), **columns}, index=index[rows]
    )
