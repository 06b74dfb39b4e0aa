"""Reading and validating a large CSV file, against pyarrow's reader alone."""

import tempfile
from csv import QUOTE_NONNUMERIC
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from pyarrow import csv

from benchmarks.harness import print_table, seconds
from mlstats.io.raw import Selection
from schemas.source import Source
from tasks.reading.dataset import read_dataset
from tasks.validate import validate_dataset

RULES = {
    "size": {"type": "integer", "min": 1, "max": 60, "level": "class"},
    "read": {"min": 0, "max": 1000},
    "sex": {"values": ["F", "M"]},
}


def simulated_pupils(rows: int) -> pd.DataFrame:
    """The columns of the demo's data, for classes of 25 in schools of 100."""
    random = np.random.default_rng(1)
    pupil = np.arange(rows)
    return pd.DataFrame(
        {
            "pupil": random.permutation(rows) + 10_000_000,
            "school": pupil // 100 + 1,
            "class": pupil // 25 + 1,
            "size": 15 + pupil // 25 % 12,
            "read": random.normal(500, 80, rows).round(2),
            "pre": random.normal(size=rows).round(6),
            "sex": random.choice(["F", "M"], rows),
            "free_lunch": pd.array(random.choice([0, 1, None], rows, p=[0.5, 0.48, 0.02]), "Int64"),
        }
    )


def read_and_validate(path: Path, columns: list[str]) -> None:
    """What a run does with a data set: fetch, hash, parse, type, check and account."""
    source = Source.model_validate(
        {"path": str(path), "hierarchy": ["school", "class"], "id": "pupil", "columns": RULES}
    )
    validate_dataset(read_dataset("pupils", source, str(path), Selection(columns, source.levels)), columns)


FORMS = {
    "commas, LF": {},
    "commas, CRLF": {"lineterminator": "\r\n"},
    "semicolons, CRLF": {"sep": ";", "lineterminator": "\r\n"},
    "semicolons, decimal commas, CRLF": {"sep": ";", "decimal": ",", "lineterminator": "\r\n"},
    "as R writes it: quotes, NA": {"quoting": QUOTE_NONNUMERIC},
}


def compare(path: Path, pupils: pd.DataFrame, form: str) -> dict[str, object]:
    """Write the file in one form, and time both readers in turns. pyarrow is told the form."""
    options = FORMS[form]
    pupils.to_csv(path, index=False, **options)
    if "quoting" in options:
        path.write_bytes(path.read_bytes().replace(b'""', b"NA"))
    arrow_reader = partial(
        csv.read_csv,
        path,
        parse_options=csv.ParseOptions(delimiter=options.get("sep", ",")),
        convert_options=csv.ConvertOptions(decimal_point=options.get("decimal", ".")),
    )
    our_reader = partial(read_and_validate, path, list(pupils))
    ours, arrow = np.min([[seconds(our_reader, 2), seconds(arrow_reader, 2)] for _ in range(2)], axis=0)
    return {
        "form": form,
        "rows": f"{len(pupils):,}",
        "mlstats (s)": ours,
        "pyarrow (s)": arrow,
        "ratio": ours / arrow,
        "ns a row": 1e9 * ours / len(pupils),
    }


def main() -> None:
    """Time each form at a million rows; at other sizes, linear growth shows as a steady time for each row."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "pupils.csv"
        pupils = simulated_pupils(1_000_000)
        results = [compare(path, pupils, form) for form in FORMS]
        results += [compare(path, simulated_pupils(rows), "commas, LF") for rows in (250_000, 4_000_000)]
    print_table("Reading and validating a simulated CSV file of 8 columns (target: ratio at most 3)", results)
