"""What a chain keeps of the effects, the missing responses and, if asked, the true values."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from mlstats.arrays import Floats, Ints
from mlstats.bayes.measurement.columns import effect_map, states_of
from mlstats.bayes.measurement.model import Model
from mlstats.bayes.sampler.chain import Chain
from mlstats.chunks import Part


class Moments:
    """Running means and variances."""

    def __init__(self) -> None:
        self.count = 0

    def add(self, draws: Floats) -> None:
        """Count some more, given as rows."""
        if not self.count:
            self.origin = draws[0].copy()  # about which no digits are lost
            self.sums = np.zeros((2, len(self.origin)))
        change = draws - self.origin
        self.sums += [change.sum(axis=0), np.einsum("di,di->i", change, change)]
        self.count += len(draws)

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
    measurement = chain.model.measurement
    blocks = chain.blocks
    values = measurement.values
    chosen = blocks.unpack(chain.rows.chosen).argmax(axis=1)
    columns = [values.mean(axis=0) + values.std(axis=0, ddof=1) * blocks.unpack(chain.rows.truth)]
    if chain.cluster and (cluster := measurement.cluster):
        truth = cluster.values.mean() + cluster.values.std(ddof=1) * chain.cluster.truth
        columns.append(truth[chain.model.design.levels[cluster.level].grouping.codes])
    for each, true in zip(measurement.categories, states_of(measurement).T, strict=True):
        columns.append(true[chosen, None] == np.arange(len(each.levels)))
    return np.column_stack(columns)


def _effects_map(model: Model) -> sparse.csr_array:
    """From every unit's internal effects to the user's. A crossed level holds its effects block by block."""
    maps = [sparse.csr_array((0, 0))]
    for at, level in enumerate(model.levels):
        units = sparse.eye_array(level.grouping.units)
        matrix = model.unit * effect_map([level])
        sizes = (
            [len(block.names) for block in level.blocks] if at >= len(model.design.levels) else [len(matrix)]
        )
        ends = np.cumsum(sizes)[:-1]
        maps.append(sparse.hstack([sparse.kron(units, each) for each in np.hsplit(matrix, ends)]))
    return sparse.csr_array(sparse.block_diag(maps))


class Unobserved:
    """Collects from one chain. Only `keep == "draws"` takes memory for rows times draws."""

    def __init__(self, chain: Chain, keep: bool | str, random: np.random.Generator) -> None:
        self.chain = chain
        self.keep = keep
        self.row_steps = chain.row_steps(random) if keep else []
        self.to_user = _effects_map(chain.model)
        self.moments = defaultdict[str, Moments](Moments)
        self.draws: list[Floats] = []

    def sources(self) -> dict[str, tuple[Floats, Ints]]:
        """For each argument of `add`, the array of which it holds draws, and the places there."""
        chain = self.chain
        rows = chain.rows
        crossed = chain.crossed.outcome.effects if chain.crossed else np.zeros(0)
        missing = chain.blocks.places[~chain.model.observed.seen]
        return {
            "nested": (rows.values, np.arange(rows.outcome.place[-1, rows.outcome.random])),
            "crossed": (crossed, np.arange(len(crossed))),
            "responses": (rows.response, missing),
            "offsets": (rows.offset, missing),
        }

    def add(self, nested: Floats, crossed: Floats, responses: Floats, offsets: Floats) -> None:
        """Count some draws. True values are those of the current state, so they need one draw at a time."""
        model = self.chain.model
        self.moments["effects"].add((self.to_user @ np.vstack([nested.T, crossed.T])).T)
        if responses.size:
            drawn = responses + offsets
            imputed = 1.0 * (drawn > 0) if model.probit else model.centre + model.unit * drawn
            self.moments["imputed"].add(imputed)
        if self.keep:
            for step in self.row_steps:
                step()
            values = true_values(self.chain)
            self.moments["true_values"].add(values.T.reshape(1, -1))
            self.draws += [values] if self.keep == "draws" else []

    def part(self) -> Part:
        """What was collected."""
        part = {name: each.result() for name, each in self.moments.items()}
        return part | ({"true_draws": np.array(self.draws)} if self.draws else {})


def _pooled(parts: Sequence[Part], name: str) -> dict[str, Floats]:
    """The posterior mean and SD over chains of equal length."""
    means, variances = np.stack([part[name] for part in parts], axis=1)
    return {"estimate": means.mean(axis=0), "std_error": np.sqrt(variances.mean(axis=0) + means.var(axis=0))}


def effects_table(model: Model, parts: Sequence[Part]) -> pd.DataFrame:
    """A row for each effect of each unit."""
    rows = []
    for level in model.levels:
        for unit, count in zip(level.grouping.labels(), level.rows_per_unit, strict=True):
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
    names = true_value_names(model)
    index = model.design.data.index
    columns = _pooled(parts, "true_values")
    rows = np.tile(np.arange(len(index)), len(names))
    return pd.DataFrame(
        {"variable": np.repeat(np.array(names, dtype=str), len(index)), **columns}, index=index[rows]
    )
