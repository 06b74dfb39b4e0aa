"""A survey model that is given only an overall weight uses all of it, or says that it does not."""

import numpy as np
import pandas as pd
import pytest

import mlstats
from tests.support import codes

FORMULA = "y ~ 1 + (1 | school)"


def oversampled():
    """Balanced, so that the estimate of the mean is the weighted mean of the rows."""
    rng = np.random.default_rng(0)
    school = np.arange(1600) // 20
    y = np.where(school < 40, 460, 520) + 20 * rng.normal(size=80)[school] + 80 * rng.normal(size=1600)
    return pd.DataFrame({"school": school, "w": np.where(school < 40, 1.0, 9.0), "y": y, "one": 1.0})


@pytest.mark.parametrize(
    "arguments",
    [
        {"conditional": False},
        {"conditional": False, "scaling": "none"},
        {"conditional": False, "scaling": "effective"},
        {"design": {"method": "taylor", "weight": "w", "psu": "school"}},
    ],
)
def test_the_overall_weight_alone_gives_the_weighted_mean(arguments):
    data = oversampled()
    fit = mlstats.survey_model(FORMULA, data, weights={"Residual": "w"}, **arguments)
    table = mlstats.summary_table(data, "y", {"method": "taylor", "weight": "w", "psu": "school"})
    assert fit.estimates.estimate[0] == pytest.approx(np.average(data.y, weights=data.w))
    assert fit.estimates.std_error[0] == pytest.approx(table.std_error[0])
    assert codes(fit) == ["weight_derived"]


def test_a_middle_level_keeps_its_part_of_the_weight():
    data = oversampled().assign(room=lambda rows: rows.index // 10)
    data["y"] += 50 * (data.room % 2)
    data["total"] = data.w * np.where(data.room % 2, 4.0, 1.0)
    weights = {"school": "w", "Residual": "total"}
    fit = mlstats.survey_model(f"{FORMULA} + (1 | room)", data, weights=weights, conditional=False)
    assert fit.estimates.estimate[0] == pytest.approx(np.average(data.y, weights=data.total))


def test_conditional_weights_that_look_overall_are_noted_and_others_are_not():
    data = oversampled().assign(within=np.random.default_rng(1).uniform(1, 3, 1600))
    fit = mlstats.survey_model(FORMULA, data, weights={"Residual": "w"})
    assert fit.estimates.estimate[0] == pytest.approx(data.y.mean())
    assert codes(fit) == ["level_unweighted"]
    for weights in [{"Residual": "within"}, {"Residual": "w", "school": "one"}, {"school": "w"}]:
        assert not mlstats.survey_model(FORMULA, data, weights=weights).notes
