"""Supplied replicates stay in step with the full weight."""

import numpy as np
import pandas as pd
import pytest

import mlstats
from mlstats.errors import InputError
from tests.survey.support import PAIRED, assessment, figures, note_codes, tabulate, with_zone_weights

SUPPLIED = {"method": "jk2-half", "weight": "weight", "replicate_weights": "rw*"}
MODEL = "read1 ~ 1 + (1 | school)"


def like_pisa(data):
    return with_zone_weights(data, "W_FSTURWT{}", 80).assign(W_FSTUWT=data["weight"], CNTSCHID=data["school"])


def test_a_row_without_weight_is_in_no_replicate():
    data = with_zone_weights(assessment())
    data["weight"] *= data["girl"]
    table, girls = tabulate(data, SUPPLIED), tabulate(subset={"sex": "Girl"})
    np.testing.assert_allclose(figures(table), figures(girls))
    assert table["n"][0] == data["girl"].sum()
    supplied, built = (
        mlstats.survey_model(MODEL, data, weights={"Residual": "weight"}, design=design)
        for design in (SUPPLIED, PAIRED)
    )
    np.testing.assert_allclose(figures(supplied.estimates), figures(built.estimates), rtol=1e-7)
    assert supplied.n_obs == data["girl"].sum()


def test_a_preset_s_replicates_follow_another_weight():
    data = assessment()
    other = data["weight"] * np.where(data["girl"], 0.001, 0.01)
    design = {"preset": "pisa-2018", "weight": "SENWT"}
    old = like_pisa(data).assign(SENWT=other)
    new = like_pisa(data.assign(weight=other))
    table = tabulate(old, design, statistics=["mean", "p50"])
    np.testing.assert_allclose(
        figures(table), figures(tabulate(new, "pisa-2018", statistics=["mean", "p50"]))
    )
    assert note_codes(table) == ["rescaled_replicates"]
    rescaled, direct = (
        mlstats.survey_model(MODEL, frame, weights={}, design=own)
        for frame, own in ((old, design), (new, "pisa-2018"))
    )
    np.testing.assert_allclose(figures(rescaled.estimates), figures(direct.estimates), rtol=1e-7)
    assert "rescaled_replicates" in [note.code for note in rescaled.notes]
    with pytest.raises(InputError, match="go with W_FSTUWT, which is needed to rescale"):
        tabulate(old.drop(columns="W_FSTUWT"), design)
    with pytest.raises(InputError, match="'SENWT' is above zero where 'W_FSTUWT' is zero"):
        tabulate(old.assign(W_FSTUWT=old["weight"] * old["girl"]), design)


def test_replicates_on_another_scale_are_noted_or_refused():
    data = with_zone_weights(assessment())
    design = SUPPLIED | {"country": "land"}

    def stacked(factor):
        return pd.concat([data.assign(land="A"), data.assign(land="B", weight=data["weight"] * factor)])

    assert "replicate_totals" not in note_codes(tabulate(stacked(1), design))
    assert "replicate_totals" in note_codes(tabulate(stacked(1.2), design))
    with pytest.raises(InputError, match=r"times what 'weight' does in land B"):
        tabulate(stacked(0.01), design)
