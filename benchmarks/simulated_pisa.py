"""A simulated file with the size and the columns of PISA's."""

from pathlib import Path

import numpy as np
import pyarrow
from pyarrow import parquet

from mlstats.survey.design.replicates import hadamard

PUPILS, SCHOOLS, ITEMS = 7_500, 240, 100  # in each country
ANALYSIS = """
data: {pupils: {path: pupils.parquet}}
analyses:
  items:
    kind: summary_table
    data: pupils
    outcome: PV*READ
    design: pisa-2018
    by: [CNT, SEX]
    items: ["Q*"]
    statistics: [percent, mean]
"""


def _country(number: int) -> pyarrow.Table:
    generator = np.random.default_rng(number)
    school = np.sort(generator.integers(SCHOOLS, size=PUPILS))
    sex = generator.integers(2, size=PUPILS)
    ability = generator.normal(470, 55, SCHOOLS)[school] + generator.normal(0, 75, PUPILS)
    # As in the real files, non-response is adjusted for again in each replicate, by school, sex and grade.
    adjusted = 6 * school + 3 * sex + generator.choice(3, PUPILS, p=[0.1, 0.8, 0.1])
    weight = generator.lognormal(4, 0.4, 6 * SCHOOLS)[adjusted]
    signs = hadamard(79)[school // 2 % 80].T * (2 * (school % 2) - 1)
    replicates = weight * (1 + signs / 2) * generator.normal(1, 0.01, (80, 6 * SCHOOLS))[:, adjusted]
    columns = {"CNT": np.full(PUPILS, f"C{number:02}"), "CNTSCHID": 1e5 * number + school, "SEX": sex + 1.0}
    columns |= {"W_FSTUWT": weight} | {f"W_FSTURWT{r}": own for r, own in enumerate(replicates, 1)}
    columns |= {f"PV{m}READ": ability + generator.normal(0, 25, PUPILS) for m in range(1, 11)}
    for item in range(ITEMS):
        response = 1.0 + np.digitize(ability + generator.normal(0, 300, PUPILS), [250, 470, 700])
        columns[f"Q{item:03}"] = np.where(generator.random(PUPILS) < 0.05, np.nan, response)
    columns["ESCS"] = (ability - 470) / 250 + generator.normal(0, 0.9, PUPILS)
    return pyarrow.table(columns)


def write_pisa(folder: Path, countries: int) -> None:
    """Write `pupils.parquet`, and `analysis.yaml` to tabulate it."""
    with parquet.ParquetWriter(folder / "pupils.parquet", _country(0).schema) as writer:
        for number in range(countries):
            writer.write_table(_country(number))
    (folder / "analysis.yaml").write_text(ANALYSIS, encoding="utf-8")
