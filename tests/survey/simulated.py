"""Simulated assessments shaped like NAEP's and PISA's. Run this module to write the bundled copies."""

import numpy as np
import pandas as pd

from tests.support import ROOT


def simulated_assessment(seed=1984):
    """32 strata of two PSUs, with unequal weights, five plausible values and three items."""
    generator = np.random.default_rng(seed)
    psu = np.repeat(np.arange(64), generator.integers(3, 7, 64))
    school = np.repeat(np.arange(len(psu)), 2 + generator.poisson(6, len(psu)))
    psu = psu[school]
    count = len(school)
    girl = generator.random(count) < 0.5
    ability = generator.normal(size=count) + 0.2 * girl
    for unit, variance in ((school, 0.12), (psu, 0.03), (psu // 2, 0.015)):
        ability += generator.normal(0, variance**0.5, unit.max() + 1)[unit]
    frame = pd.DataFrame({"stratum": psu // 2 + 1, "psu": psu % 2 + 1, "school": school + 1})
    weight = generator.lognormal(7, 0.3, school.max() + 1)[school] * generator.choice([1, 1.25], count)
    frame = frame.assign(weight=weight.round().astype(int), sex=np.where(girl, "Girl", "Boy"))
    items = {
        "for_fun": (0.35, [-0.9, 0.0, 0.7], ["Hardly ever", "Monthly", "Weekly", "Daily"]),
        "homework": (0.2, [-1.0, 0.5, 1.75], ["None", "Under 1 hour", "1 to 2 hours", "Over 2 hours"]),
        "television": (-0.25, [-0.5, 0.8], ["Up to 2 hours", "3 to 5 hours", "6 hours or more"]),
    }
    for name, (slope, cuts, labels) in items.items():
        response = np.array(labels, dtype=object)[
            np.digitize(slope * ability + generator.normal(size=count), cuts)
        ]
        frame[name] = np.where(generator.random(count) < 0.03, None, response)
    for value in range(1, 6):
        frame[f"read{value}"] = (252 + 32 * ability + generator.normal(0, 11, count)).round(1)
    return frame


def simulated_country(generator, mean, gradient):
    """60 pairs of schools, with 80 of Fay's replicate weights and ten plausible values in two subjects."""
    school = np.repeat(np.arange(120), 4 + generator.poisson(6, 120))
    count = len(school)
    girl = generator.random(count) < 0.5
    status = generator.normal(0, 0.5, 120)[school] + generator.normal(0, 0.85, count)
    ability = mean + gradient * status + generator.normal(0, 30, 120)[school] + generator.normal(0, 70, count)
    weight = generator.lognormal(3.5, 0.3, 120).round()[school]
    columns = {
        "CNTSCHID": school + 1,
        "sex": np.where(girl, "Girl", "Boy"),
        "ESCS": np.where(generator.random(count) < 0.02, np.nan, status.round(2)),
        "W_FSTUWT": weight,
    }
    for subject, lead in (("MATH", -6), ("READ", 26)):
        score = ability + lead * (girl - 0.5) + generator.normal(0, 30, count)
        for value in range(1, 11):
            columns[f"PV{value}{subject}"] = (score + generator.normal(0, 22, count)).round(1)
    signs = paley_matrix(79)[1 + school // 2] * np.where(school % 2, -1, 1)[:, None]
    for replicate in range(80):
        columns[f"W_FSTURWT{replicate + 1}"] = weight * (1 + signs[:, replicate] / 2)
    return pd.DataFrame(columns)


def paley_matrix(prime):
    """A Hadamard matrix of order prime + 1, whose rows after the first are balanced."""
    squares = np.arange(1, prime) ** 2 % prime
    differences = np.subtract.outer(np.arange(prime), np.arange(prime)) % prime
    matrix = np.ones((prime + 1, prime + 1))
    matrix[1:, 1:] = np.where(np.isin(differences, squares), 1, -1)
    assert (matrix @ matrix.T == (prime + 1) * np.eye(prime + 1)).all()
    return matrix


def simulated_countries(seed=2018):
    """Three invented countries, with PISA's names for the columns."""
    generator = np.random.default_rng(seed)
    stated = {"Northland": (515, 28), "Southland": (462, 38), "Westland": (493, 33)}
    countries = {name: simulated_country(generator, *values) for name, values in stated.items()}
    frame = pd.concat(countries, names=["CNT", None]).reset_index("CNT").reset_index(drop=True)
    return frame.assign(CNTSCHID=frame["CNTSCHID"] + 1000 * (1 + pd.factorize(frame["CNT"])[0]))


if __name__ == "__main__":
    simulated_assessment().to_csv(ROOT / "flows" / "demo" / "survey.csv", index=False)
    simulated_countries().to_csv(
        ROOT / "flows" / "demo" / "assessment.csv.gz", index=False, compression={"method": "gzip", "mtime": 0}
    )
