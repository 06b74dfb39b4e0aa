"""The points of QQ plots, against dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mlstats
from mlstats.model.summaries.quantiles import quantile_table
from tests import dense
from tests.support import by_term, dataset


@pytest.mark.parametrize("seed", [1, 4, 7, 12])
def test_points_are_those_of_the_dense_covariance_matrix(seed):
    formula, data, levels = dense.random_design(seed)
    data = data.assign(v=np.random.default_rng(seed).uniform(0.5, 2, len(data)))
    fit = mlstats.fit(formula, data, variance="v")
    table, estimates = quantile_table(fit._estimate), by_term(fit.estimates)
    terms = [(data[level].to_numpy(), data[effects].to_numpy()) for level, effects in levels.items()]
    matrices = [dense.fitted_matrix(estimates, level, effects) for level, effects in levels.items()]
    v = dense.covariance(terms, matrices, data["v"].to_numpy())
    inverse, residual = np.linalg.inv(v), (data["y"] - fit.predict(data)["estimate"]).to_numpy()

    def check(values, query):
        rows = table.query(query)
        assert_allclose(
            rows["observed"], np.sort(values)[(rows["share"] * len(values)).astype(int)], atol=1e-6
        )
        return len(rows)

    assert check(inverse @ residual / np.sqrt(np.diag(inverse)), "level == 'Residual'")
    for (level, effects), (groups, z), matrix in zip(levels.items(), terms, matrices, strict=True):
        for effect, row in zip(effects, matrix, strict=True):
            if row.any():
                weights = (np.unique(groups)[:, None] == groups) * (z @ row)
                values = weights @ inverse @ residual / np.sqrt(np.diag(weights @ inverse @ weights.T))
                assert check(values, f"level == '{level}' and effect == '{effect}'")
    units = [terms[-1][0] == unit for unit in np.unique(terms[-1][0])]
    tails = [
        stats.chi2(own.sum()).sf(residual[own] @ np.linalg.solve(v[own][:, own], residual[own]))
        for own in units
    ]
    assert check(stats.chi2(table["df"].iloc[-1]).isf(tails), "distribution == 'chi-square'")


def test_many_rows_are_thinned_but_keep_their_extremes():
    table = quantile_table(mlstats.fit("read ~ size + (1 | class)", dataset("star"))._estimate)
    rows = table[table["level"] == "Residual"]
    assert len(rows) <= 150 and rows["n"].iloc[0] > 4000
    assert_allclose(rows["share"].iloc[[0, -1]] * rows["n"].iloc[0], [0.5, rows["n"].iloc[0] - 0.5])
