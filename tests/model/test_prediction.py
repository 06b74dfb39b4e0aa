"""Predictions in a row's own units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import mlstats
from tests.support import by_term, dataset


@pytest.fixture(scope="module")
def star():
    data = dataset("star").dropna().query("school <= 15")
    rng = np.random.default_rng(1)
    other = data["class"].sample(frac=1, random_state=1).to_numpy()
    return data.assign(
        room=data.groupby("school")["class"].rank(method="dense"),
        rater=rng.integers(9, size=len(data)),
        other=np.where(rng.random(len(data)) < 0.4, other, np.nan),
    )


@pytest.mark.parametrize(
    ("random", "given"),
    [
        ("(pre | school) + (1 | class)", {}),
        ("(pre || school) + (1 | room:school)", {}),
        ("(1 | school) + (1 | room)", {"hierarchy": ["school", "room"]}),
        ("(1 | school) + (pre | rater)", {}),
        ("(1 | mm(class, other))", {}),
    ],
)
def test_for_the_fitted_rows_in_any_order_they_are_the_fitted_values(star, random, given):
    fit, rows = mlstats.fit(f"read ~ pre + {random}", star, **given), star.sample(200, random_state=2)
    found = fit.predict(rows, effects=True)
    assert_allclose(found["estimate"], fit.residuals()["fitted"][rows.index])
    assert not found["new_unit"].any()


def test_several_responses_each_get_their_own_effects(star):
    fit = mlstats.fit("cbind(read, pre) ~ sex + (1 | school)", star)
    assert_allclose(fit.predict(star, effects=True)["estimate"], fit.residuals()["fitted"], atol=1e-8)


def test_a_new_unit_is_average_and_marked_and_a_missing_one_has_no_prediction(star):
    fit = mlstats.fit("read ~ pre + (1 | school)", star)
    rows = star[:3].assign(school=[str(star["school"].iloc[0]), "999", None])
    found = fit.predict(rows, effects=True)
    expected = [fit.residuals()["fitted"].iloc[0], fit.predict(rows)["estimate"].iloc[1], np.nan]
    assert_allclose(found["estimate"], expected)
    assert found["new_unit"].tolist() == [False, True, False]


def test_effects_act_on_the_scale_of_the_link(star):
    fit = mlstats.fit("I(read > 520) ~ pre + (1 | school)", star, family="binomial")
    fixed, effects = by_term(fit.estimates), fit.residuals("school").set_index("unit")["estimate"]
    logit = fixed["Intercept"] + fixed["pre"] * star["pre"] + effects[star["school"].astype(str)].to_numpy()
    assert_allclose(fit.predict(star, effects=True)["estimate"], expit(logit))
