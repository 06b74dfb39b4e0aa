"""Which pairs of models a likelihood-ratio test takes."""

import numpy as np
import pandas as pd
import pytest

import mlstats
from mlstats.model.building import build_design
from mlstats.model.comparison import require_restriction
from tests.support import codes, dataset


def pupils():
    rng, row = np.random.default_rng(0), np.arange(480)
    data = pd.DataFrame({"school": row // 24, "room": row // 8, "pupil": row // 4, "time": row % 4})
    data["arm"] = np.where(data.school % 2, "a", "b")
    data["sex"] = rng.choice(["F", "M"], 480)
    data["x"], data["z"], data["y"] = rng.normal(size=(3, 480))
    data["rater"], data["other"] = rng.integers(0, 9, (2, 480))
    data["v"] = rng.uniform(1, 2, 480)
    return data.assign(y=data.y + rng.normal(size=20)[data.school], n=1 / data.v, name=-data.school)


def design(model):
    right, arguments = (model, {}) if isinstance(model, str) else model
    return build_design(right if "~" in right else f"y ~ {right}", pupils(), **arguments)


AR1 = {"correlation": "ar1(time | pupil)"}


@pytest.mark.parametrize(
    ("small", "large", "on_boundary"),
    [
        ("(1 | school)", "(x | name)", True),
        ("(1 | school)", "(0 + sex | school)", True),
        ("(1 | school)", "(0 + arm || school)", False),
        ("(1 | school)", "(0 + dummy(arm, 'a') | school) + (0 + dummy(arm, 'b') | school)", False),
        ("(x || school)", "(I(x + 1000) | school)", False),
        ("(1 | school) + (1 | school:sex)", "(0 + sex | school)", False),
        ("(1 | school:sex)", "(0 + sex || school)", False),
        ("(1 | school:sex)", "(sex | school)", False),
        ("time + (time | school)", "factor(time) + (factor(time) | school)", True),
        ("x + (1 | school)", "poly(x, 2) + (1 | school/room)", True),
        ("(1 | school) + (1 | rater)", "(1 | rater) + (x | school) + (1 | other)", True),
        ("(1 | mm(rater, other))", "(1 | mm(other, rater)) + (1 | school)", True),
        ("(1 | rater)", "(1 | mm(rater, other, weights=[1, 0])) + (1 | school)", True),
        ("(1 | school)", ("(1 | school)", {"variance_by": "sex"}), False),
        (("(1 | school)", {"variance": "v"}), ("(1 | school)", {"precision": "n"}), False),
        (("(1 | school)", {"variance_by": "sex"}), ("(1 | school)", {"variance_model": "~ sex + x"}), False),
        (("(1 | school)", {"precision": "n"}), ("(1 | school)", {"variance_model": "~ log(n)"}), False),
        ("(1 | school)", ("(1 | school)", AR1), False),
        (("(1 | school)", AR1), ("(x | school)", AR1 | {"variance_by": "sex"}), True),
        ("cbind(y, z) ~ (1 | school)", "cbind(y, z) ~ x + (1 | school/room)", True),
    ],
)
def test_nested_pairs_are_taken_however_they_are_spelt(small, large, on_boundary):
    assert require_restriction(design(small), design(large)).on_boundary == on_boundary


@pytest.mark.parametrize(
    ("small", "large"),
    [
        ("x + (1 | school)", "z + sex + (1 | school)"),
        ("(1 | school)", "(x | room)"),
        ("(1 | school)", "(0 + sex || school)"),
        ("(x | school)", "(x + z + time || school)"),
        ("(x || school)", "(I(x + 5) + z || school)"),
        (
            "(0 + dummy(arm, 'a') | school)",
            "(1 | school) + (0 + dummy(arm, 'b') | school)",
        ),  # needs a variance below 0
        ("(1 | rater)", "(1 | mm(rater, other)) + (1 | school)"),
        ("(1 | mm(rater, other))", "(1 | rater) + (1 | other)"),
        (("(1 | school)", {"variance_by": "sex"}), ("(1 | school)", {"variance_by": "time"})),
        (("(1 | school)", {"variance": "v"}), "(x | school)"),
        (("(1 | school)", {"variance_model": "~ x"}), ("(1 | school)", {"variance_model": "~ z + sex"})),
        (("(1 | school)", AR1), "(x | school)"),
    ],
)
def test_other_pairs_are_refused(small, large):
    with pytest.raises(mlstats.InputError, match="is not a restriction"):
        require_restriction(design(small), design(large))


def test_the_statistic_is_lme4s_though_the_rows_were_sorted_between_the_fits():
    data = dataset("sleepstudy")
    small = mlstats.fit("Reaction ~ Days + (Days || Subject)", data, "ml")
    large = mlstats.fit("Reaction ~ Days + (centre(Days) | Subject)", data.sort_values("Reaction"), "ml")
    test = mlstats.likelihood_ratio_test(small, large)
    # lme4: anova(lmer(Reaction ~ Days + (Days || Subject), sleepstudy), lmer(... (Days | Subject) ...))
    assert (test.statistic, test.df, test.p_value) == pytest.approx((0.0639, 1, 0.8004), abs=1e-4)
    assert not codes(test)
