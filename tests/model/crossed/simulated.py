"""Simulated designs for the crossed solver's tests."""

import numpy as np
import pandas as pd


def _effects(rng, codes, columns, sds):
    return (rng.normal(size=(codes.max() + 1, len(sds))) * sds)[codes] * columns


def random_model(seed, pupils=(12, 22)):
    """A small design with any mix of structures. Some variances are zero, and some share no units."""
    rng = np.random.default_rng(seed)
    count, districts = rng.integers(*pupils), rng.choice([1, 1, 3])
    pupil, wave = np.nonzero(rng.random((count, 5)) < 0.7)
    rows, district = len(pupil), pupil % districts
    data = pd.DataFrame({"pupil": pupil, "wave": wave, "x": rng.normal(1, 2, rows)})
    data["half"] = rng.permutation(np.arange(rows) % 2)
    data["size"] = rng.uniform(0.5, 3, rows)
    for name, units in (("teacher", 8), ("rater", 6), ("t1", 9), ("t2", 9), ("t3", 9)):
        data[name] = rng.integers(0, units // districts + 1, rows) + 100 * district
    data[["t2", "t3"]] = data[["t2", "t3"]].where(rng.random((rows, 2)) < 0.6)
    columns = np.column_stack([np.ones(rows), data["x"]])
    for response in ("y", "z"):
        data[response] = 0.5 * data["x"] + rng.normal(size=rows)
        for name in ("pupil", "teacher", "rater", "t1"):
            sds = rng.choice([0, 0, 0.3, 1, 2], 2) * [1, 0.4]
            data[response] += _effects(rng, data[name].to_numpy(), columns, sds).sum(axis=1)

    several = rng.random() < 0.25
    levels = rng.choice(
        ["pupil", "teacher", "rater", "mm(t1, t2, t3)"], rng.integers(2, 4) - several, replace=False
    )
    shapes = ["1 |"] if several else ["1 |", "1 |", "x |", "x ||"]
    random = " + ".join(f"({rng.choice(shapes)} {level})" for level in levels)
    choices = {
        "precision": "size",
        "variance_model": "~ x",
        "correlation": "ar1(wave | pupil)",
        "variance_by": "half",
    }
    options = {name: value for name, value in choices.items() if rng.random() < 0.25}
    if several:
        options.pop("variance_by", None)
        data["z"] = (data["z"] + 0.5 * data["y"]).where(rng.random(rows) < 0.8)
        data["y"] = data["y"].where(data["z"].isna() | (rng.random(rows) < 0.8))
    elif "precision" not in options and rng.random() < 0.15:
        options["variance"] = "size"
    formula = f"{'cbind(y, z)' if several else 'y'} ~ x + {random}"
    return formula, data.sample(frac=1, random_state=seed), options


def districts(seed, count=6, pupils=8, waves=3):
    """Pupils who change teacher each wave, but never district. Every variance is well above zero."""
    rng = np.random.default_rng(seed)
    pupil, wave = np.divmod(np.arange(count * pupils * waves), waves)
    rows, district = len(pupil), pupil // pupils
    data = pd.DataFrame({"district": district, "pupil": pupil, "wave": wave, "x": rng.normal(size=rows)})
    for name in ("teacher", "aide"):
        data[name] = 4 * district + rng.integers(0, 4, rows)
    data["aide"] = data["aide"].where(rng.random(rows) < 0.7)
    data["size"] = rng.uniform(0.5, 2, rows)
    for response in ("y", "z"):
        data[response] = 1 + data["x"] + 0.8 * rng.normal(size=rows)
        for name, sd in (("district", 1.5), ("pupil", 1.0), ("teacher", 1.0)):
            data[response] += sd * rng.normal(size=data[name].max() + 1)[data[name]]
    data["z"] = (10 * data["z"] + 4 * data["y"]).where(rng.random(rows) < 0.85)
    return data
