"""What mm(), cbind() and the level-1 arguments accept, note and refuse."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mlstats
from mlstats.model.crossed import supernodes
from tests.model.crossed.simulated import districts
from tests.support import ROOT, by_term, codes

MEMBERS = "y ~ x + (1 | mm(teacher, aide))"


@pytest.fixture(scope="module")
def data():
    frame = districts(1)
    return frame.assign(half=0.5, negative=-0.5, one=1.0, copy=frame["y"], twice=2 * frame["x"])


def test_one_place_is_an_ordinary_level(data):
    plain = mlstats.fit("y ~ x + (x | teacher)", data)
    for members in ("mm(teacher)", "mm(teacher, same)", "mm(teacher, aide, weights=[one, 0])"):
        fit = mlstats.fit(f"y ~ x + (x | {members})", data.assign(same=data["teacher"].astype(str)))
        assert_allclose(fit.estimates["estimate"], plain.estimates["estimate"], atol=1e-4)
        assert list(fit.n_units.values()) == [plain.n_units["teacher"]]


def test_blank_places_are_unused_and_rows_without_any_are_dropped(data):
    shares = data.assign(first=np.where(data["aide"].isna(), 1, 0.5), second=data["aide"] * 0 + 0.5)
    shares.loc[:2, ["teacher", "aide"]] = np.nan
    equal = mlstats.fit(MEMBERS, shares)
    given = mlstats.fit("y ~ x + (1 | mm(teacher, aide, weights=[first, second]))", shares)
    assert given.deviance == pytest.approx(equal.deviance)
    assert (codes(given), given.n_dropped) == (["missing_rows"], 3)
    rows = (shares["teacher"] == 5) | (shares["aide"] == 5)
    assert equal.residuals("mm(teacher, aide)").set_index("unit").loc["5", "n"] == rows.sum()


def test_weights_that_do_not_sum_to_one_are_noted_but_rounded_ones_are_not(data):
    fit = mlstats.fit("y ~ x + (1 | mm(teacher, aide, weights=[half, half]))", data)
    assert f"in {data['aide'].isna().sum()} of 144 rows" in str(*fit.notes)
    thirds = "y ~ x + (1 | mm(teacher, pupil, district, weights=[0.33, 0.33, 0.33]))"
    assert codes(mlstats.fit(thirds, data)) == []


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ (1 | mm(teacher, aide, weights=[one, negative]))", {}, "'negative' .* is negative"),
        ("y ~ (1 | mm(teacher, aide, weights=[one]))", {}, "a weight for each of its 2 columns"),
        ("y ~ (1 | mm(teacher, aide, weights=[0, 0]))", {}, "Every weight"),
        ("y ~ (1 | mm(teacher, teacher))", {}, "different columns"),
        ("y ~ (1 | mm(teacher, aid))", {}, "Did you mean 'aide'"),
        ("y ~ (1 | district/mm(teacher, aide))", {}, r"one mm\(\) alone"),
        ("y ~ (1 | mm(wave, aide))", {"hierarchy": ["district", "wave"]}, "unique in the whole data set"),
        ("y ~ (1 | pupil) + (1 | teacher)", {"weights": {"Residual": "size"}}, "use precision"),
        ("y ~ factor(teacher) + (1 | pupil) + (1 | teacher)", {}, "not both"),
        ("cbind(y, y) ~ x", {}, "two or more different responses"),
        ("cbind(y, one) ~ x", {}, "'one' is constant"),
        ("cbind(y, copy) ~ x + (1 | teacher)", {}, "'copy' is determined by the other responses"),
        ("cbind(y, z) ~ x", {"variance_by": "wave"}, "use variance_model"),
        ("y ~ x", {"precision": "negative"}, "must be above zero"),
        ("y ~ x", {"precision": "size", "variance": "size"}, "or precision"),
        ("y ~ x", {"variance_model": "x"}, "formula with no response"),
        ("y ~ x", {"variance_model": "~ (1 | pupil)"}, "fixed terms only"),
        ("y ~ x", {"variance_model": "~ x + twice"}, "twice is constant or collinear"),
        ("y ~ x + (1 | teacher)", {"variance_model": "~ I(wave + 20000)"}, "Centre them"),
        ("y ~ x", {"correlation": "ar1"}, r"as in 'ar1\(wave \| pupil\)'"),
        ("y ~ x", {"correlation": "ar1(wave | district)"}, "district 0 has wave 0 twice"),
        ("y ~ x", {"correlation": "ar1(x | pupil)"}, "whole steps apart"),
        ("y ~ x", {"correlation": "ar1(wave | size)"}, "has one row"),
    ],
)
def test_refusal_names_the_cause(data, formula, options, message):
    with pytest.raises(mlstats.InputError, match=message):
        mlstats.fit(formula, data, **options)


def test_an_id_spelt_two_ways_is_refused(data):
    padded = data.assign(teacher=data["teacher"].map("{:03d}".format))
    with pytest.raises(mlstats.InputError, match="Read all the columns as text, or all as numbers"):
        mlstats.fit(MEMBERS, padded)


@pytest.mark.parametrize(
    ("formula", "name"), [(MEMBERS, r"mm\(teacher, aide\)"), ("cbind(y, z) ~ (1 | pupil)", "cbind")]
)
def test_other_methods_refuse_by_name(data, formula, name):
    for call in (
        *[lambda: mlstats.mcmc(formula, data)] * (name == "cbind"),
        lambda: mlstats.meta_analysis(formula, data, "size"),
        lambda: mlstats.survey_model(formula, data, weights={"Residual": "size"}),
    ):
        with pytest.raises(mlstats.InputError, match=f"(does not take|takes one response).*{name}"):
            call()


def test_the_unit_of_time_and_of_a_response_changes_nothing_else(data):
    waves = mlstats.fit("y ~ x + (1 | teacher)", data, correlation="ar1(wave | pupil)")
    days = mlstats.fit("y ~ x + (1 | teacher)", data, correlation="ar1(2000 + 180 * wave | pupil)")
    phis = [fit.estimates.query("kind == 'autocorrelation'")["estimate"].item() for fit in (waves, days)]
    assert days.deviance == pytest.approx(waves.deviance, abs=1e-6)
    assert phis[1] ** 180 == pytest.approx(phis[0], abs=1e-4)
    fits = [mlstats.fit("cbind(y, z) ~ x + (1 | teacher)", data.assign(z=k * data["z"])) for k in (1, 1e6)]
    shares = [fit.estimates.query("kind == 'icc'")[["estimate", "std_error"]] for fit in fits]
    assert_allclose(*shares, rtol=1e-4)


def test_shares_do_not_depend_on_how_the_variance_model_is_written(data):
    options = [
        {"variance_by": "wave"},
        {"variance_model": "~ factor(wave)"},
        {"variance_model": "~ poly(wave + 9, 2, raw=TRUE)"},
    ]
    fits = [mlstats.fit("y ~ x + (1 | teacher)", data, **own) for own in options]
    for fit in fits[1:]:
        assert_allclose(
            *(own.estimates.iloc[-1][["estimate", "std_error"]].astype(float) for own in (fit, fits[0])),
            rtol=1e-3,
        )
    limits = [mlstats.profile(fit, "icc(teacher)").intervals[["lower", "upper"]] for fit in fits[:2]]
    assert_allclose(*limits, rtol=1e-3)


def test_what_two_waves_cannot_tell_apart_is_named(data):
    fit = mlstats.fit("y ~ x + (1 | pupil)", data.query("wave < 2"), correlation="ar1(wave | pupil)")
    assert "not_identified" in codes(fit)
    assert np.isnan(by_term(fit.estimates, "std_error")["ar1(wave | pupil)"])


def schools(seed, sizes, label_sd=0.0):
    rng = np.random.default_rng(seed)
    school = np.repeat(np.arange(len(sizes)), sizes)
    label = np.concatenate([np.arange(1, size + 1) for size in sizes])
    means = rng.normal(size=len(sizes))[school] + 0.5 * rng.normal(size=len(school))
    means += label_sd * np.cos(2 * label)
    rows = np.repeat(np.arange(len(school)), 6)
    return pd.DataFrame(
        {"school": school[rows], "class": label[rows], "y": means[rows] + rng.normal(size=len(rows))}
    )


@pytest.mark.parametrize("sizes", [[3] * 20, [1, 2, 3, 4, 2] * 4, [12] * 5])
def test_labels_that_start_again_are_fitted_as_written_with_a_note(sizes):
    data, formula = schools(1, sizes), "y ~ (1 | school) + (1 | class)"
    fit = mlstats.fit(formula, data)
    assert fit.n_units["class"] == max(sizes)
    assert ["(1 | school/class)" in note.message for note in fit.notes if note.code == "reused_labels"] == [
        True
    ]
    nested = mlstats.fit(formula, data, hierarchy=["school", "class"])
    assert (nested.n_units["class"], "reused_labels" in codes(nested)) == (sum(sizes), False)


def test_plainly_crossed_designs_have_no_such_note(data):
    raters = schools(1, [4] * 20, label_sd=1.0)
    named = schools(1, [3] * 20).replace({"class": {1: "maths", 2: "art", 3: "music"}})
    once = schools(1, [5] * 20).iloc[::6]
    for frame in (raters, named, once):
        assert "reused_labels" not in codes(mlstats.fit("y ~ (1 | school) + (1 | class)", frame))
    assert codes(mlstats.fit("y ~ x + (1 | pupil) + (1 | teacher) + (1 | district)", data)) == []


def test_a_design_too_dense_is_refused_with_its_size(monkeypatch):
    monkeypatch.setattr(supernodes, "available_memory", lambda: 2**24)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(0, 4_000, (60_000, 3)), columns=["a", "b", "y"])
    with pytest.raises(
        mlstats.InputError, match=r"too dense for memory.*4,000 a.*link 3,\d+ effects.*0\.1 GB"
    ):
        mlstats.fit("y ~ (1 | a) + (1 | b)", frame)


def test_a_nested_fit_does_not_load_the_solver():
    code = (
        "import sys, pandas, mlstats; data = pandas.read_csv('flows/demo/star.csv');"
        "mlstats.fit('read ~ pre + (1 | school/class)', data, precision='size');"
        "sys.exit('mlstats.model.crossed' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
